"""The batch solver: constraints, right-hand sides, and the choice of a method."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.simd.layout import LANES
from reliability_fem.fem.simd.sparse_map import LaneMap, checked_lanes
from reliability_fem.fem.solvers.choice import SystemSolver
from reliability_fem.fem.solvers.constraints import expansion, number_unknowns
from reliability_fem.fem.solvers.elements import ElementMatrices
from reliability_fem.fem.solvers.multigrid.lifting import ZERO, Guess, lifting
from reliability_fem.fem.solvers.multigrid.transfer import CoarseSpaces
from reliability_fem.fem.solvers.system import System, Terms

# Multigrid's aim for the relative error of gradients; travel times come out near 1e-9.
_TOLERANCE = 3e-8
# With fixed values it is relative to the first guess's error, some five times the solution.
_TOLERANCE_WITH_FIXED_VALUES = 1.5e-9
# Far from failure both are loosened, by a factor that leaves errors of a few 1e-4 at most. Nearer
# in, it falls with the distance, so that the error stays that share of g; and then by a high power,
# to 1. It is 165 at 5 % from the limit, and the two rules meet at 7 %.
_NEAR, _FAR, _POWER, _MAX_SLACK = 0.03, 0.2, 10, 1e4

#: From one block's rough solutions, or their quantities, to each one's distance from failure.
Distance = Callable[[Floats], Floats]

Solution = TypeVar("Solution")


def slack_at(distance: Floats) -> Floats:
    """Return how many times the usual error a sample may keep, at a distance from failure."""
    distance = np.clip(np.fmax(distance, 0.0), _NEAR, _FAR)
    return np.minimum((distance / _NEAR) ** _POWER, _MAX_SLACK * (distance / _FAR))


class Reader(Generic[Solution]):
    """Reads quantities from a solution, and not again if the rough solution is the final one.

    `distance_of` gives the distance from the limit state for the quantities.
    """

    def __init__(self, read: Callable[[Solution], Floats], distance_of: Distance) -> None:
        self._read, self._distance_of = read, distance_of
        self._rough: Solution | None = None

    def distance(self, rough: Solution) -> Floats:
        """Serve as the `distance` of `BatchSolver.solve`."""
        self._rough, self._values = rough, self._read(rough)
        return self._distance_of(self._values)

    def __call__(self, solution: Solution) -> Floats:
        """Return the quantities of the final solution."""
        return self._values if solution is self._rough else self._read(solution)


class Factorised(NamedTuple):
    """One block's system. ``solve(load, fixed_values=None, slack=1.0)`` is as `BatchSolver.solve`.

    The slack, one number or one for each lane, multiplies the error that multigrid may leave.
    The first call assembles and factorises, and later ones reuse that work. If the `BatchSolver`
    was used for another matrix in between, the work is done again.
    """

    solve: Callable[..., Floats]


class BatchSolver:
    """Solves one symmetric positive definite system for many coefficients.

    Parameters
    ----------
    matrices
        The matrix, as a function of the coefficients.
    fixed
        The degrees of freedom whose values are given.
    tied
        Groups of degrees of freedom that share one unknown. A group's loads are summed.
    prolongations
        Coarser spaces for multigrid, from `prolongations`. They are used if they pay.
    typical
        Coefficients with no contrast from cell to cell, at which the methods are tried; else ones.
    median
        The coefficients of the median fields, which guide algebraic coarsening; else `typical`.
    n_solves
        About how many loads each matrix is solved for. Many favour the direct solver.

    Attributes
    ----------
    method
        What solves for the unknowns; None if all degrees of freedom are fixed.
    """

    def __init__(
        self,
        matrices: ElementMatrices,
        *,
        fixed: ArrayLike = (),
        tied: Sequence[ArrayLike] = (),
        prolongations: CoarseSpaces | None = None,
        typical: Floats | None = None,
        median: Floats | None = None,
        n_solves: int = 1,
    ) -> None:
        self._fixed = np.asarray(fixed, dtype=int)
        self._n_dofs, self._n_elements = matrices.n_dofs, len(matrices.dofs)
        unknowns = number_unknowns(matrices.n_dofs, self._fixed, tied)
        self._floats = len(self._fixed) > 0 and _ignores_constants(matrices)
        self._lift = _FixedColumns(matrices, unknowns, self._fixed)
        terms = Terms.of(matrices, lambda i, j: (unknowns[i] >= unknowns[j]) & (unknowns[j] >= 0))
        system = System.from_terms(unknowns.max() + 1, terms.moved(unknowns, unknowns))
        del terms
        self._held: Floats | None = None
        self._n_components = prolongations.n_components if prolongations else 1
        guide = next(c for c in (median, typical, np.ones(self._n_elements)) if c is not None)
        spaces = (prolongations, prolongations.alone) if prolongations else ()
        hierarchies = (
            s.between_unknowns(unknowns, matrices, guide, len(system.rows)) for s in spaces if s
        )
        self.method = (
            SystemSolver(system, matrices, unknowns, hierarchies, typical, n_solves)
            if system.n
            else None
        )

    def solve(
        self,
        coefficient: Floats,
        load: Floats | None = None,
        fixed_values: Floats | None = None,
        distance: Distance | None = None,
    ) -> Floats:
        """Return the lane array of all degrees of freedom; all NaN for a sample that has none.

        `coefficient` is a lane array with an entry for each element. `load` and `fixed_values`
        are lane arrays, or vectors that all samples share, or None for zeros. With a `distance`,
        which needs a single block, multigrid stops early on samples that are far from failing.

        Returns
        -------
        Floats
            ``(n_blocks, n_dofs, LANES)``.
        """
        self._held = None
        coefficient = checked_lanes("coefficient", coefficient, self._n_elements)
        return self._solve(coefficient, load, fixed_values, True, distance)

    @property
    def iterates(self) -> bool:
        """Whether multigrid solves, so that a solution is only as exact as it is asked to be."""
        return self.method is not None and self.method.multigrid is not None

    def factorised(self, coefficient: Floats, is_exact: bool = False) -> "Factorised":
        """Return the system of one block of coefficients, to be solved for many loads.

        If it `is_exact`, the direct solver takes it, unless the factor would be too large.
        """
        if len(coefficient) != 1:
            raise ValueError(f"Only one block can be kept factorised, not {len(coefficient)}.")
        held = checked_lanes("coefficient", coefficient, self._n_elements).copy()

        def solve(
            load: Floats | None = None,
            fixed_values: Floats | None = None,
            slack: Floats | float = 1.0,
        ) -> Floats:
            is_new, self._held = self._held is not held, None
            solution = self._solve(held, load, fixed_values, is_new, None, slack, is_exact)
            self._held = held
            return solution

        return Factorised(solve)

    def _solve(
        self,
        coefficient: Floats,
        load: Floats | None,
        fixed_values: Floats | None,
        is_new: bool,
        distance: Distance | None = None,
        slack: Floats | float = 1.0,
        is_exact: bool = False,
    ) -> Floats:
        n_blocks = len(coefficient)
        loads = _as_lanes("load", load, self._n_dofs, n_blocks)
        given = _as_lanes("fixed_values", fixed_values, len(self._fixed), n_blocks)
        tolerances = np.full((n_blocks, LANES), _TOLERANCE)
        is_lifted = fixed_values is not None and given.any()
        # Solving for the rise above a datum keeps the digits of heads like 300 and 301.
        datum = given[:, :1] if is_lifted and self._floats else np.zeros((1, 1, LANES))
        guess = ZERO
        if is_lifted:
            given = given - datum
            guess = self._guess._replace(values=given)
            loads = self._lift.subtract(loads, coefficient, given)
            tolerances = np.where(given.any(axis=1), _TOLERANCE_WITH_FIXED_VALUES, tolerances)

        def completed(solution: Floats) -> Floats:
            if is_lifted:
                solution[:, self._fixed] = solution[:, self._fixed] + given
                if datum.any():
                    solution += datum
            return solution

        if self.method is None:
            return completed(np.zeros((n_blocks, self._n_dofs, LANES)))
        if distance is None or self.method.multigrid is None:
            tolerances = slack * tolerances
            found = self.method.solve(coefficient, loads, tolerances, is_new, guess, is_exact)
            return completed(found)
        if n_blocks != 1:
            raise ValueError(f"Only one block can stop early, not {n_blocks}.")
        loose = _MAX_SLACK * tolerances
        rough = completed(self.method.solve(coefficient, loads, loose, is_new, guess))
        slack = slack_at(distance(rough))
        if (slack >= _MAX_SLACK).all():
            return rough
        finer = self.method.resume(coefficient, loads, slack * tolerances)
        return rough if finer is None else completed(finer)

    @cached_property
    def _guess(self) -> Guess:
        if self.method is None or self.method.multigrid is None:
            return ZERO
        grids, lift = self.method.multigrid.grids, self._lift
        return lifting(grids, self._fixed, lift.dofs, lift.columns, self._n_components)


def _ignores_constants(matrices: ElementMatrices) -> bool:
    if matrices.constant is not None:
        return False
    rows = matrices.values.reshape(-1, matrices.values.shape[2])
    ones = np.ones(rows.shape[1])  # A product sums short rows ten times as fast as `sum` does.
    return bool((np.abs(rows @ ones) <= 1e-13 * (np.abs(rows) @ ones)).all())


def _as_lanes(name: str, values: Floats | None, n: int, n_blocks: int) -> Floats:
    """Return a lane array of `n_blocks` blocks, or of one that serves them all."""
    if values is None:
        return np.zeros((1, n, LANES))
    if np.ndim(values) == 1:
        values = np.repeat(values, LANES).reshape(1, len(values), LANES)
    if len(values) not in (1, n_blocks):
        raise ValueError(f"{name} has {len(values)} blocks, and the coefficient {n_blocks}.")
    return checked_lanes(name, values, n)


class _FixedColumns:
    """The columns of the matrix that belong to fixed values, to move to the right-hand side.

    Entry k lies in the row of ``dofs[k]``, and belongs to the fixed value ``columns[k]``.
    """

    def __init__(self, matrices: ElementMatrices, unknowns: Ints, fixed: Ints) -> None:
        touching = np.flatnonzero((unknowns < 0)[matrices.dofs].any(axis=1))
        own = replace(matrices, dofs=matrices.dofs[touching], values=matrices.values[touching])
        terms = Terms.of(own, lambda i, j: (unknowns[i] >= 0) & (unknowns[j] < 0))
        sources = np.append(touching, len(matrices.dofs))[terms.sources]
        terms = replace(terms, sources=sources, n_sources=len(matrices.dofs))
        places = np.full(len(unknowns), -1)
        places[fixed] = np.arange(len(fixed))
        coupling = terms.moved(np.where(unknowns < 0, -1, np.arange(len(unknowns))), places)
        n_fixed = max(len(fixed), 1)
        keys, entries = np.unique(
            coupling.rows.astype(int) * n_fixed + coupling.columns, return_inverse=True
        )
        weights, offsets = coupling.summed(entries, len(keys))
        self._entries, self._offsets = LaneMap(weights), offsets[:, None]
        self.dofs, self.columns = np.divmod(keys, n_fixed)
        self._rows, sums = np.unique(self.dofs, return_inverse=True)
        self._sum_rows = LaneMap(expansion(sums).T)

    def subtract(self, loads: Floats, coefficient: Floats, given: Floats) -> Floats:
        products = (self._entries(coefficient) + self._offsets) * given[:, self.columns]
        loads = np.repeat(loads, len(coefficient) // len(loads), axis=0)
        loads[:, self._rows] -= self._sum_rows(products)
        return loads
