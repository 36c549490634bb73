"""Monte Carlo against exact binomial results."""

import pytest
from scipy import stats
from scipy.special import ndtr

import reliability_fem as rf
from tests.estimators.checks import ON_PLANE, PLANE, assert_right, run


def test_monte_carlo_gives_the_exact_binomial_interval():
    result = run(PLANE, rf.MonteCarlo(50_001))
    exact = stats.binomtest(len(result.failure_samples.g), 50_001).proportion_ci()
    assert result.n_evaluations == (50_001,)
    assert result.interval == pytest.approx(tuple(exact))
    assert_right(result, ON_PLANE)


def test_monte_carlo_bounds_a_probability_that_it_cannot_see():
    result = run(rf.Problem(lambda u: 9 - u[:, 0], 1), rf.MonteCarlo(1000))
    assert result.interval == pytest.approx((0, 1 - 0.025 ** (1 / 1000)))


def test_monte_carlo_keeps_a_bounded_number_of_failures():
    result = run(rf.Problem(lambda u: u[:, 0] - 3, 100), rf.MonteCarlo(70_000))
    assert result.failure_samples.x.size < 6e6
    assert_right(result, ndtr(3))
