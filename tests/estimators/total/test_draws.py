import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reliability_fem.estimators.total.draws import log_sum, quantile, ramp


@given(seed=st.integers(0, 1000), share=st.floats(0.2, 0.7), shift=st.floats(-50, 50))
def test_a_quantile_inverts_the_smoothed_sum_and_follows_a_shift_without_noise(seed, share, shift):
    rng = np.random.default_rng(seed)
    g, weights = 2 * rng.standard_normal(100), rng.random(100)
    g[:5], g[5:10] = np.inf, -np.inf
    found, moved = (quantile(weights, x, share * weights.sum()) for x in (g, g + shift))
    assert weights @ ramp(g - found.value) == pytest.approx(share * weights.sum())
    assert (moved - found).value == pytest.approx(shift, abs=1e-9)
    assert (moved - found).error < 1e-9


def test_the_errors_of_a_step_and_of_a_ratio_are_those_of_their_scatter():
    rng, found = np.random.default_rng(0), []
    for _ in range(400):
        g, weights = 2 * rng.standard_normal(256), rng.random(256)
        noisy = g + 0.5 * rng.standard_normal(256)
        step = quantile(weights, noisy, 40.0) - quantile(weights, g, 40.0)
        ratio = log_sum(weights, ramp(noisy)) - log_sum(weights, ramp(g))
        found.append([[step.value, step.error], [ratio.value, ratio.error]])
    values, errors = np.transpose(found)
    # The deviation of 400 values is known to 3.5 %.
    assert errors.mean(axis=1) / values.std(axis=1) == pytest.approx([1, 1], abs=0.15)
