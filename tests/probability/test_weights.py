"""Log-weights and resampling."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reliability_fem.probability.weights import (
    cov_from_logs,
    effective_size,
    log_mean,
    normalize,
    resample,
)

WEIGHTS = st.lists(st.just(0.0) | st.floats(1e-6, 1e6), min_size=1, max_size=30).filter(any)


@given(WEIGHTS, st.floats(-5000, 5000))
def test_log_weights_agree_with_plain_ones_at_any_scale(weights, shift):
    weights = np.array(weights)
    with np.errstate(divide="ignore"):
        logs = np.log(weights) + shift
    assert log_mean(logs) - shift == pytest.approx(math.log(weights.mean()), abs=1e-9)
    assert normalize(logs) == pytest.approx(weights / weights.sum())
    assert effective_size(weights) == pytest.approx(len(weights) / (1 + cov_from_logs(logs) ** 2))


def test_all_weights_zero():
    logs = np.full(3, -np.inf)
    assert (log_mean(logs), cov_from_logs(logs), effective_size(np.zeros(3))) == (
        -np.inf,
        np.inf,
        0,
    )


@given(WEIGHTS, st.integers(1, 50), st.integers(0, 1000))
def test_resampling_is_within_one_of_the_expected_count(weights, n, seed):
    weights = np.array(weights)
    counts = np.bincount(resample(weights, n, np.random.default_rng(seed)), minlength=len(weights))
    assert counts.sum() == n
    assert np.all(np.abs(counts - n * weights / weights.sum()) < 1 + 1e-9)
    assert not counts[weights == 0].any()
