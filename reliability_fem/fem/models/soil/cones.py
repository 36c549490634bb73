"""The arithmetic of a Newton step at each stress point, with a sample in each SIMD lane.

The yield condition puts z = (z0, s) in the cone |s| <= z0, where z0 = b + g p is the shear strength
under the pressure p. Its multiplier y = (y0, y1, y2) lies in the same cone: (y1, y2) is minus the
rate of shear, and g y0 the rate of dilation. Both are measured as `elements.Triangles.strain` does.

Nesterov and Todd's scaling V = eta^2 (2 w w' - J), with J = diag(1, -1, -1), takes y to z. The
linearised condition of complementarity is then dz = V (r - dy), where r is what a step aims to add
to y. With the flow rule, that leaves the change of stress as D times the change of strain rate,
plus a known part; just as for an elastic solid with the moduli D. See Vandenberghe (2010), The
CVXOPT linear and quadratic cone program solvers.

A state, or a change of it, is a ``(7 * n_points, LANES)`` array: p, s1, s2, z0, y0, y1 and y2 at
all points. So it begins with the stress.
"""

from typing import Any

from reliability_fem.arrays import Floats
from reliability_fem.fem.simd.intrinsics import (
    broadcast,
    if_above,
    inlined,
    kernel,
    load,
    sqrt,
    store,
)

P, S1, S2, Z0, Y0, Y1, Y2 = range(7)
N_PARTS = 7
# The parts of a scaling. V = (1, n)(1, n)' / SOFT + S, and D = BULK (1, g n)(1, g n)' + S, each
# with the compliance added. That itself follows all points' parts.
_G, _BULK, _SOFT, _N1, _N2, _S11, _S12, _S22, _W0, _W1, _W2, _ETA = range(12)
N_SCALING_PARTS = 12
# The parts of a point's terms: g, the strength's excess b + g p - z0, its loss by a unit of the
# factor, and the three misfits of the flow rule.
SLOPE, EXCESS, LOSS, FLOW = range(4)
N_TERMS = 6

Vector = tuple[Any, Any, Any]


@kernel
def measure(
    state: Floats, strain: Floats, strength: Floats, squared: Floats, terms: Floats, sums: Floats
) -> None:
    """Find a state's `terms`, with the `strength` (c, then tan phi) reduced by sqrt(`squared`).

    The `sums` over the points are z . y; y0 z0; a mean of y0 over one of z0, both weighted by
    that; y0 times the loss, the excess and its size; the work of the flow rule's misfits; and by
    how much the stresses exceed yield.
    """
    n, square = len(state) // N_PARTS, load(squared, 0)
    gap = work = rate = stress = lost = spare = misfit = unruly = beyond = broadcast(0.0)
    for i in range(n):
        (z0, s1, s2), (y0, y1, y2) = _pair(state, i, n)
        p, tangent = load(state, i), load(strength, n + i)
        scale = 1.0 / sqrt(square + tangent * tangent)
        g, limit = scale * tangent, scale * (load(strength, i) + tangent * p)
        loss = square * scale * scale * z0
        e0, e1, e2 = (
            load(strain, i) + g * y0,
            load(strain, n + i) + y1,
            load(strain, 2 * n + i) + y2,
        )
        _put(terms, SLOPE * n + i, n, (g, limit - z0, loss))
        _put(terms, FLOW * n + i, n, (e0, e1, e2))
        gap += z0 * y0 + s1 * y1 + s2 * y2
        work += y0 * z0
        rate += y0 * z0 * y0
        stress += y0 * z0 * z0
        lost += y0 * loss
        spare += y0 * (limit - z0)
        misfit += y0 * _size(limit - z0)
        unruly += _size(e0 * p) + _size(e1 * s1 + e2 * s2)
        over = sqrt(s1 * s1 + s2 * s2) - limit
        beyond += over + _size(over)
    _put(sums, 0, 1, (gap, work, rate / stress))
    _put(sums, 3, 1, (lost, spare, misfit))
    store(sums, 6, unruly)
    store(sums, 7, beyond)


