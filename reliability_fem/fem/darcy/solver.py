"""The Darcy model on one level: the choice of a path, solves, and snapshots."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.fem.darcy.flow import FlowSolver, Samples
from reliability_fem.fem.darcy.hybrid import Hybridised
from reliability_fem.fem.darcy.layout import Layout
from reliability_fem.fem.darcy.mixed import Mixed
from reliability_fem.fem.darcy.model import Darcy
from reliability_fem.fem.darcy.particles import Particles
from reliability_fem.fem.darcy.quantities import Readings
from reliability_fem.fem.darcy.stream import NoStreamFunctionError, StreamFunction
from reliability_fem.fem.lanes import LANES, to_lanes
from reliability_fem.fem.model import Scalar, Task
from reliability_fem.fem.solvers import TooLargeError
from reliability_fem.result.snapshot import Snapshot


class DarcySolver:
    """A Darcy model on one mesh; see `fem.model.LevelSolver`."""

    def __init__(self, model: Darcy, task: Task) -> None:
        self._task = task
        self._layout = Layout(model, task.mesh)
        self._flows = _choose_path(self._layout, task)
        self._read = Readings(task.quantities, self._layout, self._flows)
        self.path = self._flows.path

    def solve(self, coefficients: Floats, scalars: Floats, n_samples: int) -> Floats:
        """Return a lane array of the task's quantities, with NaN for a failed solve."""
        samples = self._samples(coefficients, scalars, n_samples)
        return self._read(self._flows.solve(samples), samples)

    def snapshot(self, coefficient: Floats, scalars: Floats) -> Snapshot:
        """Solve one sample, and return its pressure, Darcy velocity and particle paths."""
        level, layout = self._task.mesh, self._layout
        samples = self._samples(to_lanes(coefficient[None]), to_lanes(scalars[None]), 1)
        flow = self._flows.solve(samples)
        values = self._read(flow, samples)[0, :, 0].tolist()
        cells = np.arange(level.n_cells)
        weights = layout.sides.velocity_weights(cells)
        velocity = np.einsum("cs,csx->cx", flow.outflows(cells)[0, :, :, 0], weights)
        pressure = (self._flows.pressure_probe(cells)(flow, samples) + samples.drivers[:, :1])[
            0, :, 0
        ]
        return Snapshot(
            cell_type=level.cell_type,
            points=level.points,
            cells=level.vtk_cells,
            cell_data={"permeability": coefficient, "pressure": pressure, "velocity": velocity},
            paths=Particles(layout).paths(flow, samples),
            quantities=dict(zip(map(str, self._task.quantities), values, strict=True)),
        )

    def _samples(self, permeability: Floats, scalars: Floats, n_samples: int) -> Samples:
        drivers = self._lanes(self._layout.drivers, scalars)
        porosity = self._lanes(self._layout.porosities, scalars)
        return Samples(np.ascontiguousarray(permeability), drivers, porosity, n_samples)

    def _lanes(self, values: Sequence[Scalar], scalars: Floats) -> Floats:
        lanes = np.empty((len(scalars), len(values), LANES))
        for row, value in enumerate(values):
            lanes[:, row] = self._task.value_of(value, scalars) if isinstance(value, str) else value
        return lanes


def _choose_path(layout: Layout, task: Task) -> FlowSolver:
    if not task.tuned:
        return Mixed(layout, task.group)
    if task.group is not None:
        return Mixed(layout, task.group, "plain, because several ranks share each solve")
    if not layout.sides.is_simplex:
        return Mixed(layout, path="plain, because the tuned paths need triangles or tetrahedra")
    try:
        if task.mesh.dimension == 2 and not layout.sources.nnz:
            with suppress(NoStreamFunctionError):
                return StreamFunction(layout, task)
        return Hybridised(layout, task)
    except TooLargeError:
        return Mixed(layout, path="plain, because a batch of factors would not fit in memory")
