"""Mixtures of Gaussians that are isotropic but for a few axes.

Such a density costs O(dim) a point and axis, and has few enough parameters to be fitted in
hundreds of dimensions.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from reliability_fem.arrays import Floats

_CHUNK = 1 << 19  # projections held at once


@dataclass(frozen=True, kw_only=True, eq=False)
class LowRankMixture:
    """K Gaussians in standard normal space, each isotropic but for up to r axes of its own.

    It may span only the first inputs; further ones are then standard normal.

    Attributes
    ----------
    shares, means
        ``(K,)``, summing to 1, and ``(K, dim)``.
    axes, variances
        ``(K, r, dim)`` orthonormal rows, and the ``(K, r)`` variances along them. An unused axis
        is zero, and has the variance `rest`.
    rest
        ``(K,)`` variances in all other directions.
    """

    shares: Floats
    means: Floats
    axes: Floats
    variances: Floats
    rest: Floats

    @property
    def dim(self) -> int:
        """The number of inputs that it spans."""
        return self.means.shape[1]


@dataclass(frozen=True, eq=False)
class Gaussian:
    """One part of a `LowRankMixture`."""

    mean: Floats
    axes: Floats
    variances: Floats
    rest: float

    @classmethod
    def isotropic(cls, dim: int, variance: float = 1.0) -> "Gaussian":
        """Return ``N(0, variance I)``."""
        return cls(np.zeros(dim), np.empty((0, dim)), np.empty(0), variance)


def mix(parts: Sequence[Gaussian], shares: Sequence[float] | Floats) -> LowRankMixture:
    """Return the mixture of `parts`; the `shares` need not sum to 1."""
    means = np.array([part.mean for part in parts])
    rest = np.array([part.rest for part in parts])
    rank = max(len(part.axes) for part in parts)
    axes = np.zeros((len(parts), rank, means.shape[1]))
    variances = np.repeat(rest[:, None], rank, axis=1)
    for k, part in enumerate(parts):
        axes[k, : len(part.axes)], variances[k, : len(part.axes)] = part.axes, part.variances
    return LowRankMixture(
        shares=np.asarray(shares) / np.sum(shares),
        means=means,
        axes=axes,
        variances=variances,
        rest=rest,
    )


def centred(dim: int, variance: float = 1.0) -> LowRankMixture:
    """Return ``N(0, variance I)`` as a mixture."""
    return mix([Gaussian.isotropic(dim, variance)], [1.0])


def rescale(mixture: LowRankMixture, *, means: float, spread: float) -> LowRankMixture:
    """Return the mixture with its means and its standard deviations multiplied."""
    return replace(
        mixture,
        means=means * mixture.means,
        variances=spread**2 * mixture.variances,
        rest=spread**2 * mixture.rest,
    )


def sample(mixture: LowRankMixture, n: int, dim: int, rng: np.random.Generator) -> Floats:
    """Return `n` independent rows of `dim` columns, which may be more than the mixture spans."""
    u = rng.standard_normal((n, dim))
    labels = rng.choice(len(mixture.shares), size=n, p=mixture.shares)
    for k in np.unique(labels):
        rows = np.flatnonzero(labels == k)
        z, axes, spread = u[rows, : mixture.dim], mixture.axes[k], np.sqrt(mixture.rest[k])
        stretch = (z @ axes.T) * (np.sqrt(mixture.variances[k]) - spread)
        u[rows, : mixture.dim] = mixture.means[k] + spread * z + stretch @ axes
    return u


def log_ratio(mixture: LowRankMixture, u: Floats) -> Floats:
    """Return ``log(q(u) / phi(u))``, the negative log of each row's importance weight."""
    n_parts, rank, dim = mixture.axes.shape
    means, rest = mixture.means, mixture.rest
    log_volume = np.log(mixture.variances).sum(axis=1) + (dim - rank) * np.log(rest)
    constant = np.log(mixture.shares) - 0.5 * (log_volume + (means**2).sum(axis=1) / rest)
    offsets = np.einsum("krd,kd->kr", mixture.axes, means)
    curvature = 0.5 * (1 / rest[:, None] - 1 / mixture.variances)
    values = np.empty(len(u))
    step = max(1, _CHUNK // (n_parts * (rank + 1)))
    for start in range(0, len(u), step):
        x = u[start : start + step, :dim]
        along = (x @ mixture.axes.reshape(-1, dim).T).reshape(len(x), n_parts, rank) - offsets
        terms = constant + (x @ means.T) / rest + np.einsum("nkr,kr->nk", along**2, curvature)
        terms += np.einsum("nd,nd->n", x, x)[:, None] * (0.5 - 0.5 / rest)
        top = terms.max(axis=1)
        values[start : start + step] = top + np.log(np.exp(terms - top[:, None]).sum(axis=1))
    return values
