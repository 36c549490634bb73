"""Kriging of one limit state: a Gaussian process through solved points, with its own error.

The kernel is the sum of a Matern with a length for each input, a linear trend, a curved trend
in each input alone, and noise. Only the sign of g matters, so the process is fitted to whichever
sign-keeping transform of g makes the data likeliest; that of a product is about a logarithm.

Rasmussen and Williams, "Gaussian Processes for Machine Learning" (2006), chapters 2 and 5; Snelson,
Rasmussen and Ghahramani, Warped Gaussian processes, NIPS 16 (2004).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, lapack
from scipy.special import erf

from reliability_fem.arrays import Floats

Kernel = Callable[[Floats, Floats], tuple[Floats, Floats]]

# The parameters are logarithms: of the lengths, then of these three variances over the Matern's.
_TREND_AND_NOISE = np.array([0.0, -3.0, -14.0])
_TREND_AND_NOISE_STD = 4.0
# The least noise keeps the matrix positive definite in double precision, also with the most trend.
_BOUNDS = [(-12.0, 5.0), (-12.0, 4.0), (-20.0, 0.0)]
_LENGTH_BOUNDS = (-1.0, 6.0)
_TYPICAL_LENGTH = 4.0  # times the root of the dimension: the distance between two wide draws
# Of the warps, in units of g's spread: from straight to nearly a logarithm, on both sides or one.
_WIDTHS = (100, 3, 1, 0.3)
_GAPS = (0.1, 0.2, 0.4, 0.8, 1.5, 3, 6, 12, 25)
_MAX_ITERATIONS = 10  # each fit goes on from the last one's parameters


@dataclass(frozen=True)
class Warp:
    """``asinh((g - centre) / width)``, shifted to keep the sign of g.

    It is linear for a large `width`, and a logarithm for a `centre` beyond all the data.
    """

    centre: float
    width: float

    def __call__(self, g: Floats) -> Floats:
        """Return the transformed values."""
        return np.arcsinh((g - self.centre) / self.width) + math.asinh(self.centre / self.width)

    def log_slope(self, g: Floats) -> float:
        """Return the logarithm of the Jacobian, which makes likelihoods comparable."""
        return -float(np.log(np.hypot(g - self.centre, self.width)).sum())


class Kriging:
    """The process through the finite values `g` at the ``(n, d)`` points `x`.

    The search for its `parameters` begins at `start`, an earlier fit's. Of two fits to the same
    data, that with the lower `misfit` is the likelier.
    """

    def __init__(self, x: Floats, g: Floats, matern: Kernel, start: Floats | None = None) -> None:
        from scipy.optimize import minimize  # slow to import, and most runs fit no surrogate

        self._x, self._matern, dim = x, matern, x.shape[1]
        self._trends = [part @ part.T for part in _trend_features(x)]
        self._prior = np.append(
            np.full(dim, math.log(_TYPICAL_LENGTH * dim**0.5)), _TREND_AND_NOISE
        )
        start = self._prior if start is None else start
        self.warp = _likeliest_warp(g, self._factor(start)[0])
        self._y = self.warp(g)
        self.spread = float(self._y.std()) or 1.0
        best = minimize(
            self._misfit,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=[_LENGTH_BOUNDS] * dim + _BOUNDS,
            options={"maxiter": _MAX_ITERATIONS, "maxfun": 2 * _MAX_ITERATIONS, "ftol": 1e-4},
        )
        self.parameters: Floats = best.x
        self.misfit = float(best.fun) - self.warp.log_slope(g)
        self._whitener = self._factor(self.parameters)[0]
        self._white = self._whitener @ self._y
        self._variance = _mean_square(self._white)

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the mean and the standard deviation of the warped g at each row."""
        lengths, (*shares, noise) = np.split(np.exp(self.parameters), [-3])
        new, old = (
            np.hstack([s**0.5 * part for s, part in zip(shares, _trend_features(a), strict=True)])
            for a in (x, self._x)
        )
        white = (self._matern(x / lengths, self._x / lengths)[0] + new @ old.T) @ self._whitener.T
        left = 1 + np.einsum("ij,ij->i", new, new) - np.einsum("ij,ij->i", white, white)
        return white @ self._white, np.sqrt(self._variance * (np.maximum(left, 0) + noise))

    def _factor(self, parameters: Floats) -> tuple[Floats, Floats]:
        """Return the inverse of the kernel matrix's Cholesky factor, and the Matern's slopes."""
        lengths, (straight, curved, noise) = np.split(np.exp(parameters), [-3])
        matrix, slopes = self._matern(self._x / lengths, self._x / lengths)
        matrix += straight * self._trends[0] + curved * self._trends[1]
        matrix[np.diag_indices_from(matrix)] += noise
        lower = cholesky(matrix, lower=True, check_finite=False)
        return lapack.dtrtri(lower, lower=True)[0], slopes

    def _misfit(self, parameters: Floats) -> tuple[float, Floats]:
        """Return minus the log posterior, at the best overall variance, and its gradient."""
        whitener, slopes = self._factor(parameters)
        white = whitener @ self._y
        variance, alpha = _mean_square(white), white @ whitener
        value = len(white) / 2 * math.log(variance) - np.log(whitener.diagonal()).sum()
        by_entry = (whitener.T @ whitener - np.outer(alpha, alpha / variance)) / 2
        scaled, by_pair = self._x / np.exp(parameters[:-3]), by_entry * slopes
        by_length = 2 * (
            by_pair.sum(axis=1) @ scaled**2 - (scaled * (by_pair @ scaled)).sum(axis=0)
        )
        by_share = [*(np.vdot(by_entry, trend) for trend in self._trends), by_entry.trace()]
        gradient = np.append(by_length, by_share * np.exp(parameters[-3:]))
        # The lengths lie within a factor e of their mean, and that within a factor e of its guess.
        offsets = parameters - self._prior
        common = offsets[:-3].mean()
        pull = np.append(
            offsets[:-3] - common + common / len(by_length), offsets[-3:] / _TREND_AND_NOISE_STD**2
        )
        return value + offsets @ pull / 2, gradient + pull


