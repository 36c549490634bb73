"""One input: its distribution, its map from a standard normal z, and the facts that others need."""

import math
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.inputs.continuous import ContinuousMap, LognormalMap, defines
from reliability_fem.inputs.discrete import DiscreteMap
from reliability_fem.inputs.frozen import as_frozen, invalid_parameters, parameters_of, scipy_name
from reliability_fem.inputs.standard_normal import cells, mass_between

# Atoms and gaps are looked for here. Further out, rounding makes flats of any bounded quantile.
_PROBES = np.linspace(-5.5, 5.5, 5501)
# Of the variance, from beyond 8 standard deviations: 1e-5 for Student's t with 3 degrees of
# freedom, and a fifth with 2, where the variance is infinite.
_MAX_FAR_VARIANCE = 0.01


class NormalMap(Protocol):
    """A map from a standard normal z to an input's value, which never falls, and its inverse."""

    def to_physical(self, z: Floats) -> Floats:
        """Return ``F^-1(Phi(z))``."""

    def to_standard(self, x: Floats) -> Floats:
        """Return a z that gives `x`."""


class Marginal:
    """A distribution or a number, as a function of a standard normal z.

    Its arrays may have any shape. `name` is the input's, for messages.

    Attributes
    ----------
    distribution
        The frozen SciPy distribution; a table of one value for a constant.
    family
        Its name in ``scipy.stats``; None for a table, a truncation or a class of the user's own.
    steps
        The staircase of a discrete input or a constant; None for any other.
    """

    def __init__(self, distribution: Any, name: str) -> None:
        self.distribution = as_frozen(distribution, name)
        self.family = scipy_name(self.distribution)
        self.steps: DiscreteMap | None = None
        self._map: NormalMap
        if hasattr(getattr(self.distribution, "dist", self.distribution), "pmf"):
            self._map = self.steps = DiscreteMap(self.distribution, name)
        elif hasattr(getattr(self.distribution, "dist", None), "to_physical"):
            self._map = self.distribution.dist  # one of ours, which is made from its map
        else:
            self._map = general = ContinuousMap(self.distribution)
            if not math.isfinite(general.median):
                raise invalid_parameters(self.distribution, name)
            if self.family == "lognorm":
                self._map = LognormalMap(**self.parameters)

    @cached_property
    def parameters(self) -> dict[str, float]:
        """The SciPy family's shape parameters, `loc` and `scale`, by name."""
        return {key: float(value) for key, value in parameters_of(self.distribution).items()}

    @property
    def label(self) -> str:
        """The kind of distribution in a word or two, for tables."""
        if self.is_constant:
            return "constant"
        ours = getattr(getattr(self.distribution, "dist", None), "label", "own")
        return self.family or ("table" if self.is_discrete else ours)

    @property
    def is_discrete(self) -> bool:
        """Whether it takes separate values only, as a count or a constant does."""
        return self.steps is not None

    @property
    def is_constant(self) -> bool:
        """Whether it takes one value only."""
        return self.steps is not None and len(self.steps.values) == 1

    @cached_property
    def has_atoms(self) -> bool:
        """Whether some single value has a probability, so that there is no density."""
        return self.is_discrete or (self.family is None and not np.diff(self._quantiles).all())

    @cached_property
    def has_steps(self) -> bool:
        """Whether x is flat in z at an atom, or jumps over a gap; a constant does neither."""
        if self.has_atoms or self.family is not None:
            return self.has_atoms and not self.is_constant
        x = self._quantiles
        with np.errstate(all="ignore"):
            masses = self.distribution.pdf((x[:-1] + x[1:]) / 2) * np.diff(x)
        return bool((masses < 1e-3 * mass_between(_PROBES[:-1], _PROBES[1:])).any())

    @property
    def mean(self) -> float:
        """The mean; not finite, or meaningless, if `std` is not finite."""
        return self._moments[0]

    @property
    def std(self) -> float:
        """The standard deviation; inf or NaN if there is none."""
        return self._moments[1]

    def to_physical(self, z: Floats) -> Floats:
        """Return ``F^-1(Phi(z))``."""
        return self._map.to_physical(z)

    def to_standard(self, x: Floats, rng: np.random.Generator | None = None) -> Floats:
        """Return a z that gives `x`; not finite outside the support.

        A whole interval of z gives an atom. This takes its middle; for a discrete input, `rng`
        draws from the interval instead.
        """
        if self.steps is not None:
            return self.steps.to_standard(x, rng)
        z = self._map.to_standard(x)
        if self.has_atoms:
            first, last = (np.searchsorted(self._quantiles, x, side) for side in ("left", "right"))
            flat = last - first > 1
            z[flat] = _PROBES[(first + last)[flat] // 2]
        return z

    def normal_range(self, lower: float, upper: float) -> tuple[float, float]:
        """Return the interval of z on which ``lower <= x <= upper``, for a continuous input."""
        low, high = self.distribution.support()
        if self.has_atoms:  # one on the lower bound is kept
            lower = np.nextafter(lower, -np.inf)
        z = self._map.to_standard(np.array([lower, upper]))
        return -math.inf if lower <= low else z[0], math.inf if upper >= high else z[1]

    def logpdf(self, x: Floats) -> Floats:
        """Return the log density, or for a discrete input the log probability."""
        return self.distribution.logpdf(x) if self.steps is None else self.steps.log_mass(x)

    @cached_property
    def _quantiles(self) -> Floats:
        return self.to_physical(_PROBES)

    @cached_property
    def _moments(self) -> tuple[float, float]:
        """Take SciPy's closed forms; its stand-in integrates quantiles one by one, for seconds."""
        distribution = self.distribution
        if self.family and (defines(distribution, "_stats") or defines(distribution, "_munp")):
            with np.errstate(all="ignore"):
                return float(distribution.mean()), float(distribution.std())
        if self.steps is not None:
            x, masses, far = self.steps.values, np.exp(self.steps.log_masses), np.empty(0, int)
        else:
            _, z, masses = cells()
            x, far = self.to_physical(z), np.flatnonzero(np.abs(z) > 8)
        mean = float(masses @ x)
        with np.errstate(over="ignore"):
            terms = masses * (x - mean) ** 2
        settled = terms[far].sum() <= _MAX_FAR_VARIANCE * terms.sum()
        return mean, math.sqrt(terms.sum()) if settled else math.inf