@kernel
def linearise(
    state: Floats,
    terms: Floats,
    scaling: Floats,
    moduli: Floats,
    predictor: Floats,
    by_factor: Floats,
) -> None:
    """Find the `scaling` and the `moduli` D, and two changes of state at a fixed strain rate.

    The `predictor` aims at exact complementarity, and `by_factor` answers a unit of the factor.
    The last row of `scaling` gives a small elastic compliance, which bounds D where the soil is
    rigid or has no friction. It acts on changes of stress alone, so it does not move the limit.
    """
    n, zero = len(state) // N_PARTS, broadcast(0.0)
    yielding = load(scaling, N_SCALING_PARTS * n)
    for i in range(n):
        z, y = _pair(state, i, n)
        of_z, of_y = 1.0 / sqrt(_product(z, z)), 1.0 / sqrt(_product(y, y))
        norm = 1.0 / sqrt(2.0 + 2.0 * of_z * of_y * (z[0] * y[0] + z[1] * y[1] + z[2] * y[2]))
        w0 = norm * (of_z * z[0] + of_y * y[0])
        w1, w2 = norm * (of_z * z[1] - of_y * y[1]), norm * (of_z * z[2] - of_y * y[2])
        eta2, spread = of_y / of_z, 2.0 * w0 * w0 - 1.0
        # S has the eigenvalues eta2 across (w1, w2), and eta2 / spread along it.
        across, along = 1.0 / (1.0 + yielding * eta2), 1.0 / (spread + yielding * eta2)
        n1, n2 = 2.0 * along * w0 * w1, 2.0 * along * w0 * w2
        least, rest = eta2 * along, 2.0 * eta2 * along * across
        s11, s12, s22 = least + rest * w2 * w2, 0.0 - rest * w1 * w2, least + rest * w1 * w1
        soft = (1.0 / eta2 + 2.0 * yielding * w0 * (n1 * w1 + n2 * w2)) / spread
        g = load(terms, SLOPE * n + i)
        bulk = 1.0 / (g * g * soft + yielding)
        _put(scaling, _G * n + i, n, (g, bulk, soft))
        _put(scaling, _N1 * n + i, n, (n1, n2, s11))
        _put(scaling, _S12 * n + i, n, (s12, s22, w0))
        _put(scaling, _W1 * n + i, n, (w1, w2, sqrt(eta2)))
        d1, d2 = bulk * g * n1, bulk * g * n2
        _put(moduli, i, n, (bulk, d1, d2))
        _put(moduli, 3 * n + i, n, (d1 * g * n1 + s11, d1 * g * n2 + s12, d2 * g * n2 + s22))

        nothing, aim = (zero, zero, zero), (0.0 - y[0], 0.0 - y[1], 0.0 - y[2])
        flow, excess = get_three(terms, FLOW * n + i, n), load(terms, EXCESS * n + i)
        _respond(scaling, i, n, flow, aim, excess, predictor, False)
        _respond(scaling, i, n, nothing, nothing, 0.0 - load(terms, LOSS * n + i), by_factor, False)


@kernel
def add_strain(scaling: Floats, strain: Floats, change: Floats) -> None:
    """Add to a `change` of state what a change of `strain` rate brings."""
    n, zero = len(change) // N_PARTS, broadcast(0.0)
    for i in range(n):
        _respond(scaling, i, n, get_three(strain, i, n), (zero, zero, zero), zero, change, True)


@kernel
def correct(state: Floats, scaling: Floats, target: Floats, change: Floats) -> None:
    """Make the predicted `change` aim at z . y = `target`, with Mehrotra's second-order term."""
    n, zero = len(state) // N_PARTS, broadcast(0.0)
    for i in range(n):
        w, eta = get_three(scaling, _W0 * n + i, n), load(scaling, _ETA * n + i)
        back = (w[0], 0.0 - w[1], 0.0 - w[2])
        dz, dy = _pair(change, i, n)
        a, b, v = _boost(back, dz), _boost(w, dy), _boost(w, get_three(state, Y0 * n + i, n))
        r0 = load(target, 0) - a[0] * b[0] - a[1] * b[1] - a[2] * b[2]
        r1, r2 = 0.0 - a[0] * b[1] - b[0] * a[1], 0.0 - a[0] * b[2] - b[0] * a[2]
        # Divide r by v, in the algebra whose product has just been taken.
        scale = 1.0 / (eta * eta * v[0])
        x0 = _product(v, (r0, r1, r2)) / _product(v, v)
        aim = _boost(back, (scale * x0 * v[0], scale * (r1 - x0 * v[1]), scale * (r2 - x0 * v[2])))
        _respond(scaling, i, n, (zero, zero, zero), aim, zero, change, True)


