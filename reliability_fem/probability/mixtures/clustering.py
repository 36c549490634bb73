"""Clusters of a weighted sample in standard normal space, where 1 is a natural length.

k-means is started with too many centres. Clusters are then merged for as long as that raises
the Bayesian evidence, so the sample decides their number, and noise in many dimensions makes none.
"""

import numpy as np
from scipy.sparse import csc_matrix

from reliability_fem.arrays import Floats, Ints
from reliability_fem.probability.mixtures.tuning import FIT


def cluster(
    u: Floats,
    weights: Floats,
    n_seeds: int,
    rng: np.random.Generator,
    centres: Floats | None = None,
) -> Ints:
    """Cluster the ``(n, dim)`` points `u` with positive `weights`.

    The search starts from the ``(K, dim)`` `centres`, or from the mean, and `n_seeds` more.

    Returns
    -------
    Ints
        Each row's cluster, numbered from 0 with no gaps.
    """
    # Flattened weights give a minor mode a centre of its own.
    rows = slice(None, None, -(-len(u) // FIT.max_seeding_points))
    centres = _seeded(np.ascontiguousarray(u[rows]), np.sqrt(weights[rows]), n_seeds, rng, centres)
    labels = _merged(u, weights, _lloyd(u, weights, centres))
    if labels.max() > 0:
        labels = _merged(u, weights, _lloyd(u, weights, _means(u, weights, labels)))
    return labels


def _seeded(
    u: Floats, weights: Floats, n_seeds: int, rng: np.random.Generator, known: Floats | None
) -> Floats:
    """Add centres by k-means++ (Arthur & Vassilvitskii 2007)."""
    norms, k = np.einsum("nd,nd->n", u, u), FIT.seed_neighbours
    centres = [weights @ u / weights.sum()] if known is None else list(known)
    first = np.array(centres)
    distances = norms + ((first**2).sum(axis=1) - 2 * u @ first.T).min(axis=1)
    for draw in rng.random(n_seeds):
        cumulative = np.cumsum(weights * np.maximum(distances, 0))
        i = min(int(np.searchsorted(cumulative, draw * cumulative[-1])), len(u) - 1)
        near = np.argpartition(norms - 2 * (u @ u[i]), min(k, len(u)) - 1)[:k]
        centres.append(u[near].mean(axis=0) if u.shape[1] > k else u[i])
        distances = np.minimum(distances, norms - 2 * u @ centres[-1] + centres[-1] @ centres[-1])
    return np.array(centres)


def _sums(u: Floats, weights: Floats, labels: Ints) -> Floats:
    return csc_matrix((weights, labels, np.arange(len(u) + 1))) @ u


def _means(u: Floats, weights: Floats, labels: Ints) -> Floats:
    return _sums(u, weights, labels) / np.bincount(labels, weights)[:, None]


def _renumbered(labels: Ints) -> Ints:
    return (np.cumsum(np.bincount(labels) > 0) - 1)[labels]


def _lloyd(u: Floats, weights: Floats, centres: Floats) -> Ints:
    for _ in range(FIT.kmeans_iterations):
        labels = _renumbered(np.argmax(u @ centres.T - 0.5 * (centres**2).sum(axis=1), axis=1))
        centres = _means(u, weights, labels)
    return labels


def _merged(u: Floats, weights: Floats, labels: Ints) -> Ints:
    """Merge the best pair down to one cluster, and return the best partition on the way."""
    dim, sums = u.shape[1], _sums(u, weights, labels)
    gram = sums @ sums.T
    norms = np.einsum("nd,nd->n", u, u)
    moments = np.array([np.bincount(labels, weights * x) for x in (1.0, weights, norms)])
    prior = max(moments[2].sum() / moments[0].sum() - dim, FIT.min_squared_distance) / dim
    owner = np.arange(len(sums))
    lengths, alive = np.diag(gram), np.ones(len(sums), dtype=bool)  # a view, which follows gram
    alone = _criterion(moments, lengths, dim, prior)
    pairs = moments[:, :, None] + moments[:, None], lengths[:, None] + lengths + 2 * gram
    change = _criterion(*pairs, dim, prior) - alone - alone[:, None]
    np.fill_diagonal(change, np.inf)
    best, total, least = owner, 0.0, 0.0
    for _ in range(len(sums) - 1):
        # Sorted, since only rounding tells (i, j) from (j, i), and it differs between processors.
        i, j = sorted(divmod(int(change.argmin()), len(sums)))
        total += change[i, j]
        alone[i] += alone[j] + change[i, j]
        moments[:, i] += moments[:, j]
        gram[i] += gram[j]
        gram[:, i] += gram[:, j]
        alive[j] = False
        joined = _criterion(
            moments + moments[:, [i]], lengths + lengths[i] + 2 * gram[i], dim, prior
        )
        change[i] = change[:, i] = np.where(alive, joined - alone - alone[i], np.inf)
        change[j] = change[:, j] = change[i, i] = np.inf
        owner = np.where(owner == j, i, owner)
        if total <= least:
            best, least = owner, total
    return _renumbered(best[labels])


def _criterion(moments: Floats, squared_sum: Floats, dim: int, prior: float) -> Floats:
    """Return a cluster's negative log evidence, as a round Gaussian of variance 1 or more.

    Its mean has the prior ``N(0, prior I)``, and it counts as its effective number of points.
    """
    mass, squared_weights, squared_norms = moments
    n, squared_mean = mass**2 / squared_weights, squared_sum / mass**2
    spread = squared_norms / mass - squared_mean
    variance = np.maximum(spread / dim, 1.0)
    misfit = dim * np.log(variance) + spread / variance - 2 * np.log(mass)
    penalty = dim * np.log1p(n * prior / variance) + squared_mean / (prior + variance / n)
    return 0.5 * mass * (misfit + penalty / n)
