"""Monte Carlo against exact binomial results."""

import pickle
import re

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import reliability_fem as rf
from reliability_fem.estimators.output_statistics import RunningDistribution, RunningMoments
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


def lognormal_stress(scale=1.0, **side):
    criterion = rf.Criterion("stress", unit="MPa", **side)
    stress = {"stress": stats.lognorm(0.3, scale=scale)}
    return rf.Problem(lambda x: criterion.to_g(x[:, 0]), stress, criterion=criterion)


@pytest.mark.parametrize("side", [{"above": 250}, {"below": 40}])
def test_the_outputs_moments_and_distribution_are_in_its_own_terms(side, tmp_path):
    n, truth = 200_000, stats.lognorm(0.3, scale=100)
    rf.estimate(lognormal_stress(100, **side), rf.MonteCarlo(n), seed=1, out=tmp_path, report=False)
    result = rf.load(tmp_path)
    moments = result.moments
    assert moments.mean == pytest.approx(truth.mean(), abs=4 * moments.mean_error)
    assert moments.std == pytest.approx(truth.std(), abs=4 * moments.std_error)
    assert moments.mean_error == pytest.approx(truth.std() / n**0.5, rel=0.02)
    std_error = truth.std() * np.sqrt((truth.stats("k") + 2) / n) / 2
    assert moments.std_error == pytest.approx(std_error, rel=0.1)
    values = np.array([50.0, 100.0, 200.0])
    p = truth.sf(values) if "above" in side else truth.cdf(values)
    assert (abs(result.distribution.exceedance(values) - p) < 4 * np.sqrt(p * (1 - p) / n)).all()
    assert re.search(r"stress has mean 104\.\d+ MPa \(standard error 0\.07\d\)", str(result))
    assert result.tables()["moments"].rows[0][:3] == ("stress", moments.mean, moments.std)


@pytest.mark.parametrize(
    "shape",
    [lambda u: u, lambda u: 1e9 + u, lambda u: 1e-200 * u, lambda u: 1e200 * u, np.round],
)
def test_the_running_statistics_are_those_of_all_the_values(shape):
    g = shape(np.random.default_rng(0).standard_normal(400_000))
    moments, distribution = RunningMoments(), RunningDistribution()
    for batch in np.split(g, [1, 10, *range(20_000, len(g), 20_000)]):
        moments.add(batch)
        distribution.add(batch)
    found, curve, size = moments.moments(), distribution.curve(100), np.ptp(g)
    assert found.mean == pytest.approx(g.mean(), abs=1e-7 * size, rel=0)
    assert found.std / size == pytest.approx(((g - g[0]) / size).std(ddof=1))
    ranks = np.searchsorted(np.sort(g), curve.g, side="right")
    assert curve.probability.tolist() == (ranks / len(g)).tolist()
    assert curve.probability[0] < 1e-3 and curve.probability[-1] > 0.999
    assert len(pickle.dumps(distribution)) < 0.2 * g.nbytes


def test_infinite_values_are_left_out_of_the_moments_and_named():
    problem = rf.Problem(lambda u: np.where(u[:, 0] > 0, np.inf, u[:, 0] + 2), 1)
    result = run(problem, rf.MonteCarlo(10_000))
    moments = result.moments
    assert moments.finite_share == pytest.approx(0.5, abs=0.02)
    assert moments.mean == pytest.approx(2 - np.sqrt(2 / np.pi), abs=4 * moments.mean_error)
    assert "% of infinite values" in " ".join(str(result).split())


def test_a_constant_output_has_a_mean_and_no_curve():
    result = run(rf.Problem(lambda u: 0 * u[:, 0] + 3, 1), rf.MonteCarlo(100))
    assert (result.moments.mean, result.moments.std, result.distribution) == (3, 0, None)


def test_an_update_does_not_keep_the_old_inputs_moments():
    problem = lognormal_stress(100, above=200)
    old = run(problem, rf.MonteCarlo(20_000))
    new = rf.update(old, problem.with_inputs({"stress": stats.lognorm(0.3, scale=103)}), seed=1)
    assert new.change.plan.strategy != "rerun"
    assert new.moments is None and new.distribution is None
