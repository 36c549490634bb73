import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import gamma, ndtr

import reliability_fem as rf
from tests.estimators.known_problems import normal_mean

# A 0.5 % estimate gives the larger derivatives to about 1 %.
METHODS = [(rf.AdaptiveIS(target_cov=0.005), 0.04), (rf.FORM(), 1e-4)]


def differences(probability, moments):
    """Central differences in each entry of the (2, d) means and standard deviations."""
    moments, slopes = np.array(moments, dtype=float), np.empty(np.shape(moments))
    for index in np.ndindex(moments.shape):
        step = np.zeros(moments.shape)
        step[index] = 1e-4 * moments[1, index[1]]
        slopes[index] = (probability(*moments + step) - probability(*moments - step)) / 2
        slopes[index] /= step[index]
    return slopes


def assert_derivatives(result, probability, moments, tolerance):
    expected = differences(probability, moments) * moments[1]
    found = np.array([result.sensitivity.d_mean, result.sensitivity.d_std]) * moments[1]
    for row, truth in zip(found, expected, strict=True):
        assert row == pytest.approx(truth, abs=tolerance * np.abs(truth).max())


def lognormal(mean, std):
    s = np.sqrt(np.log1p((std / mean) ** 2))
    return stats.lognorm(s, scale=mean * np.exp(-(s**2) / 2))


def weibull(mean, std):
    k = optimize.brentq(
        lambda k: gamma(1 + 2 / k) / gamma(1 + 1 / k) ** 2 - 1 - (std / mean) ** 2, 1, 99
    )
    return stats.weibull_min(k, scale=mean / gamma(1 + 1 / k))


def gumbel(mean, std):
    scale = std * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def uniform(mean, std):
    return stats.uniform(mean - np.sqrt(3) * std, np.sqrt(12) * std)


@pytest.mark.parametrize(("method", "tolerance"), METHODS)
@pytest.mark.parametrize("rho", [0.0, 0.5])
def test_linear_in_correlated_normals(method, tolerance, rho):
    moments, slopes = np.array([[60, 20, 5], [6, 4, 0.5]]), np.array([1, -1.5, 0])
    correlation = np.array([[1, rho, rho], [rho, 1, 0], [rho, 0, 1]])

    def probability(means, stds):
        return ndtr(-(slopes @ means) / np.sqrt((slopes * stds) @ correlation @ (slopes * stds)))

    inputs = [stats.norm(*pair) for pair in moments.T]
    problem = rf.Problem(lambda x: x @ slopes, inputs, correlation=correlation)
    result = rf.estimate(problem, method, seed=1)
    assert_derivatives(result, probability, moments, tolerance)
    assert result.sensitivity.importance == pytest.approx([0.5, 0.5, 0], abs=tolerance)


@pytest.mark.parametrize(("method", "tolerance"), METHODS)
@pytest.mark.parametrize("family", [lognormal, weibull, gumbel])
def test_one_input_stays_within_its_family(method, tolerance, family):
    threshold = family(10, 2).isf(1e-5)
    result = rf.estimate(rf.Problem(lambda x: threshold - x[:, 0], [family(10, 2)]), method, seed=2)
    moments = np.array([[10.0], [2.0]])
    assert_derivatives(result, lambda m, s: family(m[0], s[0]).sf(threshold), moments, tolerance)


def test_a_uniform_input_whose_support_moves():
    def probability(means, stds):
        load = uniform(means[0], stds[0])
        return normal_mean(lambda v: ndtr((load.ppf(ndtr(v)) - means[1]) / stds[1]))

    problem = rf.Problem(lambda x: x[:, 1] - x[:, 0], [uniform(5, 0.5), stats.norm(9, 1)])
    result = rf.estimate(problem, rf.AdaptiveIS(target_cov=0.003), seed=3)
    assert_derivatives(result, probability, np.array([[5, 9], [0.5, 1]]), 0.06)


def test_a_two_sided_mode_shows_in_the_importance():
    result = rf.estimate(rf.Problem(lambda u: 4 - abs(u[:, 3]), 40), seed=4)
    assert result.sensitivity.importance[3] > 0.95


def test_failure_samples_serve_when_there_are_no_draws():
    result = rf.estimate(
        rf.Problem(lambda u: 4 - u @ [0.6, 0.8], 2), rf.SIS(n_samples=2000), seed=5
    )
    slope = result.sensitivity.d_mean / result.probability
    assert slope == pytest.approx(stats.norm.pdf(4) / ndtr(-4) * np.array([0.6, 0.8]), abs=0.3)


def test_nan_without_a_standard_deviation_and_none_without_failure():
    result = rf.estimate(rf.Problem(lambda x: 1e3 - x[:, 0], [stats.cauchy()]), seed=6)
    assert np.isnan(result.sensitivity.d_std[0])
    assert result.sensitivity.importance[0] == 1
    safe = rf.Problem(lambda u: 9 - u[:, 0], 1)
    assert rf.estimate(safe, rf.MonteCarlo(100), seed=6).sensitivity is None


def test_a_users_own_distribution_is_not_integrated_point_by_point():
    calls = []

    class TwoPopulations(stats.rv_continuous):
        def _pdf(self, x):
            return 0.9 * stats.norm.pdf(x) + 0.1 * stats.norm.pdf(x, 5)

        def _cdf(self, x):
            calls.append(x)
            return 0.9 * ndtr(x) + 0.1 * ndtr(x - 5)

    problem = rf.Problem(lambda x: 7 - x[:, 0], [TwoPopulations()()])
    result = rf.estimate(problem, rf.AdaptiveIS(target_cov=0.01), seed=7)
    assert len(calls) < 1000  # SciPy's generic mean and variance take tens of thousands
    assert result.sensitivity.d_mean[0] == pytest.approx(0.1 * stats.norm.pdf(2), rel=0.06)


def test_constants_and_counts_have_no_derivatives_and_spoil_no_others():
    inputs = [15.0, stats.poisson(3), stats.norm(0, 2)]
    problem = rf.Problem(lambda x: x @ [1, -1, -1], inputs)
    found = rf.estimate(problem, rf.AdaptiveIS(target_cov=0.01), seed=8).sensitivity
    assert found.importance[0] == 0 and found.importance[1:].min() > 0.2
    assert np.isnan([found.d_mean[:2], found.d_std[:2]]).all()
    counts = np.arange(40)
    slope = stats.poisson(3).pmf(counts) @ stats.norm(0, 2).pdf(15 - counts)
    assert found.d_mean[2] == pytest.approx(slope, rel=0.06)


@pytest.mark.parametrize(("method", "tolerance"), METHODS)
def test_inputs_that_fix_each_other_share_their_importance(method, tolerance):
    correlation = [[1, 1, 0], [1, 1, 0], [0, 0, 1]]
    problem = rf.Problem(lambda x: 10 - x @ [1, 1, 2], 3, correlation=correlation)
    found = rf.estimate(problem, method, seed=9).sensitivity
    assert found.importance == pytest.approx([1 / 3] * 3, abs=tolerance)
    assert np.isnan(found.d_mean[:2]).all()
    assert found.d_mean[2] == pytest.approx(2 * stats.norm(0, 8**0.5).pdf(10), rel=tolerance)
