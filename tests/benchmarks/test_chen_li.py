"""The three examples of Chen and Li, against what their paper defines."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import reliability_fem as rf


def test_two_discs():
    g = rf.benchmarks.two_discs().evaluate([[8, 2], [-8, 2], [-8, 3], [9, 2], [0, 0], [8, -2]])
    assert g == pytest.approx([-1, -1, 0, 0, 67, 15])


def test_chi_square():
    assert rf.benchmarks.chi_square().evaluate(np.full(10, 2.0)) == pytest.approx([35])


def test_the_quarter_car_follows_its_equations_of_motion():
    def rates(_, state, height):
        x1, x2, v1, v2 = state
        force = 400 * (x1 - x2) ** 3 + 600 * (v1 - v2)
        return [v1, v2, -force / 20, (force + 2000 * (height - x2)) / 40]

    # A road so rough that the cubic spring matters.
    u, state, largest = 100 * np.random.default_rng(0).standard_normal(100), np.zeros(4), 0
    for height in 0.05 * u:
        state = solve_ivp(rates, (0, 0.01), state, args=(height,), rtol=1e-8, atol=1e-10).y[:, -1]
        largest = max(largest, abs(state[0] - state[1]))
    assert -rf.benchmarks.quarter_car(threshold=0).evaluate(u) == pytest.approx(largest, rel=1e-3)
