"""WHAM on exact counts."""

import numpy as np
import pytest

from reliability_fem.estimators.multicanonical.wham import Wham

TRUTH = np.array([1e-9, 1e-6, 1e-3, 1 - 1e-3 - 1e-6 - 1e-9])
LOG_BIASES = np.log([[1, 1, 1, 1], [1e3, 1e3, 1e3, 1], [1e9, 1e6, 1e3, 1]])
SHARES = TRUTH * np.exp(LOG_BIASES) / (np.exp(LOG_BIASES) @ TRUTH)[:, None]


def test_wham_recovers_the_bins_from_expected_counts_and_a_poor_guess():
    wham = Wham(1000 * SHARES, LOG_BIASES, np.array([0.0, 9.0, -9.0]))
    assert wham.probabilities == pytest.approx(TRUTH, rel=1e-6)


def test_whams_influence_is_the_derivative_of_its_estimate():
    event, counts = np.arange(4) == 0, 1000 * SHARES
    wham = Wham(counts, LOG_BIASES, np.zeros(3))
    counts[2, :2] += [0.01, -0.01]
    moved = Wham(counts, LOG_BIASES, np.zeros(3))
    change = np.log(moved.probabilities[0] / wham.probabilities[0])
    assert change == pytest.approx(0.01 * np.subtract(*wham.influence(event)[:2]), rel=1e-3)
