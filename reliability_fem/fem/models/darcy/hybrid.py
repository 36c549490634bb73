"""Batches on triangles with sources, and on all other cells: solve for the facets' pressures.

Hybridising RT0/P0 leaves one pressure a facet, and a positive definite system. On the cells of
`condensation.LinearCells` it is linear in K, though the mixed one has its inverse.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from reliability_fem.arrays import Bools, Floats, Ints
from reliability_fem.fem.interface import LevelSpec, SolverKind, check_memory
from reliability_fem.fem.models.darcy.condensation import LinearCells, coarse_spaces
from reliability_fem.fem.models.darcy.conditions import Conditions
from reliability_fem.fem.models.darcy.conductivity import TensorBasis
from reliability_fem.fem.models.darcy.flow import (
    ABSENT,
    EQUAL,
    Flow,
    FlowBatch,
    FlowDistance,
    Probe,
)
from reliability_fem.fem.models.darcy.iterative_refinement import IterativeRefinement
from reliability_fem.fem.models.darcy.laplace_adjoint import LaplaceAdjoint, solving
from reliability_fem.fem.models.darcy.loading import Loading, LoadMap
from reliability_fem.fem.models.darcy.proportional import ProportionalBasis, ProportionalCells
from reliability_fem.fem.models.darcy.seeds import FlowAdjoint, FlowSeeds, LoadSlopes, PressureProbe
from reliability_fem.fem.solvers import BatchSolver, ElementMatrices, LaneMap

#: Measured.
BYTES_PER_CELL = {
    "triangle": 2_700,
    "quadrilateral": 8_000,
    "tetrahedron": 11_000,
    "hexahedron": 40_000,
}
_GROWTH = 0.2  # of that with each further tensor of an anisotropic conductivity; measured


class Hybridised:
    """The hybridised solver of one mesh; see `flow.FlowSolver`."""

    kind = SolverKind(True, "by hybridisation")

    def __init__(
        self, conditions: Conditions, loading: Loading, basis: TensorBasis, spec: LevelSpec
    ) -> None:
        level = conditions.level
        check_memory(spec, BYTES_PER_CELL[level.cell_type] * (1 + _GROWTH * (len(basis) - 1)))
        self._conditions, self._basis = conditions, basis
        self._cells = cells = (
            ProportionalCells(conditions.sides, basis)
            if isinstance(basis, ProportionalBasis)
            else LinearCells(conditions.sides, basis)
        )
        self._dofs, self._matrices = conditions.split_at_barriers(cells.facets), -cells.matrices
        self._shares = EQUAL if conditions.sides.is_simplex else cells.shares
        dofs, stacked = self._dofs.ravel(), np.tile(self._dofs, (len(basis), 1))
        elements = ElementMatrices(stacked, cells.matrices, int(dofs.max()) + 1)

        known = np.flatnonzero(conditions.has_pressure)
        transfers = coarse_spaces(conditions.sides, self._dofs, spec)
        typical, median = basis.guides(basis.coefficients)
        self._solver = BatchSolver(
            elements, fixed=dofs[known], prolongations=transfers, typical=typical, median=median
        )
        self._refinement = IterativeRefinement(self._solver, stacked, elements.values)

        sides = np.arange(len(dofs))
        gather = sparse.csr_array((np.ones(len(dofs)), (dofs, sides)))
        spread = sparse.csr_array((cells.shares.ravel(), (dofs, sides // conditions.sides.n_sides)))
        loads = spread @ loading.sources - gather @ loading.outflows
        self._load = LoadMap(loads, loading)
        self._pressures = LoadMap(loading.pressures[known], loading)
        self._sources = LaneMap(loading.sources) if loading.sources.nnz else None
        self._by_load, self._by_pressures, self._by_sources = (
            LoadSlopes(m, loading) for m in (loads, loading.pressures[known], loading.sources)
        )
        self._known = dofs[known]
        given = self._known if self._by_pressures.is_random else self._known[:0]
        self._adjoint = LaplaceAdjoint(self._refinement, stacked, elements.values, given)

    def solve(self, samples: FlowBatch, distance: FlowDistance | None = None) -> Flow:
        """Solve for the facets' pressures."""
        return self.linearised(samples, False, distance)[0]

    def linearised(
        self, samples: FlowBatch, keeps_factors: bool, distance: FlowDistance | None = None
    ) -> tuple[Flow, FlowAdjoint]:
        """Return the flows and their adjoint, which may reuse the factors of a single block."""
        conductivity, loading = samples.conductivity, samples.loading
        factors, load = self._basis.coefficients(conductivity), self._load(loading)
        solve = solving(self._solver, factors, keeps_factors)
        sources = ABSENT if self._sources is None else self._sources(loading)
        flow = self._refinement.flow(
            partial(solve, load, self._pressures(loading)),
            partial(
                Flow,
                self._dofs,
                self._matrices,
                factors=factors,
                sources=sources,
                shares=self._shares,
            ),
            (conductivity.stacked, factors, load),
            distance,
        )

        def adjoint(seeds: FlowSeeds) -> Bools:
            found = self._adjoint(solve, conductivity.stacked, factors, seeds)
            seeds.add_by_factors(found.by_factors)
            seeds.by_principal, seeds.by_angles = self._basis.pull_back(
                conductivity, found.by_factors
            )
            self._by_load(found.by_load, seeds)
            self._by_pressures(found.by_given[:, self._known], seeds)
            if self._by_sources.is_random:
                seeds.add_by_sources(by_sources := np.zeros(sources.shape))
                self._by_sources(by_sources, seeds)
            return found.is_solved

        return flow, adjoint

    def pressure_probe(self, cells: Ints) -> Probe:
        """Weigh each cell's facets by their shares, and add the mound that its source raises."""
        d, moments = self._conditions.level.dimension, self._cells.mound_moments(cells)
        shares = self._cells.shares[cells, :, None]

        def probe(flow: Flow, samples: FlowBatch) -> Floats:
            parts = (flow.solution, flow.correction) if len(flow.correction) else (flow.solution,)
            means = np.sum(
                [(shares * part[:, self._dofs[cells]]).sum(axis=2) for part in parts], axis=0
            )
            if self._sources is None:
                return means
            return means + flow.sources[:, cells] * samples.conductivity.contract(cells, moments)

        def pull_back(seed: Floats, seeds: FlowSeeds) -> None:
            facets: Any = slice(None), self._dofs[cells]
            np.add.at(seeds.by_solution, facets, seed[:, :, None] * shares)
            if self._sources is None:
                return
            weights = (seed * seeds.flow.sources[:, cells])[:, None]
            for axis, row in zip(np.eye(d), moments, strict=True):
                seeds.add_resistances(cells, weights * axis[:, None, None], row[None])
            by_sources = np.zeros(seeds.flow.sources.shape)
            by_sources[:, cells] = seed * seeds.samples.conductivity.contract(cells, moments)
            self._by_sources(by_sources, seeds)

        return PressureProbe(probe, pull_back)
