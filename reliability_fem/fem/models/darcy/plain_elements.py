"""The `elements.Elements` of one sample at a time, on any cell, with a solve by MUMPS."""

import numpy as np
from scipy import sparse

from reliability_fem.arrays import Floats
from reliability_fem.fem.backend import MPI, MUMPS, PETSc
from reliability_fem.fem.interface import SolverKind
from reliability_fem.fem.models.darcy.condensation import condensed, mass_moments
from reliability_fem.fem.models.darcy.conditions import Conditions
from reliability_fem.fem.models.darcy.conductivity import Tensors
from reliability_fem.fem.models.darcy.elements import Elements, Solve, Unknowns


class PlainElements(Elements):
    """With a `group` of ranks, each holds the whole mesh, and they share the factorisation."""

    n_lanes = 1

    def __init__(
        self, conditions: Conditions, group: MPI.Intracomm | None, kind: SolverKind
    ) -> None:
        self.kind, self._dimension = kind, conditions.level.dimension
        self.unknowns = unknowns = Unknowns(conditions, conditions.sides.facets)
        self.shares = self.mounds = self._matrices = np.empty(0)
        self._moments = mass_moments(conditions.level)
        rows = unknowns.dofs.astype(np.int64)[:, :, None]
        keys = np.append(
            rows * unknowns.n + rows.transpose(0, 2, 1), unknowns.leaky * (unknowns.n + 1)
        )
        keys, self._places = np.unique(keys, return_inverse=True)
        self._rows, self._columns = np.divmod(keys, unknowns.n)
        self._starts = np.searchsorted(self._rows, np.arange(unknowns.n + 1))
        is_known = np.isin(np.arange(unknowns.n), unknowns.known)
        self._is_free = ~(is_known[self._rows] | is_known[self._columns])
        self._direct = _Mumps(self._starts, self._columns, group or MPI.COMM_SELF)

    def set(self, conductivity: Tensors) -> None:
        """Take the conductivity of a block's first sample."""
        resistance = conductivity.inverses(0, 0, self._dimension)
        self._matrices, *rest = condensed(np.einsum("cxy,cxyij->cij", resistance, self._moments))
        self.shares, self.mounds = (part[..., None] for part in rest)

    def conducted(self, on_sides: Floats) -> Floats:
        """Return A u, from differences, which keeps its digits where u is nearly constant."""
        return self._matrices @ (on_sides - on_sides[:, :1])

    def factorised(self, sinks: Floats, conductances: Floats, is_exact: bool = False) -> Solve:
        """Return the solver of the sample's system."""
        local = self._matrices + sinks[:, None] * self.shares * self.shares.transpose(0, 2, 1)
        entries = np.bincount(self._places, np.append(local, conductances))
        matrix, fixed = (
            sparse.csr_array((entries, self._columns, self._starts)),
            self.unknowns.known,
        )
        self._direct.set(np.where(self._is_free, entries, self._rows == self._columns))

        def solve(load: Floats, known: Floats | None, slack: object = None) -> Floats:
            lift = np.zeros_like(load)
            lift[fixed] = 0.0 if known is None else known
            rest = load - matrix @ lift
            rest[fixed] = lift[fixed]
            return self._direct.solve(rest[:, 0])[:, None]

        return solve


class _Mumps:
    """A direct solver for one pattern of compressed rows, of which every rank has all."""

    def __init__(self, starts: np.ndarray, columns: np.ndarray, comm: MPI.Intracomm) -> None:
        n, self._comm = len(starts) - 1, comm
        first, end = (n * rank // comm.size for rank in (comm.rank, comm.rank + 1))
        self._rows, self._entries = slice(first, end), slice(starts[first], starts[end])
        self._pattern = (
            (starts[first : end + 1] - starts[first]).astype(PETSc.IntType),
            columns[self._entries].astype(PETSc.IntType),
        )
        self._matrix = PETSc.Mat().createAIJ(((end - first, n),) * 2, csr=self._pattern, comm=comm)
        self._solution, self._load = self._matrix.createVecs()
        self._solver, self._is_finite = self._new_solver(), False

    def set(self, entries: Floats) -> None:
        if self._solver.getConvergedReason() < 0:  # PETSc remembers a failed factorisation
            self._solver.destroy()
            self._solver = self._new_solver()
        self._is_finite = bool(np.isfinite(entries).all())
        if self._is_finite:
            self._matrix.setValuesCSR(*self._pattern, entries[self._entries])
            self._matrix.assemble()

    def solve(self, load: Floats) -> Floats:
        if self._is_finite and np.isfinite(load).all():
            self._load.array[:] = load[self._rows]
            self._solver.solve(self._load, self._solution)
            if self._solver.getConvergedReason() > 0:
                return np.concatenate(self._comm.allgather(self._solution.array_r))
        return np.full(len(load), np.nan)

    def _new_solver(self) -> PETSc.KSP:
        solver = PETSc.KSP().create(self._comm)
        solver.setOperators(self._matrix)
        solver.setType(MUMPS["ksp_type"])
        solver.getPC().setType(MUMPS["pc_type"])
        solver.getPC().setFactorSolverType(MUMPS["pc_factor_mat_solver_type"])
        return solver
