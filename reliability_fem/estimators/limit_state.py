"""Two local questions to a limit state: its slope at a point, and where a ray first fails."""

from collections.abc import Callable

import numpy as np

from reliability_fem.arrays import Floats

# From (n, d) standard normal rows to n values of g.
Function = Callable[[Floats], Floats]


def gradient(g: Function, u: Floats, step: float, *, central: bool = True) -> tuple[float, Floats]:
    """Return g and its gradient at the point `u`, by finite differences in one batch.

    Central differences take ``2 d + 1`` solves, and forward ones ``d + 1``.

    Returns
    -------
    value, gradient
        The ``(d,)`` gradient is zero where the differences are rounding error alone, and is not
        finite where g is not.
    """
    offsets = step * np.eye(len(u))
    values = g(np.vstack([u, u + offsets, u - offsets] if central else [u, u + offsets]))
    ahead, behind = values[1 : len(u) + 1], values[len(u) + 1 :] if central else values[0]
    with np.errstate(invalid="ignore"):
        slopes = (ahead - behind) / (2 * step if central else step)
        if np.abs(slopes).max() * step < 1e-12 * abs(values[0]):
            slopes = np.zeros(len(u))
    return float(values[0]), slopes


def first_failure(
    g: Function, ends: Floats, safe: float, failing: float, *, n_points: int, n_rounds: int
) -> Floats:
    """Return how far along each ray from the origin g first fails, by repeated section.

    Each round solves `n_points` evenly spaced points in every ray's bracket, in one batch, and so
    shrinks it by a factor of ``n_points + 1``. Only the sign of g is read. One point is bisection.

    Parameters
    ----------
    ends
        ``(n, d)``: the rays are ``t * ends``.
    safe, failing
        The first bracket in t. It is taken on trust that every ray fails at `failing`.

    Returns
    -------
    ``(n,)`` values of t, at which g fails.
    """
    rays = np.arange(len(ends))
    low, high = np.full(len(ends), safe), np.full(len(ends), failing)
    for _ in range(n_rounds if len(ends) else 0):
        t = np.linspace(low, high, n_points + 2, axis=1)
        points = (t[:, 1:-1, None] * ends[:, None]).reshape(-1, ends.shape[1])
        failed = np.column_stack([g(points).reshape(-1, n_points) <= 0, np.ones(len(ends), bool)])
        low, high = t[rays, failed.argmax(axis=1)], t[rays, failed.argmax(axis=1) + 1]
    return high
