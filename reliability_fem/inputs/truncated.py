"""Any distribution, cut off at bounds in its own units.

The bounds are an interval of the parent's normal variable. So the truncated input is the parent's
map applied to a normal variable that is squeezed into that interval, and it is as exact in the
tails as its parent.
"""

import math

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

from reliability_fem.arrays import Floats
from reliability_fem.errors import InputError
from reliability_fem.inputs.frozen import Frozen, table
from reliability_fem.inputs.marginal import Marginal
from reliability_fem.inputs.standard_normal import cells, from_tails, mass_between, squeeze

_MIN_MASS = 1e-100  # between the bounds; tabulated tails end near here


class MappedDistribution(stats.rv_continuous):
    """A SciPy distribution that is defined by its `to_physical` and `to_standard`."""

    def _cdf(self, x: Floats) -> Floats:
        return ndtr(self.to_standard(x))

    def _sf(self, x: Floats) -> Floats:
        return ndtr(-self.to_standard(x))

    def _ppf(self, q: Floats) -> Floats:
        return self.to_physical(np.atleast_1d(ndtri(q))).reshape(np.shape(q))

    def _isf(self, q: Floats) -> Floats:
        return self.to_physical(np.atleast_1d(-ndtri(q))).reshape(np.shape(q))

    def _munp(self, n: int) -> float:
        _, z, masses = cells()
        return masses @ self.to_physical(z) ** n

    def _stats(self) -> tuple[float, float, None, None]:
        _, z, masses = cells()
        x = self.to_physical(z)
        return masses @ x, masses @ (x - masses @ x) ** 2, None, None


class Truncated(MappedDistribution):
    """The distribution of `parent`, given that its normal variable lies in `z_range`."""

    parent: Marginal
    z_range: tuple[float, float]
    label: str

    def to_physical(self, z: Floats) -> Floats:
        """Return ``F^-1(Phi(z))``."""
        return np.clip(self.parent.to_physical(squeeze(z, *self.z_range)), self.a, self.b)

    def to_standard(self, x: Floats) -> Floats:
        """Return ``Phi^-1(F(x))``; +-inf outside the bounds."""
        low, high = self.z_range
        z, mass = np.clip(self.parent.to_standard(x), low, high), mass_between(low, high)
        return from_tails(mass_between(low, z) / mass, mass_between(z, high) / mass)

    def _logpdf(self, x: Floats) -> Floats:
        return self.parent.logpdf(x) - np.log(mass_between(*self.z_range))

    def _pdf(self, x: Floats) -> Floats:
        return np.exp(self._logpdf(x))


def truncate(parent: Marginal, lower: float = -math.inf, upper: float = math.inf) -> Frozen:
    """Return the distribution of `parent` given ``lower <= x <= upper``."""
    low, high = map(float, parent.distribution.support())
    if lower <= low and high <= upper:
        return parent.distribution
    if parent.steps is not None:
        kept = (lower <= parent.steps.values) & (parent.steps.values <= upper)
        masses = np.exp(parent.steps.log_masses[kept])
        if masses.sum() > _MIN_MASS:
            return table(parent.steps.values[kept], masses / masses.sum())
    elif lower == upper and low <= lower <= high:
        return table([lower], [1.0])
    elif mass_between(*(z_range := parent.normal_range(lower, upper))) > _MIN_MASS:
        frozen = Truncated(a=max(lower, low), b=min(upper, high), name="truncated")()
        # Freezing makes a new instance from SciPy's own arguments, so the rest is set afterwards.
        frozen.dist.parent, frozen.dist.z_range = parent, z_range
        frozen.dist.label = f"truncated {parent.label.removeprefix('truncated ')}"
        return frozen
    ends = parent.to_physical(np.array([-3.0, 3.0]))
    raise InputError(
        f"The distribution has no probability between lower = {lower:g} and upper = {upper:g}: "
        f"nearly all of it lies between {ends[0]:.4g} and {ends[1]:.4g}. Give the bounds in the "
        "input's own units."
    )
