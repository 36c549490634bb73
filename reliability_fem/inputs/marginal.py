"""One input's map to a standard normal variable, exact far into both tails."""

import warnings
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from reliability_fem.arrays import Floats
from reliability_fem.errors import InputError

_Z_MAX = 37.5  # Phi(-z) underflows beyond


class Marginal:
    """A frozen continuous SciPy distribution, as a function of a standard normal z."""

    def __init__(self, distribution: Any, name: str) -> None:
        self.distribution = _checked(distribution, name)
        self.family = _scipy_name(self.distribution)

    @cached_property
    def parameters(self) -> dict[str, float]:
        """The SciPy family's shape parameters, `loc` and `scale`, by name."""
        shapes = (self.distribution.dist.shapes or "").replace(",", " ").split()
        given = dict(zip([*shapes, "loc", "scale"], self.distribution.args, strict=False))
        named = {"loc": 0.0, "scale": 1.0, **given, **self.distribution.kwds}
        return {key: float(value) for key, value in named.items()}

    def to_physical(self, z: Floats) -> Floats:
        """Return ``F^-1(Phi(z))``."""
        if self.family == "lognorm":
            p = self.parameters
            return p["loc"] + p["scale"] * np.exp(p["s"] * z)
        x, upper = np.empty(z.shape), z > 0
        x[upper] = self._upper.to_physical(z[upper])
        x[~upper] = -self._lower.to_physical(-z[~upper])
        return x

    def to_standard(self, x: Floats) -> Floats:
        """Return ``Phi^-1(F(x))``; +-inf outside the support."""
        if self.family == "lognorm":
            p = self.parameters
            with np.errstate(divide="ignore"):
                return np.log(np.maximum(x - p["loc"], 0) / p["scale"]) / p["s"]
        z, upper = np.empty(x.shape), x > self._median
        z[upper] = self._upper.to_standard(x[upper])
        z[~upper] = -self._lower.to_standard(-x[~upper])
        return z

    @cached_property
    def _median(self) -> float:
        return float(self.distribution.median())

    @cached_property
    def _upper(self) -> "_Half":
        return _Half(self.distribution, +1)

    @cached_property
    def _lower(self) -> "_Half":
        return _Half(self.distribution, -1)


class _Half:
    """The upper half of ``sign * X``, worked with through its small tail probability."""

    def __init__(self, distribution: Any, sign: int) -> None:
        self._distribution, self._sign = distribution, sign
        self._z_table = self._x_table = np.nan  # where a table takes over; NaN for nowhere
        if _inverts_pointwise(distribution):
            self._tabulate(0.0)
        elif self._loses_digits():
            self._tabulate(3.0)

    def to_physical(self, z: Floats) -> Floats:
        far = z >= self._z_table
        x = np.empty(z.shape)
        x[~far] = self._quantile(z[~far])
        if far.any():
            x[far] = self._table.to_physical(z[far])
        return x

    def to_standard(self, x: Floats) -> Floats:
        far = x >= self._x_table
        z = np.empty(x.shape)
        z[~far] = self._index(x[~far])
        if far.any():
            z[far] = self._table.to_standard(x[far])
        return z

    def _quantile(self, z: Any) -> Any:
        inverse = self._distribution.isf if self._sign > 0 else self._distribution.ppf
        return self._sign * inverse(ndtr(-np.minimum(z, _Z_MAX)))

    def _index(self, x: Floats) -> Floats:
        tail = self._distribution.sf if self._sign > 0 else self._distribution.cdf
        return -ndtri(tail(self._sign * x))

    def _loses_digits(self) -> bool:
        """Return whether a table would serve the far tail better than SciPy's own functions."""
        z = np.array([5.0, 7.0, 9.0, 12.0])
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                exact = np.allclose(self._index(self._quantile(z)), z, rtol=0, atol=1e-9)
            except (ArithmeticError, ValueError, RuntimeError):
                exact = False
        # A density that is infinite at the end of its support leaves no digits to tabulate.
        end, start = self._end, float(self._quantile(3.0))
        crowded = np.isfinite(end) and end - start < 1e3 * np.spacing(abs(end))
        return not (exact or crowded)

    @property
    def _end(self) -> float:
        return self._sign * float(self._distribution.support()[self._sign > 0])

    def _tabulate(self, z_start: float) -> None:
        from reliability_fem.inputs.tail import Tail

        start = float(self._quantile(z_start))
        # A periodic density, say, has no tail to integrate; SciPy's own functions then stay.
        with suppress(ArithmeticError):
            self._table = Tail(
                lambda x: self._distribution.logpdf(self._sign * x),
                start=start,
                z_start=z_start,
                scale=float(self._quantile(z_start + 0.5)) - start,
                end=self._end,
            )
            self._z_table, self._x_table = z_start, start


class _RandomVariable:
    """SciPy's newer distribution objects, such as ``stats.Normal()``, under the frozen names."""

    _RENAMED = (("ppf", "icdf"), ("isf", "iccdf"), ("sf", "ccdf"), ("std", "standard_deviation"))

    def __init__(self, variable: Any) -> None:
        for name in ("pdf", "logpdf", "cdf", "mean", "median", "support"):
            setattr(self, name, getattr(variable, name))
        for old, new in self._RENAMED:
            setattr(self, old, getattr(variable, new))


def _checked(distribution: Any, name: str) -> Any:
    from scipy import stats

    if isinstance(distribution, _RandomVariable):
        return distribution
    if isinstance(distribution, stats.rv_continuous) and not distribution.shapes:
        distribution = distribution()  # stats.norm, or a histogram
    if (
        hasattr(distribution, "iccdf")
        and np.isfinite(distribution.pdf(distribution.median())).all()
    ):
        distribution = _RandomVariable(distribution)
    elif not isinstance(getattr(distribution, "dist", None), stats.rv_continuous):
        raise InputError(
            f"Input {name!r} must be a frozen continuous scipy.stats distribution, such as "
            f"stats.norm(10, 2), not {distribution!r}. Put a constant into g itself."
        )
    with np.errstate(all="ignore"):
        low = distribution.support()[0]
    if np.ndim(low) != 0:
        raise InputError(f"Input {name!r} has array parameters; give one distribution an input.")
    if np.isnan(low) or not np.isfinite(distribution.median()):
        given = [*getattr(distribution, "args", ()), *getattr(distribution, "kwds", {}).items()]
        raise InputError(
            f"Input {name!r} has invalid parameters {given}: a standard deviation or scale must be "
            "positive, and each parameter finite and within its family's range."
        )
    return distribution


def _scipy_name(distribution: Any) -> str | None:
    """Return the family's name in scipy.stats; None for a class of the user's own."""
    from scipy import stats

    family = getattr(distribution, "dist", None)
    name = getattr(family, "name", "")
    return name if name and type(getattr(stats, name, None)) is type(family) else None


def _inverts_pointwise(distribution: Any) -> bool:
    from scipy import stats

    family = getattr(distribution, "dist", None)
    return family is not None and type(family)._ppf is stats.rv_continuous._ppf
