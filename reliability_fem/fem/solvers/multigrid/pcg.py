"""Conjugate gradients with a multigrid V-cycle, and a sample in each SIMD lane.

The iteration runs in double precision, so its answer has all digits. The V-cycle only
preconditions it. A lane that has converged takes steps of zero until the others have too, and
keeps its direction, so that it can go on to a tighter tolerance as if it had never stopped.

The first direction comes from full multigrid, and conjugate gradients begin after it.

A step is bound by memory traffic, so its vector updates ride along with the sweeps that read them.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.simd.intrinsics import (
    broadcast,
    if_above,
    item,
    keep_rolled,
    kernel,
    load,
    prefetch,
    routine,
    single,
    sqrt,
    store,
)
from reliability_fem.fem.simd.layout import LANES, empty_lanes
from reliability_fem.fem.simd.sparse_map import add_row_product
from reliability_fem.fem.solvers.constraints import gather, scatter
from reliability_fem.fem.solvers.direct.cholesky import Factor, factorise
from reliability_fem.fem.solvers.elements import ElementMatrices
from reliability_fem.fem.solvers.multigrid.galerkin import Grids, coarsen
from reliability_fem.fem.solvers.multigrid.lifting import ZERO, Guess
from reliability_fem.fem.solvers.multigrid.v_cycle import (
    FORWARD,
    Cycle,
    add_column,
    finish_cycle,
    full_multigrid,
    relax_forward,
    row_product,
)
from reliability_fem.fem.solvers.system import System

_MAX_GAIN_RATIO = 500.0  # One lucky step may cut the gain by more, but the next will not.


# The rows of `scalars`. The residual and the solution each lack the last step times their alpha.
_SCALE, _CONTRAST, _SIZE, _RUNNING, _ALPHA, _X_ALPHA, _RZ, _ENERGY, _GAIN, _FALL = range(10)
# Where the kernel begins: with a new matrix, with a new load, or where it stopped.
_ASSEMBLE, _START, _RESUME = range(3)


class _PcgState(NamedTuple):
    """The entries of all grids, and the vectors of conjugate gradients; only p is single."""

    entries: Floats
    coarsest: Floats
    x: Floats
    r: Floats
    q: Floats
    scalars: Floats
    p: Floats


class Multigrid:
    """The iterative solver of a `System`, given maps from ever coarser unknowns; see `coarsen`."""

    def __init__(
        self,
        system: System,
        matrices: ElementMatrices,
        unknowns: Ints,
        prolongations: Sequence[Any],
    ) -> None:
        self.grids, self.coarsest = coarsen(system, matrices, unknowns, prolongations)
        n_entries, n_all = len(self.grids.columns), self.grids.bounds[-1]
        n, n_coarsest = system.n, len(self.coarsest.order)
        *cycle, p = _side_by_side([n_entries, n_all, n_all, n_all, n_all, n], np.float32)
        self._cycle = Cycle(*cycle)
        doubles = _side_by_side([n_entries, n_coarsest, n + 1, n + 1, n, _FALL + 1], np.float64)
        self._work = _PcgState._make([*doubles, p])

    def solve(
        self,
        coefficient: Floats,
        loads: Floats,
        tolerances: Floats,
        max_steps: int,
        is_new: bool = True,
        guess: Guess = ZERO,
    ) -> tuple[Floats, int]:
        """Return the solutions, NaN where there is none, and the most steps that a block took.

        `tolerances`, ``(n_blocks, LANES)``, bound the estimated error of the gradient, as a share
        of what the `guess` lacks. The energy norm overlooks the soft places, by up to the square
        root of the contrast (the range of the diagonal), so its bound is that much tighter.
        One block of `loads` may serve all. Unless the coefficient `is_new`, it is the last call's
        one block, whose matrices are reused.
        """
        stage = _ASSEMBLE if is_new else _START
        return self._run(coefficient, stage, loads, guess, tolerances, max_steps)

    def resume(self, tolerances: Floats, max_steps: int) -> tuple[Floats, int]:
        """Go on with the last call's one block, to tighter `tolerances`; return as `solve` does."""
        nothing = np.empty((1, 0, LANES))
        return self._run(nothing, _RESUME, nothing, ZERO, tolerances, max_steps)

    def _run(
        self,
        coefficient: Floats,
        stage: int,
        loads: Floats,
        guess: Guess,
        tolerances: Floats,
        max_steps: int,
    ) -> tuple[Floats, int]:
        out = empty_lanes(len(coefficient), len(self.grids.places))
        state = (self.grids, self.coarsest.factor, self._cycle, self._work)
        return out, _solve(*state, coefficient, stage, loads, guess, tolerances, max_steps, out)


def _side_by_side(sizes: list[int], dtype: type) -> list[Floats]:
    """Return lane arrays cut from one, which is large enough for NumPy to ask for huge pages.

    The gaps keep the same entry of each from falling into one set of the cache.
    """
    ends = np.cumsum([size + (18 - size) % 128 for size in sizes])
    parts = np.split(empty_lanes(ends[-1], dtype=dtype), ends[:-1])
    return [part[:size] for part, size in zip(parts, sizes, strict=True)]


