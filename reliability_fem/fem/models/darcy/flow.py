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
from reliability_fem.fem.simd.intrinsics import inlined, kernel
from reliability_fem.fem.simd.layout import LANES

#: Stands for a lane array that a formulation does not need.
ABSENT = np.empty((0, 0, LANES))


class Samples(NamedTuple):
    """Lane arrays of the cells' permeability, the load parameters and the zones' porosities."""

    permeability: Floats
    loading: Floats
    porosity: Floats
    n_samples: int


class Flow(NamedTuple):
    """Cell c's outflows: ``factors[c] * matrices[c] @ solution[dofs[c]] + sources[c] / n_sides``.

    `solution`, `factors`, `sources` and `correction` are lane arrays; all but the first may be
    `ABSENT`. Where the solution `is_potential`, only its differences within a cell count, and the
    `correction` holds the digits of those that it has no room for.
    """

    dofs: Ints
    matrices: Floats
    solution: Floats
    factors: Floats = ABSENT
    sources: Floats = ABSENT
    correction: Floats = ABSENT
    is_potential: bool = True

    def outflows(self, cells: Ints) -> Floats:
        """Return the outflows of some cells, ``(n_blocks, n, n_sides, LANES)``."""
        outflows = np.empty((len(self.solution), len(cells), self.dofs.shape[1], LANES))
        _fill_outflows(self, cells.astype(np.int64, copy=False), outflows)
        return outflows

    def weigh(self, cells: Ints, weights: Floats) -> Floats:
        """Return the lane array of ``weights[i] @ outflows[cells[i]]``."""
        return (self.outflows(cells) * weights[:, :, None]).sum(axis=2)


#: Reads something from a batch of flows.
Probe = Callable[[Flow, Samples], Floats]


class FlowSolver(Protocol):
    """One way to the RT0/P0 solution on one mesh."""

    kind: SolverKind

    def solve(self, samples: Samples) -> Flow:
        """Return the flows; a failed sample is NaN throughout its solution."""

    def pressure_probe(self, cells: Ints) -> Probe:
        """Return a probe of some cells' mean pressures, less the first boundary's."""


@inlined
def read_outflows(flow: Flow, block: int, lane: int, cell: int, outflows: Floats) -> None:
    """Fill `outflows` for one cell of one sample."""
    n_sides = len(outflows)
    factor = flow.factors[block, cell, lane] if len(flow.factors) else 1.0
    share = flow.sources[block, cell, lane] / n_sides if len(flow.sources) else 0.0
    datum = flow.solution[block, flow.dofs[cell, 0], lane] if flow.is_potential else 0.0
    for side in range(n_sides):
        total = 0.0
        for j in range(n_sides):
            rise = flow.solution[block, flow.dofs[cell, j], lane] - datum
            if len(flow.correction):
                rise += flow.correction[block, flow.dofs[cell, j], lane]
            total += flow.matrices[cell, side, j] * rise
        outflows[side] = factor * total + share


@kernel
def _fill_outflows(flow: Flow, cells: Ints, outflows: Floats) -> None:
    for block in range(len(outflows)):
        for i in range(len(cells)):
            for lane in range(LANES):
                read_outflows(flow, block, lane, cells[i], outflows[block, i, :, lane])