@kernel
def overshoot(state: Floats, change: Floats, out: Floats) -> None:
    """Find 1 over the longest step that stays in all cones; NaN if anything is not finite."""
    n = len(state) // N_PARTS
    most = check = broadcast(0.0)
    for i in range(n):
        (z, y), (dz, dy) = _pair(state, i, n), _pair(change, i, n)
        for x, dx in ((z, dz), (y, dy)):
            scale = 1.0 / _product(x, x)
            half = scale * _product(x, dx)
            root = sqrt(_size(half * half - scale * _product(dx, dx))) - half
            most = if_above(root, most, root, most)
            check += 0.0 * root
    store(out, 0, most + check)


@kernel
def add_multiple(x: Floats, factor: Floats, change: Floats) -> None:
    """Add `factor` times `change` to x; but leave alone a lane whose factor is 0 or NaN."""
    by = load(factor, 0)
    for i in range(len(x)):
        store(x, i, if_above(_size(by), 0.0, load(x, i) + by * load(change, i), load(x, i)))


@inlined
def _respond(
    scaling: Floats, i: int, n: int, e: Vector, r: Vector, excess: Any, out: Floats, adds: bool
) -> None:
    """Store or add the change of state that a strain rate e, an aim r and an `excess` bring."""
    g, bulk, soft = get_three(scaling, _G * n + i, n)
    n1, n2, s11 = get_three(scaling, _N1 * n + i, n)
    s12, s22 = load(scaling, _S12 * n + i), load(scaling, _S22 * n + i)
    q1, q2, yielding = r[1] + e[1], r[2] + e[2], load(scaling, N_SCALING_PARTS * n)
    q0 = r[0] + n1 * q1 + n2 * q2
    dp = bulk * (e[0] + g * (q0 - soft * excess))
    dz0 = g * dp + excess
    ds1, ds2 = n1 * dz0 + s11 * q1 + s12 * q2, n2 * dz0 + s12 * q1 + s22 * q2
    at, dy1, dy2 = i, yielding * ds1 - e[1], yielding * ds2 - e[2]
    for part in (dp, ds1, ds2, dz0, q0 - soft * dz0, dy1, dy2):
        store(out, at, load(out, at) + part if adds else part)
        at += n


@inlined
def get_three(x: Floats, i: int, n: int) -> Vector:
    """Return three successive parts of x at point i of n."""
    return load(x, i), load(x, i + n), load(x, i + 2 * n)


@inlined
def _put(x: Floats, i: int, n: int, values: Vector) -> None:
    store(x, i, values[0])
    store(x, i + n, values[1])
    store(x, i + 2 * n, values[2])


@inlined
def _pair(state: Floats, i: int, n: int) -> tuple[Vector, Vector]:
    s1, s2, z0 = get_three(state, S1 * n + i, n)
    return (z0, s1, s2), get_three(state, Y0 * n + i, n)


@inlined
def _product(a: Vector, b: Vector) -> Any:
    return a[0] * b[0] - a[1] * b[1] - a[2] * b[2]


@inlined
def _boost(w: Vector, x: Vector) -> Vector:
    """Return x times the square root of 2 w w' - J."""
    along = w[1] * x[1] + w[2] * x[2]
    shift = x[0] + along / (1.0 + w[0])
    return w[0] * x[0] + along, x[1] + shift * w[1], x[2] + shift * w[2]


@inlined
def _size(x: Any) -> Any:
    return if_above(x, 0.0, x, 0.0 - x)
