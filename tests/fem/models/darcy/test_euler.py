"""The compiled Euler steps against the paper's recipe, written out."""

import numpy as np
import pytest

from reliability_fem.fem.mesh import mesh_hierarchy
from reliability_fem.fem.models.darcy import Darcy
from tests.fem.models.darcy.cases import ACROSS, Solved, rough_fields


def by_the_book(level, velocities, h):
    x, time = np.array([0, 0.5]), 0.0
    cell = level.locate([1e-6, 0.5 - h / 2])
    for _ in range(1000):
        dt = h / (2 * np.linalg.norm(velocities[cell]))
        step = dt * velocities[cell]
        part = ((np.where(step > 0, 1, 0) - x) / step).min()
        if part <= 1:
            return time + part * dt
        x, time = x + step, time + dt
        cell = level.locate(x)
    raise AssertionError("The particle never left.")


@pytest.mark.parametrize("n", [4, 16])
def test_steps_follow_the_paper(n):
    meshes = mesh_hierarchy("rectangle", divisions=n)
    solved = Solved(Darcy(pressure=ACROSS, release=(0, 0.5), tracking="euler"), meshes)
    for field in rough_fields(meshes, 8, log_std=1.5):
        snapshot = solved.snapshot(field)
        expected = by_the_book(solved.mesh, snapshot.cell_data["velocity"], 1 / n)
        assert snapshot.quantities["travel_time"] == pytest.approx(expected, rel=1e-9)
        lengths = np.linalg.norm(np.diff(snapshot.paths[0], axis=0), axis=1)
        assert lengths[:-1] == pytest.approx(0.5 / n)