def _mean_square(values: Floats) -> float:
    return float(values @ values) / len(values) + 1e-100  # g may be 0 at every point


def _trend_features(x: Floats) -> tuple[Floats, Floats]:
    """Return straight and curved features: a skewed input bends, a bounded one levels off."""
    scale = x.shape[1] ** -0.5 / 2
    curved = np.hstack([(x**2 - 1) / 4, erf(x / 2**0.5)])
    return np.column_stack([np.ones(len(x)), scale * x]), scale * curved


def smooth(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """Return the Matern 7/2 kernel between rows, and -2 times its slope by the squared distance."""
    r = _distances(a, b, 7)
    decay = np.exp(-r)
    return (1 + r * (1 + r * (2 / 5 + r / 15))) * decay, 7 / 15 * (3 + r * (3 + r)) * decay


def rough(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """Return the same for the Matern 3/2, which follows a kink without ringing."""
    r = _distances(a, b, 3)
    decay = np.exp(-r)
    return (1 + r) * decay, 3 * decay


def _distances(a: Floats, b: Floats, factor: float) -> Floats:
    """Return the roots of `factor` times the squared distances."""
    r = a @ (-2 * factor * b.T)
    r += factor * np.einsum("ij,ij->i", a, a)[:, None]
    r += factor * np.einsum("ij,ij->i", b, b)
    return np.sqrt(np.maximum(r, 0, out=r), out=r)


def _likeliest_warp(g: Floats, whitener: Floats) -> Warp:
    size = float(np.median(np.abs(g - np.median(g))) or np.abs(g).max() or 1.0)
    warps = [Warp(0.0, size * factor) for factor in _WIDTHS]
    for gap in size * np.array(_GAPS):
        warps += [Warp(max(g.max(), 0) + gap, gap / 4), Warp(min(g.min(), 0) - gap, gap / 4)]

    def misfit(warp: Warp) -> float:
        return len(g) / 2 * math.log(_mean_square(whitener @ warp(g))) - warp.log_slope(g)

    return min(warps, key=misfit)
