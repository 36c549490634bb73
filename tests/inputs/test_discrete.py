import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr

import reliability_fem as rf
from reliability_fem.inputs.marginal import Marginal


@given(st.floats(1e-3, 1e4), st.floats(-12, 12))
def test_a_poisson_count_is_the_quantile_of_its_z(mean, z):
    k = Marginal(stats.poisson(mean), "").to_physical(np.array([z]))[0]
    tail = stats.poisson.sf if z > 0 else stats.poisson.cdf
    small, large = sorted(tail([k - 1, k], mean))
    assert small * (1 - 1e-8) <= ndtr(-abs(z)) <= large * (1 + 1e-8)


@pytest.mark.parametrize(
    ("distribution", "values", "masses"),
    [
        (stats.binom(2, 0.1, loc=0.1), [0.1, 1.1, 2.1], [0.81, 0.18, 0.01]),
        (stats.bernoulli(1e-20), [0, 1], [1, 1e-20]),
        (stats.rv_discrete(values=([2.5, -1, 7], [0.25, 0.75, 0])), [-1, 2.5], [0.75, 0.25]),
    ],
)
def test_each_step_has_its_probability(distribution, values, masses):
    marginal = Marginal(distribution, "")
    assert marginal.steps.values == pytest.approx(values)
    np.testing.assert_allclose(-np.diff(ndtr(-marginal.steps.edges)), masses, rtol=1e-10)
    x = marginal.steps.values
    assert marginal.to_physical(marginal.to_standard(x)).tolist() == x.tolist()
    assert np.isnan(marginal.to_standard(np.array([0.5])))


def test_draws_within_the_steps_are_standard_normal():
    rng, marginal = np.random.default_rng(1), Marginal(stats.poisson(0.5), "")
    z = marginal.to_standard(marginal.to_physical(rng.standard_normal(5000)), rng)
    assert stats.kstest(z, "norm").pvalue > 1e-4


@pytest.mark.parametrize(
    "given", [8, np.float32(8), stats.norm(8, 0), stats.lognorm(0, scale=8), stats.binom(8, 1)]
)
def test_constants(given):
    marginal = Marginal(given, "")
    assert marginal.to_physical(np.array([-40.0, 0, 40])).tolist() == [8, 8, 8]
    assert (marginal.label, marginal.mean, marginal.std) == ("constant", 8, 0)
    assert not marginal.has_steps


def test_too_many_values_are_refused():
    with pytest.raises(rf.InputError, match="'n' spreads over more than 2,097,152 values"):
        Marginal(stats.randint(0, 10**9), "n")
