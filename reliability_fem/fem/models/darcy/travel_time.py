"""A model's particles on one mesh: their travel times for a batch, their paths for one sample."""

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.mesh.cells import corner_jacobians
from reliability_fem.fem.models.darcy.conditions import OPEN, Layout
from reliability_fem.fem.models.darcy.euler import track_by_euler
from reliability_fem.fem.models.darcy.flow import Flow, Samples
from reliability_fem.fem.models.darcy.tracking import LOST, Grid, Particle, Start, track_exactly


class Particles:
    """The particles of a layout's release points."""

    def __init__(self, layout: Layout) -> None:
        self._grid = _grid(layout)
        self._starts = [_start(layout, point) for point in layout.model.release]
        self._track = track_exactly if layout.model.tracking == "exact" else track_by_euler
        n_sides, n_corners = self._grid.away.shape
        self._particle = Particle(
            distances=np.empty(n_sides),
            outflows=np.empty(n_sides),
            growth=np.empty(n_sides),
            means=np.empty(n_sides),
            weights=np.empty(n_corners),
            in_simplex=layout.sides.is_simplex,
        )
        self._no_path = np.empty((0, layout.level.dimension))

    def first_arrival(self, flow: Flow, samples: Samples) -> Floats:
        """Return the least of the particles' travel times, ``(n_blocks, LANES)``.

        It is NaN where a porosity is not positive.
        """
        porosity, own = samples.porosity, np.empty(samples.n_samples)
        times = np.where(porosity.min(axis=1) > 0, np.inf, np.nan)
        first = times.ravel()[: len(own)]
        for start in self._starts:
            self._track(self._grid, flow, porosity, start, self._particle, own, self._no_path)
            np.minimum(first, own, out=first)
        return times

    def paths(self, flow: Flow, samples: Samples) -> tuple[Floats, ...]:
        """Return each particle's ``(n, dimension)`` positions in a flow's first sample."""
        paths, time = [], np.empty(1)
        for start in self._starts:
            path = np.full((self._grid.max_steps, len(start.point)), np.nan)
            self._track(self._grid, flow, samples.porosity, start, self._particle, time, path)
            path = np.vstack([start.point, path[~np.isnan(path[:, 0])]])
            paths.append(path[np.r_[True, np.diff(path, axis=0).any(axis=1)]])
        return tuple(paths)


def _grid(layout: Layout) -> Grid:
    level, sides, receptors = layout.level, layout.sides, layout.model.receptors
    stretch = np.abs(corner_jacobians(level.points, level.cells))
    corners = np.arange(level.cells.shape[1])
    return Grid(
        points=level.points,
        cells=level.cells,
        volumes=level.volumes,
        neighbours=_with_receptors(layout),
        away=np.array([~np.isin(corners, on_side) for on_side in sides.corners]),
        stretch=stretch * level.dimension if sides.is_simplex else stretch,
        has_well=layout.has_well,
        zones=layout.zones,
        wells_count="wells" in receptors or not receptors,
        max_steps=4 * level.n_cells + 50_000,
    )


def _with_receptors(layout: Layout) -> Ints:
    model = layout.model
    if not model.receptors:
        return layout.neighbours
    neighbours = layout.neighbours.flatten()
    for name in {*model.pressure, *model.flux} - {*model.receptors}:
        sides = layout.boundary_sides(name)
        neighbours[sides[neighbours[sides] == OPEN]] = LOST
    return neighbours.reshape(layout.neighbours.shape)


def _start(layout: Layout, point: tuple[float, ...]) -> Start:
    cells = layout.sides.cells_at(point)
    distances = np.array([layout.sides.coordinates(cell, point) for cell in cells])
    # Euler's first step takes the first cell's velocity. Only in a cell with a side on the inlet
    # is that sure to point into the mesh.
    on_inlet = ((distances == 0) & (layout.neighbours[cells] == OPEN)).any(axis=1)
    order = np.argsort(~on_inlet, kind="stable")
    return Start(np.array(point), cells[order], distances[order])
