import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr

import reliability_fem as rf
from reliability_fem.inputs import Inputs

Z = np.linspace(-9, 9, 37)[:, None]


class DensityOnly(stats.rv_continuous):
    """A logistic distribution that tells SciPy nothing but its density."""

    def _pdf(self, x):
        return np.exp(-abs(x)) / (1 + np.exp(-abs(x))) ** 2


class NoUpperTail(stats.rv_continuous):
    """An exponential distribution whose survival function is SciPy's 1 - cdf."""

    def _pdf(self, x):
        return np.exp(-x)

    def _cdf(self, x):
        return -np.expm1(-x)

    def _ppf(self, q):
        return -np.log1p(-q)


@pytest.mark.parametrize(
    "distribution",
    [
        stats.norm(3, 2),
        stats.expon(),
        stats.lognorm(0.5, scale=2),
        stats.gumbel_r(10, 2),
        stats.gamma(3),
        stats.weibull_min(2),
        stats.t(4),
        stats.pareto(3, loc=-1),
        stats.nakagami(5),
        stats.fisk(4),
        stats.rice(1.0),
    ],
    ids=lambda d: d.dist.name,
)
def test_round_trip_far_into_both_tails(distribution):
    inputs = Inputs([distribution])
    # A shifted lower bound leaves the values near it without digits, whatever the method.
    z = Z[Z[:, 0] > -4] if distribution.dist.name == "pareto" else Z
    np.testing.assert_allclose(inputs.to_standard(inputs.to_physical(z)), z, atol=1e-8)


@pytest.mark.parametrize(
    ("own", "twin"), [(DensityOnly()(), stats.logistic()), (NoUpperTail(a=0)(), stats.expon())]
)
def test_tails_are_exact_where_scipy_has_no_digits(own, twin):
    exact = np.where(Z > 0, twin.isf(ndtr(-Z)), twin.ppf(ndtr(Z)))
    np.testing.assert_allclose(Inputs([own]).to_physical(Z), exact, rtol=1e-7, atol=1e-12)


def test_bounded_inputs_stay_inside_and_in_order():
    inputs = Inputs([stats.uniform(2, 3), stats.beta(2, 0.2), stats.triang(0.3)])
    x = inputs.to_physical(np.repeat(np.linspace(-13, 13, 261)[:, None], 3, axis=1))
    assert (np.diff(x, axis=0) >= 0).all()
    np.testing.assert_allclose(x[[0, -1]], [[2, 0, 0], [5, 1, 1]], atol=1e-12)
    # The triangle's upper tail is (1 - x)^2 / 0.7.
    top = inputs.to_physical(np.full((1, 3), 8.5))[0, 2]
    assert (1 - top) ** 2 / 0.7 == pytest.approx(ndtr(-8.5), rel=1e-5)


@given(st.floats(0.3, 30), st.floats(1e-6, 1e6), st.floats(-8, 8))
def test_gamma_quantiles_have_their_probability(shape, scale, z):
    gamma = stats.gamma(shape, scale=scale)
    x = Inputs([gamma]).to_physical(np.array([[z]]))[0, 0]
    assert (gamma.sf(x) if z > 0 else gamma.cdf(x)) == pytest.approx(ndtr(-abs(z)), rel=1e-6)


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        (stats.norm(0, -1), "must be positive"),
        (stats.gamma(-1, scale=0), "invalid parameters"),
        (stats.lognorm(np.nan), "invalid parameters"),
        (stats.poisson(-3), "invalid parameters"),
        (stats.gamma, "frozen"),
        (np.nan, "finite number"),
        ("4", "finite number"),
        (stats.norm([0, 1], 1), "array parameters"),
    ],
)
def test_bad_distributions_are_refused_by_name(bad, words):
    with pytest.raises(rf.InputError, match=f"'load'.*{words}"):
        rf.Problem(lambda x: x[:, 0], {"load": bad})


def test_inputs_survive_strict_json():
    named = {
        "a": None,
        "b": stats.truncnorm(0, np.inf, loc=1),
        "c": stats.weibull_min(2, scale=3),
        "d": NoUpperTail(a=0)(),
    }
    rho = np.eye(4)
    rho[1, 2] = rho[2, 1] = 0.4
    inputs = Inputs(named, rho)
    text = json.dumps(inputs.describe(), allow_nan=False)
    again = Inputs.from_description(json.loads(text))
    u = np.random.default_rng(0).normal(size=(50, 4)) * 2
    x = inputs.to_physical(u)
    assert again.names == inputs.names
    np.testing.assert_allclose(again.to_physical(u), x, rtol=1e-4)
    np.testing.assert_allclose(again.logpdf(x), inputs.logpdf(x), atol=0.02)
    assert json.dumps(again.describe()) == text