@kernel
def _solve(
    grids: Grids,
    factor: Factor,
    cycle: Cycle,
    work: _PcgState,
    coefficient: Floats,
    stage: int,
    loads: Floats,
    guess: Guess,
    tolerances: Floats,
    max_steps: int,
    out: Floats,
) -> int:
    most_steps, scalars = 0, work.scalars
    for block in range(len(coefficient)):
        if stage == _ASSEMBLE:
            scale, contrast = _assemble(grids, coefficient[block], work.entries, cycle.entries)
            store(scalars, _SCALE, scale)
            store(scalars, _CONTRAST, contrast)
            is_assembled = grids.n_assembled == len(grids.bounds) - 1
            factorise(factor, coefficient[block] if is_assembled else work.entries)
        tolerance = load(tolerances, block) / sqrt(load(scalars, _CONTRAST))
        if stage == _RESUME:
            store(scalars, _RUNNING, _is_short_of(tolerance, scalars))
        else:
            _start(grids.places, cycle, work, loads[block % len(loads)])
            if len(guess.sources):
                _take_guess(grids, cycle, work, guess, guess.values[block % len(guess.values)])
            _first_step(grids, factor, cycle, work)
        most_steps = max(most_steps, _iterate(grids, factor, cycle, work, tolerance, max_steps))
        size_or_nan = if_above(load(scalars, _RUNNING), 0.0, np.nan, load(scalars, _SIZE))
        scatter(grids.places, work.x, size_or_nan + 0.0 * load(work.x, 0), out[block])
    return most_steps


@routine
def _assemble(grids: Grids, coefficient: Floats, entries: Floats, rounded: Floats) -> Any:
    """Fill the entries of all grids, and return the scale of `rounded` and the contrast."""
    scale = 1.0 / add_row_product(broadcast(grids.offsets[0]), grids.assembly, 0, coefficient)
    minus_scale = -1.0 * scale
    least = most = broadcast(np.float32(1))
    for g in range(len(grids.bounds) - 2):
        source = coefficient if g < grids.n_assembled else entries
        for i in range(grids.bounds[g], grids.bounds[g + 1]):
            first = item(grids.starts, i)
            for k in range(first, item(grids.starts, i + 1)):
                keep_rolled()
                entry = add_row_product(
                    broadcast(item(grids.offsets, k)), grids.assembly, k, source
                )
                prefetch(entries, k + FORWARD)
                store(entries, k, entry)
                store(rounded, k, minus_scale * entry)
            diagonal = -1.0 * load(rounded, first)
            store(rounded, first, 1.0 / if_above(diagonal, 0.0, diagonal, np.nan))
            if g == 0:
                least = if_above(least, diagonal, diagonal, least)
                most = if_above(diagonal, most, diagonal, most)
    return scale, most / least


@routine
def _start(places: Ints, cycle: Cycle, work: _PcgState, loads: Floats) -> None:
    """Start from zero, with the loads scaled for single precision."""
    gather(places, loads, work.r)
    squares = broadcast(0.0)
    for i in range(len(work.r)):
        keep_rolled()
        squares += load(work.r, i) * load(work.r, i)
        store(work.x, i, 0.0)
    size = sqrt(squares)
    to_unit = 1.0 / if_above(size, 0.0, size, 1.0)
    for i in range(len(work.p)):
        keep_rolled()
        r = to_unit * load(work.r, i)
        store(work.r, i, r)
        store(cycle.residual, i, r)
        store(work.p, i, 0.0)
    for i in range(len(cycle.solution)):  # Zero entries multiply it, so no NaN may be left.
        store(cycle.solution, i, 0.0)
    for row in range(_ALPHA, _FALL + 1):
        store(work.scalars, row, 0.0)
    store(work.scalars, _SIZE, size)
    store(work.scalars, _RUNNING, if_above(size, 0.0, 1.0, 0.0))


@routine
def _take_guess(grids: Grids, cycle: Cycle, work: _PcgState, guess: Guess, values: Floats) -> None:
    """Step from zero to the guess."""
    scale, size = load(work.scalars, _SCALE), load(work.scalars, _SIZE)
    factor = if_above(size, 0.0, 1.0 / size / scale, 0.0)
    for i in range(len(work.p)):
        value = item(guess.weights, i) * load(values, item(guess.sources, i))
        store(cycle.rhs, i, factor * value)
    _new_direction(grids.starts, grids.columns, work, cycle.rhs, broadcast(1.0), broadcast(0.0))
    store(work.scalars, _X_ALPHA, scale)
    for i in range(len(work.p)):
        keep_rolled()
        r = load(work.r, i) - scale * load(work.q, i)
        store(work.r, i, r)
        store(cycle.residual, i, r)


