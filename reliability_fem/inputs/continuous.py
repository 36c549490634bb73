"""A continuous input's map to a standard normal variable, exact far into both tails.

Each half of the distribution is worked with through its own small tail probability. SciPy's
functions serve where they keep their digits and are fast, and a table of the density (`tail`)
elsewhere. A class of the user's own may hide atoms or gaps that its density does not show, so its
table must agree with its distribution function, and starts further out if it does not.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from reliability_fem.arrays import Floats
from reliability_fem.inputs.frozen import Frozen, scipy_name
from reliability_fem.inputs.standard_normal import Z_MAX

_TABLE_STARTS = (3.0, 4.0, 5.0, 6.0)
_MAX_CHECKED_Z = 6.5  # 1 - cdf still has five digits here
_Z_TOLERANCE = 1e-4  # moves a probability of 1e-6 by 0.05 %


class LognormalMap:
    """The closed form ``x = loc + scale exp(s z)``."""

    def __init__(self, s: float, loc: float, scale: float) -> None:
        self._s, self._loc, self._scale = s, loc, scale

    def to_physical(self, z: Floats) -> Floats:
        """Return ``F^-1(Phi(z))``."""
        return self._loc + self._scale * np.exp(self._s * z)

    def to_standard(self, x: Floats) -> Floats:
        """Return ``Phi^-1(F(x))``."""
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(x - self._loc, 0) / self._scale) / self._s


class ContinuousMap:
    """The map of any distribution that SciPy calls continuous."""

    def __init__(self, distribution: Frozen) -> None:
        self._distribution = distribution
        self.median = float(distribution.median())

    def to_physical(self, z: Floats) -> Floats:
        """Return ``F^-1(Phi(z))``."""
        x, upper = np.empty(z.shape), z > 0
        x[upper] = self._upper.to_physical(z[upper])
        x[~upper] = -self._lower.to_physical(-z[~upper])
        return x

    def to_standard(self, x: Floats) -> Floats:
        """Return ``Phi^-1(F(x))``; +-inf outside the support."""
        z, upper = np.empty(x.shape), x > self.median
        z[upper] = self._upper.to_standard(x[upper])
        z[~upper] = -self._lower.to_standard(-x[~upper])
        return z

    @cached_property
    def _upper(self) -> "_Half":
        return _Half(self._distribution, +1, self.median)

    @cached_property
    def _lower(self) -> "_Half":
        return _Half(self._distribution, -1, -self.median)


def defines(distribution: Frozen, method: str) -> bool:
    """Return whether a distribution has its own `method`, such as ``_ppf``, and not SciPy's.

    SciPy's stand-ins work one point at a time, by quadrature and root finding.
    """
    from scipy.stats import rv_continuous

    family = getattr(distribution, "dist", None)
    return family is None or getattr(type(family), method) is not getattr(rv_continuous, method)


class _Half:
    """The upper half of ``sign * X``, which starts at its `median`."""

    def __init__(self, distribution: Frozen, sign: int, median: float) -> None:
        self._distribution, self._sign, self._median = distribution, sign, median
        self._end = sign * float(distribution.support()[sign > 0])
        self._z_table = self._x_table = np.nan  # where a table takes over; NaN for nowhere
        self._z_max, self._bisects = Z_MAX, False
        with _quietly():
            if not defines(distribution, "_ppf"):
                if self._tabulate(0.0):
                    return
                self._bisects = defines(distribution, "_cdf")
                if not self._bisects:
                    return
            if self._loses_digits() and not any(map(self._tabulate, _TABLE_STARTS)):
                # Where 1 - q has rounded to 1, the last finite quantile has to stand.
                z = np.arange(0, Z_MAX + 0.1, 0.25)
                with suppress(ArithmeticError, ValueError, RuntimeError):
                    self._z_max = z[np.isfinite(self._quantile(z)).cumprod().sum() - 1]

    def to_physical(self, z: Floats) -> Floats:
        far = z >= self._z_table
        x = np.empty(z.shape)
        if not far.all():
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

    def _quantile(self, z: Floats | float) -> Floats:
        q = ndtr(-np.minimum(z, self._z_max))
        if self._bisects:
            return self._bisection(q)
        return self._sign * (self._distribution.isf if self._sign > 0 else self._distribution.ppf)(
            q
        )

    def _tail(self, x: Floats) -> Floats:
        return (self._distribution.sf if self._sign > 0 else self._distribution.cdf)(self._sign * x)

    def _index(self, x: Floats) -> Floats:
        return -ndtri(self._tail(x))

    def _bisection(self, q: Floats) -> Floats:
        """Return the values that are exceeded with probability `q`, for all of them at once.

        It halves the count of floats in the bracket, so 64 steps reach the last bit at any scale,
        and an atom is found exactly.
        """
        ends = _ordered(np.array([-1e300, min(self._end, 1e300)]).view(np.int64))
        low, high = (np.full(np.shape(q), end) for end in ends)
        with _quietly():
            for _ in range(64):
                middle = (low >> 1) + (high >> 1) + (low & high & 1)
                x = _ordered(middle).view(float)
                tail = self._tail(x)  # NaN where a user's formula overflows
                short = np.where(np.isnan(tail), x < self._median, tail > q)
                low, high = np.where(short, middle, low), np.where(short, high, middle)
        # The distribution function is continuous from the right, which is the left for -X.
        return _ordered(high if self._sign > 0 else low).view(float)

    def _loses_digits(self) -> bool:
        """Return whether a table would serve the far tail better than SciPy's own functions."""
        z = np.array([5.0, 7.0, 9.0, 12.0])
        try:
            exact = np.allclose(self._index(self._quantile(z)), z, rtol=0, atol=1e-9)
        except (ArithmeticError, ValueError, RuntimeError):
            exact = False
        # A density that is infinite at the end of its support leaves no digits to tabulate.
        end, start = self._end, float(self._quantile(3.0))
        crowded = np.isfinite(end) and end - start < 1e3 * np.spacing(abs(end))
        return not (exact or crowded)

    def _tabulate(self, z_start: float) -> bool:
        """Let a table take over from `z_start`, and return whether the density allowed one."""
        from reliability_fem.inputs.tail import Tail

        distribution = self._distribution
        start = float(self._quantile(z_start)) if z_start else self._median
        try:
            table = Tail(
                lambda x: distribution.logpdf(self._sign * x),
                start=start,
                z_start=z_start,
                scale=float(self._quantile(z_start + 0.5)) - start,
                end=self._end,
            )
        except (ArithmeticError, RecursionError):  # a periodic density, say, or none at all
            return False
        if scipy_name(distribution) is None and defines(distribution, "_cdf"):
            z = np.arange(z_start, _MAX_CHECKED_Z, 0.01)
            if not (np.abs(self._index(table.to_physical(z)) - z) < _Z_TOLERANCE).all():
                return False
        self._table, self._z_table, self._x_table = table, z_start, start
        return True


def _ordered(bits: np.ndarray) -> np.ndarray:
    """Turn floats' bits into integers that are in the floats' order, or back."""
    with np.errstate(over="ignore"):
        return np.where(bits < 0, np.iinfo(np.int64).min - bits, bits)


@contextmanager
def _quietly() -> Iterator[None]:
    """Silence a distribution that is probed far beyond its ordinary range."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield
