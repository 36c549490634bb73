"""Batches on triangles with sources, and on tetrahedra: solve for the facets' pressures.

Hybridising RT0/P0 leaves one pressure a facet, and a positive definite system that is exactly the
Crouzeix-Raviart one (Marini 1985, SIAM J. Numer. Anal. 22). With its solution p and a cell's
source density f, the velocity there is q = -a grad p + f (x - centroid) / dimension.
"""

import dataclasses

import numpy as np
from scipy import sparse

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.interface import LevelSpec, SolverKind, check_memory
from reliability_fem.fem.models.darcy.conditions import Conditions
from reliability_fem.fem.models.darcy.flow import ABSENT, Flow, Probe, Samples
from reliability_fem.fem.models.darcy.iterative_refinement import IterativeRefinement
from reliability_fem.fem.models.darcy.laplace import LoadMap, laplace_matrices
from reliability_fem.fem.solvers import BatchSolver, LaneMap, prolongations

_BYTES_PER_CELL = {2: 2_700, 3: 11_000}  # measured, by dimension


class Hybridised:
    """The hybridised solver of one mesh; see `flow.FlowSolver`."""

    kind = SolverKind(True, "by hybridisation")

    def __init__(self, conditions: Conditions, spec: LevelSpec) -> None:
        check_memory(spec, _BYTES_PER_CELL[conditions.level.dimension])
        self._conditions = conditions
        space, elements = laplace_matrices(conditions.level, "Crouzeix-Raviart")
        dofs = elements.dofs.astype(np.int32).ravel()
        # The pressure jumps across a barrier, so its second side gets an unknown of its own.
        first, second = conditions.sides.of_facets.T
        split = second[(first != second) & conditions.has_known_outflow[second]]
        dofs[split] = elements.n_dofs + np.arange(len(split))
        n_dofs, n_sides = elements.n_dofs + len(split), conditions.sides.n_sides
        self._dofs, self._matrices = dofs.reshape(-1, n_sides), -elements.values
        elements = dataclasses.replace(elements, dofs=self._dofs, n_dofs=n_dofs)

        known = np.flatnonzero(conditions.has_pressure)
        levels = spec.meshes.levels[: spec.level + 1]
        transfers = [] if len(split) else prolongations(space, levels)
        self._solver = BatchSolver(elements, fixed=dofs[known], prolongations=transfers)
        self._refinement = IterativeRefinement(self._solver, self._dofs, elements.values)

        sides = np.arange(len(dofs))
        gather = sparse.csr_array((np.ones(len(dofs)), (dofs, sides)))
        shares = sparse.csr_array(conditions.sources)[sides // n_sides] / n_sides
        self._load = LoadMap(gather @ (shares - conditions.outflows), conditions.loading)
        self._pressures = LoadMap(conditions.pressures[known], conditions.loading)
        self._sources = LaneMap(conditions.sources) if conditions.sources.nnz else None

    def solve(self, samples: Samples) -> Flow:
        """Solve for the facets' pressures."""
        permeability, loading = samples.permeability, samples.loading
        load = self._load(loading)
        pressures = self._solver.solve(permeability, load, self._pressures(loading))
        sources = ABSENT if self._sources is None else self._sources(loading)
        correction = self._refinement.correction(permeability, load, pressures)
        return Flow(self._dofs, self._matrices, pressures, permeability, sources, correction)

    def pressure_probe(self, cells: Ints) -> Probe:
        """Take the mean of each cell's facets, and add the mound that its source raises."""
        level, d = self._conditions.level, self._conditions.level.dimension
        arms = level.points[level.cells[cells]] - level.centroids[cells, None]
        mounds = (arms**2).sum(axis=(1, 2)) / ((d + 1) * (d + 2) * d**2 * level.volumes[cells])

        def probe(flow: Flow, samples: Samples) -> Floats:
            parts = (flow.solution, flow.correction) if len(flow.correction) else (flow.solution,)
            means = np.sum([part[:, self._dofs[cells]].mean(axis=2) for part in parts], axis=0)
            if self._sources is None:
                return means
            return means + mounds[:, None] * flow.sources[:, cells] / flow.factors[:, cells]

        return probe
