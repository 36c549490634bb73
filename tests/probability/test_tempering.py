"""Tempering steps, and the log transform of g."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from reliability_fem.probability.tempering import (
    LogTransform,
    log_smooth_indicator,
    matching_width,
    next_exponent,
    next_width,
)
from reliability_fem.probability.weights import (
    cov_from_logs,
)

NORMALS = stats.norm.ppf((np.arange(500) + 0.5) / 500)


@given(st.floats(-200, 200), st.floats(0.1, 2))
def test_the_next_width_meets_the_target_at_any_scale(exponent, target):
    g = 10.0**exponent * (4 - NORMALS)
    width = next_width(g, math.inf, target)
    assert cov_from_logs(log_smooth_indicator(g, width)) == pytest.approx(target, rel=0.02)


@given(st.floats(1, 100), st.floats(0, 0.9))
def test_the_next_exponent_meets_the_target(magnitude, start):
    log_ratio = 10.0**magnitude * NORMALS
    step = next_exponent(log_ratio, 0.0, 0.5)
    assert cov_from_logs(step * log_ratio) == pytest.approx(0.5, rel=0.02)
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
