"""The solver of an `Aquifer`, which takes a few blocks of samples at a time to its quantities.

The tuned and the plain path differ only in their `elements`, which on the plain path hold one
sample.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.fem.interface import LevelSpec
from reliability_fem.fem.models.darcy.aquifer import Aquifer
from reliability_fem.fem.models.darcy.aquifer_adjoint import AquiferAdjoint
from reliability_fem.fem.models.darcy.aquifer_batch import AquiferBatch
from reliability_fem.fem.models.darcy.elements import in_blocks
from reliability_fem.fem.models.darcy.parameters import DarcyParameters
from reliability_fem.fem.models.darcy.quantities import FlowFunctionals
from reliability_fem.fem.models.darcy.snapshot import snapshot_of
from reliability_fem.fem.simd.layout import LANES, to_lanes
from reliability_fem.fem.slopes import Gradient
from reliability_fem.fem.solvers.batch import Distance
from reliability_fem.result.records import Snapshot


class AquiferSolver:
    """A Darcy model on one mesh; see `interface.LevelSolver`.

    Its methods ignore NumPy's warnings, since a failed sample is NaN beside others that are not.
    """

    def __init__(self, model: DarcyParameters, spec: LevelSpec) -> None:
        self._aquifer = aquifer = Aquifer(model, spec)
        self._read = FlowFunctionals(
            spec, aquifer.conditions, aquifer.loading, aquifer.rows, aquifer.transfers
        )
        self.kind = aquifer.elements.kind
        if aquifer.projects:  # Only then is it an `interface.EarlyStopping`.
            self.solve_as_needed = self.solve

    @np.errstate(all="ignore")
    def solve(
        self, fields: Floats, scalars: Floats, n_samples: int, distance: Distance | None = None
    ) -> Floats:
        """Return a lane array of the spec's quantities, with NaN for a failed solve."""
        parts = [
            self._solved(own, inputs, distance).values
            for own, inputs in self._parts(fields, scalars, n_samples)
        ]
        return to_lanes(np.hstack(parts).T)

    @np.errstate(all="ignore")
    def gradient(self, fields: Floats, scalars: Floats, n_samples: int) -> Gradient:
        """Return the quantities and their derivatives."""
        parts = [
            self._adjoint(AquiferBatch(self._aquifer, *own))
            for own in self._parts(fields, scalars, n_samples)
        ]
        if self.kind.is_batched:
            return Gradient(*map(np.concatenate, zip(*parts, strict=True)))
        gradient = Gradient.zeros(fields, scalars, len(self._aquifer.spec.quantities))
        for index, part in enumerate(parts):
            gradient.take(part, *divmod(index, LANES))
        return gradient

    @np.errstate(all="ignore")
    def snapshot(self, fields: Floats, scalars: Floats) -> Snapshot:
        """Solve one sample, and return its state at the end."""
        batch = self._solved(to_lanes(fields[None]), to_lanes(scalars[None]))
        aquifer, (flow, samples) = self._aquifer, batch.flow(batch.state, batch.last_loading)
        pressures = aquifer.rows.pressure_probe(np.arange(aquifer.spec.mesh.n_cells))
        setting = aquifer.spec, aquifer.conditions, aquifer.loading, pressures
        return snapshot_of(flow, samples, batch.values[:, 0], *setting)

    @np.errstate(all="ignore")
    def explain(self, fields: Floats, scalars: Floats) -> str:
        """Return why one sample has no solution, if its cell values do not show it."""
        return self._solved(to_lanes(fields[None]), to_lanes(scalars[None])).faults.get(0, "")

    @cached_property
    def _adjoint(self) -> AquiferAdjoint:
        return AquiferAdjoint(self._aquifer, self._read)

    def _parts(self, fields: Floats, scalars: Floats, n_samples: int) -> Iterator[list[Floats]]:
        """Yield the fields and the scalars of as many samples at a time as the elements hold."""
        n_lanes = self._aquifer.elements.n_lanes
        for block, lane in (divmod(first, LANES) for first in range(0, n_samples, n_lanes)):
            own = [array[block : block + -(-n_lanes // LANES)] for array in (fields, scalars)]
            yield own if self.kind.is_batched else [in_blocks(x[0, :, lane, None]) for x in own]

    def _solved(
        self, fields: Floats, scalars: Floats, distance: Distance | None = None
    ) -> AquiferBatch:
        batch = AquiferBatch(self._aquifer, fields, scalars)
        batch.run(self._read, distance=distance)
        return batch
