"""A paraboloid through the points where lines entered failure, and the density that it suggests.

With v a line's offset across the direction, the line enters at about ``c + b v + v H v``. Its
probability is then about exponential in that, so the best density of v is a Gaussian.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import blas
from scipy.special import log_ndtr

from reliability_fem.arrays import Floats

_MIN_PRECISION = 0.3  # of the density; a surface that bends more is a sphere, with no one direction
_MAX_RISE = 20.0
_N_WIDENED = 2  # axes; more would make the wide lines' weights too uneven
_WIDE_SHARE = 0.2  # of the lines come from a wide density, in case the paraboloid is wrong


def hazard(c: float) -> float:
    """Return how fast the logarithm of ``Phi(-c)`` falls with c, but at least 1."""
    return max(math.exp(-c * c / 2 - log_ndtr(-c)) / math.sqrt(2 * math.pi), 1.0)


@dataclass(frozen=True, eq=False)
class Paraboloid:
    """The function ``centre + slope @ v + v @ bend @ v``."""

    centre: float
    slope: Floats
    bend: Floats

    @classmethod
    def flat(cls, centre: float, dim: int) -> Self:
        """Return a constant."""
        return cls(centre, np.zeros(dim), np.zeros((dim, dim)))

    def __call__(self, v: Floats) -> Floats:
        """Return the value at each row."""
        plane = self.centre + v @ self.slope
        return plane + np.einsum("ij,ij->i", v @ self.bend, v) if self.bend.any() else plane

    def __add__(self, other: "Paraboloid") -> "Paraboloid":
        return Paraboloid(
            self.centre + other.centre, self.slope + other.slope, self.bend + other.bend
        )


class Surface:
    """A mode's limit state as a paraboloid over the plane across its `direction`.

    Attributes
    ----------
    distance
        The paraboloid, bent towards the origin no more than the density can follow.
    """

    def __init__(self, direction: Floats, distance: Paraboloid) -> None:
        self.direction, dim = direction, len(direction)
        half = distance.bend - np.outer(direction, direction @ distance.bend)
        bends, axes = np.linalg.eigh(half - np.outer(half @ direction, direction))
        self._rate = hazard(distance.centre)
        for _ in range(2):  # at the mean root of the lines, which many small bends move far
            rise = np.sum(bends / np.maximum(1 + 2 * self._rate * bends, _MIN_PRECISION))
            self._rate = hazard(distance.centre + float(np.clip(rise, -_MAX_RISE, _MAX_RISE)))
        self._precisions = np.maximum(1 + 2 * self._rate * bends, _MIN_PRECISION)
        self._axes, self._bends = axes, bends
        bend = (axes * (self._precisions - 1)) @ axes.T / (2 * self._rate)
        slope = distance.slope - (distance.slope @ direction) * direction
        self.distance = Paraboloid(distance.centre, slope, bend)
        self._mean = -self._rate * (self.distance.slope @ axes) / self._precisions
        self._wide = 1 + 2 / math.sqrt(dim)  # a variance whose weights stay even in any dimension
        # Where the surface bends towards the origin, it may do so more than the fit has seen.
        self._wides, most_bent = np.full(dim, self._wide), slice(_N_WIDENED)
        self._wides[most_bent] /= np.clip(self._precisions[most_bent] ** 2, _MIN_PRECISION / 2, 1.0)

    @cached_property
    def nearest(self) -> Floats:
        """About the paraboloid's point nearest to the origin."""
        v = self._axes @ self._mean
        v /= max(1.0, float(np.linalg.norm(v)) / max(abs(self.distance.centre), 1.0))
        return v + self.distance(v[None])[0] * self.direction

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Floats, Floats, Floats, Floats]:
        """Return `n` lines' offsets, importance weights, and roots on `distance` and as fitted."""
        z = rng.standard_normal((n, len(self.direction)))  # along the paraboloid's axes
        is_wide = rng.random(n) < _WIDE_SHARE
        wide, along = np.sqrt(self._wides) * z[is_wide], self.direction @ self._axes
        z *= self._precisions**-0.5
        z += self._mean
        z[is_wide] = wide
        z = blas.dger(-1.0, along, z @ along, a=z.T, overwrite_a=1).T
        v, pulled = z @ self._axes.T, self._precisions * self._mean
        pull, plane = (z @ np.column_stack([pulled, self.distance.slope @ self._axes])).T
        factors = np.column_stack([1 - self._precisions, 1 - 1 / self._wides, self._bends])
        by_fit, by_width, bend = (np.square(z, out=z) @ factors).T
        log_fitted = (by_fit + 2 * pull - self._mean @ pulled + np.log(self._precisions).sum()) / 2
        log_wide = (by_width - np.log(self._wides).sum()) / 2
        log_wide += math.log(self._wide) / 2  # nothing is drawn along the direction
        mixed = np.logaddexp(
            log_fitted + math.log1p(-_WIDE_SHARE), log_wide + math.log(_WIDE_SHARE)
        )
        plane += self.distance.centre
        return v, np.exp(-mixed), plane - by_fit / (2 * self._rate), plane + bend
