"""Keeping the flow's digits where clay lies beside gravel.

In a gravel lens the pressure is nearly constant, and in a clay layer the stream function is. The
velocity there is a difference that rounding has spoilt, by about 1e-18 times the contrast times the
number of cells. Iterative refinement restores it, if the residual is formed from differences within
each cell, and the correction is kept apart from the solution.
"""

import numpy as np

from reliability_fem.arrays import Bools, Floats, Ints
from reliability_fem.fem.darcy.flow import ABSENT
from reliability_fem.fem.lanes import LANES
from reliability_fem.fem.solvers import BatchSolver
from reliability_fem.fem.solvers.simd import kernel

_SAFE_CONTRAST_TIMES_CELLS = 1e10
_SMALL_STEP = 1e-7
_MAX_STEPS = 8


def loses_digits(least: Floats, most: Floats, n_cells: int) -> Bools:
    """Return whether a field with these extremes needs iterative refinement."""
    return most > least * (_SAFE_CONTRAST_TIMES_CELLS / n_cells)


class Refinement:
    """Iterative refinement for a Laplacian with these element `matrices`, solved by `solver`."""

    def __init__(self, solver: BatchSolver, dofs: Ints, matrices: Floats) -> None:
        self._solver, self._dofs, self._matrices = solver, dofs, matrices

    def correction(self, coefficient: Floats, load: Floats, solution: Floats) -> Floats:
        """Return what to add to each solution; one that will not settle is made NaN in place."""
        n_cells = len(self._dofs)
        # One quick look at the whole batch spares most batches the look at each sample.
        if coefficient.max() <= coefficient.min() * (_SAFE_CONTRAST_TIMES_CELLS / n_cells):
            return ABSENT
        unsettled = loses_digits(coefficient.min(axis=1), coefficient.max(axis=1), n_cells)
        unsettled &= np.isfinite(solution[:, 0])
        load, correction = np.broadcast_to(load, solution.shape), np.zeros_like(solution)
        small = _SMALL_STEP * np.abs(solution).max(axis=1)
        for _ in range(_MAX_STEPS):
            blocks = np.flatnonzero(unsettled.any(axis=1))
            if not len(blocks):
                break
            residual, own = load[blocks], coefficient[blocks]
            for part in (solution, correction):
                _subtract_product(self._dofs, self._matrices, own, part[blocks], residual)
            step = self._solver.solve(own, np.where(unsettled[blocks, None], residual, 0.0))
            correction[blocks] += np.where(unsettled[blocks, None], step, 0.0)
            unsettled[blocks] &= ~(np.abs(step).max(axis=1) <= small[blocks])
        if unsettled.any():
            solution += np.where(unsettled[:, None], np.nan, 0.0)
        return correction


@kernel
def _subtract_product(
    dofs: Ints, matrices: Floats, coefficient: Floats, x: Floats, residual: Floats
) -> None:
    for block in range(len(x)):
        for cell in range(len(dofs)):
            for i in range(dofs.shape[1]):
                for j in range(1, dofs.shape[1]):
                    for lane in range(LANES):
                        rise = x[block, dofs[cell, j], lane] - x[block, dofs[cell, 0], lane]
                        weight = coefficient[block, cell, lane] * matrices[cell, i, j]
                        residual[block, dofs[cell, i], lane] -= weight * rise
