"""Batches on triangles without sources: solve for a stream function.

A divergence-free RT0 velocity is the curl of a continuous P1 function psi, and the outflow through
an edge is the rise of psi along it. With q = curl psi the mixed problem becomes

    (grad psi / a, grad v) = -<p, curl v . n>  on the pressure boundaries,

which is positive definite and has a fifth of the unknowns. Along a wall or a barrier psi is one
unknown constant; along a flux boundary it is a constant plus the known inflow so far.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.interface import LevelSpec, SolverKind
from reliability_fem.fem.mesh.cells import signed_volumes
from reliability_fem.fem.models.darcy.conditions import Conditions
from reliability_fem.fem.models.darcy.flow import Flow, Probe, Samples
from reliability_fem.fem.models.darcy.iterative_refinement import IterativeRefinement
from reliability_fem.fem.models.darcy.laplace import LoadMap, laplace_matrices
from reliability_fem.fem.models.darcy.pressure_tree import PressureTree
from reliability_fem.fem.simd.intrinsics import kernel
from reliability_fem.fem.simd.layout import empty_lanes
from reliability_fem.fem.solvers import BatchSolver, LaneMap, prolongations

#: The outflows of an anticlockwise triangle, from psi at its corners.
_RISES = np.array([[0.0, -1, 1], [1, 0, -1], [-1, 1, 0]])


class NoStreamFunctionError(Exception):
    """The flow may go round or into a hole in a way that no single-valued psi describes."""


class StreamFunction:
    """The stream-function solver of one mesh; see `flow.FlowSolver`."""

    kind = SolverKind(True, "by a stream function")

    def __init__(self, conditions: Conditions, spec: LevelSpec) -> None:
        self._conditions = conditions
        space, elements = laplace_matrices(conditions.level, "Lagrange")
        dofs, n_dofs = elements.dofs.astype(np.int32), elements.n_dofs
        turn = np.sign(signed_volumes(conditions.level.points[conditions.level.cells]))
        self._dofs, self._matrices = dofs, turn[:, None, None] * _RISES
        curl = _side_rows(dofs, self._matrices, n_dofs)

        known = np.flatnonzero(conditions.has_known_outflow)
        _, pieces = connected_components(curl[known].T @ curl[known], directed=False)
        _, parts = connected_components(abs(curl).T @ abs(curl), directed=False)
        self._check_complete(n_unknowns=pieces.max() - parts.max())
        lifts = _lift(curl[known], conditions.outflows[known], pieces)
        fixed, tied = _fixed_and_tied(pieces, parts)
        transfers = prolongations(space, spec.meshes.levels[: spec.level + 1])
        self._solver = BatchSolver(elements, fixed=fixed, tied=tied, prolongations=transfers)
        self._refinement = IterativeRefinement(self._solver, dofs, elements.values)

        self._load = LoadMap(-(curl.T @ conditions.pressures), conditions.loading)
        self._lift = LaneMap(lifts) if lifts.nnz else None
        # For each flux boundary: its parameter, and the map from 1 / a to the load of its lift.
        self._lift_loads = [
            (
                parameter,
                LaneMap(_lift_load(dofs, elements.values, lifts[:, [parameter]].toarray()[:, 0])),
            )
            for parameter in np.unique(lifts.nonzero()[1])
        ]
        self._resistance = np.empty(0)

    def solve(self, samples: Samples) -> Flow:
        """Solve for psi."""
        permeability, loading = samples.permeability, samples.loading
        # Kept between calls: mapping fresh memory costs more than the divisions.
        if len(self._resistance) < len(permeability):
            self._resistance = empty_lanes(*permeability.shape[:2])
        resistance = self._resistance[: len(permeability)]
        _invert(permeability.ravel(), resistance.ravel())
        load = pressure_load = self._load(loading)
        for parameter, lift_load in self._lift_loads:
            load = load + loading[:, [parameter]] * lift_load(resistance)
        psi = self._solver.solve(resistance, load)
        if self._lift is not None:
            psi += self._lift(loading)
        correction = self._refinement.correction(resistance, pressure_load, psi)
        return Flow(self._dofs, self._matrices, psi, correction=correction)

    def pressure_probe(self, cells: Ints) -> Probe:
        """Integrate Darcy's law from the nearest pressure boundary."""
        return PressureTree(self._conditions, cells)

    def _check_complete(self, n_unknowns: int) -> None:
        """Compare the dimension of the curls with that of all admissible RT0 velocities."""
        conditions = self._conditions
        n_free_facets = (
            np.count_nonzero(conditions.neighbours >= 0) // 2 + conditions.has_pressure.sum()
        )
        if n_unknowns != n_free_facets - len(conditions.neighbours):
            raise NoStreamFunctionError


@kernel
def _invert(permeability: Floats, resistance: Floats) -> None:
    """Fill in 1 / a; NaN, and so a failed solve, where a is not positive and finite."""
    for i in range(len(permeability)):
        resistance[i] = 1 / permeability[i] if 0 < permeability[i] < np.inf else np.nan


def _side_rows(dofs: Ints, matrices: Floats, n_dofs: int) -> sparse.csr_array:
    """Return the matrix from psi to the outflow through each side."""
    cells, sides, corners = np.nonzero(matrices)
    entries = (matrices[cells, sides, corners], (3 * cells + sides, dofs[cells, corners]))
    return sparse.csr_array(entries, shape=(dofs.size, n_dofs))


def _lift(curl: sparse.csr_array, outflows: sparse.csc_array, pieces: Ints) -> sparse.csr_array:
    """Return, by load parameter, a psi with the known outflows that is zero off their pieces."""
    n_dofs = len(pieces)
    if not outflows.nnz:
        return sparse.csr_array((n_dofs, outflows.shape[1]))
    pins = np.zeros(n_dofs)
    pins[np.unique(pieces, return_index=True)[1]] = 1
    wanted = outflows.toarray()
    lifts = splu(sparse.csc_array(curl.T @ curl + sparse.diags_array(pins))).solve(curl.T @ wanted)
    # A hole with a net inflow leaves a residual: psi would not close on itself around it.
    if (abs(curl @ lifts - wanted) > 1e-9 * abs(wanted).max(axis=0)).any():
        raise NoStreamFunctionError
    return sparse.csr_array(lifts)


def _lift_load(dofs: Ints, matrices: Floats, lift: Floats) -> sparse.csr_array:
    """Return the map from the cells' 1 / a to minus the stiffness matrix times `lift`."""
    loads = -np.einsum("cij,cj->ci", matrices, lift[dofs])
    cells, corners = np.nonzero(loads)
    entries = (loads[cells, corners], (dofs[cells, corners], cells))
    return sparse.csr_array(entries, shape=(len(lift), len(dofs)))


def _fixed_and_tied(pieces: Ints, parts: Ints) -> tuple[Ints, list[Ints]]:
    """Fix psi on the longest wall of each separate part of the mesh, and tie it on the others."""
    sizes = np.bincount(pieces)
    by_size = np.argsort(-sizes[pieces], kind="stable")
    longest = pieces[by_size[np.unique(parts[by_size], return_index=True)[1]]]
    others = np.setdiff1d(np.flatnonzero(sizes > 1), longest)
    return np.flatnonzero(np.isin(pieces, longest)), [np.flatnonzero(pieces == p) for p in others]
