"""Which method solves a system: multigrid or the direct solver, whichever has less to do.

The choice counts entries and steps and reads no clock, so every rank and run makes the same.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.simd.layout import LANES
from reliability_fem.fem.solvers.direct.cholesky import Cholesky
from reliability_fem.fem.solvers.direct.symbolic import TooLargeError
from reliability_fem.fem.solvers.elements import ElementMatrices
from reliability_fem.fem.solvers.multigrid.galerkin import Grids
from reliability_fem.fem.solvers.multigrid.lifting import ZERO, Guess
from reliability_fem.fem.solvers.multigrid.pcg import Multigrid
from reliability_fem.fem.solvers.system import System

MIN_MULTIGRID_UNKNOWNS = 1500  # Below this, a factorisation is cheaper than ten V-cycles.
# From this size on, multigrid that needs few steps is taken without the analysis of a factor.
# A plane factor costs the root of n solves, so the size grows with the square of their number.
MIN_UNKNOWNS_TO_SKIP_ANALYSIS, MAX_STEPS_TO_SKIP_ANALYSIS = 12_000, 30
COARSEST_UNKNOWNS = 100
MAX_STEPS, _MAX_TRIAL_STEPS = 300, 200
# A trial that has five digits after so few steps is not run on to nine. On a mesh that is about as
# wide as it is long, such a multigrid is twice as fast as a factor from a third of the size above.
_FEW_STEPS = 7
_EARLY_SHARE = 0.8  # of multigrid's work is left, if half the samples stop early at 0.6 of it


class SystemSolver:
    """The quicker solver of a system, with the direct one behind it.

    `hierarchies` yields lists of prolongations. The next is tried only if one needs many steps.

    Attributes
    ----------
    singular
        Whether the matrix is singular for a typical coefficient, and so for every positive one.
    multigrid
        The iterative solver, or None if the direct one does all.
    """

    def __init__(
        self,
        system: System,
        matrices: ElementMatrices,
        unknowns: Ints,
        hierarchies: Iterable[Sequence[Any]],
        typical: Floats | None = None,
        n_solves: int = 1,
    ) -> None:
        self._system, self._unknowns, self._n_solves = system, unknowns, n_solves
        self.multigrid: Multigrid | None = None
        trial = np.ones((1, system.weights.shape[1], LANES))
        if typical is not None:
            trial[0] = typical[:, None]
        loads = np.repeat(2 + np.sin(np.arange(len(unknowns))), LANES).reshape(1, -1, LANES)
        least_work = np.inf
        for maps in hierarchies if system.n >= MIN_MULTIGRID_UNKNOWNS else ():
            useful = [p for p in maps if p.shape[0] > COARSEST_UNKNOWNS and p.shape[1] > 0]
            if not useful:
                break
            multigrid = Multigrid(system, matrices, unknowns, useful)
            x, n_steps = multigrid.solve(trial, loads, np.full((1, LANES), 1e-5), _MAX_TRIAL_STEPS)
            if is_quick := n_steps <= _FEW_STEPS:
                n_steps = 2 * n_steps + 1
            elif n_steps < _MAX_TRIAL_STEPS:
                multigrid.learn_from_slow_trial()
                x, n_more = multigrid.resume(np.full((1, LANES), 1e-9), _MAX_TRIAL_STEPS - n_steps)
                n_steps += n_more
            # What makes these matrices singular, a constant or a rigid motion, is on all grids.
            self.singular = multigrid.coarsest.is_singular()
            work = self._iterative_work(multigrid, n_steps) if np.isfinite(x).all() else np.inf
            if self.singular or work < least_work:
                self.multigrid, least_work = multigrid, work
            if self.singular or n_steps <= MAX_STEPS_TO_SKIP_ANALYSIS:
                size = system.n * (3 if is_quick and _is_wide(multigrid.grids) else 1)
                if self.singular or size >= MIN_UNKNOWNS_TO_SKIP_ANALYSIS * n_solves**2:
                    return
                break
        if n_solves == 1 and system.n >= MIN_UNKNOWNS_TO_SKIP_ANALYSIS:
            least_work *= _EARLY_SHARE
        if self.multigrid is not None and least_work < self._direct_work():
            return
        self.multigrid = None
        if self._direct is None:
            raise TooLargeError(
                f"the factor of {system.n} unknowns would exceed 2 GiB, and multigrid cannot help"
            )
        self._direct.solve(trial, loads)
        self.singular = self._direct.is_singular()

    def solve(
        self,
        coefficient: Floats,
        loads: Floats,
        tolerances: Floats,
        is_new: bool = True,
        guess: Guess = ZERO,
        is_exact: bool = False,
    ) -> Floats:
        """Return the solutions, NaN where there is none; see `Multigrid.solve`."""
        if self.singular:
            return np.full((len(coefficient), len(self._unknowns), LANES), np.nan)
        if self.multigrid is None or (is_exact and self._direct is not None):
            assert self._direct is not None
            return self._direct.solve(coefficient, loads, is_new)
        x, _ = self.multigrid.solve(coefficient, loads, tolerances, MAX_STEPS, is_new, guess)
        return self._mended(x, coefficient, loads)

    def resume(self, coefficient: Floats, loads: Floats, tolerances: Floats) -> Floats | None:
        """Return the last call's one block to tighter `tolerances`; None if it has met them."""
        assert self.multigrid is not None
        x, n_steps = self.multigrid.resume(tolerances, MAX_STEPS)
        return self._mended(x, coefficient, loads) if n_steps else None

    def _mended(self, x: Floats, coefficient: Floats, loads: Floats) -> Floats:
        """Put the direct solver's solutions in the place of those that multigrid did not find."""
        failed = np.isnan(x[:, 0])
        for block in np.flatnonzero(failed.any(axis=1)) if failed.any() else ():
            lanes = failed[block] & np.isfinite(coefficient[block]).all(axis=0)
            if lanes.any() and self._direct is not None:
                exact = self._direct.solve(
                    coefficient[block][None], loads[block % len(loads)][None]
                )
                np.copyto(x[block], exact[0], where=lanes)
        return x

    def _iterative_work(self, multigrid: Multigrid, n_steps: int) -> float:
        coarsest = multigrid.coarsest
        step = 15 * len(multigrid.grids.columns) + 5 * len(coarsest.factor.values)
        assembly = 3 * (len(multigrid.grids.assembly.columns) - self._system.weights.nnz)
        return _work(coarsest) + assembly + self._n_solves * (n_steps + 1) * step

    def _direct_work(self) -> float:
        if self._direct is None:
            return np.inf
        return _work(self._direct) + (self._n_solves - 1) * 5 * len(self._direct.factor.values)

    @cached_property
    def _direct(self) -> Cholesky | None:
        try:
            return Cholesky(self._system, self._unknowns)
        except TooLargeError:
            return None


def _is_wide(grids: Grids) -> bool:
    """Return whether the front that sweeps the finest grid is mostly over half a square's side."""
    n = grids.bounds[1]
    widths = np.arange(n) - grids.columns[grids.starts[1 : n + 1] - 1]
    return bool(np.median(widths) >= np.sqrt(n) / 2)


def _work(direct: Cholesky) -> float:
    """Return the time of a direct solve, in the factorisation's multiply-adds.

    The weights here and for a multigrid step are fitted to timings of P1, P2 and Crouzeix-Raviart
    systems, scalar and elastic, in one to three dimensions.
    """
    panels = direct.factor.panels
    widths, heights = np.diff(panels.columns), np.diff(panels.row_starts)
    return float(np.sum(widths * (heights - widths / 2) ** 2 / 2 + 19 * widths * heights))
