"""An importance density, fitted to a weighted sample of the region that it should cover.

Each cluster of the sample gets a Gaussian that departs from the prior only where the sample shows
it beyond doubt: an error e in the mean multiplies the estimator's variance by ``exp(|e|^2)``, so
in hundreds of dimensions noise is dearer than bias. The density holds that Gaussian in three
widths, and two defensive components around the origin, which bound the weights (Hesterberg 1995).
"""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from reliability_fem.arrays import Bools, Floats, Ints
from reliability_fem.probability.mixtures.clustering import cluster
from reliability_fem.probability.mixtures.gaussian import Gaussian, LowRankMixture
from reliability_fem.probability.mixtures.tuning import FIT
from reliability_fem.probability.weights import effective_size, normalize

_MIN_VARIANCE = 1e-12  # keeps logarithms finite where the points lie in a plane


@dataclass(frozen=True, eq=False)
class Clusters:
    """A Gaussian for each cluster of a sample, and the clusters' `weights`, which sum to 1.

    Attributes
    ----------
    ess
        Each cluster's effective sample size.
    spanning
        A Gaussian around the origin that is wide in every direction in which the sample reaches
        out. It covers the gaps between the clusters, and their mirror images.
    unseen
        The weight in clusters of a point or two. As Good (1953) showed, about as much lies in
        clusters that the sample has missed, so the spanning component gets that much more.
    """

    components: tuple[Gaussian, ...]
    weights: Floats
    ess: Floats
    spanning: Gaussian
    unseen: float

    @property
    def means(self) -> Floats:
        """The ``(K, dim)`` means."""
        return np.array([c.mean for c in self.components])

    def only(self, chosen: Bools) -> "Clusters":
        """Return the chosen clusters, with equal weights."""
        components = tuple(compress(self.components, chosen))
        weights = np.full(len(components), 1 / len(components))
        return replace(self, components=components, weights=weights, ess=self.ess[chosen])

    def density(self) -> LowRankMixture:
        """Return the importance density: each cluster in three widths, and the defensive two.

        The narrow components give most of the precision, and the wider ones cover what the fit has
        understated. A component with the weight a bounds every importance weight by 1 / a times its
        own, so a poor fit costs a bounded factor.

        Returns
        -------
        LowRankMixture
            With ``3 K + 2`` components for K clusters.
        """
        *widths, spanning, defensive = FIT.component_weights
        spanning = spanning * min(len(self.weights), FIT.max_spanned_clusters) / 2 + self.unseen
        even = self.weights**FIT.evening_exponent
        weights = self.weights + FIT.evening_fraction * (even / even.sum() - self.weights)
        scaled = [widen(c) for widen in (_narrow, _medium, _wide) for c in self.components]
        dim = len(self.spanning.mean)
        variance = self.weights @ [c.mean @ c.mean / dim + c.rest for c in self.components]
        components = [*scaled, self.spanning, Gaussian.isotropic(dim, max(variance, 1.0))]
        return LowRankMixture(components, [*np.outer(widths, weights).ravel(), spanning, defensive])


