"""Small awkward meshes, rough fields, and a direct way to a Darcy model's solver."""

from dataclasses import replace

import numpy as np
import pytest

from reliability_fem.fem.interface import LevelSpec, Quantity
from reliability_fem.fem.mesh import MeshHierarchy, MeshLevel
from reliability_fem.fem.mesh.cells import KINDS
from reliability_fem.fem.mesh.refinement import refine
from reliability_fem.fem.mesh.regions import with_sides
from reliability_fem.fem.mesh.shapes import built_in
from reliability_fem.fem.simd.layout import from_lanes, to_lanes

TIME = Quantity("travel_time")
BOTH_SOLVERS = pytest.mark.parametrize("batched", [True, False], ids=["tuned", "plain"])
ACROSS = {"left": 1.0, "right": 0.0}


def unit_mesh(
    cell_type="triangle", n=8, *, hole=False, lines=None, jitter=0.0, bend=None, refinements=0
):
    """The unit square or cube, with the zones "west" and "east".

    `hole` cuts out (1/4, 1/2)^2 and names its rim "hole". `lines` maps names to the boxes
    (x0, x1, y0, y1) that hold their facets, inside the mesh or not. `jitter` moves the points on
    no named facet by that part of a cell, and `bend` then maps all of them.
    """
    dimension, rng = KINDS[cell_type].dimension, np.random.default_rng(1)
    grid = built_in("rectangle" if dimension == 2 else "box", divisions=n, cell_type=cell_type)
    cells, lines = grid.cells, dict(lines or {})
    if KINDS[cell_type].is_simplex:
        cells = rng.permuted(cells, axis=1)
    if hole:
        lines["hole"] = (0.25, 0.5, 0.25, 0.5)
        cells = cells[~within(grid.points[cells].mean(axis=1), lines["hole"])]
    used, cells = np.unique(cells, return_inverse=True)
    level = MeshLevel(
        replace(grid, points=grid.points[used], cells=cells.reshape(-1, cells.shape[1]))
    )
    named = dict(with_sides(level).boundaries)
    for name, box in lines.items():
        named[name] = level.facets[within(level.points, box)[level.facets].all(axis=1)]
    shifts = rng.uniform(-jitter, jitter, level.points.shape) / n
    shifts[np.concatenate(list(named.values()))] = 0
    points, west = level.points + shifts, level.centroids[:, 0] < 0.5
    arrays = replace(
        level.as_arrays(),
        points=bend(points) if bend else points,
        boundaries=named,
        zones={"west": np.flatnonzero(west), "east": np.flatnonzero(~west)},
    )
    levels = [MeshLevel(arrays)]
    for _ in range(refinements):
        levels.append(MeshLevel(*refine(levels[-1].as_arrays())))
    return MeshHierarchy(tuple(levels), tuple(m.n_cells / levels[-1].n_cells for m in levels))


def within(points, box):
    return (
        (points[:, :2] > np.r_[box[::2]] - 1e-9) & (points[:, :2] < np.r_[box[1::2]] + 1e-9)
    ).all(1)


def rough_fields(meshes, n, log_std=1.0, seed=0):
    """Log-normal rows on the finest mesh: waves across the domain, and noise from cell to cell."""
    rng, x = np.random.default_rng(seed), meshes.levels[-1].centroids
    waves = np.cos(
        x / np.ptp(x, axis=0) @ rng.normal(0, 5, (x.shape[1], 30)) + rng.uniform(0, 7, 30)
    )
    smooth = rng.normal(size=(n, 30)) @ waves.T / np.sqrt(15)
    return np.exp(log_std * (0.96 * smooth + 0.28 * rng.normal(size=smooth.shape)))


class Solved:
    """A model's solver on the finest mesh, for rows of the fields' values and of named inputs."""

    def __init__(self, model, meshes, quantities=(TIME,), *, inputs=(), fields=("",), **options):
        spec = LevelSpec(
            meshes=meshes,
            level=0,
            quantities=tuple(quantities),
            input_names=inputs,
            field_names=fields,
            **options,
        )
        for level in range(meshes.n_levels):
            spec = replace(spec, level=level)
            model.check(spec)
        self.mesh, self.solver = spec.mesh, model.solver(spec)
        self._ones = np.ones(len(fields) * self.mesh.n_cells)

    def __call__(self, fields=1.0, scalars=()):
        fields, scalars = np.atleast_2d(fields) * self._ones, np.atleast_2d(scalars).astype(float)
        n = max(len(fields), len(scalars))
        lanes = (to_lanes(np.repeat(rows, n // len(rows), axis=0)) for rows in (fields, scalars))
        return from_lanes(self.solver.solve(*lanes, n), n)

    def snapshot(self, fields=1.0, scalars=()):
        return self.solver.snapshot(fields * self._ones, np.array(scalars, dtype=float))
