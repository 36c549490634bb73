"""The standard normal distribution between two points, exact far into both tails.

``Phi(b) - Phi(a)`` has no digits left once a and b pass 8, so everything here works with the
smaller of a point's two tail probabilities.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from reliability_fem.arrays import Floats

Z_MAX = 37.5  # Phi(-z) underflows beyond


def mass_between(low: ArrayLike, high: ArrayLike) -> Floats:
    """Return ``Phi(high) - Phi(low)``."""
    a, b = np.asarray(low), np.asarray(high)
    return np.where(a > 0, ndtr(-a) - ndtr(-b), ndtr(b) - ndtr(a))


def from_tails(below: Floats, above: Floats) -> Floats:
    """Return the z that has probability `below` under it and `above` over it; they sum to 1."""
    return np.where(below < above, ndtri(below), -ndtri(above))


def squeeze(z: Floats, low: ArrayLike, high: ArrayLike) -> Floats:
    """Map standard normal `z`, in order, to a standard normal truncated to ``(low, high)``."""
    mass = mass_between(low, high)
    below, above = ndtr(low) + mass * ndtr(z), ndtr(np.negative(high)) + mass * ndtr(-z)
    return np.clip(from_tails(below, above), -Z_MAX, Z_MAX)


def cells(breaks: ArrayLike = ()) -> tuple[Floats, Floats, Floats]:
    """Return the edges, centres and probabilities of a midpoint rule that is symmetric about 0.

    Unlike Gauss-Hermite quadrature it integrates a staircase exactly, if its steps are `breaks`.
    It reaches 9 standard deviations, and its relative error on a smooth function is about 1e-6.
    """
    half = np.append(np.linspace(0, 9, 3001), np.abs(breaks))
    edges = np.union1d(-half[half <= 9], half[half <= 9])
    return edges, (edges[:-1] + edges[1:]) / 2, mass_between(edges[:-1], edges[1:])
