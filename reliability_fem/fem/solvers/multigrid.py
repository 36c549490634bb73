"""Conjugate gradients with a multigrid V-cycle, and a sample in each SIMD lane.

The iteration runs in double precision, so its answer has all digits. The V-cycle only
preconditions it, and runs in single precision: half the memory traffic for the same number of
steps. Only lower triangles are stored; a row's entries serve once as a row and once as a column.
A lane that has converged takes steps of zero until the others have too.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.fem.lanes import LANES, empty_lanes
from reliability_fem.fem.solvers.cholesky import Factor, factorise, substitute
from reliability_fem.fem.solvers.coarsening import Grids, coarsen
from reliability_fem.fem.solvers.lane_map import add_row_product
from reliability_fem.fem.solvers.simd import if_above, inlined, kernel, load, spread, sqrt, store
from reliability_fem.fem.solvers.system import System

_ZERO, _ONE = np.float32(0), np.uint32(1)


class _Cycle(NamedTuple):
    """Single precision, on all grids. `entries` has the reciprocals of the diagonal."""

    entries: Floats
    rhs: Floats
    residual: Floats
    correction: Floats


class _Work(NamedTuple):
    """Double precision: the entries of all grids, and the vectors of conjugate gradients."""

    entries: Floats
    coarsest: Floats
    x: Floats
    r: Floats
    p: Floats
    q: Floats
    running: Floats


class Multigrid:
    """The iterative solver of a `System`, given maps from ever coarser unknowns."""

    def __init__(self, system: System, prolongations: Sequence[Any]) -> None:
        self.grids, self.coarsest = coarsen(system, prolongations)
        self.n_grids = len(prolongations) + 1
        n_entries, n_all = len(self.grids.columns), self.grids.bounds[-1]
        sizes = (n_entries, n_all, n_all, n_all)
        self._cycle = _Cycle(*(empty_lanes(n, dtype=np.float32) for n in sizes))
        self._work = _Work(
            *map(empty_lanes, (n_entries, len(self.coarsest.order), *4 * [system.n], 1))
        )

    def solve(
        self, coefficient: Floats, rhs: Floats, tolerance: float, max_steps: int
    ) -> tuple[Floats, int]:
        """Return the solutions, NaN where there is none, and the most steps that a block took.

        `tolerance` bounds the estimated error in the energy norm, relative to the solution's.
        One block of `rhs` may serve all.
        """
        out = empty_lanes(len(coefficient), len(self.grids.order))
        state = (self.grids, self.coarsest.factor, self._cycle, self._work)
        return out, _solve(*state, coefficient, rhs, tolerance, max_steps, out)


@kernel
def _solve(
    grids: Grids,
    factor: Factor,
    cycle: _Cycle,
    work: _Work,
    coefficient: Floats,
    rhs: Floats,
    tolerance: float,
    max_steps: int,
    out: Floats,
) -> int:
    most_steps = 0
    for block in range(len(coefficient)):
        b, solution = rhs[block % len(rhs)], out[block]
        scale = _assemble(grids, coefficient[block], work.entries, cycle.entries)
        factorise(factor, work.entries)
        # Matrix and right-hand side are scaled to about one, for single precision's sake.
        squares = spread(0.0)
        for i in range(len(b)):
            squares += load(b, i) * load(b, i)
        size = sqrt(squares)
        to_unit = 1.0 / if_above(size, 0.0, size, 1.0)
        for i in range(len(b)):
            r = to_unit * load(b, grids.order[i])
            store(work.r, i, r)
            store(cycle.rhs, i, r)
            store(work.x, i, 0.0)
            store(work.p, i, 0.0)
        store(work.running, 0, if_above(size, 0.0, 1.0, 0.0))
        n_steps = _iterate(grids, factor, cycle, work, scale, tolerance, max_steps)
        most_steps = max(most_steps, n_steps)
        size = if_above(load(work.running, 0), 0.0, np.nan, size)
        for i in range(len(b)):
            store(solution, grids.order[i], size * load(work.x, i))
    return most_steps


@kernel
def _assemble(grids: Grids, coefficient: Floats, entries: Floats, rounded: Floats) -> Any:
    """Fill the entries of all grids, and return the factor by which `rounded` is scaled."""
    n_finest = grids.starts[grids.bounds[1]]
    for k in range(n_finest):
        store(entries, k, add_row_product(spread(grids.offsets[k]), grids.assembly, k, coefficient))
    for k in range(n_finest, len(entries)):
        store(entries, k, add_row_product(spread(0.0), grids.assembly, k, entries))
    scale = 1.0 / load(entries, len(entries) - 1)
    for k in range(len(entries)):
        store(rounded, k, scale * load(entries, k))
    for end in grids.starts[1:]:
        diagonal = load(rounded, end - _ONE)
        store(rounded, end - _ONE, 1.0 / if_above(diagonal, 0.0, diagonal, np.nan))
    return scale


@inlined
def _iterate(
    grids: Grids,
    factor: Factor,
    cycle: _Cycle,
    work: _Work,
    scale: Any,
    tolerance: float,
    max_steps: int,
) -> int:
    """Take steps until no lane is running, and return their number.

    A step lowers the squared energy norm of the error by ``alpha * rz`` (Hestenes and Stiefel,
    1952). The sum of these gains is the solution's energy, and their decay gives what remains.
    """
    energy = last_gain = spread(0.0)
    last_rz = spread(1.0)
    for step in range(max_steps):
        running = load(work.running, 0)
        rz = _v_cycle(grids, factor, cycle, work.coarsest, scale)
        curvature = _new_direction(
            grids, work, cycle.correction, if_above(running, 0.0, rz / last_rz, 0.0)
        )
        alpha = if_above(running, 0.0, if_above(curvature, 0.0, rz / curvature, np.nan), 0.0)
        for i in range(len(work.x)):
            store(work.x, i, load(work.x, i) + alpha * load(work.p, i))
            r = load(work.r, i) - alpha * load(work.q, i)
            store(work.r, i, r)
            store(cycle.rhs, i, r)
        gain = alpha * rz / scale
        energy += gain
        goes_on = if_above(gain * gain, tolerance**2 * energy * (last_gain - gain), running, 0.0)
        store(work.running, 0, goes_on)
        last_gain, last_rz = gain, rz
        n_running = 0.0
        for lane in range(LANES):
            n_running += work.running[0, lane]
        if n_running == 0:
            return step + 1
    return max_steps


@kernel
def _new_direction(grids: Grids, work: _Work, z: Floats, beta: Any) -> Any:
    """Set ``p = z + beta p`` and ``q = A p``, and return ``p . q``."""
    starts, columns, entries, p, q = grids.starts, grids.columns, work.entries, work.p, work.q
    curvature = spread(0.0)
    for i in range(len(p)):
        own = load(z, i) + beta * load(p, i)
        store(p, i, own)
        diagonal = starts[i + 1] - _ONE
        left = spread(0.0)
        for k in range(starts[i], diagonal):
            j, entry = columns[np.uintp(k)], load(entries, k)
            left += entry * load(p, j)
            store(q, j, load(q, j) + entry * own)
        total = left + load(entries, diagonal) * own
        store(q, i, total)
        curvature += own * (total + left)
    return curvature


@kernel
def _v_cycle(grids: Grids, factor: Factor, cycle: _Cycle, coarsest: Floats, scale: Any) -> Any:
    """Set the correction from the right-hand side, and return their product.

    One Gauss-Seidel sweep goes forward on the way down, and one backward on the way up, which
    makes the cycle symmetric.
    """
    starts, columns, bounds = grids.starts, grids.columns, grids.bounds
    entries, b, r, z = cycle
    n_smoothed = len(bounds) - 2
    for g in range(n_smoothed):
        for i in range(np.uintp(bounds[g]), np.uintp(bounds[g + 1])):
            total, diagonal = load(b, i), starts[i + _ONE] - _ONE
            for k in range(starts[i], diagonal):
                total -= load(entries, k) * load(z, columns[np.uintp(k)])
            own = total * load(entries, diagonal)
            store(z, i, own)
            store(r, i, 0.0)
            for k in range(starts[i], diagonal):
                j = columns[np.uintp(k)]
                store(r, j, load(r, j) - load(entries, k) * own)
        for i in range(np.uintp(bounds[g + 1]), np.uintp(bounds[g + 2])):
            store(b, i, add_row_product(spread(_ZERO), grids.restriction, i, r))
    for i in range(len(coarsest)):
        store(coarsest, i, load(b, bounds[n_smoothed] + i) / scale)
    substitute(factor.panels, factor.values, coarsest)
    for i in range(len(coarsest)):
        store(z, bounds[n_smoothed] + i, load(coarsest, i))
    product = spread(0.0)
    for g in range(n_smoothed - 1, -1, -1):
        for i in range(np.uintp(bounds[g]), np.uintp(bounds[g + 1])):
            store(z, i, add_row_product(load(z, i), grids.prolongation, i, z))
            store(r, i, load(b, i))
        product = spread(0.0)
        for row in range(bounds[g + 1] - 1, bounds[g] - 1, -1):
            i = np.uintp(row)
            total, diagonal = load(r, i), starts[i + _ONE] - _ONE
            for k in range(starts[i], diagonal):
                total -= load(entries, k) * load(z, columns[np.uintp(k)])
            own = total * load(entries, diagonal)
            store(z, i, own)
            product += own * load(b, i)
            for k in range(starts[i], diagonal):
                j = columns[np.uintp(k)]
                store(r, j, load(r, j) - load(entries, k) * own)
    return product