def fit_clusters(
    u: Floats, log_weights: Floats, rng: np.random.Generator, start: Clusters | None = None
) -> Clusters:
    """Cluster the ``(n, dim)`` points `u`, and fit a Gaussian to each cluster.

    The `log_weights` need not be normalised. The clustering begins from the means of `start`, an
    earlier fit, if that has the same dimension.

    Returns
    -------
    Clusters
        Its `density` is the mixture to draw from.
    """
    rows = _rows_that_count(log_weights, u.shape[1])
    u, log_weights, n = u[rows], log_weights[rows], len(rows)
    known = None if start is None or start.means.shape[1] != u.shape[1] else start.means
    room = FIT.max_clusters - (0 if known is None else len(known))
    n_seeds = min(max(FIT.min_seeds, n // FIT.points_per_seed), FIT.max_seeds, n // 4 + 1, room)
    flat = _truncated(log_weights, int(FIT.max_truncated_fraction * n))
    labels = cluster(u, flat, n_seeds, rng, known)
    weights = _truncated(log_weights, _n_truncated(*u.shape))
    # Half by the raw weights, so that one heavy point in a new place draws the density to it.
    totals = np.bincount(labels, (normalize(log_weights) + weights) / 2)
    kept, components, ess = np.flatnonzero(totals > FIT.min_cluster_weight), [], []
    for k in kept:
        members, own = u[labels == k], log_weights[labels == k]
        components.append(fit_gaussian(members, _truncated(own, _n_truncated(*members.shape))))
        ess.append(effective_size(normalize(own)))
    unseen = float(weights[np.bincount(labels)[labels] <= 2].sum())
    spanning, totals = _spanning(u, weights, components), totals[kept]
    return Clusters(tuple(components), totals / totals.sum(), np.array(ess), spanning, unseen)


def fit_gaussian(u: Floats, weights: Floats) -> Gaussian:
    """Return the Gaussian of a weighted sample, with the prior's values where it says little.

    The weighted mean and covariance minimise the cross-entropy to the sample. How much of them is
    kept depends on its effective size n:

        n very small        a shrunk mean, and unit variance
        n > dim (dim + 3)   in few dimensions, the whole covariance, unless it is round
        otherwise           a shrunk mean, the axes that are not noise, one variance for the rest

    Parameters
    ----------
    u, weights
        ``(n, dim)`` points, and their ``(n,)`` plain weights on any scale.
    """
    weights = weights / weights.sum()
    n, dim = 1 / (weights @ weights), u.shape[1]
    mean = weights @ u
    if n < FIT.min_covariance_ess:
        return replace(Gaussian.isotropic(dim), mean=shrunk_mean(mean, 1 / n))
    scaled = (u - mean) * np.sqrt(weights * n / (n - 1))[:, None]
    if dim <= FIT.max_axes and n > dim * (dim + 3):
        variances, axes = np.linalg.eigh(scaled.T @ scaled)
        variances = np.maximum(variances, _MIN_VARIANCE)
        # In a round cluster the eigenvalues differ by noise alone.
        if variances[-1] > variances[0] * (1 + FIT.significance * np.sqrt(dim / n)) ** 2:
            return Gaussian(mean, axes.T, variances, 1.0)
    total = float(np.sum(scaled**2))
    mean = shrunk_mean(mean, total / dim / n)
    axes = _significant_axes(scaled, mean, n)
    variances = np.maximum(np.sum((scaled @ axes.T) ** 2, axis=0), _MIN_VARIANCE)
    n_other = dim - len(axes)
    rest = max((total - variances.sum()) / n_other, _MIN_VARIANCE) if n_other else 1.0
    noise = FIT.significance * np.sqrt(2 / (n * max(n_other, 1)))
    return Gaussian(mean, axes, variances, rest if abs(np.log(rest)) > noise else 1.0)


def shrunk_mean(mean: Floats, noise: float) -> Floats:
    """Return `mean` with less of its error, whose variance is `noise` in each entry.

    Entries beyond the universal threshold ``sqrt(2 log(dim + 1) noise)`` are kept. The others
    are shrunk together by James and Stein's rule, which removes them if few inputs matter, and
    keeps them if all matter a little.

    For the k small entries m, that factor is ``max(0, 1 - (k - 2) noise / |m|^2)``. The threshold
    is that of Donoho and Johnstone, Biometrika 81 (1994).
    """
    small = mean**2 < 2 * np.log(len(mean) + 1) * noise
    n_small, length = int(small.sum()), float(np.sum(mean[small] ** 2))
    if n_small <= 2 or length == 0:
        return mean
    return np.where(small, mean * max(0.0, 1 - (n_small - 2) * noise / length), mean)


def _n_truncated(n: int, dim: int) -> int:
    return int(min(max(np.sqrt(n), dim / FIT.inputs_per_truncated), FIT.max_truncated_fraction * n))


def _cap(log_weights: Floats, n_truncated: int) -> float:
    place = len(log_weights) - 1 - n_truncated
    return float(np.partition(log_weights, place)[place])


def _truncated(log_weights: Floats, n_truncated: int) -> Floats:
    """Return the weights with the `n_truncated` largest made equal to the next.

    That keeps a fit from collapsing on to a few points (Koblents & Miguez 2015).
    """
    return normalize(np.minimum(log_weights, _cap(log_weights, n_truncated)))


def _rows_that_count(log_weights: Floats, dim: int) -> Ints:
    """Return the rows whose weight is not negligible: if they are many, the heavy and the last."""
    cap = _cap(log_weights, _n_truncated(len(log_weights), dim))
    rows = np.flatnonzero(log_weights > cap - FIT.negligible_log_weight)
    if len(rows) > FIT.max_points:
        rows = rows[(rows >= rows[-FIT.max_points]) | (log_weights[rows] >= cap)]
    return rows


def _spanning(u: Floats, weights: Floats, components: list[Gaussian]) -> Gaussian:
    """Return a Gaussian that is round in the space that the clusters' means and wide axes span."""
    dim = u.shape[1]
    directions = [c.mean for c in components]
    for c in components:
        is_wide = c.variances > FIT.min_spanned_variance
        directions += list((np.sqrt(c.variances)[:, None] * c.axes)[is_wide])
    _, lengths, axes = np.linalg.svd(np.array(directions), full_matrices=False)
    axes = axes[lengths > max(FIT.min_spanned_fraction * lengths[0], FIT.min_mean_length)]
    if len(axes) > FIT.max_axes_from_means and dim > FIT.max_axes:
        values, vectors = np.linalg.eigh((u.T * weights) @ u)
        axes = vectors.T[values > (1 + np.sqrt(dim * (weights @ weights))) ** 2]
        if not 0 < len(axes) <= min(FIT.max_span, FIT.max_span_fraction * dim):
            return Gaussian.isotropic(dim, max(float(values.mean()), 1.0))
        rest = max(float(values[: -len(axes)].mean()), 1.0)
        return Gaussian(np.zeros(dim), axes, values[-len(axes) :], rest)
    moments = weights @ (u @ axes.T) ** 2
    variances = np.maximum(np.maximum(moments, moments.sum() / max(len(axes), 1)), 1.0)
    return Gaussian(np.zeros(dim), axes, variances, max(min(c.rest for c in components), 1.0))


def _significant_axes(scaled: Floats, mean: Floats, n: float) -> Floats:
    """Return the mean's direction, and the principal axes across it that are not noise.

    Noise alone spreads eigenvalues over ``(1 +- sqrt(dim / n))^2`` (Marchenko & Pastur 1967).
    """
    dim = len(mean)
    length = np.linalg.norm(mean)
    first = (mean / length)[None] if length > FIT.min_mean_length else np.empty((0, dim))
    across = scaled - (scaled @ first.T) @ first
    if dim - len(first) < 2:
        return first
    if len(across) < dim:
        values, left = np.linalg.eigh(across @ across.T)
        vectors = across.T @ left / np.sqrt(np.maximum(values, _MIN_VARIANCE))
    else:
        values, vectors = np.linalg.eigh(across.T @ across)
    bulk, ratio = values.sum() / (dim - len(first)), np.sqrt(dim / n)
    large = values > FIT.upper_edge_margin * (1 + ratio) ** 2 * max(bulk, 1.0)
    small = (values < FIT.lower_edge_margin * bulk * max(1 - ratio, 0) ** 2) & (n > 2 * dim)
    significant = np.flatnonzero((large | small) & (np.abs(first @ vectors).sum(axis=0) < 1e-6))
    strongest = np.argsort(-np.abs(np.log(np.maximum(values[significant], _MIN_VARIANCE))))
    return np.vstack([first, vectors[:, significant[strongest[: FIT.max_axes - 1]]].T])


def _narrow(c: Gaussian) -> Gaussian:
    """Widen narrow axes a little, since the prior's tail beyond a limit state is exponential."""
    variances = np.maximum(c.variances, np.minimum(FIT.widening_factor * c.variances, 1.0))
    return replace(c, variances=variances)


def _medium(c: Gaussian) -> Gaussian:
    """Keep every axis above a variance of 1/2, below which the weights' variance is infinite."""
    rest = max(c.rest, min(1.0, c.rest * (1 + 1 / np.sqrt(len(c.mean)))))
    variances = np.maximum(FIT.medium_factor * c.variances, FIT.min_medium_variance)
    return replace(c, variances=variances, rest=rest)


def _wide(c: Gaussian) -> Gaussian:
    """Widen all round, by as much as still overlaps the fit in this dimension."""
    rest = _medium(c).rest * (1 + FIT.wide_growth / np.sqrt(len(c.mean)))
    variances = np.maximum(FIT.widening_factor * c.variances, FIT.min_wide_variance)
    return replace(c, variances=variances, rest=rest)
