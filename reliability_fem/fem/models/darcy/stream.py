"""Batches on triangles without sources: solve for a stream function.

A divergence-free RT0 velocity is the curl of a continuous P1 function psi, and the outflow through
an edge is the rise of psi along it. With q = curl psi the mixed problem becomes

    (K grad psi / det K, grad v) = -<p, curl v . n>  on the pressure boundaries,

which is positive definite and has a fifth of the unknowns. Along a wall or a barrier psi is one
unknown constant; along a flux boundary it is a constant plus the known inflow so far.
"""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from reliability_fem.arrays import Bools, Floats, Ints
from reliability_fem.fem.interface import LevelSpec, SolverKind
from reliability_fem.fem.mesh.cells import signed_volumes
from reliability_fem.fem.models.darcy.conditions import Conditions
from reliability_fem.fem.models.darcy.conductivity import TensorBasis, Tensors
from reliability_fem.fem.models.darcy.flow import Flow, FlowBatch, FlowDistance, Probe
from reliability_fem.fem.models.darcy.iterative_refinement import IterativeRefinement
from reliability_fem.fem.models.darcy.laplace import laplace_matrices
from reliability_fem.fem.models.darcy.laplace_adjoint import LaplaceAdjoint, solving
from reliability_fem.fem.models.darcy.loading import Loading, LoadMap
from reliability_fem.fem.models.darcy.pressure_tree import PressureTree
from reliability_fem.fem.models.darcy.seeds import FlowAdjoint, FlowSeeds, LoadSlopes
from reliability_fem.fem.simd.intrinsics import if_above, kernel, load, prefetch, store
from reliability_fem.fem.simd.layout import LANES, empty_lanes
from reliability_fem.fem.solvers import BatchSolver, ElementMatrices, LaneMap, prolongations

#: The outflows of an anticlockwise triangle, from psi at its corners.
_RISES = np.array([[0.0, -1, 1], [1, 0, -1], [-1, 1, 0]])
# An inflow that varies makes a dense map from facets to vertices. With more entries than this for
# each vertex of the mesh, as along a thin strip, it would take more room than the system itself.
_MAX_LIFT_SIZE = 20


class NoStreamFunctionError(Exception):
    """No single-valued psi describes the flow round or into a hole, or it would cost too much."""


class StreamFunction:
    """The stream-function solver of one mesh; see `flow.FlowSolver`."""

    kind = SolverKind(True, "by a stream function")

    def __init__(
        self, conditions: Conditions, loading: Loading, basis: TensorBasis, spec: LevelSpec
    ) -> None:
        self._conditions, self._loading, self._basis = conditions, loading, basis
        space, elements = laplace_matrices(conditions.level, "Lagrange", basis.tensors)
        stacked, n_dofs = elements.dofs.astype(np.int32), elements.n_dofs
        dofs = stacked[: conditions.level.n_cells]
        turn = np.sign(signed_volumes(conditions.level.points[conditions.level.cells]))
        self._dofs, self._matrices = dofs, turn[:, None, None] * _RISES
        curl = _side_rows(dofs, self._matrices, n_dofs)

        known = np.flatnonzero(conditions.has_known_outflow)
        _, pieces = connected_components(curl[known].T @ curl[known], directed=False)
        _, parts = connected_components(abs(curl).T @ abs(curl), directed=False)
        self._check_complete(n_unknowns=pieces.max() - parts.max())
        lifts = _lift(curl[known], loading.outflows[known], pieces)
        fixed, tied = _fixed_and_tied(pieces, parts)
        transfers = prolongations(space, spec.meshes.levels[: spec.level + 1])
        self._resistance = np.empty(0)
        typical, median = basis.guides(lambda k: basis.coefficients(self._resistance_of(k)))
        self._solver = BatchSolver(
            elements,
            fixed=fixed,
            tied=tied,
            prolongations=transfers,
            typical=typical,
            median=median,
        )
        self._refinement = IterativeRefinement(self._solver, stacked, elements.values)
        loads = -(curl.T @ loading.pressures)
        self._load = LoadMap(loads, loading)
        self._by_load, self._by_lifts = LoadSlopes(loads, loading), LoadSlopes(lifts, loading)
        given = np.flatnonzero(np.diff(lifts.indptr) * self._by_lifts.is_random)
        self._adjoint = LaplaceAdjoint(self._refinement, stacked, elements.values, given)
        self._lift = _Lift(lifts, elements, loading) if lifts.nnz else None

    def solve(self, samples: FlowBatch, distance: FlowDistance | None = None) -> Flow:
        """Solve for psi."""
        return self.linearised(samples, False, distance)[0]

    def linearised(
        self, samples: FlowBatch, keeps_factors: bool, distance: FlowDistance | None = None
    ) -> tuple[Flow, FlowAdjoint]:
        """Return the flows and their adjoint, which may reuse the factors of a single block."""
        resistance = self._resistance_of(samples.conductivity)
        factors, load = self._basis.coefficients(resistance), self._load(samples.loading)
        solve = solving(self._solver, factors, keeps_factors)
        lift = self._lift
        lifted = load if lift is None else load + lift.load(factors, samples.loading)

        def flow_of(rest: Floats) -> Flow:
            psi = rest if lift is None else rest + lift.values(samples.loading)
            return Flow(self._dofs, self._matrices, psi)

        system = resistance.stacked, factors, load
        flow = self._refinement.flow(partial(solve, lifted), flow_of, system, distance)

        def adjoint(seeds: FlowSeeds) -> Bools:
            found = self._adjoint(solve, resistance.stacked, factors, seeds)
            slopes, seeds.by_angles = self._basis.pull_back(resistance, found.by_factors)
            slopes *= resistance.principal
            slopes *= resistance.principal
            seeds.by_principal = np.negative(slopes, out=slopes)[:, ::-1]
            self._by_load(found.by_load, seeds)
            self._by_lifts(found.by_given, seeds)
            return found.is_solved

        return flow, adjoint

    def pressure_probe(self, cells: Ints) -> Probe:
        """Integrate Darcy's law from the nearest pressure boundary."""
        return PressureTree(self._conditions, self._loading, cells)

    def _resistance_of(self, conductivity: Tensors) -> Tensors:
        """Return K / det K, which has K's axes and the principal values 1 / k_2 and 1 / k_1."""
        principal = conductivity.principal
        # Kept between calls: mapping fresh memory costs more than the divisions.
        if len(self._resistance) < len(principal):
            self._resistance = empty_lanes(*principal.shape[:-1])
        resistance = self._resistance[: len(principal)]
        _invert(principal[:, ::-1].ravel().reshape(-1, LANES), resistance.reshape(-1, LANES))
        return Tensors(resistance, conductivity.angles)

    def _check_complete(self, n_unknowns: int) -> None:
        """Compare the dimension of the curls with that of all admissible RT0 velocities."""
        conditions = self._conditions
        n_free_facets = (
            np.count_nonzero(conditions.neighbours >= 0) // 2 + conditions.has_pressure.sum()
        )
        if n_unknowns != n_free_facets - len(conditions.neighbours):
            raise NoStreamFunctionError


