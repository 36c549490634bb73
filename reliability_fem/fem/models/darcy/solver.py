"""The Darcy model on one level: the choice of a formulation, solves, and snapshots."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.fem.interface import LevelSpec, solve_single
from reliability_fem.fem.models.darcy.adjoint import DarcyAdjoint
from reliability_fem.fem.models.darcy.conditions import Conditions
from reliability_fem.fem.models.darcy.conductivity import Conductivity, TensorBasis
from reliability_fem.fem.models.darcy.flow import Flow, FlowBatch, FlowSolver, Probe
from reliability_fem.fem.models.darcy.hybrid import Hybridised
from reliability_fem.fem.models.darcy.loading import Loading
from reliability_fem.fem.models.darcy.mixed import Mixed
from reliability_fem.fem.models.darcy.parameters import DarcyParameters
from reliability_fem.fem.models.darcy.proportional import ProportionalBasis, fixed_ratios
from reliability_fem.fem.models.darcy.quantities import FlowFunctionals
from reliability_fem.fem.models.darcy.snapshot import snapshot_of
from reliability_fem.fem.models.darcy.stream import NoStreamFunctionError, StreamFunction
from reliability_fem.fem.simd.layout import LANES, to_lanes
from reliability_fem.fem.slopes import Gradient
from reliability_fem.fem.solvers.batch import Distance, Reader
from reliability_fem.fem.solvers.selection import select_solver
from reliability_fem.result.records import Snapshot


class DarcySolver:
    """A Darcy model on one mesh; see `interface.LevelSolver`."""

    def __init__(self, model: DarcyParameters, spec: LevelSpec) -> None:
        self._spec = spec
        self._conditions = conditions = Conditions(model, spec.mesh)
        self._conductivity = Conductivity(model, spec)
        self._loading = loading = Loading(conditions, spec)
        self._flows = select_solver(
            spec,
            partial(_batched, conditions, loading, self._conductivity, spec),
            partial(Mixed, conditions, loading, spec.group),
        )
        self._read = FlowFunctionals(spec, conditions, loading, self._flows)
        self.kind = self._flows.kind

    def solve(self, fields: Floats, scalars: Floats, n_samples: int) -> Floats:
        """Return a lane array of the spec's quantities, with NaN for a failed solve."""
        samples = self._samples(fields, scalars, n_samples)
        flow = self._flows.solve(samples)
        return self._completed(self._read(flow, samples), flow, samples)

    def solve_as_needed(
        self, fields: Floats, scalars: Floats, n_samples: int, distance: Distance
    ) -> Floats:
        """Do the same for one block, and stop early on samples that are far from failing."""
        samples = self._samples(fields, scalars, n_samples)
        read_flow: Any = partial(self._read, samples=samples)
        read: Any = Reader(read_flow, distance)
        flow = self._flows.solve(samples, read.distance)
        return self._completed(read(flow), flow, samples)

    def _completed(self, values: Floats, flow: Flow, samples: FlowBatch) -> Floats:
        """Fill in the sound samples that a batched solver has given up."""
        is_lost = np.isnan(flow.solution[:, 0]).ravel()[: samples.n_samples]
        for index in np.flatnonzero(is_lost) if self.kind.is_batched else ():
            block, lane = divmod(int(index), LANES)
            at = (block, slice(None), lane)
            if (
                samples.conductivity.is_valid(block, lane)
                and np.isfinite(samples.loading[at]).all()
            ):
                values[at] = solve_single(self._per_sample, samples.fields[at], samples.scalars[at])
        return values

    def gradient(self, fields: Floats, scalars: Floats, n_samples: int) -> Gradient:
        """Return the quantities and their derivatives."""
        gradient, is_solved = self._adjoint(self._samples, fields, scalars, n_samples)
        for index in np.flatnonzero(~is_solved.ravel()[:n_samples]) if self.kind.is_batched else ():
            block, lane = divmod(int(index), LANES)
            alone = [to_lanes(array[block, None, :, lane]) for array in (fields, scalars)]
            samples = self._samples(alone[0], alone[1], 1)
            if samples.conductivity.is_valid(0, 0) and np.isfinite(samples.loading).all():
                gradient.take(self._per_sample.gradient(alone[0], alone[1], 1), block, lane)
        return gradient

    def snapshot(self, fields: Floats, scalars: Floats) -> Snapshot:
        """Solve one sample, and return its pressure, Darcy velocity and particle paths."""
        samples = self._samples(to_lanes(fields[None]), to_lanes(scalars[None]), 1)
        flow = self._flows.solve(samples)
        if np.isnan(flow.solution[0, 0, 0]) and self.kind.is_batched:
            return self._per_sample.snapshot(fields, scalars)
        values = self._read(flow, samples)[0, :, 0]
        return snapshot_of(
            flow, samples, values, self._spec, self._conditions, self._loading, self._all_pressures
        )

    @cached_property
    def _per_sample(self) -> "DarcySolver":
        """The solver of samples that a batched solver gives up, as at contrasts past 1e12."""
        detail = f"{self.kind.detail}, but plain for the samples that it could not solve"
        self.kind = self.kind._replace(detail=detail)
        return DarcySolver(self._conditions.model, replace(self._spec, batched=False))

    @cached_property
    def _adjoint(self) -> DarcyAdjoint:
        parts = self._conditions, self._conductivity, self._loading, self._flows
        return DarcyAdjoint(self._spec, *parts, self._read)

    @cached_property
    def _all_pressures(self) -> Probe:
        return self._flows.pressure_probe(np.arange(self._spec.mesh.n_cells))

    def _samples(self, fields: Floats, scalars: Floats, n_samples: int) -> FlowBatch:
        thickness = self._loading.section(fields, scalars)
        conductivity = self._conductivity(fields, scalars).times(thickness)
        loading = self._loading.vector(fields, scalars)
        return FlowBatch(fields, scalars, conductivity, loading, n_samples, thickness)


def _batched(
    conditions: Conditions, loading: Loading, conductivity: Conductivity, spec: LevelSpec
) -> FlowSolver:
    if (ratios := fixed_ratios(conductivity, spec)) is not None:
        one_tensor = ProportionalBasis(conductivity, loading.section, spec, ratios)
        return Hybridised(conditions, loading, one_tensor, spec)
    basis = TensorBasis(conductivity, loading.section, spec)
    if spec.mesh.cell_type == "triangle" and not loading.sources.nnz:
        with suppress(NoStreamFunctionError):
            return StreamFunction(conditions, loading, basis, spec)
    return Hybridised(conditions, loading, basis, spec)
