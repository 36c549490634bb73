"""Keeping the flow's digits where clay lies beside gravel.

In a gravel lens the pressure is nearly constant, and in a clay layer the stream function is. The
velocity there is a difference that rounding has spoilt, by about 1e-18 times the contrast times the
number of cells. Iterative refinement restores it, if the residual is formed from differences within
each cell, and the correction is kept apart from the solution.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from reliability_fem.arrays import Bools, Floats, Ints
from reliability_fem.fem.models.darcy.flow import ABSENT, Flow, FlowDistance
from reliability_fem.fem.simd.intrinsics import if_above, kernel, load, prefetch, store
from reliability_fem.fem.simd.layout import LANES
from reliability_fem.fem.solvers import BatchSolver
from reliability_fem.fem.solvers.batch import Reader

_MAX_CONTRAST_TIMES_CELLS = 1e10
_RELATIVE_TOLERANCE = 1e-7
_MAX_STEPS = 8


def loses_digits(least: Floats, most: Floats, n_cells: int) -> Bools:
    """Return whether a field with these extremes needs iterative refinement."""
    return most > least * (_MAX_CONTRAST_TIMES_CELLS / n_cells)


class IterativeRefinement:
    """Iterative refinement for a Laplacian with these element `matrices`, solved by `solver`."""

    def __init__(self, solver: BatchSolver, dofs: Ints, matrices: Floats) -> None:
        self._solver, self._dofs, self._matrices = solver, dofs, matrices

    def flow(
        self,
        solve: Callable[..., Floats],
        flow_of: Callable[[Floats], Any],
        system: tuple[Floats, Floats, Floats],
        distance: FlowDistance | None,
    ) -> Flow:
        """Return the corrected `flow_of` what `solve` finds; `system` is as for `correction`.

        A sample that needs a correction never stops early: its small differences would be noise.
        """
        least, most = _extremes(system[0])
        if distance is None:
            flow: Flow = flow_of(solve())
        else:
            is_mild = (least > 0) & ~loses_digits(least, most, len(self._dofs))
            read: Any = Reader(flow_of, lambda rough: np.where(is_mild, distance(rough), 0.0))  # type: ignore[arg-type]
            flow = read(solve(distance=read.distance))
        correction = self._correction(least, most, *system[1:], flow.solution)
        return flow._replace(correction=correction) if len(correction) else flow

    def correction(
        self, principal: Floats, coefficient: Floats, loads: Floats, solution: Floats
    ) -> Floats:
        """Return what to add to each solution; one that cannot be mended is made NaN in place.

        `principal` has the principal values of the tensors that the `coefficient` stands for.
        """
        return self._correction(*_extremes(principal), coefficient, loads, solution)

    def _correction(
        self, least: Floats, most: Floats, coefficient: Floats, loads: Floats, solution: Floats
    ) -> Floats:
        # A few cells that are not permeable may leave the matrix definite, and the solver content.
        _spoil(solution, ~(least > 0))
        unsettled = loses_digits(least, most, len(self._dofs)) & np.isfinite(solution[:, 0])
        if not unsettled.any():
            return ABSENT
        loads, correction = np.broadcast_to(loads, solution.shape), np.zeros_like(solution)
        small = _RELATIVE_TOLERANCE * _largest_size(solution)
        for _ in range(_MAX_STEPS):
            blocks = np.flatnonzero(unsettled.any(axis=1))
            if not len(blocks):
                break
            residual, own = np.ascontiguousarray(loads[blocks]), coefficient[blocks]
            for part in (solution, correction):
                subtract_product(self._dofs, self._matrices, own, part[blocks], residual)
            step = self._solver.solve(own, np.where(unsettled[blocks, None], residual, 0.0))
            correction[blocks] += np.where(unsettled[blocks, None], step, 0.0)
            unsettled[blocks] &= ~(_largest_size(step) <= small[blocks])
        _spoil(solution, unsettled)
        return correction


def _spoil(solution: Floats, failed: Bools) -> None:
    if failed.any():
        solution += np.where(failed[:, None], np.nan, 0.0)


def _largest_size(x: Floats) -> Floats:
    least, most = _extremes(x)
    return np.maximum(-least, most)


def _extremes(x: Floats) -> tuple[Floats, Floats]:
    """Return each sample's least and largest entry; NumPy takes twenty times as long."""
    least, most = np.empty((2, len(x), LANES))
    _fill_extremes(x, least, most)
    return least, most


@kernel
def _fill_extremes(x: Floats, least: Floats, most: Floats) -> None:
    for block in range(len(x)):
        entries = x[block]
        low = high = load(entries, 0)
        for i in range(len(entries)):
            prefetch(entries, i + 32)
            entry = load(entries, i)
            low, high = if_above(low, entry, entry, low), if_above(entry, high, entry, high)
        store(least, block, low)
        store(most, block, high)


@kernel
def subtract_product(
    dofs: Ints, matrices: Floats, coefficient: Floats, x: Floats, residual: Floats
) -> None:
    """Take the matrix times `x` off the `residual`."""
    for block in range(len(x)):
        weights, values, left = coefficient[block], x[block], residual[block]
        for cell in range(len(dofs)):
            weight, first = load(weights, cell), load(values, dofs[cell, 0])
            for i in range(dofs.shape[1]):
                total = load(left, dofs[cell, i])
                for j in range(1, dofs.shape[1]):
                    total -= weight * matrices[cell, i, j] * (load(values, dofs[cell, j]) - first)
                store(left, dofs[cell, i], total)
