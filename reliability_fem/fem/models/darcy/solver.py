"""The Darcy model on one level: the choice of a formulation, solves, and snapshots."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.fem.interface import LevelSpec, Scalar, solve_single
from reliability_fem.fem.models.darcy.conditions import Conditions
from reliability_fem.fem.models.darcy.flow import FlowSolver, Probe, Samples
from reliability_fem.fem.models.darcy.hybrid import Hybridised
from reliability_fem.fem.models.darcy.mixed import Mixed
from reliability_fem.fem.models.darcy.parameters import DarcyParameters
from reliability_fem.fem.models.darcy.quantities import FlowFunctionals
from reliability_fem.fem.models.darcy.stream import NoStreamFunctionError, StreamFunction
from reliability_fem.fem.models.darcy.travel_time import ParticleTracker
from reliability_fem.fem.simd.layout import LANES, to_lanes
from reliability_fem.fem.solvers.selection import NotBatchableError, select_solver
from reliability_fem.result.records import Snapshot


class DarcySolver:
    """A Darcy model on one mesh; see `interface.LevelSolver`."""

    def __init__(self, model: DarcyParameters, spec: LevelSpec) -> None:
        self._spec = spec
        self._conditions = Conditions(model, spec.mesh)
        self._flows = select_solver(
            spec,
            partial(_batched, self._conditions, spec),
            partial(Mixed, self._conditions, spec.group),
        )
        self._read = FlowFunctionals(spec.quantities, self._conditions, self._flows)
        self.kind = self._flows.kind

    def solve(self, coefficients: Floats, scalars: Floats, n_samples: int) -> Floats:
        """Return a lane array of the spec's quantities, with NaN for a failed solve."""
        samples = self._samples(coefficients, scalars, n_samples)
        flow = self._flows.solve(samples)
        values = self._read(flow, samples)
        if self.kind.is_batched:
            for index in np.flatnonzero(np.isnan(flow.solution[:, 0]).ravel()[:n_samples]):
                at = (index // LANES, slice(None), index % LANES)
                if 0 < coefficients[at].min() <= coefficients[at].max() < np.inf:
                    values[at] = solve_single(self._per_sample, coefficients[at], scalars[at])
        return values

    def snapshot(self, coefficient: Floats, scalars: Floats) -> Snapshot:
        """Solve one sample, and return its pressure, Darcy velocity and particle paths."""
        level, conditions = self._spec.mesh, self._conditions
        samples = self._samples(to_lanes(coefficient[None]), to_lanes(scalars[None]), 1)
        flow = self._flows.solve(samples)
        if np.isnan(flow.solution[0, 0, 0]) and self.kind.is_batched:
            return self._per_sample.snapshot(coefficient, scalars)
        values = self._read(flow, samples)[0, :, 0].tolist()
        cells = np.arange(level.n_cells)
        weights = conditions.sides.velocity_weights(cells)
        velocity = np.einsum("cs,csx->cx", flow.outflows(cells)[0, :, :, 0], weights)
        pressure = self._all_pressures(flow, samples)[0, :, 0] + samples.loading[0, 0, 0]
        return Snapshot(
            cell_type=level.cell_type,
            points=level.points,
            cells=level.vtk_cells,
            cell_data={"permeability": coefficient, "pressure": pressure, "velocity": velocity},
            paths=ParticleTracker(conditions).paths(flow, samples),
            quantities=dict(zip(map(str, self._spec.quantities), values, strict=True)),
        )

    @cached_property
    def _per_sample(self) -> "DarcySolver":
        """The solver of samples that a batched solver gives up, as at contrasts past 1e12."""
        detail = f"{self.kind.detail}, but plain for the samples that it could not solve"
        self.kind = self.kind._replace(detail=detail)
        return DarcySolver(self._conditions.model, replace(self._spec, batched=False))

    @cached_property
    def _all_pressures(self) -> Probe:
        return self._flows.pressure_probe(np.arange(self._spec.mesh.n_cells))

    def _samples(self, permeability: Floats, scalars: Floats, n_samples: int) -> Samples:
        loading = self._lanes(self._conditions.loading, scalars)
        porosity = self._lanes(self._conditions.porosities, scalars)
        return Samples(np.ascontiguousarray(permeability), loading, porosity, n_samples)

    def _lanes(self, values: Sequence[Scalar], scalars: Floats) -> Floats:
        lanes, names = np.empty((len(scalars), len(values), LANES)), self._spec.input_names
        for row, value in enumerate(values):
            lanes[:, row] = scalars[:, names.index(value)] if isinstance(value, str) else value
        return lanes


def _batched(conditions: Conditions, spec: LevelSpec) -> FlowSolver:
    if not conditions.sides.is_simplex:
        raise NotBatchableError("batches need triangles or tetrahedra")
    if spec.mesh.dimension == 2 and not conditions.sources.nnz:
        with suppress(NoStreamFunctionError):
            return StreamFunction(conditions, spec)
    return Hybridised(conditions, spec)
