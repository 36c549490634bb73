"""Clusters of a weighted sample in standard normal space, where 1 is a natural length.

k-means is started with too many centres. Clusters are then merged for as long as that lowers
Akaike's criterion, so the sample decides their number, and noise in many dimensions makes none.
"""

import numpy as np

from reliability_fem.arrays import Floats, Ints

_LLOYD_STEPS = 4


def cluster(
    u: Floats,
    weights: Floats,
    n_seeds: int,
    rng: np.random.Generator,
    centres: Floats | None = None,
) -> Ints:
    """Return each row's cluster, from 0. The search starts from `centres` and `n_seeds` more."""
    # Flattened weights give a minor mode a centre of its own.
    labels = _lloyd(u, weights, _seeded(u, np.sqrt(weights), n_seeds, rng, centres))
    labels = _merged(u, weights, labels)
    if labels.max() > 0:
        labels = _merged(u, weights, _lloyd(u, weights, _means(u, weights, labels)))
    return labels


def _seeded(
    u: Floats, weights: Floats, n_seeds: int, rng: np.random.Generator, known: Floats | None
) -> Floats:
    """Add centres by k-means++ (Arthur & Vassilvitskii 2007)."""
    norms = np.einsum("nd,nd->n", u, u)
    centres = [weights @ u / weights.sum()] if known is None else list(known)
    first = np.array(centres)
    distances = norms + ((first**2).sum(axis=1) - 2 * u @ first.T).min(axis=1)
    for draw in rng.random(n_seeds):
        chances = np.cumsum(weights * np.maximum(distances, 0))
        i = min(int(np.searchsorted(chances, draw * chances[-1])), len(u) - 1)
        # A single point's length is mostly noise in many dimensions, and nobody would join it.
        products = u @ u[i]
        near = np.argpartition(norms - 2 * products, min(3, len(u) - 1))[:4]
        centres.append(u[near].mean(axis=0) if u.shape[1] > 4 else u[i])
        distances = np.minimum(distances, norms - 2 * u @ centres[-1] + centres[-1] @ centres[-1])
    return np.array(centres)


def _members(weights: Floats, labels: Ints) -> Floats:
    return (labels == np.arange(labels.max() + 1)[:, None]) * weights


def _means(u: Floats, weights: Floats, labels: Ints) -> Floats:
    members = _members(weights, labels)
    return members @ u / members.sum(axis=1)[:, None]


def _renumbered(labels: Ints) -> Ints:
    return (np.cumsum(np.bincount(labels) > 0) - 1)[labels]


def _lloyd(u: Floats, weights: Floats, centres: Floats) -> Ints:
    for _ in range(_LLOYD_STEPS):
        labels = _renumbered(np.argmax(u @ centres.T - 0.5 * (centres**2).sum(axis=1), axis=1))
        centres = _means(u, weights, labels)
    return labels


def _merged(u: Floats, weights: Floats, labels: Ints) -> Ints:
    """Merge the best pair down to one cluster, and return the best partition on the way."""
    dim, members = u.shape[1], _members(weights, labels)
    sums = members @ u
    gram = sums @ sums.T
    moments = np.array([members.sum(axis=1), members @ weights, members @ (u**2).sum(axis=1)])
    owner = np.arange(len(sums))
    barred = np.tril(np.full(gram.shape, np.inf))
    best, total, least = owner, 0.0, 0.0
    for _ in range(len(sums) - 1):
        lengths = np.diag(gram)
        alone = _criterion(moments, lengths, dim)
        joined = _criterion(
            moments[:, :, None] + moments[:, None], lengths[:, None] + lengths + 2 * gram, dim
        )
        change = joined - alone - alone[:, None] + barred
        i, j = divmod(int(change.argmin()), len(sums))
        total += change[i, j]
        moments[:, i] += moments[:, j]
        gram[i] += gram[j]
        gram[:, i] += gram[:, j]
        barred[j] = barred[:, j] = np.inf
        owner = np.where(owner == j, i, owner)
        if total <= least:
            best, least = owner, total
    return _renumbered(best[labels])


def _criterion(moments: Floats, squared_sum: Floats, dim: int) -> Floats:
    """Return a cluster's part of the criterion, as a round Gaussian of variance 1 or more."""
    mass, squared_weights, squared_norms = moments
    spread = squared_norms / mass - squared_sum / mass**2
    variance = np.maximum(spread / dim, 1.0)
    misfit = 0.5 * (dim * np.log(variance) + spread / variance) - np.log(mass)
    return mass * misfit + dim * squared_weights / mass
