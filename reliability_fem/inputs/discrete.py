"""A discrete input as a staircase in its normal variable.

With values ``x_1 < x_2 < ...``, the input is x_k where z lies between ``Phi^-1(F(x_(k-1)))`` and
``Phi^-1(F(x_k))``. These edges are summed from the probabilities of single values, each tail from
its own end, because SciPy's discrete quantiles go by ``1 - q`` and are lost beyond 1e-16.
"""

import numpy as np
from scipy.special import logsumexp, ndtri_exp

from reliability_fem.arrays import Floats, Ints
from reliability_fem.errors import InputError
from reliability_fem.inputs.frozen import Frozen, parameters_of
from reliability_fem.inputs.standard_normal import squeeze

MAX_VALUES = 2**21
_MIN_LOG_MASS = -700.0  # exp() of less is near underflow
_MAX_MASS_LEFT_OUT = 1e-12  # of a power law's tail, which no table holds to its end


class DiscreteMap:
    """The map between a discrete distribution and a standard normal z.

    Attributes
    ----------
    values, log_masses
        ``(m,)``: the values that can occur, rising, and the logs of their probabilities.
    edges
        ``(m + 1,)``: the z at which each step begins, from -inf, and then inf.
    """

    def __init__(self, distribution: Frozen, name: str) -> None:
        values, log_masses = _enumerated(distribution, name)
        possible = log_masses > _MIN_LOG_MASS
        self.values: Floats = values[possible]
        self.log_masses: Floats = log_masses[possible] - logsumexp(log_masses[possible])
        below = np.logaddexp.accumulate(self.log_masses)[:-1]
        above = np.logaddexp.accumulate(self.log_masses[::-1])[::-1][1:]
        inner = np.where(below < above, 1, -1) * ndtri_exp(np.minimum(below, above))
        self.edges: Floats = np.concatenate([[-np.inf], np.maximum.accumulate(inner), [np.inf]])

    def to_physical(self, z: Floats) -> Floats:
        """Return the value of the step on which each z lies."""
        return self.values[np.searchsorted(self.edges[1:-1], z)]

    def to_standard(self, x: Floats, rng: np.random.Generator | None = None) -> Floats:
        """Return the median z of each value's step, or a draw from it; NaN for other values."""
        k, found = self._find(x)
        within = np.zeros(x.shape) if rng is None else rng.standard_normal(x.shape)
        return np.where(found, squeeze(within, self.edges[k], self.edges[k + 1]), np.nan)

    def log_mass(self, x: Floats) -> Floats:
        """Return the log of each value's probability."""
        k, found = self._find(x)
        return np.where(found, self.log_masses[k], -np.inf)

    def _find(self, x: Floats) -> tuple[Ints, np.ndarray]:
        k = np.minimum(np.searchsorted(self.values, x), len(self.values) - 1)
        return k, self.values[k] == x


def _enumerated(distribution: Frozen, name: str) -> tuple[Floats, Floats]:
    """Return all the values that matter, and their log probabilities."""
    family, loc = getattr(distribution, "dist", None), 0.0
    if family is not None:
        loc = float(parameters_of(distribution)["loc"])
        if hasattr(family, "xk"):
            with np.errstate(divide="ignore"):
                return family.xk + loc, np.log(family.pk)
        if loc:  # shifted afterwards, since 3.1 - 0.1 is not a whole number
            distribution = family(**parameters_of(distribution) | {"loc": 0})
    (low, high), centre = distribution.support(), float(distribution.median())
    for half_width in 4 ** np.arange(4, 11):
        k = np.arange(max(low, centre - half_width), min(high, centre + half_width - 1) + 1)
        with np.errstate(all="ignore"):
            log_masses = np.nan_to_num(distribution.logpmf(k), nan=-np.inf, neginf=-np.inf)
        outer = log_masses[np.abs(k - centre) > half_width / 2]
        if not (outer > _MIN_LOG_MASS).any() and abs(logsumexp(log_masses)) < 1e-6:
            return k + loc, log_masses
    if distribution.cdf(k[0] - 1) + distribution.sf(k[-1]) < _MAX_MASS_LEFT_OUT:
        return k + loc, log_masses
    raise InputError(
        f"Input {name!r} spreads over more than {MAX_VALUES:,} values, or its probabilities do not "
        "sum to 1. Use a continuous distribution for so many values."
    )
