"""Conjugate gradients with a multigrid V-cycle, and a sample in each SIMD lane.

The iteration runs in double precision, so its answer has all digits. Its first direction comes from
full multigrid. The others come from an `inner` iteration, which gains as many digits as single
precision can hold; on an ill-conditioned matrix that is a single V-cycle. A lane that has converged
takes steps of zero until the others have too, and can go on later to a tighter tolerance.

A step's vector updates ride along with the sweeps that read them.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.simd.intrinsics import (
    broadcast,
    if_above,
    inlined,
    is_any,
    item,
    keep_rolled,
    kernel,
    load,
    routine,
    single,
    sqrt,
    store,
)
from reliability_fem.fem.simd.layout import LANES, empty_lanes
from reliability_fem.fem.solvers.constraints import gather, scatter
from reliability_fem.fem.solvers.direct.cholesky import Factor, factorise
from reliability_fem.fem.solvers.elements import ElementMatrices
from reliability_fem.fem.solvers.multigrid.assembly import assemble
from reliability_fem.fem.solvers.multigrid.galerkin import Grids, coarsen
from reliability_fem.fem.solvers.multigrid.inner import solve_roughly
from reliability_fem.fem.solvers.multigrid.lifting import ZERO, Guess
from reliability_fem.fem.solvers.multigrid.progress import (
    ALPHA,
    CONDITION,
    CONTRAST,
    ENERGY,
    FALL,
    GAIN,
    LEAST_CONDITION,
    N_SCALARS,
    ROUNDING,
    RUNNING,
    RZ,
    SCALE,
    SIZE,
    STEPS,
    X_ALPHA,
    fall_of,
    has_steps_left,
    is_running,
    update,
)
from reliability_fem.fem.solvers.multigrid.v_cycle import (
    FORWARD,
    Cycle,
    add_column,
    added,
    full_multigrid,
    no_sum,
    relax_forward,
    row_product,
)
from reliability_fem.fem.solvers.system import System

_HIGH_CONDITION = 1e5  # Samples then reach 1e6, where the inner iteration gives up.
_TINY = float(np.finfo(float).tiny)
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
        *cycle, p = _side_by_side([n_entries, n_all, n_all, n_all, n_all, n, n], np.float32)
        self._cycle = Cycle(*cycle)
        doubles = _side_by_side([n_entries, n_coarsest, n + 1, n + 1, n, N_SCALARS], np.float64)
        self._work = _PcgState._make([*doubles, p])
        self._work.scalars[LEAST_CONDITION] = 0.0

    def learn_from_slow_trial(self) -> None:
        """Keep all samples to single cycles, if the last solve was ill-conditioned as well as slow.

        Restarts would then be many, and each loses what conjugate gradients have learnt. And some
        lanes would need single cycles anyway, and wait for the others' inner steps.
        """
        if self._work.scalars[CONDITION, 0] > _HIGH_CONDITION:
            self._work.scalars[LEAST_CONDITION] = np.inf

    def solve(
        self,
        coefficient: Floats,
        loads: Floats,
        tolerances: Floats,
        max_steps: int,
        is_new: bool = True,
        guess: Guess = ZERO,
    ) -> tuple[Floats, int]:
        """Return the solutions, NaN where there is none, and the most steps that a sample took.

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
            scale, contrast = assemble(grids, coefficient[block], work.entries, cycle.entries)
            store(scalars, SCALE, scale)
            store(scalars, CONTRAST, contrast)
            is_assembled = grids.n_assembled == len(grids.bounds) - 1
            factorise(factor, coefficient[block] if is_assembled else work.entries)
        tolerance = load(tolerances, block) / sqrt(load(scalars, CONTRAST))
        if stage == _RESUME:
            store(scalars, RUNNING, is_running(tolerance, scalars))
        else:
            _start(grids.places, cycle, work, loads[block % len(loads)])
            if len(guess.sources):
                _take_guess(grids, cycle, work, guess, guess.values[block % len(guess.values)])
            _first_step(grids, factor, cycle, work)
        _iterate(grids, factor, cycle, work, tolerance, float(max_steps))
        for lane in range(LANES):
            most_steps = max(most_steps, int(scalars[STEPS, lane]))
        size_or_nan = if_above(load(scalars, RUNNING), 0.0, np.nan, load(scalars, SIZE))
        scatter(grids.places, work.x, size_or_nan + 0.0 * load(work.x, 0), out[block])
    return most_steps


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
        store(cycle.direction, i, 0.0)
    for i in range(len(cycle.solution)):  # Zero entries multiply it, so no NaN may be left.
        store(cycle.solution, i, 0.0)
    for row in range(ALPHA, N_SCALARS):
        store(work.scalars, row, 0.0)
    store(work.scalars, SIZE, size)
    store(work.scalars, RUNNING, if_above(size, 0.0, 1.0, 0.0))


@routine
def _take_guess(grids: Grids, cycle: Cycle, work: _PcgState, guess: Guess, values: Floats) -> None:
    """Step from zero to the guess."""
    scale, size = load(work.scalars, SCALE), load(work.scalars, SIZE)
    factor = if_above(size, 0.0, 1.0 / size / scale, 0.0)
    for i in range(len(work.p)):
        value = item(guess.weights, i) * load(values, item(guess.sources, i))
        store(cycle.rhs, i, factor * value)
    _new_direction(grids.starts, grids.columns, work, cycle.rhs, broadcast(1.0), broadcast(0.0))
    store(work.scalars, X_ALPHA, scale)
    for i in range(len(work.p)):
        keep_rolled()
        r = load(work.r, i) - scale * load(work.q, i)
        store(work.r, i, r)
        store(cycle.residual, i, r)


