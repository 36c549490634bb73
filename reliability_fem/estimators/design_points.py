"""Each mode's most likely failure point, from a weighted sample of failures and no further solve.

Tilting the weights by ``exp(-k |u|^2 / 2)`` gathers a cluster around its point nearest the origin,
as far as the sample allows. The tilted mean gives the direction. Along it the density falls off
exponentially from the limit state, which therefore lies one standard deviation short of the mean.
"""

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.probability.clustering import cluster
from reliability_fem.probability.importance_density import shrunk_mean
from reliability_fem.probability.weights import effective_size, normalize
from reliability_fem.result.drivers import DesignPoint

MAX_MODES = 8
_LEAST_SHARE = 0.01
_MAX_POINTS = 4000
_SAME_MODE = 0.75  # the cosine of the widest angle between two parts of one mode


def design_points(u: Floats, weights: Floats, rng: np.random.Generator) -> tuple[DesignPoint, ...]:
    """Return the modes with a hundredth of the probability or more, the largest first."""
    rows = np.flatnonzero(weights > 1e-9 * weights.max(initial=0.0))[:_MAX_POINTS]
    if len(rows) < 10:
        return ()
    u, weights = u[rows], weights[rows] / weights[rows].sum()
    labels = cluster(u, weights, 24, rng)
    shares = np.bincount(labels, weights)
    points = [_nearest(u[labels == k], weights[labels == k]) for k in range(len(shares))]
    modes: dict[int, float] = {}
    for k in sorted(range(len(shares)), key=lambda k: float(points[k] @ points[k])):
        home = next((j for j in modes if _is_beyond(points[k], points[j])), k)
        if home != k or shares[k] >= _LEAST_SHARE / 2:
            modes[home] = modes.get(home, 0.0) + float(shares[k])
    largest = sorted(modes, key=modes.__getitem__, reverse=True)[:MAX_MODES]
    return tuple(
        DesignPoint(u=points[k], share=modes[k]) for k in largest if modes[k] >= _LEAST_SHARE
    )


def _is_beyond(point: Floats, nearer: Floats) -> bool:
    return bool(point @ nearer >= _SAME_MODE * np.linalg.norm(point) * np.linalg.norm(nearer))


def _nearest(u: Floats, weights: Floats) -> Floats:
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
