"""Conjugate gradients in single precision, which gain a few digits at half the price.

They need no product with the matrix (Eisenstat, 1981, SIAM J. Sci. Stat. Comput. 2). In the terms
of `v_cycle`, the residual r is kept as y, with ``(D - L) y = r``, and the direction p as s, with
``(D - L.T) p = D s``. The cycle's solution is then ``y + L e / D``, and

    p . A p = p . D (2 s - p),    A p = (D - L) (p + t),    (D - L) t = D (s - p).

So the backward sweep gives p and its curvature, and the forward one gives t and the next y.

Rounding changes A by about ``eps D``. With the condition k, the largest ``p . D p / p . A p``, the
error of a solution c then has an energy of at most ``eps^2 k c . D c``. A lane stops soon after
that. Where k is too large for any gain, it makes just one cycle.
"""

from typing import Any

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.simd.intrinsics import (
    broadcast,
    if_above,
    is_any,
    keep_rolled,
    load,
    routine,
    single,
    store,
)
from reliability_fem.fem.solvers.direct.cholesky import Factor
from reliability_fem.fem.solvers.multigrid.galerkin import Grids
from reliability_fem.fem.solvers.multigrid.progress import (
    CONDITION,
    ENERGY,
    GAIN,
    SCALE,
    STEPS,
    fall_of,
    has_steps_left,
    is_short_of,
)
from reliability_fem.fem.solvers.multigrid.v_cycle import (
    BACKWARD,
    FORWARD,
    Cycle,
    add_column,
    added,
    correct_coarsely,
    no_sum,
    row_product,
)

_EPS_SQUARED = 2.0**-50  # Rounding errs by 2^-24 at most, and in the mean by a third of that.
# Of a direction's energy. With fewer sure digits, the restarts lose more than is gained.
_MAX_ROUNDING = 1e-3
# The bound is met only if all cells round alike, so it pays to go on to this share of it.
_BELOW_ROUNDING = 0.1


@routine
def solve_roughly(
    grids: Grids,
    factor: Factor,
    cycle: Cycle,
    coarsest: Floats,
    scalars: Floats,
    product: Any,
    unit: Any,
    active: Any,
    tolerance: Any,
    max_steps: float,
) -> Any:
    """Go on from a forward sweep whose ``y . D y`` is `product`, and add c to ``cycle.start``.

    Energies here are those of the `scalars` over `unit`. Only the `active` lanes take steps.

    Returns
    -------
    tuple
        ``r . c``, the number of cycles in c, and in the `scalars`' units the last gain, its fall
        and the energy that rounding may have left.
    """
    starts, columns, n = grids.starts, grids.columns, len(cycle.direction)
    total = n_cycles = spread = fall = broadcast(0.0)
    gain, last_rz, is_first = load(scalars, GAIN), broadcast(np.inf), 1.0
    while True:
        rz = product + correct_coarsely(grids, factor, cycle, coarsest, load(scalars, SCALE))
        beta = if_above(active, 0.0, rz / last_rz, 0.0)
        curvature, size = _sweep_backward(starts, columns, cycle, single(beta))
        own, known = size / curvature, load(scalars, CONDITION)
        condition = if_above(own, known, own, known)
        is_sound = if_above(_MAX_ROUNDING, _EPS_SQUARED * condition * own, active, 0.0)
        is_sound = if_above(curvature, 0.0, is_sound, 0.0)
        # A lane that once fails stays with one cycle, so that its outer directions are conjugate.
        condition = if_above(is_sound, 0.0, condition, if_above(active, 0.0, np.inf, known))
        store(scalars, CONDITION, condition)
        store(scalars, STEPS, load(scalars, STEPS) + active)
        alpha = if_above(is_sound, 0.0, rz / curvature, is_first * active)
        total += if_above(alpha, 0.0, alpha * rz, 0.0)
        n_cycles += if_above(alpha, 0.0, 1.0, 0.0)
        spread += if_above(is_sound, 0.0, alpha * alpha * size * condition, 0.0)
        fall = if_above(is_sound, 0.0, fall_of(gain, unit * alpha * rz), fall)
        gain = if_above(is_sound, 0.0, unit * alpha * rz, gain)
        rounding = _EPS_SQUARED * unit * spread
        allowed = tolerance * tolerance * (load(scalars, ENERGY) + unit * total)
        goal, least = allowed - rounding, _BELOW_ROUNDING * rounding
        goal = if_above(goal, least, goal, least)
        active = has_steps_left(scalars, max_steps, is_sound * is_short_of(goal, gain, fall))
        if not is_any(active):
            break
        product = _sweep_forward(starts, columns, cycle, single(alpha))
        last_rz, is_first = rz, 0.0
    for i in range(n):
        keep_rolled()
        store(cycle.start, i, load(cycle.start, i) + single(alpha) * load(cycle.residual, i))
    return total, n_cycles, gain, fall, rounding


@routine
def _sweep_backward(starts: Ints, columns: Ints, cycle: Cycle, beta: Any) -> Any:
    """Update s, turn the `residual` from ``L.T y`` into p; return ``p . A p`` and ``p . D p``."""
    entries, e, p, y, _, s = cycle
    curvature, size = no_sum(), no_sum()
    for i in range(len(s) - 1, -1, -1):
        left, inverse, row = row_product(
            starts, columns, entries, i, single(broadcast(-0.0)), e, BACKWARD
        )
        own_y, right = load(y, i), load(p, i) * inverse
        rise = left * inverse + beta * load(s, i)
        own_s, change = own_y + rise, rise + right
        own = own_y + change
        store(s, i, own_s)
        store(p, i, own)
        add_column(columns, entries, row, change, p)
        weighted = own / inverse
        curvature = added(curvature, weighted * (own_s - right), i)
        size = added(size, weighted * own, i)
    return curvature[0] + curvature[1], size[0] + size[1]


@routine
def _sweep_forward(starts: Ints, columns: Ints, cycle: Cycle, alpha: Any) -> Any:
    """Step along p, turn the `residual` from p into ``L.T y``, and return ``y . D y``."""
    entries, t, residual, y, c, s = cycle
    product = no_sum()
    for i in range(len(s)):
        left, inverse, row = row_product(
            starts, columns, entries, i, single(broadcast(-0.0)), t, FORWARD
        )
        p, image = load(residual, i), load(s, i) + left * inverse
        own = load(y, i) - alpha * image
        store(t, i, image - p)
        store(c, i, load(c, i) + alpha * p)
        store(y, i, own)
        store(residual, i, 0.0)
        add_column(columns, entries, row, own, residual)
        product = added(product, own / inverse * own, i)
    return product[0] + product[1]
