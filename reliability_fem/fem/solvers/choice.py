"""Which method solves a system: multigrid where it converges quickly, else the direct solver.

The choice counts unknowns and steps and reads no clock, so every rank and run makes the same.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.lanes import LANES
from reliability_fem.fem.solvers.cholesky import Cholesky
from reliability_fem.fem.solvers.multigrid import Multigrid
from reliability_fem.fem.solvers.supernodes import TooLargeError
from reliability_fem.fem.solvers.system import System

MIN_UNKNOWNS = 600  # Below this, a factorisation is cheaper than ten V-cycles.
COARSEST_UNKNOWNS = 100
GOOD_STEPS = 30
MAX_STEPS = 200


class Method:
    """The quicker solver of a system, with the direct one behind it.

    Attributes
    ----------
    singular
        Whether the matrix is singular for a unit coefficient, and so for every positive one.
    multigrid
        The iterative solver, or None if the direct one does all.
    """

    def __init__(self, system: System, unknowns: Ints, prolongations: Sequence[Any]) -> None:
        self._system, self._unknowns = system, unknowns
        self.multigrid: Multigrid | None = None
        ones = np.ones((1, system.weights.shape[1], LANES))
        loads = np.repeat(2 + np.sin(np.arange(len(unknowns))), LANES).reshape(1, -1, LANES)
        useful = [p for p in prolongations if p.shape[0] > COARSEST_UNKNOWNS and p.shape[1] > 0]
        if useful and system.n >= MIN_UNKNOWNS:
            multigrid = Multigrid(system, unknowns, useful)
            x, n_steps = multigrid.solve(ones, loads, np.full((1, LANES), 1e-9), MAX_STEPS)
            # What makes these matrices singular, a constant or a rigid motion, is on all grids.
            self.singular = multigrid.coarsest.is_singular()
            converged = bool(np.isfinite(x).all())
            if self.singular or (converged and (n_steps <= GOOD_STEPS or self._direct is None)):
                self.multigrid = multigrid
                return
        if self._direct is None:
            raise TooLargeError(
                f"the factor of {system.n} unknowns would exceed 2 GiB, and multigrid cannot help"
            )
        self._direct.solve(ones, loads)
        self.singular = self._direct.is_singular()

    def solve(self, coefficient: Floats, loads: Floats, tolerances: Floats) -> Floats:
        """Return the solutions, NaN where there is none. One block of `loads` may serve all."""
        if self.singular:
            return np.full((len(coefficient), len(self._unknowns), LANES), np.nan)
        if self.multigrid is None:
            assert self._direct is not None
            return self._direct.solve(coefficient, loads)
        x, _ = self.multigrid.solve(coefficient, loads, tolerances, MAX_STEPS)
        failed = np.isnan(x[:, 0])
        for block in np.flatnonzero(failed.any(axis=1)):
            lanes = failed[block] & np.isfinite(coefficient[block]).all(axis=0)
            if lanes.any() and self._direct is not None:
                exact = self._direct.solve(
                    coefficient[block][None], loads[block % len(loads)][None]
                )
                np.copyto(x[block], exact[0], where=lanes)
        return x

    @cached_property
    def _direct(self) -> Cholesky | None:
        try:
            return Cholesky(self._system, self._unknowns)
        except TooLargeError:
            return None
