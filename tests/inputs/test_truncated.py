import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr

import reliability_fem as rf
from reliability_fem.inputs import Inputs
from reliability_fem.inputs.marginal import Marginal
from reliability_fem.inputs.truncated import truncate
from tests.inputs.own_classes import often_absent


@given(st.floats(-12, 12), st.floats(0.01, 20))
def test_a_truncated_normal_is_scipys(a, width):
    ours = truncate(Marginal(stats.norm(8, 2), ""), 8 + 2 * a, 8 + 2 * (a + width))
    exact, q = stats.truncnorm(a, a + width, 8, 2), np.array([1e-4, 0.3, 0.99])
    x = exact.ppf(q)
    np.testing.assert_allclose(ours.ppf(q), x, atol=1e-8)
    np.testing.assert_allclose(ours.cdf(x), q, rtol=1e-5)
    np.testing.assert_allclose(ours.pdf(x), exact.pdf(x), rtol=1e-7)
    assert ours.mean() == pytest.approx(exact.mean(), abs=1e-4)


def test_the_open_tail_stays_exact():
    z = np.linspace(0, 12, 13)
    marginal = Marginal(truncate(Marginal(stats.expon(), ""), lower=3), "")
    np.testing.assert_allclose(marginal.to_physical(z), 3 - np.log(ndtr(-z)), rtol=1e-10)
    np.testing.assert_allclose(marginal.to_standard(marginal.to_physical(z)), z, atol=1e-8)


def test_bounds_keep_the_values_on_them():
    counts = truncate(Marginal(stats.poisson(3), ""), 1, 2)
    assert counts.pmf([0, 1, 2, 3]) == pytest.approx([0, 0.4, 0.6, 0])
    load = truncate(Marginal(often_absent(0.1), ""), 0, 5)
    assert load.sf(1e-9) == pytest.approx(0.05 / 0.95, rel=1e-5)


@pytest.mark.parametrize("parent", [stats.norm(8, 1), stats.poisson(3), 5.0])
def test_bounds_in_other_units_are_refused(parent):
    with pytest.raises(rf.InputError, match="no probability between lower = 7000"):
        truncate(Marginal(parent, ""), 7000, 9000)


@pytest.mark.parametrize(
    ("arguments", "warned"),
    [
        ((7, 9, 8, 1), True),
        ((0, np.inf, 8, 1), True),
        ((0.2, 0.4, 0.3, 0.05), True),
        ((-10, 30, 10, 5), True),
        ((-1, 1, 8, 1), False),
        ((-2, np.inf, 0.3, 0.05), False),
        ((-1, 100, 8, 1), False),
        ((6, 9), False),
    ],
)
def test_truncnorm_with_physical_bounds_is_warned_of(arguments, warned):
    warnings = Inputs({"R": stats.truncnorm(*arguments)}).warnings
    assert ["'R'" in text and "lower and upper" in text for text in warnings] == [True] * warned
