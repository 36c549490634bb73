"""The Darcy model on one level: the choice of a path, solves, and snapshots."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.fem.interface import LevelSpec, Scalar
from reliability_fem.fem.models.darcy.conditions import Layout
from reliability_fem.fem.models.darcy.flow import FlowSolver, Probe, Samples
from reliability_fem.fem.models.darcy.hybrid import Hybridised
from reliability_fem.fem.models.darcy.mixed import Mixed
from reliability_fem.fem.models.darcy.model import Darcy
from reliability_fem.fem.models.darcy.quantities import Readings
from reliability_fem.fem.models.darcy.stream import NoStreamFunctionError, StreamFunction
from reliability_fem.fem.models.darcy.travel_time import Particles
from reliability_fem.fem.simd.layout import LANES, to_lanes
from reliability_fem.fem.solvers import TooLargeError
from reliability_fem.result.records import Snapshot


class DarcySolver:
    """A Darcy model on one mesh; see `fem.model.LevelSolver`."""

    def __init__(self, model: Darcy, spec: LevelSpec) -> None:
        self._spec = spec
        self._layout = Layout(model, spec.mesh)
        self._flows = _choose_path(self._layout, spec)
        self._read = Readings(spec.quantities, self._layout, self._flows)
        self.path = self._flows.path

    def solve(self, coefficients: Floats, scalars: Floats, n_samples: int) -> Floats:
        """Return a lane array of the task's quantities, with NaN for a failed solve."""
        samples = self._samples(coefficients, scalars, n_samples)
        flow = self._flows.solve(samples)
        values = self._read(flow, samples)
        if not isinstance(self._flows, Mixed):
            for index in np.flatnonzero(np.isnan(flow.solution[:, 0]).ravel()[:n_samples]):
                at = (index // LANES, slice(None), index % LANES)
                if 0 < coefficients[at].min() <= coefficients[at].max() < np.inf:
                    lanes = to_lanes(coefficients[at][None]), to_lanes(scalars[at][None])
                    values[at] = self._plain.solve(*lanes, 1)[0, :, 0]
        return values

    def snapshot(self, coefficient: Floats, scalars: Floats) -> Snapshot:
        """Solve one sample, and return its pressure, Darcy velocity and particle paths."""
        level, layout = self._spec.mesh, self._layout
        samples = self._samples(to_lanes(coefficient[None]), to_lanes(scalars[None]), 1)
        flow = self._flows.solve(samples)
        if np.isnan(flow.solution[0, 0, 0]) and not isinstance(self._flows, Mixed):
            return self._plain.snapshot(coefficient, scalars)
        values = self._read(flow, samples)[0, :, 0].tolist()
        cells = np.arange(level.n_cells)
        weights = layout.sides.velocity_weights(cells)
        velocity = np.einsum("cs,csx->cx", flow.outflows(cells)[0, :, :, 0], weights)
        pressure = self._all_pressures(flow, samples)[0, :, 0] + samples.drivers[0, 0, 0]
        return Snapshot(
            cell_type=level.cell_type,
            points=level.points,
            cells=level.vtk_cells,
            cell_data={"permeability": coefficient, "pressure": pressure, "velocity": velocity},
            paths=Particles(layout).paths(flow, samples),
            quantities=dict(zip(map(str, self._spec.quantities), values, strict=True)),
        )

    @cached_property
    def _plain(self) -> "DarcySolver":
        """The solver of samples that a tuned path gives up, as at contrasts past 1e12."""
        self.path += ", but plain for the samples that it could not solve"
        return DarcySolver(self._layout.model, replace(self._spec, tuned=False))

    @cached_property
    def _all_pressures(self) -> Probe:
        return self._flows.pressure_probe(np.arange(self._spec.mesh.n_cells))

    def _samples(self, permeability: Floats, scalars: Floats, n_samples: int) -> Samples:
        drivers = self._lanes(self._layout.drivers, scalars)
        porosity = self._lanes(self._layout.porosities, scalars)
        return Samples(np.ascontiguousarray(permeability), drivers, porosity, n_samples)

    def _lanes(self, values: Sequence[Scalar], scalars: Floats) -> Floats:
        lanes, names = np.empty((len(scalars), len(values), LANES)), self._spec.input_names
        for row, value in enumerate(values):
            lanes[:, row] = scalars[:, names.index(value)] if isinstance(value, str) else value
        return lanes


def _choose_path(layout: Layout, spec: LevelSpec) -> FlowSolver:
    if spec.group is not None:
        return Mixed(layout, spec.group, f"plain, shared by {spec.group.size} ranks")
    if not spec.tuned:
        return Mixed(layout)
    if not layout.sides.is_simplex:
        return Mixed(layout, path="plain, because the tuned paths need triangles or tetrahedra")
    try:
        if spec.mesh.dimension == 2 and not layout.sources.nnz:
            with suppress(NoStreamFunctionError):
                return StreamFunction(layout, spec)
        return Hybridised(layout, spec)
    except TooLargeError:
        return Mixed(layout, path="plain, because a batch of factors would not fit in memory")
