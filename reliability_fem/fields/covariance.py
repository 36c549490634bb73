"""Stationary correlation functions, with one length for each axis.

With r the distance in units of the lengths:

========================= ==========================================================
``exponential``           exp(-r)
``separable_exponential`` exp(-r_x - r_y - r_z)
``squared_exponential``   exp(-r^2 / 2)
``matern``                2^(1 - nu) / Gamma(nu) s^nu K_nu(s), with s = sqrt(2 nu) r
``constant``              1: a single random value for the whole domain
========================= ==========================================================

These are the conventions of Rasmussen and Williams (2006, section 4.2): Matern is the exponential
at nu = 1/2, and tends to the squared exponential as nu grows.
"""

import functools
import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from reliability_fem.arrays import Floats

COVARIANCES = ("exponential", "separable_exponential", "squared_exponential", "matern", "constant")

_LOG_DISTANCES = np.linspace(-60.0, 7.0, 8193)


class Kernel(Protocol):
    """A covariance function."""

    @property
    def lengths(self) -> tuple[float, ...]:
        """The distance along each axis over which the field varies."""

    def __call__(self, first: Floats, second: Floats) -> Floats:
        """Return the covariances between two ``(n, dimension)`` sets of points."""

    def variance(self, points: Floats) -> Floats:
        """Return the variance at each point."""


@dataclass(frozen=True)
class Covariance:
    """One of `COVARIANCES`; `smoothness` is Matern's nu."""

    kind: str
    lengths: tuple[float, ...]
    smoothness: float = 1.5

    @property
    def is_separable(self) -> bool:
        """Whether it is a product of exponentials, whose modes on a box are known."""
        exponential = self.kind == "exponential" or (self.kind, self.smoothness) == ("matern", 0.5)
        return self.kind == "separable_exponential" or (exponential and len(self.lengths) == 1)

    def __call__(self, first: Floats, second: Floats) -> Floats:
        """Return the correlations between two ``(n, dimension)`` sets of points."""
        from scipy.spatial.distance import cdist

        if self.kind == "constant":
            return np.ones((len(first), len(second)))
        metrics = {"separable_exponential": "cityblock", "squared_exponential": "sqeuclidean"}
        # Map coordinates lose digits if they are scaled before they are shifted.
        scaled = [(points - second[0]) / self.lengths for points in (first, second)]
        distances = cdist(*scaled, metrics.get(self.kind, "euclidean"))
        if self.kind == "matern":
            distances *= math.sqrt(2 * self.smoothness)
            return _matern(distances, self.smoothness)
        distances *= -0.5 if self.kind == "squared_exponential" else -1.0
        return _decay(distances)

    def variance(self, points: Floats) -> Floats:
        """Return ones."""
        return np.ones(len(points))


def _decay(exponents: Floats) -> Floats:
    # Subnormal numbers would slow every later product a hundredfold.
    return np.exp(np.maximum(exponents, -150.0, out=exponents), out=exponents)


def _matern(s: Floats, nu: float) -> Floats:
    if nu == 0.5:
        return _decay(-s)
    if nu == 1.5:
        return (1 + s) * _decay(-s)
    if nu == 2.5:
        return (1 + s * (1 + s / 3)) * _decay(-s)
    # A mesh needs some 1e8 values, and a Bessel function takes 20 times as long as a spline.
    start, step = _LOG_DISTANCES[0], _LOG_DISTANCES[1] - _LOG_DISTANCES[0]
    offsets = np.log(np.clip(s, math.exp(start), 150.0)) - start
    pieces = (offsets / step).astype(np.intp)
    offsets -= pieces * step
    values = np.zeros_like(s)
    for coefficients in _matern_spline(nu):
        values *= offsets
        values += coefficients[pieces]
    return values


@functools.lru_cache(maxsize=16)
def _matern_spline(nu: float) -> Floats:
    """Return the cubic pieces of the Matern function over `_LOG_DISTANCES`."""
    from scipy.interpolate import CubicSpline
    from scipy.special import gammaln, kve

    s = np.exp(_LOG_DISTANCES)
    logs = (1 - nu) * math.log(2) - gammaln(nu) + nu * _LOG_DISTANCES + np.log(kve(nu, s)) - s
    # K_nu overflows only where the correlation is 1 to rounding.
    return np.asarray(CubicSpline(_LOG_DISTANCES, np.exp(np.minimum(logs, 0.0))).c)
