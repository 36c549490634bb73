"""An importance density, fitted to a weighted sample of the region that it should cover.

Each cluster of the sample gets a Gaussian that departs from the prior only where the sample shows
it beyond doubt: an error e in the mean multiplies the estimator's variance by ``exp(|e|^2)``, so
in hundreds of dimensions noise is dearer than bias. The density holds that Gaussian in three
widths, and two wide parts around the origin, which bound the weights (Hesterberg 1995).
"""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from reliability_fem.arrays import Bools, Floats, Ints
from reliability_fem.probability.mixtures.clustering import cluster
from reliability_fem.probability.mixtures.gaussian import Gaussian, LowRankMixture
from reliability_fem.probability.weights import effective_size, normalize

MAX_CLUSTERS = 256
_MAX_POINTS = 12_000
_MAX_AXES = 10
_MAX_SPAN = 40
_LEAST_SHARE = 2e-4
_LEAST_VARIANCE = 1e-12
# Shares of the sharp, broad and wide Gaussians, and of the spanning and the round one.
_TO_EXPLORE = (0.2, 0.42, 0.18, 0.15, 0.05)
_TO_ESTIMATE = (0.36, 0.35, 0.16, 0.08, 0.05)


@dataclass(frozen=True, eq=False)
class Clusters:
    """A Gaussian for each cluster of a sample, and the clusters' shares of its weight.

    Attributes
    ----------
    sizes
        The number of equally weighted points that each cluster is worth.
    spanning
        A Gaussian around the origin that is wide in every direction in which the sample reaches
        out. It covers the gaps between the clusters, and their mirror images.
    unseen
        The share in clusters of a point or two. As Good (1953) showed, about as much lies in
        clusters that the sample has missed, so the spanning part gets that much more.
    """

    parts: tuple[Gaussian, ...]
    shares: Floats
    sizes: Floats
    spanning: Gaussian
    unseen: float

    @property
    def means(self) -> Floats:
        """The ``(K, dim)`` means."""
        return np.array([part.mean for part in self.parts])

    def only(self, chosen: Bools) -> "Clusters":
        """Return the chosen clusters, with equal shares."""
        parts = tuple(compress(self.parts, chosen))
        shares = np.full(len(parts), 1 / len(parts))
        return replace(self, parts=parts, shares=shares, sizes=self.sizes[chosen])

    def density(self, *, explore: bool = False) -> LowRankMixture:
        """Return the importance density; to `explore`, it is wider and favours minor clusters."""
        *widths, spanning, defensive = _TO_EXPLORE if explore else _TO_ESTIMATE
        spanning = spanning * min(len(self.parts), 4) / 2 + self.unseen
        evened = self.shares**0.3 / np.sum(self.shares**0.3)
        shares = self.shares + (0.6 if explore else 0.2) * (evened - self.shares)
        parts = [widen(part) for widen in (_sharp, _broad, _wide) for part in self.parts]
        dim = len(parts[0].mean)
        radius = self.shares @ [part.mean @ part.mean / dim + part.rest for part in self.parts]
        parts += [self.spanning, Gaussian.isotropic(dim, max(radius, 1.0))]
        return LowRankMixture(parts, [*np.outer(widths, shares).ravel(), spanning, defensive])


