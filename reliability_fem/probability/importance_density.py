"""An importance density, fitted to a weighted sample of the region that it should cover.

Each cluster of the sample gets a Gaussian that departs from the prior only where the sample shows
it beyond doubt: an error e in the mean multiplies the estimator's variance by ``exp(|e|^2)``, so
in hundreds of dimensions noise is dearer than bias. The density holds that Gaussian in three
widths, and a wide part around the origin, which bounds the weights (Hesterberg 1995).
"""

from dataclasses import dataclass, replace

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.probability.clustering import cluster
from reliability_fem.probability.low_rank import Gaussian, LowRankMixture, mix

MAX_CLUSTERS = 256
_MAX_POINTS = 20_000
_MAX_AXES = 10
_LEAST_VARIANCE = 1e-12
# Shares of the sharp, broad and wide Gaussians, and of the defensive one.
_TO_EXPLORE = (0.25, 0.5, 0.2, 0.05)
_TO_ESTIMATE = (0.45, 0.3, 0.17, 0.08)


@dataclass(frozen=True, eq=False)
class Clusters:
    """A Gaussian for each cluster of a sample, and the clusters' shares of its weight."""

    parts: tuple[Gaussian, ...]
    shares: Floats

    @property
    def means(self) -> Floats:
        """The ``(K, dim)`` means."""
        return np.array([part.mean for part in self.parts])

    def density(self, *, explore: bool = False) -> LowRankMixture:
        """Return the importance density; to `explore`, it is wider and favours minor clusters."""
        *widths, defensive = _TO_EXPLORE if explore else _TO_ESTIMATE
        evened = self.shares**0.3 / np.sum(self.shares**0.3)
        shares = self.shares + (0.6 if explore else 0.2) * (evened - self.shares)
        parts = [widen(part) for widen in (_sharp, _broad, _wide) for part in self.parts]
        dim = len(parts[0].mean)
        radius = self.shares @ [part.mean @ part.mean / dim + part.rest for part in self.parts]
        parts.append(Gaussian.isotropic(dim, max(radius, 1.0)))
        return mix(parts, [*np.outer(widths, shares).ravel(), defensive])


def fit_clusters(
    u: Floats, log_weights: Floats, rng: np.random.Generator, start: Clusters | None = None
) -> Clusters:
    """Fit Gaussians to the rows of `u`, beginning from an earlier fit if there is one."""
    u, raw, weights = _regularised(u, log_weights)
    known = None if start is None or start.means.shape[1] != u.shape[1] else start.means
    n_known = 0 if known is None else len(known)
    n_seeds = min(12 + n_known, len(u) // 4 + 1, MAX_CLUSTERS - n_known)
    labels = cluster(u, weights, n_seeds, rng, known)
    # Half by the raw weights, so that one heavy point in a new place draws the density to it.
    shares = np.bincount(labels, (raw + weights) / 2)
    kept = np.flatnonzero(shares > 1e-4)
    parts = tuple(fit_gaussian(u[labels == k], weights[labels == k]) for k in kept)
    return Clusters(parts, shares[kept] / shares[kept].sum())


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
        return Gaussian(mean, axes.T, np.maximum(variances, _LEAST_VARIANCE), 1.0)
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


def _regularised(u: Floats, log_weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the points that count, their weights, and those with the largest cut down.

    Cutting (Koblents & Miguez 2015) keeps a fit from collapsing on to a few points.
    """
    n = len(u)
    n_cut = int(min(max(np.sqrt(n) / 2, u.shape[1] / 3), n / 5))
    cap = np.partition(log_weights, n - 1 - n_cut)[n - 1 - n_cut]
    rows = np.flatnonzero(log_weights > cap - 10)
    if len(rows) > _MAX_POINTS:
        rows = rows[(rows >= rows[-_MAX_POINTS]) | (log_weights[rows] >= cap)]
    raw = np.exp(log_weights[rows] - log_weights.max())
    weights = np.exp(np.minimum(log_weights[rows] - cap, 0))
    return u[rows], raw / raw.sum(), weights / weights.sum()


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
    large = values > 1.15 * (1 + ratio) ** 2 * max(bulk, 1.0)
    small = (values < 0.3 * bulk * max(1 - ratio, 0) ** 2) & (n > 2 * dim)
    marked = np.flatnonzero((large | small) & (np.abs(first @ vectors).sum(axis=0) < 1e-6))
    strongest = np.argsort(-np.abs(np.log(np.maximum(values[marked], _LEAST_VARIANCE))))
    return np.vstack([first, vectors[:, marked[strongest[: _MAX_AXES - 1]]].T])


def _sharp(part: Gaussian) -> Gaussian:
    """Widen narrow axes a little, since the prior's tail beyond a limit state is exponential."""
    variances = np.maximum(part.variances, np.minimum(2 * part.variances, 1.0))
    return replace(part, variances=variances)


def _broad(part: Gaussian) -> Gaussian:
    rest = max(part.rest, min(1.0, part.rest * (1 + 1 / np.sqrt(len(part.mean)))))
    return replace(part, variances=np.maximum(1.2 * part.variances, 1.0), rest=rest)


def _wide(part: Gaussian) -> Gaussian:
    """Widen all round, by as much as still overlaps the fit in this dimension."""
    broad = _broad(part)
    rest = broad.rest * (1 + 1.2 / np.sqrt(len(part.mean)))
    return replace(broad, variances=2 * broad.variances, rest=rest)
