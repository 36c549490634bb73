"""The fit through a boundary's nodes, against the curves that they were taken from."""

import numpy as np
import pytest

from reliability_fem.fem.mesh.curved.fit import fit_surface
from reliability_fem.fem.mesh.curved.projection import project
from reliability_fem.fem.mesh.curved.surface import Surface
from reliability_fem.fem.mesh.lattice import corner_weights


def error_ratio(points, distance):
    """The fit's largest distance from the true curve, over the polygon's."""
    edges = np.arange(len(points) - 1)[:, None] + [0, 1]
    surface = Surface(points, edges, np.ones(len(edges), dtype=bool))
    straight = corner_weights("interval") @ points[edges]
    fit = fit_surface(surface, np.ones(len(edges), dtype=bool))
    fitted = straight.copy()
    fitted[fit.of_corners[:, 0] >= 0] += project(surface, "interval", fit, 0 * straight).offsets
    return abs(distance(*fitted.T)).max() / abs(distance(*straight.T)).max()


def arc(angles):
    return np.c_[np.cos(angles), np.sin(angles)]


@pytest.mark.parametrize("seed", range(12))
def test_an_open_unevenly_divided_ellipse_is_found_wherever_it_lies(seed):
    rng = np.random.default_rng(seed)
    steps = rng.uniform(0.4, 1.6, rng.integers(6, 17))
    angles = rng.uniform(0, 7) + np.pi / 2 * np.append(0, np.cumsum(steps)) / steps.sum()
    size, axes = 10 ** rng.uniform(-5, 5), np.array([rng.uniform(1, 3), 1])
    centre, turn = size * rng.normal(0, 1e3, 2), np.linalg.qr(rng.normal(size=(2, 2)))[0]

    def distance(x, y):
        return np.linalg.norm((np.stack([x, y], -1) - centre) @ turn.T / axes / size, axis=-1) - 1

    assert error_ratio(centre + size * (arc(angles) * axes) @ turn, distance) < 1e-4


@pytest.mark.parametrize("n_sides", [2, 3, 4])
def test_a_short_arc_is_a_circle(n_sides):
    points = arc(np.linspace(0, np.pi / 2, n_sides + 1))
    assert error_ratio(points, lambda x, y: np.hypot(x, y) - 1) < 2e-3


def test_rounded_coordinates_cost_no_more_than_their_rounding():
    points = arc(np.linspace(0, 3, 9)).round(4)
    assert error_ratio(points, lambda x, y: np.hypot(x, y) - 1) < 5e-3


def test_a_wave_is_followed_through_its_inflections_at_high_order():
    def ratio(n):
        x = np.linspace(0, 4 * np.pi, n + 1)
        return error_ratio(np.c_[x, 0.6 * np.sin(x)], lambda x, y: y - 0.6 * np.sin(x))

    assert ratio(24) < 0.06
    assert ratio(48) < 0.03


def test_a_shallow_corner_between_two_arcs_is_kept():
    half = arc(np.linspace(0.3, 1.2, 6)) - [np.cos(1.2), 0]
    points = np.vstack([half, half[-2::-1] * [-1, 1]])
    assert error_ratio(points, lambda x, y: np.hypot(abs(x) + np.cos(1.2), y) - 1) < 1e-4


@pytest.mark.parametrize("sides", [[-1.5], [-0.6, -0.3], [-5.0]])
def test_straight_sides_that_touch_a_fillet_stay_straight(sides):
    line = np.c_[np.ones(len(sides)), sides]
    points = np.vstack([line, arc(np.linspace(0, np.pi / 2, 4)), line[::-1, ::-1]])
    assert error_ratio(points, lambda x, y: np.hypot(x.clip(0), y.clip(0)) - 1) < 2e-3
