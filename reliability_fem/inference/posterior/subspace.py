"""A reference density, fitted in the likelihood-informed subspace and the prior outside it.

That subspace is what the outputs depend on. It comes from a linear regression of the outputs on the
inputs, so no gradient is needed. For a linear model they are the posterior covariance's
eigenvectors at every temperature, which leaves only a mean and a width to be estimated along each.
"""

from dataclasses import dataclass

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.probability.mcmc.chains import distinct_rows

_POINTS_PER_SLOPE = 2
_MIN_EFFECTIVE_SIZE = 10
_DOF = 3


@dataclass(frozen=True, eq=False)
class _AffineMap:
    """The map ``v -> mean + v``, stretched by `scales` along the orthonormal rows of `axes`."""

    mean: Floats
    axes: Floats
    scales: Floats

    def apply(self, rows: Floats, power: int = 1) -> Floats:
        return rows + ((rows @ self.axes.T) * (self.scales**power - 1)) @ self.axes


class ReferenceDensity:
    """A density, as an affine map of v, which is Student's t along the fitted axes.

    Along all others v is standard normal. Chains stick where a posterior bends out of a Gaussian's
    thin tails, and these are what failure is reached from.
    """

    def __init__(self, dim: int, *maps: _AffineMap) -> None:
        self.maps = maps
        axes = np.vstack([np.empty((0, dim)), *(affine.axes for affine in maps)])
        _, sizes, rows = np.linalg.svd(axes, full_matrices=False)
        self._axes = rows[sizes > 1e-6]

    def log_density(self, v: Floats) -> Floats:
        """Return that of each row, up to a constant."""
        fitted = self._fitted_squares(v)
        rest = (v**2).sum(axis=1) - fitted
        return -0.5 * (rest + (_DOF + len(self._axes)) * np.log1p(fitted / _DOF))

    def propose(self, v: Floats, sizes: Floats, rng: np.random.Generator) -> Floats:
        """Return pCN steps that are reversible with respect to `log_density`.

        A t variable is a normal one of a random width, which is drawn given v.
        """
        noise = rng.standard_normal(v.shape)
        chi_square = rng.chisquare(_DOF + len(self._axes), len(v))
        widths = np.sqrt((_DOF + self._fitted_squares(v)) / chi_square)
        noise += (widths[:, None] - 1) * (noise @ self._axes.T) @ self._axes
        return np.sqrt(1 - sizes**2) * v + sizes * noise

    def whiten(self, u: Floats) -> Floats:
        """Return v at each row."""
        for affine in self.maps:
            u = affine.apply(u - affine.mean, -1)
        return u

    def colour(self, v: Floats) -> Floats:
        """Invert `whiten`."""
        for affine in reversed(self.maps):
            v = affine.mean + affine.apply(v)
        return v

    def _fitted_squares(self, v: Floats) -> Floats:
        return ((v @ self._axes.T) ** 2).sum(axis=1)


def fit_reference(
    u: Floats, outputs: Floats, weights: Floats, noise_std: Floats
) -> ReferenceDensity:
    """Fit to weighted rows `u`; the last columns of `outputs` are responses with that noise."""
    distinct, copy_of = distinct_rows(u)
    u, outputs, weights = u[distinct], outputs[distinct], np.bincount(copy_of, weights)
    if weights.sum() ** 2 <= _MIN_EFFECTIVE_SIZE * (weights @ weights):
        return ReferenceDensity(u.shape[1])
    weights, n_limit_states = weights / weights.sum(), outputs.shape[1] - len(noise_std)
    slopes = _slopes(u, outputs)
    measured = _fit_map(u, weights, slopes[n_limit_states:] / noise_std[:, None])
    # The failure domain then squeezes what the measurements have left.
    whitened = measured.apply(u - measured.mean, -1)
    failing = _fit_map(whitened, weights, measured.apply(slopes[:n_limit_states]))
    return ReferenceDensity(u.shape[1], measured, failing)


def _slopes(u: Floats, outputs: Floats) -> Floats:
    """Return each output's least-squares gradient, with outliers and infinities drawn in."""
    bounded = np.clip(outputs, -1e100, 1e100)
    low, middle, high = np.quantile(bounded, [0.1, 0.5, 0.9], axis=0, method="nearest")
    deviations = np.clip(bounded - middle, 3 * (low - high), 3 * (high - low))
    # Inputs come in order of importance, so where points are few the first ones are kept.
    n_used = min(u.shape[1], len(u) // _POINTS_PER_SLOPE)
    centred = u[:, :n_used] - u[:, :n_used].mean(axis=0)
    gram = centred.T @ centred + 1e-12 * len(u) * np.eye(n_used)
    slopes = np.linalg.solve(gram, centred.T @ deviations).T
    return np.pad(slopes, ((0, 0), (0, u.shape[1] - n_used)))


def _fit_map(u: Floats, weights: Floats, slopes: Floats) -> _AffineMap:
    _, steepness, axes = np.linalg.svd(slopes, full_matrices=False)
    axes = axes[steepness > 1e-8 * steepness[0]]
    along = u @ axes.T
    centre = weights @ along
    variances = np.maximum(weights @ (along - centre) ** 2, 1e-24)
    # Within the noise of 1, the prior's own width is the better guess.
    unmoved = np.abs(np.log(variances)) < 3 * np.sqrt(2 * weights @ weights)
    return _AffineMap(centre @ axes, axes, np.where(unmoved, 1.0, np.sqrt(variances)))
