"""Mixtures of Gaussians that are isotropic but for a few axes.

Such a density costs O(dim) a point and axis, and has few enough parameters to be fitted in
hundreds of dimensions. With orthonormal axes ``a_i``, a component's covariance is

    rest I + sum_i (variances_i - rest) a_i a_i^T.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix

from reliability_fem.arrays import Floats

_CHUNK = 1 << 16  # projections held at once, so that they stay in the cache


@dataclass(frozen=True, eq=False)
class Gaussian:
    """It has `variances` along the orthonormal rows of `axes`, and `rest` in other directions."""

    mean: Floats
    axes: Floats
    variances: Floats
    rest: float

    @classmethod
    def isotropic(cls, dim: int, variance: float = 1.0) -> "Gaussian":
        """Return ``N(0, variance I)``."""
        return cls(np.zeros(dim), np.empty((0, dim)), np.empty(0), variance)


class LowRankMixture:
    """A mixture in standard normal space; `weights` need not sum to 1.

    It may span only the first `dim` inputs. Further ones are then standard normal.
    """

    def __init__(self, components: Sequence[Gaussian], weights: Sequence[float] | Floats) -> None:
        self.components, self.weights = tuple(components), np.asarray(weights) / np.sum(weights)
        means, rest = np.array([c.mean for c in components]), np.array([c.rest for c in components])
        self.dim = means.shape[1]
        owner = np.repeat(np.arange(len(components)), [len(c.axes) for c in components])
        variances = np.concatenate([c.variances for c in components])
        self._axes = np.vstack([c.axes for c in components])
        self._offsets = np.einsum("rd,rd->r", self._axes, means[owner])[:, None]
        # With x = u - mean: -2 log q = |x|^2 / rest + sum of (axis . x)^2 (1/variance - 1/rest).
        self._curvatures = csr_matrix(
            (0.5 / rest[owner] - 0.5 / variances, (owner, np.arange(len(owner)))),
            shape=(len(components), len(owner)),
        )
        self._slopes, self._widening = means / rest[:, None], (0.5 - 0.5 / rest)[:, None]
        stretch = np.bincount(owner, np.log(variances / rest[owner]), len(components))
        log_scale = stretch + self.dim * np.log(rest) + (means**2).sum(axis=1) / rest
        self._constants = (np.log(self.weights) - 0.5 * log_scale)[:, None]

    @classmethod
    def centred(cls, dim: int, variance: float = 1.0) -> "LowRankMixture":
        """Return ``N(0, variance I)``."""
        return cls([Gaussian.isotropic(dim, variance)], [1.0])

    def rescaled(self, *, means: float, spread: float) -> "LowRankMixture":
        """Return the mixture with its means and its standard deviations multiplied.

        A fit to the points ``u / s`` of a sample with inflation s comes back to their place with
        ``means=s``, and `spread` then sets the next inflation.
        """
        components = [
            Gaussian(means * c.mean, c.axes, spread**2 * c.variances, spread**2 * c.rest)
            for c in self.components
        ]
        return LowRankMixture(components, self.weights)

    def sample(self, n: int, dim: int, rng: np.random.Generator) -> Floats:
        """Return `n` independent rows of `dim` columns.

        A row picks a component by the weights, and turns standard normals z into

            mean + sqrt(rest) z + sum_i (sqrt(variances_i) - sqrt(rest)) (a_i . z) a_i.

        Returns
        -------
        Floats
            ``(n, dim)``. The columns beyond the mixture's own stay standard normal.
        """
        u = rng.standard_normal((n, dim))
        labels = rng.choice(len(self.components), size=n, p=self.weights)
        for k in np.unique(labels):
            c, rows = self.components[k], np.flatnonzero(labels == k)
            z, spread = u[rows, : self.dim], np.sqrt(c.rest)
            stretch = (z @ c.axes.T) * (np.sqrt(c.variances) - spread)
            u[rows, : self.dim] = c.mean + spread * z + stretch @ c.axes
        return u

    def heavy_share(self, u: Floats, weights: Floats, limit: float) -> float:
        """Return the sum of `weights` over the rows whose importance weight exceeds `limit`.

        For a weighted sample of failures from elsewhere, that is the share of the probability which
        this density would seldom draw. `u` is ``(n, dim)``, and the ``(n,)`` `weights` sum to 1.
        """
        return float(weights @ (-self.log_ratio(u) > np.log(limit)))

    def log_ratio(self, u: Floats) -> Floats:
        """Return ``log(q(u) / phi(u))``, the negative log of each row's importance weight.

        The normalising factor ``(2 pi)^(-dim / 2)`` cancels in the ratio, and so do the inputs that
        the mixture does not span.

        Returns
        -------
        Floats
            ``(n,)``, for ``(n, dim)`` or wider `u`.
        """
        values = np.empty(len(u))
        step = max(64, _CHUNK // (len(self.components) + len(self._axes)))
        for start in range(0, len(u), step):
            x = u[start : start + step, : self.dim].T
            terms = self._curvatures @ (self._axes @ x - self._offsets) ** 2 + self._slopes @ x
            terms += self._constants + self._widening * np.einsum("dn,dn->n", x, x)
            top = terms.max(axis=0)
            # exp is slow where it underflows.
            values[start : start + step] = top + np.log(np.exp(np.maximum(terms - top, -60)).sum(0))
        return values
