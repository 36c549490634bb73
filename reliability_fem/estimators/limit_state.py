"""Two local questions to a limit state: its slope at a point, and where a ray first fails."""

import hashlib
from collections.abc import Callable
from functools import partial

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.estimators.ahead import announce_gradient
from reliability_fem.estimators.base import Level, least_step

# From (n, d) standard normal rows to n values of g.
LimitStateFunction = Callable[[Floats], Floats]
# From a point, and whether differences must be central, to g and its gradient there.
Linearize = Callable[[Floats, bool], tuple[float, Floats]]


def gradient(
    g: LimitStateFunction, u: Floats, step: float, *, central: bool = True
) -> tuple[float, Floats]:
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


class Slopes:
    """A level's limit states one at a time, with their gradients, for a local search.

    No point is solved twice: a system's limit states share their solves, and a forward difference
    starts from the value that a line search has found.

    Parameters
    ----------
    step
        Of the differences, which also stand in for a gradient that fails.
    """

    def __init__(self, level: Level, step: float) -> None:
        self._level, self._step = level, max(step, least_step(level))
        self._outputs: dict[bytes, Floats] = {}
        self._gradients: dict[bytes, Floats] = {}

    def count(self) -> int:
        """Return the number of limit states."""
        self.values(0, np.zeros((1, self._level.dim)))  # where every search starts
        return max(map(len, self._outputs.values()))

    def values(self, k: int, u: Floats) -> Floats:
        """Return limit state `k` at each row of `u`."""
        keys = [_key(row) for row in u]
        if new := [i for i, key in enumerate(keys) if key not in self._outputs]:
            for i, row in zip(new, self._level.outputs(u[new]), strict=True):
                self._outputs[keys[i]] = row[: len(row) - self._level.n_responses]
        # A batch in which every solve failed may have one column only.
        return np.array([(row := self._outputs[key])[min(k, len(row) - 1)] for key in keys])

    def at(self, k: int, u: Floats, central: bool = False) -> tuple[float, Floats]:
        """Return limit state `k` and its gradient at the point `u`, as `gradient` does."""
        if self._level.has_gradient:
            if (key := u.tobytes()) not in self._gradients and _key(u) not in self._outputs:
                announce_gradient(self._level, u[None])
            if not np.isfinite(value := float(self.values(k, u[None])[0])):
                return value, np.full(len(u), np.nan)
            if key not in self._gradients:
                self._gradients[key] = self._level.gradient(u[None]).reshape(-1, len(u))
            slopes = self._gradients[key][min(k, len(self._gradients[key]) - 1)]
            if np.isfinite(slopes).all():
                return value, slopes
        return gradient(partial(self.values, k), u, self._step, central=central)


def _key(u: Floats) -> bytes:
    return hashlib.blake2b(u.tobytes(), digest_size=16).digest()


def first_failure(
    g: LimitStateFunction,
    ends: Floats,
    safe: float,
    failing: float,
    *,
    n_points: int,
    n_rounds: int,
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
