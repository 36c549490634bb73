"""Mixtures of von Mises-Fisher-Nakagami (vMFN) distributions, fitted by EM.

A component draws a von Mises-Fisher direction and a Nakagami radius, so
it has d + 3 parameters and can be fitted in hundreds of dimensions. Equation numbers are those of
Wagner, Latz, Papaioannou and Ullmann, SIAM J. Sci. Comput. 42 (2020).

Densities are given as ratios to the standard normal one. That is itself a vMFN distribution (no
concentration, shape d / 2, spread d), so the Jacobian of the polar coordinates cancels.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import expit, gammaln

from reliability_fem.arrays import Floats, Ints
from reliability_fem.probability.weights import effective_size

_MAX_RESULTANT = 0.99
_MAX_COMPONENTS = 8
_N_EM_STEPS = 8
_N_POWER_STEPS = 8
_MIN_POINTS_PER_COMPONENT = 8
_WIDE_WEIGHT = 0.1


@dataclass(frozen=True, eq=False)
class VMFNMixture:
    """K components: `weights`, ``(K, d)`` unit `directions`, and `concentrations` about those.

    A component's squared radius is gamma distributed, with shape `shapes` and mean `spreads`.

    For ``u = r a`` with a unit vector a, its density in (r, a) is in proportion to

        r^(2 shape - 1) exp(-shape r^2 / spread) exp(concentration direction . a).
    """

    weights: Floats
    directions: Floats
    concentrations: Floats
    shapes: Floats
    spreads: Floats

    @classmethod
    def from_moments(cls, moments: Floats) -> Self:
        """Return the maximum-likelihood fit (Eq. 4.2) from weighted sums of `polar_features`.

        With R the length of the mean direction, the concentration is ``R (d - R^2) / (1 - R^2)``
        (Banerjee et al., J. Mach. Learn. Res. 6, 2005). The radius is fitted by its moments: the
        spread is ``E[r^2]``, and the shape ``E[r^2]^2 / Var[r^2]``.

        Parameters
        ----------
        moments
            ``(K, d + 3)``: for each component, the sum of its points' features times their weights.
        """
        mass = np.maximum(moments[:, 0], 1e-300)
        spreads = np.maximum(moments[:, 1] / mass, 1e-6)
        variances = moments[:, 2] / mass - spreads**2
        sums = moments[:, 3:]
        lengths = np.linalg.norm(sums, axis=1)
        resultants = np.minimum(lengths / mass, _MAX_RESULTANT)
        directions = sums / np.maximum(lengths, 1e-300)[:, None]
        return cls(
            weights=mass / mass.sum(),
            directions=np.where(lengths[:, None] > 0, directions, np.eye(1, sums.shape[1])),
            concentrations=resultants * (sums.shape[1] - resultants**2) / (1 - resultants**2),
            # One dominant weight leaves no variance, and would make the shape infinite.
            shapes=np.maximum(spreads**2 / np.maximum(variances, 1.0), 0.5),
            spreads=spreads,
        )

    def widened(self) -> Self:
        """Return the mixture with a tenth of each component spread wider.

        An independence sampler sticks wherever its proposal's tails are lighter than its target's.
        Its sample then lacks those tails, and so does the next fit. Far out, a target's radius
        has a short but exponential tail, so the wide radius scatters by 1/2 or more.
        """
        shapes = np.maximum(np.minimum(self.shapes / 4, self.spreads), 0.5)
        return type(self)(
            np.concatenate([self.weights * (1 - _WIDE_WEIGHT), self.weights * _WIDE_WEIGHT]),
            np.concatenate([self.directions, self.directions]),
            np.concatenate([self.concentrations, self.concentrations / 2]),
            np.concatenate([self.shapes, shapes]),
            np.concatenate([self.spreads, self.spreads]),
        )

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """Return `n` independent rows.

        A row is ``r (c direction + sqrt(1 - c^2) t)``, with a radius r, a cosine c, and a unit
        vector t that is uniform across the direction. The result is ``(n, d)``.
        """
        dim = self.directions.shape[1]
        labels = rng.choice(len(self.weights), n, p=self.weights)
        radii = np.sqrt(rng.gamma(self.shapes[labels], (self.spreads / self.shapes)[labels]))
        cosines = _sample_cosines(self.concentrations[labels], dim, rng)
        axes = self.directions[labels]
        if dim == 1:
            return (radii * cosines)[:, None] * axes
        u = rng.standard_normal((n, dim))
        along = np.einsum("ij,ij->i", u, axes)
        across = np.sqrt(np.maximum(np.einsum("ij,ij->i", u, u) - along**2, 1e-300))
        scale = radii * np.sqrt(1 - cosines**2) / across
        u *= scale[:, None]
        axes *= (radii * cosines - scale * along)[:, None]
        return np.add(u, axes, out=u)

    def log_ratio(self, u: Floats) -> Floats:
        """Return the logarithm of the density over the standard normal density, at each row."""
        squares = np.maximum(np.einsum("ij,ij->i", u, u), 1e-300)
        cosines = self.directions @ u.T / np.sqrt(squares)
        return _log_sum(self.component_log_ratios(squares, cosines))

    def component_log_ratios(self, squares: Floats, cosines: Floats) -> Floats:
        """Return ``(K, n)`` terms of `log_ratio`, from squared radii and cosines."""
        half_dim = self.directions.shape[1] / 2
        return (
            self._log_constants[:, None]
            + self.concentrations[:, None] * cosines
            + np.outer(self.shapes - half_dim, np.log(squares))
            + np.outer(0.5 - self.shapes / self.spreads, squares)
        )

    @cached_property
    def _log_constants(self) -> Floats:
        half_dim = self.directions.shape[1] / 2
        radial = self.shapes * np.log(self.shapes / self.spreads) - gammaln(self.shapes)
        normal = -half_dim * math.log(2) - math.lgamma(half_dim)
        tilt = _log_mean_tilt(self.concentrations, half_dim)
        return np.log(self.weights) + radial - normal - tilt


def polar_features(u: Floats) -> Floats:
    """Return the rows ``(1, r^2, r^4, direction)``, whose weighted sums fit a component.

    They are sufficient statistics, so a step of EM is one matrix product. For ``(n, d)`` points the
    result is ``(n, d + 3)``.
    """
    squares = np.maximum(np.einsum("ij,ij->i", u, u), 1e-300)
    return np.column_stack([np.ones(len(u)), squares, squares**2, u / np.sqrt(squares)[:, None]])


def assign_components(
    features: Floats, weights: Floats, lineages: Ints, rng: np.random.Generator
) -> Floats:
    """Return ``(K, n)`` memberships of weighted points in a mixture fitted by EM.

    Starting from one component, the most elongated is split for as long as the likelihood gains
    more than overfitting would explain. Points with the same number in `lineages`, such as copies,
    count as one piece of evidence.

    Parameters
    ----------
    features, weights, lineages
        The points' ``(n, d + 3)`` `polar_features`, ``(n,)`` plain weights, and ``(n,)`` numbers
        from 0.

    Returns
    -------
    Floats
        Entry (k, i) is the probability that point i is of component k, so each column sums to 1.
    """
    weights = weights / weights.sum()
    size = effective_size(np.bincount(lineages, weights))
    # Akaike's penalty with a margin: Schwarz's would keep two far modes together in 100 dimensions.
    penalty = (1.5 * features.shape[1] + 2 * math.log(size)) / size
    memberships, score = _expect(features, weights, np.ones((1, len(weights))))
    while len(memberships) < _MAX_COMPONENTS:
        trial = _split(features[:, 3:], weights, memberships, rng)
        for _ in range(_N_EM_STEPS):
            trial, trial_score = _expect(features, weights, trial)
        smallest = min(effective_size(np.bincount(lineages, row * weights)) for row in trial)
        if trial_score < score + penalty or smallest < _MIN_POINTS_PER_COMPONENT:
            break
        memberships, score = trial, trial_score
    return memberships


def shrink_directions(moments: Floats, sizes: Floats, known: Floats) -> Floats:
    """Return `moments` with each direction drawn towards the nearest of the `known` ones.

    A mean of `sizes` unit vectors is off by ``1 / sqrt(sizes)``. In many dimensions that noise
    spoils the proposal, so that fewer points are accepted, which makes the next fit noisier still.
    So a component turns from an earlier direction only by as much as exceeds the noise (James and
    Stein's estimator).

    Parameters
    ----------
    moments, sizes
        ``(K, d + 3)`` as in `VMFNMixture.from_moments`, and each component's effective sample size.
    known
        Unit rows, from an earlier fit. Those of a coarser level are padded with zeros.
    """
    sums = moments[:, 3:]
    known = np.pad(known, ((0, 0), (0, sums.shape[1] - known.shape[1])))
    nearest = known[np.argmax(sums @ known.T, axis=1)]
    turn = sums - np.einsum("ij,ij->i", sums, nearest)[:, None] * nearest
    noise = (moments[:, 0] ** 2 - np.einsum("ij,ij->i", sums, sums)) / np.maximum(sizes, 1)
    spurious = np.clip(noise / np.maximum(np.einsum("ij,ij->i", turn, turn), 1e-300), 0, 0.8)
    return np.hstack([moments[:, :3], sums - spurious[:, None] * turn])


def _expect(features: Floats, weights: Floats, memberships: Floats) -> tuple[Floats, float]:
    """Take one EM step; return the new memberships and the mean log-likelihood."""
    mixture = VMFNMixture.from_moments((memberships * weights) @ features)
    terms = mixture.component_log_ratios(features[:, 1], mixture.directions @ features[:, 3:].T)
    log_ratio = _log_sum(terms)
    return np.exp(terms - log_ratio), float(weights @ log_ratio)


def _split(
    directions: Floats, weights: Floats, memberships: Floats, rng: np.random.Generator
) -> Floats:
    """Cut one component in two across its principal axis, which power iteration finds."""
    masses = memberships * weights
    totals = np.maximum(masses.sum(axis=1, keepdims=True), 1e-300)
    offsets = rng.standard_normal(masses.shape)
    for _ in range(_N_POWER_STEPS):
        axes = (masses * offsets) @ directions
        axes /= np.maximum(np.linalg.norm(axes, axis=1, keepdims=True), 1e-300)
        offsets = axes @ directions.T
        offsets -= (masses * offsets).sum(axis=1, keepdims=True) / totals
    k = np.argmax((masses * offsets**2).sum(axis=1) / np.sqrt(totals[:, 0]))
    half = memberships[k] * (offsets[k] > 0)
    return np.vstack([np.delete(memberships, k, axis=0), half, memberships[k] - half])


def _log_sum(terms: Floats) -> Floats:
    top = terms.max(axis=0)
    return top + np.log(np.exp(terms - top).sum(axis=0))


def _log_mean_tilt(concentrations: Floats, half_dim: float) -> Floats:
    """Return the logarithm of the mean of ``exp(concentration * cosine)`` over the sphere.

    It is 0F1(; d / 2; concentration^2 / 4), summed here as a series of logarithms, because the
    Bessel function in the usual formula underflows in many dimensions.
    """
    k = np.arange(0.6 * concentrations.max() + 40)[:, None]
    log_numerators = 2 * np.log(np.maximum(concentrations, 1e-150) / 2)
    log_steps = log_numerators - np.log((k + 1) * (k + half_dim))
    return np.logaddexp(0, _log_sum(np.cumsum(log_steps, axis=0)))


def _sample_cosines(concentrations: Floats, dim: int, rng: np.random.Generator) -> Floats:
    """Draw the cosine to the mean direction by Wood's rejection method (1994)."""
    if dim == 1:
        return np.where(rng.random(len(concentrations)) < expit(2 * concentrations), 1.0, -1.0)
    cosines = np.empty(len(concentrations))
    waiting = np.arange(len(concentrations))
    # Each round accepts over 65 % of what is left, whatever the parameters.
    while len(waiting):
        kappa = concentrations[waiting]
        b = (dim - 1) / (2 * kappa + np.hypot(2 * kappa, dim - 1))
        mode = (1 - b) / (1 + b)
        z = rng.beta((dim - 1) / 2, (dim - 1) / 2, len(waiting))
        cosines[waiting] = w = (1 - (1 + b) * z) / (1 - (1 - b) * z)
        log_accept = kappa * (w - mode) + (dim - 1) * np.log((1 - mode * w) / (1 - mode**2))
        waiting = waiting[log_accept < -rng.standard_exponential(len(waiting))]
    return cosines
