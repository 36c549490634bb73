"""The spherical correlation of geostatistics, plain or averaged over a Gaussian window.

It is 1 - 3 r / 2 + r^3 / 2 up to the range r = 1, and 0 beyond: the share of its volume that a ball
has in common with its own copy, moved by r diameters. So it is valid in up to three dimensions.
"""

import functools

import numpy as np
from scipy.special import ive

from reliability_fem.arrays import Floats

_N_DISTANCES, _N_NODES = 4096, 48
_RADIUS = 8.0  # of a window, in its deviations


def spherical(distances: Floats, window: float = 0.0, dimension: int = 1) -> Floats:
    """Return the correlation at `distances`, which it overwrites, in units of the range.

    With `window`, it is the covariance with the field's mean over a window of that deviation.
    """
    if not window:
        r = np.minimum(distances, 1.0, out=distances)
        return (1 - r) ** 2 * (1 + r / 2)
    values = _table(window, dimension)
    distances *= _N_DISTANCES**2 / (1 + _RADIUS * window)
    places = np.minimum(np.sqrt(distances, out=distances), _N_DISTANCES, out=distances)
    pieces = places.astype(np.intp)
    return values.take(pieces) + (places - pieces) * np.diff(values, append=0.0).take(pieces)


@functools.lru_cache(maxsize=8)
def _table(window: float, dimension: int) -> Floats:
    """Return the window's mean at distances whose roots are evenly spaced.

    From a distance r, the distance s of a point in the window has a noncentral chi distribution.
    """
    steps = np.maximum(np.arange(_N_DISTANCES + 1), 1e-3)[:, None] / _N_DISTANCES
    r = (1 + _RADIUS * window) * steps**2
    lower, upper = np.clip(r - _RADIUS * window, 0, 1), np.minimum(r + _RADIUS * window, 1)
    nodes, weights = np.polynomial.legendre.leggauss(_N_NODES)
    s, order = lower + (upper - lower) * (nodes + 1) / 2, dimension / 2 - 1
    products = r * s / window**2
    # SciPy's scaled Bessel function ends near 1e9, where it has long reached its asymptote.
    bessel = ive(order, np.minimum(products, 1e8)) * np.sqrt(np.minimum(1e8 / products, 1.0))
    density = s / window**2 * (s / r) ** order * np.exp(-(((s - r) / window) ** 2) / 2) * bessel
    return (density * spherical(s) * (upper - lower) / 2) @ weights
