"""A random coefficient as the user describes it, apart from any mesh."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from reliability_fem.errors import InputError
from reliability_fem.fields.covariance import COVARIANCES
from reliability_fem.options import Options, check_choice, check_float, check_int

_MAX_MEASUREMENTS = 2000  # kriging takes their cube in time, on every rank


@dataclass(frozen=True, kw_only=True)
class Field(Options):
    """A log-normal or Gaussian random field, such as a permeability or a Young's modulus.

    Parameters
    ----------
    mean, std
        The mean and standard deviation of the field itself. ``std=0`` makes it a known constant.
    log_mean, log_std
        Those of its natural logarithm. Give one pair or the other.
    distribution
        ``"lognormal"``, or ``"normal"`` for a Gaussian field, which can go negative.
    covariance
        ``"exponential"``, ``"separable_exponential"``, ``"squared_exponential"``, ``"matern"``, or
        ``"constant"`` for one random value everywhere. For a log-normal field, it is the
        logarithm's.
    length
        The correlation length, or one for each axis.
    smoothness
        Matern's nu; 1.5 if left out.
    n_terms
        The Karhunen-Loeve terms on the finest level, of which coarse levels take what they can
        resolve; or a list with one count a level, whose last serves any further levels.
    variance_share
        Instead of `n_terms`: keep the fewest terms that hold this share of the variance. With
        neither, 95 % is kept, in at most 200 terms.
    zone
        The zone of the mesh, or the list of zones, that the field fills. Left out, it fills every
        cell that no other field does.
    measurements
        Rows of coordinates and then the field's value there, such as ``[[0.2, 0.5, 3e-5]]``.
    measurement_std
        The standard deviation of a measurement's error: for a log-normal field that of its
        logarithm, so 0.1 is about 10 %. Left out, the measurements are exact.

    Notes
    -----
    A log-normal field is exp(Z), where Z is Gaussian with the variance
    log_std^2 = log(1 + (std / mean)^2) and the mean log_mean = log(mean) - log_std^2 / 2.

    Examples
    --------
    >>> clay = Field(mean=1e-8, std=2e-8, covariance="matern", length=[50.0, 4.0])
    """

    mean: float | None = None
    std: float | None = None
    log_mean: float | None = None
    log_std: float | None = None
    distribution: str = "lognormal"
    covariance: str = "exponential"
    length: Any = None
    smoothness: float | None = None
    n_terms: Any = None
    variance_share: float | None = None
    zone: Any = None
    measurements: Any = ()
    measurement_std: float = 0.0

    def __post_init__(self) -> None:
        if self.distribution == "gaussian":
            self._set("distribution", "normal")
        check_choice("A field's distribution", self.distribution, ("lognormal", "normal"))
        self._check_moments()
        self._check_covariance()
        self._check_truncation()
        self._check_measurements()
        if self.zone is not None:
            self._set("zone", _each(self.zone, "zone", _check_name))

    @property
    def is_lognormal(self) -> bool:
        """Whether the field is the exponential of a Gaussian one."""
        return self.distribution == "lognormal"

    @property
    def gaussian_moments(self) -> tuple[float, float]:
        """The mean and standard deviation of the Gaussian field: this one, or its logarithm."""
        if self.log_mean is not None and self.log_std is not None:
            return float(self.log_mean), float(self.log_std)
        assert self.mean is not None and self.std is not None
        if not self.is_lognormal:
            return float(self.mean), float(self.std)
        variance = math.log1p((self.std / self.mean) ** 2)
        return math.log(self.mean) - variance / 2, math.sqrt(variance)

    @property
    def zones(self) -> tuple[str, ...]:
        """The names of the zones that it fills; none if it fills what is left."""
        return _as_tuple(self.zone or ())

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _check_moments(self) -> None:
        given = [k for k in ("mean", "std", "log_mean", "log_std") if getattr(self, k) is not None]
        if given == ["mean", "std"]:
            above = 0.0 if self.is_lognormal else None
            mean = check_float(f"The mean of a {self.distribution} field", self.mean, above=above)
            check_float("std", self.std, at_least=0, at_most=None if above is None else 1e99 * mean)
        elif given != ["log_mean", "log_std"]:
            raise InputError(
                "A field needs either mean and std, which are its own, or log_mean and log_std, "
                f"which are its logarithm's; it was given {' and '.join(given) or 'neither'}. "
                "For a known constant, give std = 0."
            )
        elif not self.is_lognormal:
            raise InputError("A normal field takes mean and std, not log_mean and log_std.")
        else:
            check_float("log_mean", self.log_mean, above=-700, below=700)
            check_float("log_std", self.log_std, at_least=0, at_most=50)

    def _check_covariance(self) -> None:
        check_choice("covariance", self.covariance, COVARIANCES)
        if self.smoothness is not None:
            check_float("smoothness", self.smoothness, at_least=0.25, at_most=20)
            if self.covariance != "matern":
                raise InputError(f"smoothness is for matern, not for {self.covariance}: remove it.")
        if self.covariance == "constant":
            for key in ("length", "n_terms", "variance_share"):
                if getattr(self, key) is not None:
                    raise InputError(f"A constant covariance has one term and no {key}: remove it.")
        elif self.length is not None:
            self._set("length", _each(self.length, "length", partial(check_float, above=0)))
        elif self.gaussian_moments[1] > 0:
            raise InputError(
                "A field needs a correlation `length`, in the mesh's units: one number, or one for "
                "each axis. For one random value everywhere, give covariance = 'constant'."
            )

    def _check_truncation(self) -> None:
        if self.n_terms is not None and self.variance_share is not None:
            raise InputError("Give a field n_terms or variance_share, not both.")
        if self.variance_share is not None:
            check_float("variance_share", self.variance_share, above=0, below=1)
        if self.n_terms is not None:
            self._set("n_terms", _each(self.n_terms, "n_terms", partial(check_int, at_least=1)))
            if any(fine < coarse for coarse, fine in pairwise(_as_tuple(self.n_terms))):
                raise InputError(f"n_terms falls along {self.n_terms}: go from coarse to fine.")

    def _check_measurements(self) -> None:
        check_float("measurement_std", self.measurement_std, at_least=0)
        rows = self.measurements
        if not _is_list(rows) or not all(_is_list(row) and 2 <= len(row) <= 4 for row in rows):
            raise InputError(
                "measurements must be rows of coordinates and then a value, such as "
                f"[[0.2, 0.5, 3e-5]], not {rows!r:.200}."
            )
        if len(rows) > _MAX_MEASUREMENTS:
            raise InputError(
                f"A field takes at most {_MAX_MEASUREMENTS} measurements, not {len(rows)}: average "
                "those that are close together."
            )
        if len(rows) and self.gaussian_moments[1] == 0:
            raise InputError("A field with no variance cannot be conditioned on measurements.")
        if len(rows) and self.covariance == "constant" and self.measurement_std == 0:
            raise InputError(
                "An exact measurement leaves a constant covariance nothing random: give "
                "measurement_std, or make the value the mean with std = 0."
            )
        for number, row in enumerate(rows, start=1):
            for entry in row:
                check_float(f"Each entry of measurement {number}", entry)
            if self.is_lognormal and row[-1] <= 0:
                raise InputError(
                    f"Measurement {number} is {row[-1]:g}, but a lognormal field is positive: give "
                    "the value itself, not its logarithm."
                )
        self._set("measurements", tuple(tuple(map(float, row)) for row in rows))


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _as_tuple(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,)


def _each(value: Any, name: str, check: Callable[[str, Any], Any]) -> Any:
    """Return one checked value, or a tuple of them."""
    if not _is_list(value):
        return check(name, value)
    if len(value) == 0:
        raise InputError(f"{name} cannot be an empty list.")
    return tuple(check(name, entry) for entry in value)


def _check_name(key: str, value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"{key} must be a name in quotes, or a list of names, not {value!r}.")
    return value