@routine
def _first_step(grids: Grids, factor: Factor, cycle: Cycle, work: _PcgState) -> None:
    """Step to the least energy along the solution by full multigrid."""
    scalars, z = work.scalars, cycle.solution
    scale, running = load(scalars, SCALE), load(scalars, RUNNING)
    full_multigrid(grids, factor, cycle, work.coarsest, scale)
    rz, size = broadcast(0.0), no_sum()
    for i in range(len(work.p)):
        keep_rolled()
        own, inverse = load(z, i), load(cycle.entries, item(grids.starts, i))
        rz += load(work.r, i) * own
        size = added(size, own / inverse * own, i)
    curvature = _new_direction(grids.starts, grids.columns, work, z, running, broadcast(0.0))
    alpha = _step_length(running, rz, curvature)
    store(scalars, ALPHA, alpha)
    store(scalars, X_ALPHA, alpha)
    store(scalars, ENERGY, alpha * rz / scale)
    condition, contrast = (size[0] + size[1]) / (scale * curvature), load(scalars, CONTRAST)
    least = contrast + load(scalars, LEAST_CONDITION)
    store(scalars, CONDITION, if_above(condition, least, condition, least))
    store(scalars, RZ, np.inf)  # which makes the next beta zero


@routine
def _iterate(
    grids: Grids,
    factor: Factor,
    cycle: Cycle,
    work: _PcgState,
    tolerance: Any,
    max_steps: float,
) -> None:
    """Take steps until each lane has stopped running, or has had `max_steps` cycles of its own."""
    scalars = work.scalars
    store(scalars, STEPS, 0.0)
    while is_any(has_steps_left(scalars, max_steps, load(scalars, RUNNING))):
        _step(grids, factor, cycle, work, tolerance, max_steps)
    alpha = load(scalars, X_ALPHA)
    for i in range(len(work.p)):
        keep_rolled()
        store(work.x, i, load(work.x, i) + alpha * load(work.p, i))
    store(scalars, X_ALPHA, 0.0)


@routine
def _step(
    grids: Grids, factor: Factor, cycle: Cycle, work: _PcgState, tolerance: Any, max_steps: float
) -> None:
    starts, columns, scalars = grids.starts, grids.columns, work.scalars
    active = has_steps_left(scalars, max_steps, load(scalars, RUNNING))
    energy, last_gain = load(scalars, ENERGY), load(scalars, GAIN)
    # The residual is brought back to its first size, or its squares would underflow.
    unit = if_above(last_gain, 0.0, last_gain / energy, 1.0)
    product = _new_residual(starts, columns, cycle, work, 1.0 / sqrt(unit))
    total, n_cycles, inner_gain, inner_fall, rounding = solve_roughly(
        grids,
        factor,
        cycle,
        work.coarsest,
        scalars,
        product,
        unit,
        active,
        tolerance,
        max_steps,
    )
    # Only directions from single cycles are made conjugate. Others leave nothing to the next.
    rz, last_rz = total * sqrt(unit), load(scalars, RZ)
    beta = if_above(active, 0.0, if_above(n_cycles, 1.0, 0.0, rz / last_rz), 1.0)
    curvature = _new_direction(starts, columns, work, cycle.start, active, beta)
    alpha = _step_length(active, if_above(0.0, rz, np.nan, rz), curvature)
    gain = alpha * rz / load(scalars, SCALE)
    # Had the rounded matrix been the true one, the gain would be the inner iteration's.
    misfit = gain - unit * total
    rounding = if_above(n_cycles, 1.0, rounding + misfit * misfit / gain, 0.0)
    store(scalars, ALPHA, alpha)
    store(scalars, X_ALPHA, alpha)
    store(scalars, ENERGY, energy + if_above(active, 0.0, gain, 0.0))
    update(scalars, RZ, active, if_above(n_cycles, 1.0, np.inf, rz))
    update(scalars, GAIN, active, if_above(n_cycles, 1.0, inner_gain, gain))
    update(scalars, FALL, active, if_above(n_cycles, 1.0, inner_fall, fall_of(last_gain, gain)))
    update(scalars, ROUNDING, active, rounding)
    update(scalars, RUNNING, active, is_running(tolerance, scalars))


@inlined
def _step_length(active: Any, rz: Any, curvature: Any) -> Any:
    """Return alpha: NaN if the matrix is not positive definite, and 0 if no residual is left."""
    alpha = if_above(curvature, 0.0, rz / curvature, np.nan)
    return if_above(active, 0.0, if_above(_TINY, rz * rz, 0.0, alpha), 0.0)


@routine
def _new_residual(starts: Ints, columns: Ints, cycle: Cycle, work: _PcgState, factor: Any) -> Any:
    """Set ``r -= alpha q``, sweep forward over `factor` times it, and return ``y . D y``."""
    alpha, product = load(work.scalars, ALPHA), no_sum()
    for i in range(len(work.q)):
        r = load(work.r, i) - alpha * load(work.q, i)
        store(work.r, i, r)
        store(cycle.start, i, 0.0)
        product = added(product, relax_forward(starts, columns, cycle, i, single(factor * r)), i)
    return product[0] + product[1]


@routine
def _new_direction(
    starts: Ints, columns: Ints, work: _PcgState, z: Floats, running: Any, beta: Any
) -> Any:
    """Set ``x += alpha p``, ``p = running z + beta p`` and ``q = A p``, and return ``p . q``."""
    entries, x, p, q = work.entries, work.x, work.p, work.q
    alpha, curvature = load(work.scalars, X_ALPHA), broadcast(0.0)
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
