"""The matrix B' D B of a Newton step, where D is a symmetric 3 x 3 block at each stress point.

Its pattern never changes. `Assembly` finds the triangles' matrices and how they add up. `Batched`
factorises the sum for eight samples at once, and `Plain` for one, with MUMPS.
"""

from itertools import combinations_with_replacement
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from reliability_fem.arrays import Floats
from reliability_fem.fem.backend import MPI, PETSc
from reliability_fem.fem.interface import SolverKind
from reliability_fem.fem.models.soil.cones import Vector, get_three
from reliability_fem.fem.simd.intrinsics import inlined, item, keep_rolled, kernel, load, store
from reliability_fem.fem.simd.layout import LANES, empty_lanes
from reliability_fem.fem.solvers.direct.cholesky import Cholesky
from reliability_fem.fem.solvers.system import System

#: The entries of D, in the order in which an array of blocks holds them, each at all points.
ENTRIES = tuple(combinations_with_replacement(range(3), 2))
# At collapse the matrix turns singular. This share of the diagonal is added, which keeps every
# pivot above the level that `Cholesky` takes for rounding error.
_SHIFT = 3e-13


class Stiffness(Protocol):
    """A solver for one block of samples."""

    kind: SolverKind

    def factorise(self, blocks: Floats) -> None:
        """Take the ``(6 * n_points, LANES)`` entries of D."""

    def solve(self, forces: Floats) -> Floats:
        """Return the velocities; NaN for a sample that has none."""


class Assembly:
    """B' D B for the sparse matrix B, whose points come in threes that share columns.

    The coefficients of its `system` are the entries of the triangles' matrices. As a map of D
    itself, it would have sixteen times the terms.
    """

    def __init__(self, strain: Any) -> None:
        n_points, n = strain.shape[0] // 3, strain.shape[1]
        entries = strain.tocoo()
        component, point = np.divmod(entries.row.astype(int), n_points)
        keys, owners = np.unique(point // 3 * n + entries.col, return_inverse=True)
        triangles = keys // n
        places = np.arange(len(keys)) - np.searchsorted(triangles, triangles)
        columns = np.full((n_points // 3, places.max() + 1), -1)
        columns[triangles, places] = keys % n
        self._strain = np.zeros((*columns.shape, 3, 3))
        self._strain[point // 3, places[owners], point % 3, component] = entries.data

        i, j = np.tril_indices(columns.shape[1])
        is_used = columns[:, i] >= 0
        keys, rows = np.unique((columns[:, i] * n + columns[:, j])[is_used], return_inverse=True)
        factors = np.where(keys // n == keys % n, 1 + _SHIFT, 1.0)[rows]
        terms = factors, (rows, np.flatnonzero(is_used))
        weights = sparse.csr_array(terms, shape=(len(keys), is_used.size))
        self.system = System(n, keys // n, keys % n, weights, np.zeros(len(keys)))
        self._matrices, self._stresses = (
            empty_lanes(is_used.size),
            empty_lanes(9 * columns.shape[1]),
        )

    def coefficients(self, blocks: Floats) -> Floats:
        """Return the system's coefficients for these entries of D, until the next call."""
        _element_matrices(self._strain.ravel(), blocks, self._stresses, self._matrices)
        return self._matrices


@kernel
def _element_matrices(strain: Floats, blocks: Floats, stresses: Floats, out: Floats) -> None:
    """Find the lower triangles of B' D B; `strain` has B by triangle, column, point and part."""
    n, size, at = len(blocks) // 6, len(stresses), 0
    for triangle in range(n // 3):
        own = triangle * size
        for q in range(3):
            point = 3 * triangle + q
            d00, d01, d02 = get_three(blocks, point, n)
            d11, d12, d22 = get_three(blocks, 3 * n + point, n)
            for k in range(3 * q, size, 9):
                e = _three(strain, own + k)
                store(stresses, k, d00 * e[0] + d01 * e[1] + d02 * e[2])
                store(stresses, k + 1, d01 * e[0] + d11 * e[1] + d12 * e[2])
                store(stresses, k + 2, d02 * e[0] + d12 * e[1] + d22 * e[2])
        for i in range(own, own + size, 9):
            a, b, c = _three(strain, i), _three(strain, i + 3), _three(strain, i + 6)
            for j in range(0, i - own + 1, 9):
                keep_rolled()
                first, second = _work(a, stresses, j), _work(b, stresses, j + 3)
                store(out, at, first + second + _work(c, stresses, j + 6))
                at += 1


@inlined
def _three(x: Floats, i: int) -> Vector:
    return item(x, i), item(x, i + 1), item(x, i + 2)


@inlined
def _work(e: Vector, stresses: Floats, j: int) -> Any:
    return e[0] * load(stresses, j) + e[1] * load(stresses, j + 1) + e[2] * load(stresses, j + 2)


class Batched:
    """A sample in each lane; see `Stiffness`."""

    kind = SolverKind(True, "limit analysis")

    def __init__(self, assembly: Assembly) -> None:
        self._assembly = assembly
        self._cholesky = Cholesky(assembly.system, np.arange(assembly.system.n))

    def factorise(self, blocks: Floats) -> None:
        """Take the entries of D. The first solve does the work."""
        self._coefficients, self._is_new = self._assembly.coefficients(blocks)[None], True

    def solve(self, forces: Floats) -> Floats:
        """Return the velocities; NaN for a sample that has none."""
        is_new, self._is_new = self._is_new, False
        return self._cholesky.solve(self._coefficients, forces[None], is_new)[0]


class Plain:
    """One sample, which fills all lanes; see `Stiffness`. The pattern is analysed once."""

    def __init__(self, assembly: Assembly, kind: SolverKind) -> None:
        self.kind, self._assembly, system = kind, assembly, assembly.system
        order = np.lexsort((system.rows, system.columns))
        upper = system.take(order)
        self._weights = upper.weights
        self._pattern = (
            np.searchsorted(upper.columns, np.arange(system.n + 1)).astype(PETSc.IntType),
            upper.rows.astype(PETSc.IntType),
        )
        arrays = (*self._pattern, np.ones(len(order)))
        self._matrix = PETSc.Mat().createSBAIJ(system.n, 1, csr=arrays, comm=MPI.COMM_SELF)
        self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._solver = PETSc.PC().create(MPI.COMM_SELF)
        self._solver.setType("cholesky")
        self._solver.setFactorSolverType("mumps")
        self._solver.setOperators(self._matrix)
        self._forces, self._velocities = self._matrix.createVecs()

    def factorise(self, blocks: Floats) -> None:
        """Assemble and factorise the matrix of the first lane."""
        entries = self._weights @ self._assembly.coefficients(blocks)[:, 0]
        self._is_valid = bool(np.isfinite(entries).all())
        if self._is_valid:
            self._matrix.setValuesCSR(*self._pattern, entries)
            self._matrix.assemble()
            self._solver.setUp()
            self._is_valid = not self._solver.getFailedReason()

    def solve(self, forces: Floats) -> Floats:
        """Return the velocities; NaN if there are none."""
        if not self._is_valid:
            return np.full(forces.shape, np.nan)
        self._forces.array_w[:] = forces[:, 0]
        self._solver.apply(self._forces, self._velocities)
        return self._velocities.array_r[:, None].repeat(LANES, axis=1)
