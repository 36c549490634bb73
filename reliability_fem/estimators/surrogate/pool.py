"""Weighted draws from where a surrogate fails or may fail, however far out that is.

The density is a mixture of round Gaussians, fitted by the cross-entropy method to the inputs'
density times the surrogate's chance of failure. That chance is smooth and nowhere zero, so its
powers lead from any start to the failure region, with no thresholds.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtr

from reliability_fem.arrays import Floats
from reliability_fem.estimators.surrogate.model import Surrogate
from reliability_fem.probability.mixtures.clustering import cluster
from reliability_fem.probability.mixtures.gaussian_fit import shrunk_mean
from reliability_fem.probability.weights import effective_size, normalize

_N_DRAWS = 1500  # a coefficient of variation of about 8 %, which is enough to choose solves by
_MIN_EFFECTIVE_SIZE = 50  # of the draws that a density is fitted to
_MAX_STEPS = 6
_N_SEEDS = 10
_MIN_VARIANCE = 0.05  # a cluster of one point has none
_N_FITTED = 500  # the heaviest draws, which hold nearly all the weight
# Of the draws: at the modes with their own, unit and a wider variance; and wide around the origin.
_SHARES = 0.25, 0.4, 0.2, 0.15
_MAX_NUMBERS = 2**22  # of a pool's points: 32 MB
_MAX_DRAWS = 2**17
_MAX_COORDINATE = 12.0  # beyond lies a probability of 1e-33


@dataclass(frozen=True, eq=False)
class Pool:
    """Points `u` with the surrogate's `margin`; a sum of `weights` estimates a probability."""

    u: Floats
    weights: Floats
    margin: Floats

    @cached_property
    def terms(self) -> Floats:
        """The weights of the points at which the surrogate fails, and zero for the others."""
        return self.weights * (self.margin <= 0)

    @cached_property
    def doubt(self) -> Floats:
        """The chance at each point that the surrogate's sign is wrong."""
        return ndtr(-np.abs(self.margin))

    @cached_property
    def expected_terms(self) -> Floats:
        """The weights times the chance of failure."""
        return self.weights * ndtr(-self.margin)

    @property
    def probability(self) -> float:
        """The surrogate's own failure probability."""
        return float(self.terms.sum())

    @property
    def variance(self) -> float:
        """That of `probability`."""
        return max(float(self.terms @ self.terms) - self.probability**2 / len(self.u), 0.0)


class Sampler:
    """A density that follows a surrogate as it learns."""

    def __init__(self, dim: int, rng: np.random.Generator) -> None:
        self._rng, self._centres, self._shares = rng, np.zeros((1, dim)), np.ones(1)
        self._variances = np.ones(1)

    def follow(self, surrogate: Surrogate) -> Pool:
        """Fit the density to the surrogate as it is now, and return a small pool."""
        for _ in range(_MAX_STEPS):
            u, log_weights = self._draw(_N_DRAWS)
            margin = surrogate.margin(u)
            if self._fit(u, log_weights + log_ndtr(-margin)):
                break
        return Pool(u, np.exp(log_weights) / len(u), margin)

    def fill(self, surrogate: Surrogate, small: Pool, cov: float) -> Pool:
        """Return a fresh pool that gives the probability to `cov`, as far as memory allows."""
        wanted = len(small.u) / max(effective_size(small.expected_terms), 1.0) / cov**2
        n = int(max(min(wanted, _MAX_DRAWS, _MAX_NUMBERS / small.u.shape[1]), _N_DRAWS))
        u, log_weights = self._draw(n)
        return Pool(u, np.exp(log_weights) / n, surrogate.margin(u))

    def _draw(self, n: int) -> tuple[Floats, Floats]:
        """Return points, and the logarithms of the inputs' density over this one."""
        k, dim = self._centres.shape
        reach = float(self._shares @ np.linalg.norm(self._centres, axis=1))
        centres = np.vstack([*[self._centres] * 3, np.zeros(dim)])
        shares = np.hstack([*np.outer(_SHARES[:3], self._shares), _SHARES[3]])
        # Wider draws than these have weights too uneven to count, the more so in many dimensions.
        wider = np.repeat([1, 1 + 2 / dim**0.5, 1 + max(reach, 3) ** 2 / dim], [k, k, 1])
        variances = np.append(self._variances, wider)
        picks = self._rng.choice(len(shares), n, p=shares)
        u = centres[picks] + np.sqrt(variances)[picks, None] * self._rng.standard_normal((n, dim))
        squares = np.einsum("ij,ij->i", u, u)
        distances = squares[:, None] - 2 * u @ centres.T + (centres**2).sum(axis=1)
        logs = np.log(shares) - dim / 2 * np.log(variances) - distances / (2 * variances)
        top = logs.max(axis=1)
        log_density = top + np.log(np.exp(logs - top[:, None]).sum(axis=1))
        return np.clip(u, -_MAX_COORDINATE, _MAX_COORDINATE), -squares / 2 - log_density

    def _fit(self, u: Floats, log_weights: Floats) -> bool:
        """Move towards the weighted points; return whether their weights needed no flattening."""
        rows = np.argsort(-log_weights)[:_N_FITTED]
        u, log_weights, power = u[rows], log_weights[rows], 1.0
        while effective_size(weights := normalize(power * log_weights)) < _MIN_EFFECTIVE_SIZE:
            power *= 0.7
        u, weights = u[weights > 1e-9], weights[weights > 1e-9]
        labels = cluster(u, weights, _N_SEEDS, self._rng)
        groups = [labels == k for k in range(labels.max() + 1)]
        self._centres = np.array([_centre(u[group], weights[group]) for group in groups])
        squares = ((u - self._centres[labels]) ** 2).mean(axis=1)
        masses = np.bincount(labels, weights)
        self._variances = np.clip(np.bincount(labels, weights * squares) / masses, _MIN_VARIANCE, 1)
        # Square roots keep a minor mode in sight.
        self._shares = normalize(np.log(masses) / 2)
        return math.isclose(power, 1.0)


def _centre(u: Floats, weights: Floats) -> Floats:
    return shrunk_mean(weights @ u / weights.sum(), 1 / effective_size(weights))
