"""A distribution's tail, integrated from its density.

Many SciPy distributions compute the survival function as ``1 - cdf``, which has no digits left at
1e-16, and some invert the distribution function one point at a time. The density has neither fault.
"""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from reliability_fem.arrays import Floats

_N_PANELS = 3000
_GRADING = 0.05  # panels widen beyond this t
_LOG_DENSITY_DROP = 250.0  # reaches about 22 standard deviations


class Tail:
    """The map between ``x >= start`` and the standard normal ``z >= z_start``.

    It is tabulated in a variable t that opens the tail up: ``x = start + scale (e^t - 1)``, or
    ``x = end - (end - start) e^-t`` when the support has an `end`. Past the table it is constant.
    It raises ArithmeticError if the density does not account for the tail's probability.
    """

    def __init__(
        self,
        logpdf: Callable[[Floats], Floats],
        *,
        start: float,
        z_start: float,
        scale: float,
        end: float,
    ) -> None:
        if not (scale > 0 and start < end):
            raise ArithmeticError("The tail starts on an atom.")
        self._logpdf, self._start, self._scale, self._end = logpdf, start, scale, end
        t = _GRADING * np.expm1(np.linspace(0, np.log1p(self._last_t() / _GRADING), _N_PANELS + 1))
        log_density, log_mass = self._log_density(t), self._log_mass_beyond(t)
        shift = log_ndtr(-z_start) - log_mass[0]  # joins the table to the body exactly
        if not abs(shift) < 1e-3:
            raise ArithmeticError("The density does not integrate to the tail's probability.")
        z = -ndtri_exp(log_mass + shift)
        with np.errstate(all="ignore"):
            slope = np.exp(log_density + shift + z**2 / 2) * np.sqrt(2 * np.pi)  # dz/dt
            usable = np.isfinite(slope) & (slope > 0) & (np.diff(z, append=np.inf) > 0)
            # Rounding in a gap may leave z a hair below an earlier value.
            usable &= (
                z > np.maximum.accumulate(np.append(-np.inf, np.where(usable, z, -np.inf)))[:-1]
            )
            usable &= np.isfinite(1 / slope)
        if usable.sum() < 2:
            raise ArithmeticError("The tail has no density.")
        self._t, self._z = t[usable], z[usable]
        self._z_of_t = CubicHermiteSpline(self._t, self._z, slope[usable])
        self._t_of_z = CubicHermiteSpline(self._z, self._t, 1 / slope[usable])

    def to_physical(self, z: Floats) -> Floats:
        """Return the values that are exceeded with probability ``Phi(-z)``."""
        z = np.clip(z, self._z[0], self._z[-1])
        # Across a gap the slopes are huge, and a cubic would leave its panel.
        panel = np.clip(np.searchsorted(self._z, z), 1, len(self._z) - 1)
        return self._x(np.clip(self._t_of_z(z), self._t[panel - 1], self._t[panel]))

    def to_standard(self, x: Floats) -> Floats:
        """Invert `to_physical`; inf from the end of the support on."""
        with np.errstate(all="ignore"):
            if np.isfinite(self._end):
                t = np.log((self._end - self._start) / np.maximum(self._end - x, 0))
            else:
                t = np.log1p((x - self._start) / self._scale)
        return np.where(x >= self._end, np.inf, self._z_of_t(np.clip(t, self._t[0], self._t[-1])))

    def _x(self, t: Floats) -> Floats:
        if np.isfinite(self._end):
            return self._end - (self._end - self._start) * np.exp(-t)
        return self._start + self._scale * np.expm1(t)

    def _log_density(self, t: Floats) -> Floats:
        bounded = np.isfinite(self._end)
        log_jacobian = np.log(self._end - self._start) - t if bounded else np.log(self._scale) + t
        with np.errstate(all="ignore"):
            values = self._logpdf(self._x(t)) + log_jacobian
        return np.where(np.isfinite(values), values, -np.inf)

    def _last_t(self) -> float:
        """Return the t at which the density has died away, or x has run out of digits."""
        t_max = 300.0
        if np.isfinite(self._end):
            resolution = 8 * np.spacing(abs(self._end))
            t_max = min(t_max, np.log(self._end - self._start) - np.log(resolution))
        t = np.geomspace(1e-3, max(t_max, 1.0), 600)
        log_density = self._log_density(t)
        if log_density.max() == -np.inf:
            raise ArithmeticError("The tail has no density.")
        return float(t[np.flatnonzero(log_density > log_density.max() - _LOG_DENSITY_DROP)[-1]])

    def _log_mass_beyond(self, t: Floats) -> Floats:
        """Sum Gauss-Legendre panels from the far end, so that no probability is a difference."""
        step = np.diff(t)[:, None]
        nodes, weights = np.polynomial.legendre.leggauss(4)
        points = t[:-1, None] + step * (nodes + 1) / 2
        log_density = self._log_density(points.ravel()).reshape(points.shape)
        panels = logsumexp(log_density + np.log(step * weights / 2), axis=1)
        # Past the table the density is taken to fall on exponentially in t, as a power law's does.
        earlier, last = self._log_density(t[[-100, -1]])
        rest = -np.inf
        if earlier > last > -np.inf:
            rest = last - np.log((earlier - last) / (t[-1] - t[-100]))
        return np.logaddexp.accumulate(np.append(panels, rest)[::-1])[::-1]
