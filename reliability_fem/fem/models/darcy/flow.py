"""A batch of solved flows, in the one form that all formulations share.

An RT0 velocity is its outflow through each side of each cell. A particle visits a few hundred
cells of tens of thousands, so outflows are never stored: they are computed from a formulation's
unknowns for the cells that are asked for.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.interface import SolverKind
from reliability_fem.fem.models.darcy.conductivity import Tensors
from reliability_fem.fem.models.darcy.facets import CellFacets
from reliability_fem.fem.simd.intrinsics import inlined, item, keep_rolled, kernel
from reliability_fem.fem.simd.layout import LANES

#: Stands for a lane array that a formulation does not need.
ABSENT = np.empty((0, 0, LANES))
#: Stands for the shares of a source, where all sides of a cell have the same.
EQUAL = np.empty((0, 0))


class FlowBatch(NamedTuple):
    """A batch: lane arrays of its fields and scalar inputs, and what the model makes of them.

    Attributes
    ----------
    conductivity
        K times the `thickness`.
    thickness
        Each cell's length in the direction that a 2D mesh leaves out; None for 1.
    at_rest
        The flow and the batch from which a drawdown is measured.
    """

    fields: Floats
    scalars: Floats
    conductivity: Tensors
    loading: Floats
    n_samples: int
    thickness: Floats | None = None
    at_rest: "tuple[Flow, FlowBatch] | None" = None


class Flow(NamedTuple):
    """Cell c's outflows: ``factors[c] * matrices[c] @ solution[dofs[c]] + shares[c] * sources[c]``.

    `solution`, `factors`, `sources` and `correction` are lane arrays; all but the first may be
    `ABSENT`. Where the solution `is_potential`, only its differences within a cell count, and the
    `correction` holds the digits of those that it has no room for. In anisotropic ground the
    `factors` and `matrices` are several such arrays, one after another, whose products add up.
    """

    dofs: Ints
    matrices: Floats
    solution: Floats
    factors: Floats = ABSENT
    sources: Floats = ABSENT
    correction: Floats = ABSENT
    is_potential: bool = True
    shares: Floats = EQUAL

    def weigh(self, cells: Ints, weights: Floats) -> Floats:
        """Return sums of some cells' outflows with ``(n, n_sides, k)`` weights.

        The result is ``(n_blocks, k, n, LANES)``.
        """
        sums = np.empty((len(self.solution), weights.shape[2], len(cells), LANES))
        outflows = np.empty(self.dofs.shape[1])
        _fill_sums(self, cells.astype(np.int64, copy=False), weights, outflows, sums)
        return sums


#: Reads something from a batch of flows.
Probe = Callable[[Flow, FlowBatch], Floats]
#: From one block's rough flows to each one's distance from failure; see `interface.EarlyStopping`.
FlowDistance = Callable[[Flow], Floats]


class GradientProbe:
    """The probe of grad p = -K^-1 q, with the mean velocity q of each of some cells."""

    def __init__(self, sides: CellFacets, cells: Ints) -> None:
        self._cells, self._weights = cells, -sides.velocity_weights(cells)

    def __call__(self, flow: Flow, samples: FlowBatch) -> Floats:
        """Return ``(n_blocks, dimension, n, LANES)`` gradients."""
        return samples.conductivity.resist(self._cells, flow.weigh(self._cells, self._weights))


class FlowSolver(Protocol):
    """One way to the RT0/P0 solution on one mesh."""

    kind: SolverKind

    def solve(self, samples: FlowBatch, distance: FlowDistance | None = None) -> Flow:
        """Return the flows; a failed sample is NaN throughout its solution.

        With a `distance`, the result is the very flow that it was shown, if that is exact enough.
        """

    def pressure_probe(self, cells: Ints) -> Probe:
        """Return a probe of some cells' mean pressures, less the datum."""


@inlined
def read_outflows(flow: Flow, block: int, lane: int, cell: int, outflows: Floats) -> None:
    """Fill `outflows` for one cell of one sample."""
    n_sides, has_correction = len(outflows), len(flow.correction) > 0
    if len(flow.sources):
        source = item(flow.sources, (block, cell, lane))
        for side in range(n_sides):
            share = item(flow.shares, (cell, side)) if len(flow.shares) else 1 / n_sides
            outflows[side] = source * share
    else:
        for side in range(n_sides):
            outflows[side] = 0.0
    first = item(flow.solution, (block, item(flow.dofs, (cell, 0)), lane))
    datum, element = first if flow.is_potential else 0.0, cell
    while element < len(flow.matrices):
        factor = item(flow.factors, (block, element, lane)) if len(flow.factors) else 1.0
        for j in range(n_sides):
            at = block, item(flow.dofs, (cell, j)), lane
            rise = item(flow.solution, at) - datum
            if has_correction:
                rise += item(flow.correction, at)
            for side in range(n_sides):
                keep_rolled()
                outflows[side] += item(flow.matrices, (element, side, j)) * (factor * rise)
        element += len(flow.dofs)


@kernel
def _fill_sums(flow: Flow, cells: Ints, weights: Floats, outflows: Floats, sums: Floats) -> None:
    for block in range(len(sums)):
        for i in range(len(cells)):
            for lane in range(LANES):
                read_outflows(flow, block, lane, cells[i], outflows)
                for k in range(weights.shape[2]):
                    total = 0.0
                    for side in range(len(outflows)):
                        total += weights[i, side, k] * outflows[side]
                    sums[block, k, i, lane] = total
