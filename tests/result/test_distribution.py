"""The exceedance curve of a sample whose distribution is known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import reliability_fem as rf
from reliability_fem.result.distribution import OutputDistribution


def normal_curve(**side):
    """g is N(5, 1), known to 10 %."""
    edges = np.linspace(-1, 10, 11_001)
    weights = np.diff(stats.norm.cdf(edges, 5), prepend=0)
    curve = OutputDistribution.from_samples(edges, weights, np.array([[1e-9, 0.1], [1, 0.1]]))
    return replace(curve, criterion=rf.Criterion("stress", **side))


@pytest.mark.parametrize(("side", "sign"), [("above", 1), ("below", -1)])
def test_the_curve_speaks_of_the_quantity_on_either_side(side, sign):
    curve, z = normal_curve(**{side: 20}), np.array([-1.0, 2.0, 5.0])
    values = 20 + sign * (z - 5)
    assert curve.exceedance(values) == pytest.approx(stats.norm.sf(z), rel=1e-6)
    assert curve.quantile(stats.norm.sf(z)) == pytest.approx(values)
    assert curve.density(values) == pytest.approx(stats.norm.pdf(z), rel=1e-6)
    ends = 20 + sign * (stats.norm.isf(1e-5 * np.exp([0.196, -0.196])) - 5)
    assert curve.quantile_interval(1e-5) == pytest.approx(sorted(ends), abs=1e-3)


@pytest.mark.parametrize(
    ("ask", "number"),
    [("quantile", 1e-15), ("quantile", np.nan), ("exceedance", 99), ("density", 0)],
)
def test_what_the_run_has_not_covered_is_refused(ask, number):
    with pytest.raises(rf.InputError, match="outside what this run has covered"):
        getattr(normal_curve(above=20), ask)(number)


def test_a_constant_has_no_curve():
    assert OutputDistribution.from_samples(np.ones(50), np.full(50, 0.02), np.ones((1, 2))) is None