def fit_clusters(
    u: Floats, log_weights: Floats, rng: np.random.Generator, start: Clusters | None = None
) -> Clusters:
    """Fit Gaussians to the rows of `u`, beginning from an earlier fit if there is one."""
    rows = _rows_that_count(log_weights, u.shape[1])
    u, log_weights = u[rows], log_weights[rows]
    known = None if start is None or start.means.shape[1] != u.shape[1] else start.means
    n_known = 0 if known is None else len(known)
    n_seeds = min(max(12, len(u) // 40), 64, len(u) // 4 + 1, MAX_CLUSTERS - n_known)
    # Light points show where the modes are as well as heavy ones do.
    flat = _cut(log_weights, max(len(u) // 8, _n_cut(*u.shape)))
    labels = cluster(u, flat, n_seeds, rng, known)
    weights = _cut(log_weights, _n_cut(*u.shape))
    # Half by the raw weights, so that one heavy point in a new place draws the density to it.
    shares = np.bincount(labels, (normalize(log_weights) + weights) / 2)
    parts, sizes = [], []
    for k in np.flatnonzero(shares > _LEAST_SHARE):
        members, own = u[labels == k], log_weights[labels == k]
        parts.append(fit_gaussian(members, _cut(own, _n_cut(*members.shape))))
        sizes.append(effective_size(normalize(own)))
    unseen = float(weights[np.bincount(labels)[labels] < 3].sum())
    shares = shares[shares > _LEAST_SHARE]
    spanning = _spanning(u, weights, parts)
    return Clusters(tuple(parts), shares / shares.sum(), np.array(sizes), spanning, unseen)


def fit_gaussian(u: Floats, weights: Floats) -> Gaussian:
    """Return the Gaussian of a weighted sample, with the prior's values where it says little."""
    weights = weights / weights.sum()
    n, dim = 1 / (weights @ weights), u.shape[1]
    mean = weights @ u
    if n < 4:
        return replace(Gaussian.isotropic(dim), mean=shrunk_mean(mean, 1 / n))
    scaled = (u - mean) * np.sqrt(weights * n / (n - 1))[:, None]
    if dim <= _MAX_AXES and n > dim * (dim + 3):
        variances, axes = np.linalg.eigh(scaled.T @ scaled)
        variances = np.maximum(variances, _LEAST_VARIANCE)
        # In a round cluster the eigenvalues differ by noise alone.
        if variances[-1] > variances[0] * (1 + 3 * np.sqrt(dim / n)) ** 2:
            return Gaussian(mean, axes.T, variances, 1.0)
    total = float(np.sum(scaled**2))
    mean = shrunk_mean(mean, total / dim / n)
    axes = _marked_axes(scaled, mean, n)
    variances = np.maximum(np.sum((scaled @ axes.T) ** 2, axis=0), _LEAST_VARIANCE)
    n_other = dim - len(axes)
    rest = max((total - variances.sum()) / n_other, _LEAST_VARIANCE) if n_other else 1.0
    doubt = 3 * np.sqrt(2 / (n * max(n_other, 1)))
    return Gaussian(mean, axes, variances, rest if abs(np.log(rest)) > doubt else 1.0)


def shrunk_mean(mean: Floats, noise: float) -> Floats:
    """Return `mean` with less of its error, whose variance is `noise` in each entry.

    Entries that stand out are kept. The others are shrunk together by James and Stein's rule, which
    removes them if few inputs matter, and keeps them if all matter a little.
    """
    small = mean**2 < 2 * np.log(len(mean) + 1) * noise
    n_small, length = int(small.sum()), float(np.sum(mean[small] ** 2))
    if n_small <= 2 or length == 0:
        return mean
    return np.where(small, mean * max(0.0, 1 - (n_small - 2) * noise / length), mean)


def _n_cut(n: int, dim: int) -> int:
    return int(min(max(np.sqrt(n), 10 + dim / 2), n / 4))


def _cap(log_weights: Floats, n_cut: int) -> float:
    place = len(log_weights) - 1 - n_cut
    return float(np.partition(log_weights, place)[place])


def _cut(log_weights: Floats, n_cut: int) -> Floats:
    """Return the weights with the `n_cut` largest made equal to the next.

    That keeps a fit from collapsing on to a few points (Koblents & Miguez 2015).
    """
    return normalize(np.minimum(log_weights, _cap(log_weights, n_cut)))


def _rows_that_count(log_weights: Floats, dim: int) -> Ints:
    """Return the rows whose weight is not negligible: if they are many, the heavy and the last."""
    cap = _cap(log_weights, _n_cut(len(log_weights), dim))
    rows = np.flatnonzero(log_weights > cap - 8)
    if len(rows) > _MAX_POINTS:
        rows = rows[(rows >= rows[-_MAX_POINTS]) | (log_weights[rows] >= cap)]
    return rows


def _spanning(u: Floats, weights: Floats, parts: list[Gaussian]) -> Gaussian:
    """Return a Gaussian that is round in the space that the clusters' means and wide axes span."""
    dim = u.shape[1]
    reaches = [part.mean for part in parts]
    for part in parts:
        reaches += list((np.sqrt(part.variances)[:, None] * part.axes)[part.variances > 2])
    _, lengths, axes = np.linalg.svd(np.array(reaches), full_matrices=False)
    axes = axes[lengths > max(0.25 * lengths[0], 0.5)]
    if len(axes) > 3 and dim > _MAX_AXES:
        # Many clusters have noisy means, and the whole sample tells their span better.
        values, vectors = np.linalg.eigh((u.T * weights) @ u)
        axes = vectors.T[values > (1 + np.sqrt(dim * (weights @ weights))) ** 2]
        if not 0 < len(axes) <= _MAX_SPAN or len(axes) > 0.6 * dim:
            return Gaussian.isotropic(dim, max(float(values.mean()), 1.0))
        rest = max(float(values[: -len(axes)].mean()), 1.0)
        return Gaussian(np.zeros(dim), axes, values[-len(axes) :], rest)
    moments = weights @ (u @ axes.T) ** 2
    variances = np.maximum(np.maximum(moments, moments.sum() / max(len(axes), 1)), 1.0)
    return Gaussian(np.zeros(dim), axes, variances, max(min(part.rest for part in parts), 1.0))


def _marked_axes(scaled: Floats, mean: Floats, n: float) -> Floats:
    """Return the mean's direction, and the principal axes across it that are not noise.

    Noise alone spreads eigenvalues over ``(1 +- sqrt(dim / n))^2`` (Marchenko & Pastur 1967).
    """
    dim = len(mean)
    length = np.linalg.norm(mean)
    first = (mean / length)[None] if length > 0.5 else np.empty((0, dim))
    across = scaled - (scaled @ first.T) @ first
    if dim - len(first) < 2:
        return first
    if len(across) < dim:
        values, left = np.linalg.eigh(across @ across.T)
        vectors = across.T @ left / np.sqrt(np.maximum(values, _LEAST_VARIANCE))
    else:
        values, vectors = np.linalg.eigh(across.T @ across)
    bulk, ratio = values.sum() / (dim - len(first)), np.sqrt(dim / n)
    large = values > 1.05 * (1 + ratio) ** 2 * max(bulk, 1.0)
    small = (values < 0.3 * bulk * max(1 - ratio, 0) ** 2) & (n > 2 * dim)
    marked = np.flatnonzero((large | small) & (np.abs(first @ vectors).sum(axis=0) < 1e-6))
    strongest = np.argsort(-np.abs(np.log(np.maximum(values[marked], _LEAST_VARIANCE))))
    return np.vstack([first, vectors[:, marked[strongest[: _MAX_AXES - 1]]].T])


def _sharp(part: Gaussian) -> Gaussian:
    """Widen narrow axes a little, since the prior's tail beyond a limit state is exponential."""
    variances = np.maximum(part.variances, np.minimum(2 * part.variances, 1.0))
    return replace(part, variances=variances)


def _broad(part: Gaussian) -> Gaussian:
    """Keep every axis above a variance of 1/2, below which the weights' variance is infinite."""
    rest = max(part.rest, min(1.0, part.rest * (1 + 1 / np.sqrt(len(part.mean)))))
    return replace(part, variances=np.maximum(1.3 * part.variances, 0.6), rest=rest)


def _wide(part: Gaussian) -> Gaussian:
    """Widen all round, by as much as still overlaps the fit in this dimension."""
    rest = _broad(part).rest * (1 + 1.2 / np.sqrt(len(part.mean)))
    return replace(part, variances=np.maximum(2 * part.variances, 1.7), rest=rest)