@routine
def _first_step(grids: Grids, factor: Factor, cycle: Cycle, work: _PcgState) -> None:
    """Step to the least energy along the solution by full multigrid."""
    scalars, z = work.scalars, cycle.solution
    scale, running = load(scalars, _SCALE), load(scalars, _RUNNING)
    full_multigrid(grids, factor, cycle, work.coarsest, scale)
    rz = broadcast(0.0)
    for i in range(len(work.p)):
        keep_rolled()
        rz += load(work.r, i) * load(z, i)
    curvature = _new_direction(grids.starts, grids.columns, work, z, running, broadcast(0.0))
    alpha = if_above(running, 0.0, if_above(curvature, 0.0, rz / curvature, np.nan), 0.0)
    store(scalars, _ALPHA, alpha)
    store(scalars, _X_ALPHA, alpha)
    store(scalars, _ENERGY, alpha * rz / scale)
    store(scalars, _RZ, np.inf)  # which makes the next beta zero


@routine
def _is_short_of(tolerance: Any, scalars: Floats) -> Any:
    """Return 1 in the lanes whose error, by the decay of their gains, exceeds the tolerance."""
    gain = load(scalars, _GAIN)
    allowed = tolerance * tolerance * load(scalars, _ENERGY) * load(scalars, _FALL)
    return if_above(gain * gain, allowed, 1.0, 0.0)


@routine
def _iterate(
    grids: Grids,
    factor: Factor,
    cycle: Cycle,
    work: _PcgState,
    tolerance: Any,
    max_steps: int,
) -> int:
    """Take steps until no lane is running, and return their number.

    A step lowers the squared energy norm of the error by ``alpha * rz`` (Hestenes and Stiefel,
    1952). The sum of these gains is the solution's energy, and their decay gives what remains.
    """
    starts, columns, scalars = grids.starts, grids.columns, work.scalars
    scale, n_steps = load(scalars, _SCALE), 0
    while _is_any_running(scalars) and n_steps < max_steps:
        running, last_rz, last_gain = (
            load(scalars, _RUNNING),
            load(scalars, _RZ),
            load(scalars, _GAIN),
        )
        rz = _new_residual(starts, columns, cycle, work, load(scalars, _ALPHA))
        rz += finish_cycle(grids, factor, cycle, work.coarsest, scale)
        beta = if_above(running, 0.0, rz / last_rz, 1.0)
        curvature = _new_direction(starts, columns, work, cycle.solution, running, beta)
        alpha = if_above(running, 0.0, if_above(curvature, 0.0, rz / curvature, np.nan), 0.0)
        gain = alpha * rz / scale
        fall = if_above(last_gain, _MAX_GAIN_RATIO * gain, _MAX_GAIN_RATIO * gain, last_gain) - gain
        store(scalars, _ALPHA, alpha)
        store(scalars, _X_ALPHA, alpha)
        store(scalars, _ENERGY, load(scalars, _ENERGY) + gain)
        store(scalars, _RZ, if_above(running, 0.0, rz, last_rz))
        store(scalars, _GAIN, if_above(running, 0.0, gain, last_gain))
        store(scalars, _FALL, if_above(running, 0.0, fall, load(scalars, _FALL)))
        store(scalars, _RUNNING, running * _is_short_of(tolerance, scalars))
        n_steps += 1
    alpha = load(scalars, _X_ALPHA)
    for i in range(len(work.p)):
        keep_rolled()
        store(work.x, i, load(work.x, i) + alpha * load(work.p, i))
    store(scalars, _X_ALPHA, 0.0)
    return n_steps


@routine
def _is_any_running(scalars: Floats) -> bool:
    n_running = 0.0
    for lane in range(LANES):
        n_running += scalars[_RUNNING, lane]
    return n_running > 0


@routine
def _new_residual(starts: Ints, columns: Ints, cycle: Cycle, work: _PcgState, alpha: Any) -> Any:
    """Set ``r -= alpha q``, sweep forward over it, and return the sweep's share of ``r . z``."""
    product = broadcast(0.0)
    for i in range(len(work.q)):
        r = load(work.r, i) - alpha * load(work.q, i)
        store(work.r, i, r)
        product += relax_forward(starts, columns, cycle, i, single(r))
    return product


@routine
def _new_direction(
    starts: Ints, columns: Ints, work: _PcgState, z: Floats, running: Any, beta: Any
) -> Any:
    """Set ``x += alpha p``, ``p = running z + beta p`` and ``q = A p``, and return ``p . q``."""
    entries, x, p, q = work.entries, work.x, work.p, work.q
    alpha, curvature = load(work.scalars, _X_ALPHA), broadcast(0.0)
    for i in range(len(p)):
        old = load(p, i)
        store(x, i, load(x, i) + alpha * old)
        own = single(running) * load(z, i) + single(beta) * old
        store(p, i, own)
        left, diagonal, row = row_product(starts, columns, entries, i, broadcast(0.0), p, FORWARD)
        total = left + diagonal * own
        store(q, i, total)
        add_column(columns, entries, row, own, q)
        curvature += own * (total + left)
    return curvature