class _Lift:
    """A psi that has the known outflows, and the load that it puts on the rest of psi."""

    def __init__(
        self, lifts: sparse.csr_array, elements: ElementMatrices, loading: Loading
    ) -> None:
        self.values = LoadMap(lifts, loading)
        touched = np.flatnonzero(np.diff(lifts.indptr)[elements.dofs].any(axis=1))
        dofs = elements.dofs[touched]
        self._elements = np.repeat(touched, 3)
        self._products = LaneMap(_side_rows(dofs, -elements.values[touched], elements.n_dofs))
        entries = (np.ones(dofs.size), (dofs.ravel(), np.arange(dofs.size)))
        self._gather = LaneMap(sparse.csr_array(entries, shape=(elements.n_dofs, dofs.size)))

    def load(self, factors: Floats, loading: Floats) -> Floats:
        """Return minus the stiffness matrix times this psi."""
        return self._gather(factors[:, self._elements] * self._products(self.values(loading)))


@kernel
def _invert(values: Floats, inverses: Floats) -> None:
    """Fill in 1 / k; NaN, and so a failed solve, where k is not positive and finite."""
    for i in range(len(values)):
        prefetch(values, i + 32)
        k = load(values, i)
        store(inverses, i, if_above(k, 0.0, if_above(np.inf, k, 1.0 / k, np.nan), np.nan))


def _side_rows(dofs: Ints, matrices: Floats, n_dofs: int) -> sparse.csr_array:
    """Return the matrix from psi to the three rows of each cell's `matrices` times psi."""
    entries = matrices.flatten(), np.tile(dofs, 3).ravel(), np.arange(0, matrices.size + 1, 3)
    rows = sparse.csr_array(entries, shape=(dofs.size, n_dofs))
    rows.eliminate_zeros()
    return rows


def _lift(curl: sparse.csr_array, outflows: sparse.csc_array, pieces: Ints) -> sparse.csr_array:
    """Return the map from the loading to a psi with the known outflows, zero off their pieces."""
    shape = (len(pieces), outflows.shape[1])
    if not outflows.nnz:
        return sparse.csr_array(shape)
    dofs, entries = np.unique(curl.indices), np.unique(outflows.nonzero()[1])
    if len(dofs) * len(entries) > _MAX_LIFT_SIZE * len(pieces):
        raise NoStreamFunctionError
    curl, wanted = curl[:, dofs], outflows[:, entries].toarray()
    pins = np.zeros(len(dofs))
    pins[np.unique(pieces[dofs], return_index=True)[1]] = 1
    lifts = splu(sparse.csc_array(curl.T @ curl + sparse.diags_array(pins))).solve(curl.T @ wanted)
    # A hole with a net inflow leaves a residual: psi would not close on itself around it.
    if (abs(curl @ lifts - wanted) > 1e-9 * abs(wanted).max(axis=0)).any():
        raise NoStreamFunctionError
    rows, columns = np.nonzero(lifts)
    return sparse.csr_array((lifts[rows, columns], (dofs[rows], entries[columns])), shape=shape)


def _fixed_and_tied(pieces: Ints, parts: Ints) -> tuple[Ints, list[Ints]]:
    """Fix psi on the longest wall of each separate part of the mesh, and tie it on the others."""
    sizes = np.bincount(pieces)
    by_size = np.argsort(-sizes[pieces], kind="stable")
    longest = pieces[by_size[np.unique(parts[by_size], return_index=True)[1]]]
    others = np.setdiff1d(np.flatnonzero(sizes > 1), longest)
    return np.flatnonzero(np.isin(pieces, longest)), [np.flatnonzero(pieces == p) for p in others]
