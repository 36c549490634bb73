"""Conjugate gradients with a multigrid V-cycle, and a sample in each SIMD lane.

The iteration runs in double precision, so its answer has all digits. The V-cycle only
preconditions it, and runs in single precision: half the memory traffic for the same number of
steps. Only lower triangles are stored; a row's entries serve once as a row and once as a column.
A lane that has converged takes steps of zero until the others have too.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.lanes import LANES, empty_lanes
from reliability_fem.fem.solvers.cholesky import Factor, factorise, substitute
from reliability_fem.fem.solvers.coarsening import Grids, coarsen
from reliability_fem.fem.solvers.constraints import gather, scatter
from reliability_fem.fem.solvers.lane_map import add_row_product
from reliability_fem.fem.solvers.simd import (
    if_above,
    inlined,
    item,
    keep_rolled,
    kernel,
    load,
    routine,
    spread,
    sqrt,
    store,
)
from reliability_fem.fem.solvers.system import System

_ZERO = np.float32(0)


class _Cycle(NamedTuple):
    """Single precision, on all grids. `entries` has the diagonal inverted and the rest negated."""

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
    q: Floats
    running: Floats
    p: Floats


class Multigrid:
    """The iterative solver of a `System`, given maps from ever coarser unknowns."""

    def __init__(self, system: System, unknowns: Ints, prolongations: Sequence[Any]) -> None:
        self.grids, self.coarsest = coarsen(system, unknowns, prolongations)
        self.n_grids = len(prolongations) + 1
        n_entries, n_all = len(self.grids.columns), self.grids.bounds[-1]
        sizes = (n_entries, n_all, n_all, n_all)
        self._cycle = _Cycle(*(empty_lanes(n, dtype=np.float32) for n in sizes))
        sizes = (n_entries, len(self.coarsest.order), system.n + 1, system.n + 1, system.n, 1)
        self._work = _Work(*map(empty_lanes, sizes), empty_lanes(system.n, dtype=np.float32))

    def solve(
        self, coefficient: Floats, loads: Floats, tolerances: Floats, max_steps: int
    ) -> tuple[Floats, int]:
        """Return the solutions, NaN where there is none, and the most steps that a block took.

        `tolerances`, ``(n_blocks, LANES)``, bound the estimated relative error of the gradient.
        The energy norm overlooks the soft places, by up to the square root of the contrast (the
        range of the diagonal), so its bound is that much tighter.
        One block of `loads` may serve all.
        """
        out = empty_lanes(len(coefficient), len(self.grids.places))
        state = (self.grids, self.coarsest.factor, self._cycle, self._work)
        return out, _solve(*state, coefficient, loads, tolerances, max_steps, out)


@kernel
def _solve(
    grids: Grids,
    factor: Factor,
    cycle: _Cycle,
    work: _Work,
    coefficient: Floats,
    loads: Floats,
    tolerances: Floats,
    max_steps: int,
    out: Floats,
) -> int:
    most_steps = 0
    for block in range(len(coefficient)):
        scale, contrast = _assemble(grids, coefficient[block], work.entries, cycle.entries)
        factorise(factor, work.entries)
        size = _start(grids, cycle, work, loads[block % len(loads)])
        tolerance = load(tolerances, block) / sqrt(contrast)
        n_steps = _iterate(grids, factor, cycle, work, scale, tolerance, max_steps)
        most_steps = max(most_steps, n_steps)
        size_or_nan = if_above(load(work.running, 0), 0.0, np.nan, size)
        scatter(grids.places, work.x, size_or_nan + 0.0 * load(work.x, 0), out[block])
    return most_steps


@routine
def _assemble(grids: Grids, coefficient: Floats, entries: Floats, rounded: Floats) -> Any:
    """Fill the entries of all grids, and return the scale of `rounded` and the contrast."""
    scale = 1.0 / add_row_product(spread(grids.offsets[0]), grids.assembly, 0, coefficient)
    minus_scale = -1.0 * scale
    least = most = spread(np.float32(1))
    for g in range(len(grids.bounds) - 2):
        source = entries if g else coefficient
        for i in range(grids.bounds[g], grids.bounds[g + 1]):
            first = item(grids.starts, i)
            for k in range(first, item(grids.starts, i + 1)):
                keep_rolled()
                entry = add_row_product(spread(item(grids.offsets, k)), grids.assembly, k, source)
                store(entries, k, entry)
                store(rounded, k, minus_scale * entry)
            diagonal = -1.0 * load(rounded, first)
            store(rounded, first, 1.0 / if_above(diagonal, 0.0, diagonal, np.nan))
            if g == 0:
                least = if_above(least, diagonal, diagonal, least)
                most = if_above(diagonal, most, diagonal, most)
    return scale, most / least


@routine
def _start(grids: Grids, cycle: _Cycle, work: _Work, loads: Floats) -> Any:
    """Start from zero, with the loads scaled for single precision; return their former norm."""
    gather(grids.places, loads, work.r)
    squares = spread(0.0)
    for i in range(len(work.r)):
        squares += load(work.r, i) * load(work.r, i)
        store(work.x, i, 0.0)
    size = sqrt(squares)
    to_unit = 1.0 / if_above(size, 0.0, size, 1.0)
    for i in range(len(work.p)):
        store(work.r, i, to_unit * load(work.r, i))
        store(cycle.rhs, i, load(work.r, i))
        store(work.p, i, 0.0)
    for i in range(len(cycle.correction)):  # Zero entries multiply it, so no NaN may be left.
        store(cycle.correction, i, 0.0)
    store(work.running, 0, if_above(size, 0.0, 1.0, 0.0))
    return size


@routine
def _iterate(
    grids: Grids,
    factor: Factor,
    cycle: _Cycle,
    work: _Work,
    scale: Any,
    tolerance: Any,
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
        for i in range(len(work.p)):
            store(work.x, i, load(work.x, i) + alpha * load(work.p, i))
            r = load(work.r, i) - alpha * load(work.q, i)
            store(work.r, i, r)
            store(cycle.rhs, i, r)
        gain = alpha * rz / scale
        energy += gain
        goes_on = if_above(
            gain * gain, tolerance * tolerance * energy * (last_gain - gain), running, 0.0
        )
        store(work.running, 0, goes_on)
        last_gain, last_rz = gain, rz
        n_running = 0.0
        for lane in range(LANES):
            n_running += work.running[0, lane]
        if n_running == 0:
            return step + 1
    return max_steps


@routine
def _new_direction(grids: Grids, work: _Work, z: Floats, beta: Any) -> Any:
    """Set ``p = z + beta p`` and ``q = A p``, and return ``p . q``."""
    entries, p, q = work.entries, work.p, work.q
    curvature = spread(0.0)
    for i in range(len(p)):
        store(p, i, load(z, i) + beta * load(p, i))
        own = spread(1.0) * load(p, i)  # As it was rounded.
        left = _add_row(spread(0.0), grids, entries, i, p)
        _add_column(q, grids, entries, i, own)
        total = left + load(entries, item(grids.starts, i)) * own
        store(q, i, total)
        curvature += own * (total + left)
    return curvature


@routine
def _v_cycle(grids: Grids, factor: Factor, cycle: _Cycle, coarsest: Floats, scale: Any) -> Any:
    """Set the correction from the right-hand side, and return their product.

    One Gauss-Seidel sweep goes forward on the way down, and one backward on the way up, which
    makes the cycle symmetric.
    """
    bounds = grids.bounds
    entries, b, r, z = cycle
    n_smoothed = len(bounds) - 2
    for g in range(n_smoothed):
        for i in range(bounds[g], bounds[g + 1]):
            _relax(grids, entries, i, load(b, i), z, r)
            store(r, i, 0.0)
        for i in range(bounds[g + 1], bounds[g + 2]):
            store(b, i, add_row_product(spread(_ZERO), grids.restriction, i, r))
    for i in range(len(coarsest)):
        store(coarsest, i, load(b, bounds[n_smoothed] + i) / scale)
    substitute(factor.panels, factor.values, coarsest)
    for i in range(len(coarsest)):
        store(z, bounds[n_smoothed] + i, load(coarsest, i))
    product = spread(0.0)
    for g in range(n_smoothed - 1, -1, -1):
        for i in range(bounds[g], bounds[g + 1]):
            store(z, i, add_row_product(load(z, i), grids.prolongation, i, z))
            store(r, i, load(b, i))
        product = spread(0.0)
        for i in range(bounds[g + 1] - 1, bounds[g] - 1, -1):
            product += load(b, i) * _relax(grids, entries, i, load(r, i), z, r)
    return product


@inlined
def _relax(grids: Grids, entries: Floats, i: int, rhs: Any, z: Floats, r: Floats) -> Any:
    """Solve row i of the lower triangle for ``z[i]``, and take its column's share from r."""
    own = _add_row(rhs, grids, entries, i, z) * load(entries, item(grids.starts, i))
    _add_column(r, grids, entries, i, own)
    store(z, i, own)
    return own


@inlined
def _add_row(total: Any, grids: Grids, entries: Floats, i: int, x: Floats) -> Any:
    """Return `total` plus row i left of the diagonal times x. Two entries need no loop."""
    columns, first = grids.columns, item(grids.starts, i)
    for k in range(first + 3, item(grids.starts, i + 1)):
        keep_rolled()
        total += load(entries, k) * load(x, item(columns, k))
    total += load(entries, first + 2) * load(x, item(columns, first + 2))
    return total + load(entries, first + 1) * load(x, item(columns, first + 1))


@inlined
def _add_column(y: Floats, grids: Grids, entries: Floats, i: int, factor: Any) -> None:
    """Add column i above the diagonal times `factor` to y."""
    columns, first, end = grids.columns, item(grids.starts, i), item(grids.starts, i + 1)
    j1, j2 = item(columns, first + 1), item(columns, first + 2)
    entry1, entry2 = load(entries, first + 1), load(entries, first + 2)
    store(y, j1, load(y, j1) + factor * entry1)
    store(y, j2, load(y, j2) + factor * entry2)
    for k in range(first + 3, end):
        keep_rolled()
        j = item(columns, k)
        store(y, j, load(y, j) + factor * load(entries, k))
