"""Log-weights, resampling, tempering steps and intervals."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from reliability_fem.probability.intervals import binomial_interval, log_interval
from reliability_fem.probability.tempering import (
    LogTransform,
    log_smooth_indicator,
    matching_width,
    next_exponent,
    next_width,
)
from reliability_fem.probability.weights import (
    effective_size,
    log_mean,
    normalize,
    resample,
    weight_cov,
)

WEIGHTS = st.lists(st.just(0.0) | st.floats(1e-6, 1e6), min_size=1, max_size=30).filter(any)
NORMALS = stats.norm.ppf((np.arange(500) + 0.5) / 500)


@given(WEIGHTS, st.floats(-5000, 5000))
def test_log_weights_agree_with_plain_ones_at_any_scale(weights, shift):
    weights = np.array(weights)
    with np.errstate(divide="ignore"):
        logs = np.log(weights) + shift
    assert log_mean(logs) - shift == pytest.approx(math.log(weights.mean()), abs=1e-9)
    assert normalize(logs) == pytest.approx(weights / weights.sum())
    assert effective_size(weights) == pytest.approx(len(weights) / (1 + weight_cov(logs) ** 2))


def test_all_weights_zero():
    logs = np.full(3, -np.inf)
    assert (log_mean(logs), weight_cov(logs), effective_size(np.zeros(3))) == (-np.inf, np.inf, 0)


@given(WEIGHTS, st.integers(1, 50), st.integers(0, 1000))
def test_resampling_is_within_one_of_the_expected_count(weights, n, seed):
    weights = np.array(weights)
    counts = np.bincount(resample(weights, n, np.random.default_rng(seed)), minlength=len(weights))
    assert counts.sum() == n
    assert np.all(np.abs(counts - n * weights / weights.sum()) < 1 + 1e-9)
    assert not counts[weights == 0].any()


@given(st.floats(-200, 200), st.floats(0.1, 2))
def test_the_next_width_meets_the_target_at_any_scale(exponent, target):
    g = 10.0**exponent * (4 - NORMALS)
    width = next_width(g, math.inf, target)
    assert weight_cov(log_smooth_indicator(g, width)) == pytest.approx(target, rel=0.02)


@given(st.floats(1, 100), st.floats(0, 0.9))
def test_the_next_exponent_meets_the_target(magnitude, start):
    log_ratio = 10.0**magnitude * NORMALS
    step = next_exponent(log_ratio, 0.0, 0.5)
    assert weight_cov(step * log_ratio) == pytest.approx(0.5, rel=0.02)
    assert next_exponent(0.1 * NORMALS, start, 0.5) == 1


def test_the_log_transform_makes_a_log_normal_load_normal_and_keeps_the_sign():
    g = 100 - np.exp(NORMALS)
    transform = LogTransform.for_skew(g)
    assert transform(g[250:]) == pytest.approx(math.log(100) - NORMALS[250:], rel=0.02)
    values = np.array([-np.inf, -1e9, -1e-300, 0, 1e-300, 1e9, np.inf])
    assert np.array_equal(np.sign(transform(values)), np.sign(values))
    assert LogTransform.for_skew(4 - NORMALS)(values) is values


def test_a_symmetric_power_law_tail_is_shortened_and_a_normal_one_is_not():
    identity, g = LogTransform(), 60 - stats.t(3).ppf(stats.norm.cdf(NORMALS))
    assert LogTransform.for_skew(g) == identity
    transform = identity.for_tail(g)
    outer, inner = np.diff(transform(np.quantile(g, [0.01, 0.123, 0.5])))
    assert outer < 1.4 * inner
    for others in (4 - NORMALS, np.floor(9 - NORMALS / 9), np.full(9, np.inf), g - 59):
        assert identity.for_tail(others) is identity


def test_the_matching_width_is_the_one_that_made_the_factors():
    g = 5 - NORMALS
    assert matching_width(g, log_smooth_indicator(g, 2.0) + 7) == pytest.approx(2, rel=0.07)


@given(st.integers(0, 50), st.integers(0, 10**6))
def test_the_binomial_interval_is_clopper_and_pearsons(n_failures, n_safe):
    n = max(n_failures + n_safe, 1)
    exact = stats.binomtest(n_failures, n).proportion_ci()
    assert binomial_interval(n_failures, n) == pytest.approx(tuple(exact), rel=1e-3, abs=1e-11)


@pytest.mark.parametrize("log_std", [0.05, 0.5, 1.0])
def test_the_log_interval_holds_the_mean_of_a_log_normal_estimate(log_std):
    estimates = 1e-6 * np.exp(log_std * NORMALS - log_std**2 / 2)
    lower, upper = np.array([log_interval(p, log_std) for p in estimates]).T
    assert 0.945 <= np.mean((lower <= 1e-6) & (upper >= 1e-6)) <= 0.975
