"""Each mode's most likely failure point, from a weighted sample of failures.

Tilting the weights by ``exp(-k |u|^2 / 2)`` gathers a cluster around its point nearest the origin,
as far as the sample allows. The tilted mean gives the direction. Along it the density falls off
exponentially from the limit state, which therefore lies one standard deviation short of the mean.
That takes no solve, but such a mean need not fail; a few solves along its ray find one that does.
"""

from collections.abc import Sequence

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.estimators.limit_state import LimitStateFunction, first_failure
from reliability_fem.probability.mixtures.clustering import cluster
from reliability_fem.probability.mixtures.gaussian_fit import shrunk_mean
from reliability_fem.probability.weights import effective_size, normalize
from reliability_fem.result.records import DesignPoint

_MAX_MODES = 8
_N_STEPS, _N_ROUNDS = 8, 3  # they place a point to a part in 500
SOLVES_PER_MODE = _N_STEPS * _N_ROUNDS
_OFF_ZERO = 1e-6  # no solve gets an input of exactly 0, which no draw does and g may divide by
_MIN_SHARE = 0.01
_MAX_POINTS = 4000
_MIN_COSINE = 0.75  # the cosine of the widest angle between two clusters of one mode


def design_points(u: Floats, weights: Floats, rng: np.random.Generator) -> tuple[DesignPoint, ...]:
    """Return the modes with a hundredth of the probability or more, the largest first.

    Parameters
    ----------
    u, weights
        ``(n, d)`` failing points in standard normal space, and their ``(n,)`` weights on any scale.

    Returns
    -------
    Points that are estimates and need not fail; `on_limit_state` makes them do so. There are none
    for fewer than ten samples.
    """
    rows = np.flatnonzero(weights > 1e-9 * weights.max(initial=0.0))[:_MAX_POINTS]
    if len(rows) < 10:
        return ()
    u, weights = u[rows], weights[rows] / weights[rows].sum()
    labels = cluster(u, weights, 24, rng)
    shares = np.bincount(labels, weights)
    points = [_nearest(u[labels == k], weights[labels == k]) for k in range(len(shares))]
    modes: dict[int, float] = {}
    for k in sorted(range(len(shares)), key=lambda k: float(points[k] @ points[k])):
        mode = next((j for j in modes if _is_beyond(points[k], points[j])), k)
        if mode != k or shares[k] >= _MIN_SHARE / 2:
            modes[mode] = modes.get(mode, 0.0) + float(shares[k])
    largest = sorted(modes, key=modes.__getitem__, reverse=True)[:_MAX_MODES]
    kept = [k for k in largest if modes[k] >= _MIN_SHARE]
    return tuple(DesignPoint(u=points[k], share=modes[k]) for k in kept)


def on_limit_state(
    points: Sequence[DesignPoint], failing: Floats, g: LimitStateFunction, n_solves: float
) -> tuple[DesignPoint, ...]:
    """Return the points, each moved along its ray from the origin to where g first fails.

    The nearest of the `failing` rows stands in where the ray misses the failure region, and for
    the points that `n_solves` do not pay for. Each point takes up to `SOLVES_PER_MODE`.

    Parameters
    ----------
    points
        As `design_points` returns them.
    failing
        ``(n, d)`` standard normal points that are known to fail.

    Returns
    -------
    tuple
        Points that do fail, the largest share first. Those that meet are merged.
    """
    if not points:
        return ()
    u = np.array([point.u for point in points])
    squares = (failing**2).sum(axis=1)
    # The least of |x|^2 + |x - u|^2: near the origin, and in the point's own mode.
    found = failing[(squares - u @ failing.T).argmin(axis=1)]
    for k, point in enumerate(points[: int(min(n_solves / SOLVES_PER_MODE, len(points)))]):
        ray = point.u + _OFF_ZERO * found[k]
        first = _along_ray(ray * np.linalg.norm(found[k]) / np.linalg.norm(ray), g)
        found[k] = found[k] if first is None else first
    # Two may have met, as they do where the origin fails.
    rows, owners = np.unique(found + 0.0, axis=0, return_inverse=True)
    shares = np.bincount(owners.ravel(), [point.share for point in points])
    return tuple(DesignPoint(u=rows[k], share=float(shares[k])) for k in np.argsort(-shares))


def _along_ray(end: Floats, g: LimitStateFunction) -> Floats | None:
    """Return the first point that fails on the way from the origin to `end`, if any is seen."""
    steps = np.linspace(_OFF_ZERO, 1, _N_STEPS)
    failed = g(np.outer(steps, end)) <= 0
    if failed[0] or not failed.any():
        return 0 * end if failed[0] else None
    bracket = steps[failed.argmax() - 1], steps[failed.argmax()]
    return end * first_failure(g, end[None], *bracket, n_points=_N_STEPS, n_rounds=_N_ROUNDS - 1)


def _is_beyond(point: Floats, nearer: Floats) -> bool:
    return bool(point @ nearer >= _MIN_COSINE * np.linalg.norm(point) * np.linalg.norm(nearer))


def _nearest(u: Floats, weights: Floats) -> Floats:
    """Return a cluster's design point: its most tilted mean, less one deviation along it."""
    log_weights, squares = np.log(weights), (u**2).sum(axis=1)
    weights = weights / weights.sum()
    for tilt in 2.0 ** np.arange(-2, 8):
        tilted = normalize(log_weights - 0.5 * tilt * squares)
        if effective_size(tilted) < 15 + 5 * u.shape[1]:
            break
        weights = tilted
    mean = weights @ u
    mean = shrunk_mean(mean, float(weights**2 @ ((u - mean) ** 2).mean(axis=1)))
    length = np.linalg.norm(mean)
    if length == 0:
        return mean
    along = u @ mean / length
    centre = weights @ along
    return mean / length * max(centre - np.sqrt(weights @ (along - centre) ** 2), 0.0)
