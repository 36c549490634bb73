"""Intervals against exact ones."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from reliability_fem.probability.intervals import binomial_interval, log_interval


@given(st.integers(0, 50), st.integers(0, 10**6))
def test_the_binomial_interval_is_clopper_and_pearsons(n_failures, n_safe):
    n = max(n_failures + n_safe, 1)
    exact = stats.binomtest(n_failures, n).proportion_ci()
    assert binomial_interval(n_failures, n) == pytest.approx(tuple(exact), rel=1e-3, abs=1e-11)


@pytest.mark.parametrize("log_std", [0.05, 0.5, 1.0])
def test_the_log_interval_holds_the_mean_of_a_log_normal_estimate(log_std):
    normals = stats.norm.ppf((np.arange(500) + 0.5) / 500)
    estimates = 1e-6 * np.exp(log_std * normals - log_std**2 / 2)
    lower, upper = np.array([log_interval(p, log_std) for p in estimates]).T
    assert 0.945 <= np.mean((lower <= 1e-6) & (upper >= 1e-6)) <= 0.975
