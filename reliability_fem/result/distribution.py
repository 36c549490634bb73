"""The distribution of the model's output, as far as a run has seen it."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from reliability_fem.arrays import Floats, Ints
from reliability_fem.criterion import Criterion
from reliability_fem.errors import InputError

# The curve is smooth against the reliability index, so it is stored and interpolated in that.
INDEX_SPACING = 0.02
_DENSITY_WINDOW = 0.15
_MIN_POINTS_BEYOND = 20
_Z_95 = 1.959964
# A weighted curve ends where its coefficient of variation passes these. On the safe side the
# weights grow heavy, and a few of them understate their own variance.
_MAX_FAILING_COV, _MAX_SAFE_COV = 0.5, 0.15


@dataclass(frozen=True, eq=False)
class OutputDistribution:
    """The output's exceedance curve, from its bulk far into the tail on the side of failure.

    The methods speak of the `criterion`'s quantity, or of g if there is none. To *exceed* a value
    is to lie at it or beyond it, on the side of failure. They take a number or an array, and refuse
    what lies outside the range that the run has covered.

    Attributes
    ----------
    g, probability
        ``probability[i]`` is P(g <= ``g[i]``), for rising ``g``.
    cov
        The coefficient of variation of each `probability`.
    """

    g: Floats
    probability: Floats
    cov: Floats
    criterion: Criterion | None = None

    @classmethod
    def from_samples(cls, g: Floats, weights: Floats, cov_at: Floats) -> Self | None:
        """Return the curve of samples whose weights sum to 1; None if they hardly differ.

        `cov_at` holds rows (probability, its coefficient of variation), for rising probabilities.
        """
        values, which = np.unique(g, return_inverse=True)
        probability = np.cumsum(np.bincount(which, weights))
        n_beyond = np.cumsum(np.bincount(which))
        rows = _rows_of_curve(values, probability, n_beyond, int(np.sum(g <= 0)))
        if len(rows) < 2:
            return None
        cov = np.interp(np.log(probability[rows]), np.log(cov_at[:, 0]), cov_at[:, 1])
        # Below the last given point, the few samples that are left add their own scatter.
        n_last = n_beyond[min(np.searchsorted(probability, cov_at[0, 0]), len(values) - 1)]
        counting = np.maximum(1 / n_beyond[rows] - 1 / n_last, 0)
        return cls(values[rows], probability[rows], np.sqrt(cov**2 + 4 * counting))

    @classmethod
    def from_counts(cls, values: Floats, n_beyond: Ints, n_failures: int) -> Self | None:
        """Return the curve of independent draws, of which `n_beyond` lie at or below the `values`.

        The last count is that of all draws. None if they hardly differ.
        """
        n = n_beyond[-1]
        rows = _rows_of_curve(values, n_beyond / n, n_beyond, n_failures)
        if len(rows) < 2:
            return None
        return cls(values[rows], n_beyond[rows] / n, np.sqrt(1 / n_beyond[rows] - 1 / n))

    @classmethod
    def from_terms(cls, g: Floats, terms: Floats) -> Self | None:
        """Return the curve of independent weighted draws; None if too few of them count.

        The sum of `terms` over the draws with ``g <= c`` estimates P(g <= c). `g` is NaN for a draw
        that was not solved.
        """
        values, sums, squares = _cumulated(g, terms)
        with np.errstate(all="ignore"):
            cov = np.sqrt(np.maximum(squares / sums**2 - 1 / len(g), 0))
        return cls._trimmed(values, sums, cov)

    @classmethod
    def from_failures(
        cls, g: Floats, weights: Floats, probability: float, cov: float
    ) -> Self | None:
        """Return the curve beyond the threshold, from independent failures with their weights."""
        values, shares, squares = _cumulated(g, weights / weights.sum())
        with np.errstate(all="ignore"):
            variance = squares * (1 / shares - 1) ** 2 + squares[-1] - squares
        # A few failures may by chance all lie deep, so two more count as shallow (as in Agresti
        # and Coull 1998).
        variance += 2 * squares[-1] / len(g) * (values < 0)
        return cls._trimmed(values, probability * shares, np.sqrt(cov**2 + variance))

    @classmethod
    def _trimmed(cls, g: Floats, probability: Floats, cov: Floats) -> Self | None:
        """Return the stretch around g = 0 that the draws support, thinned to `INDEX_SPACING`."""
        is_known = (cov <= np.where(g > 0, _MAX_SAFE_COV, _MAX_FAILING_COV)) & np.isfinite(g)
        gaps = np.flatnonzero(~(is_known & (probability < 1 - 1e-9)))
        zero = int(np.searchsorted(g, 0.0))
        first, end = gaps[gaps <= zero].max(initial=-1) + 1, gaps[gaps > zero].min(initial=len(g))
        if first > zero:
            return None
        rows = np.arange(first, end)
        cells = np.ceil((ndtri(probability[rows]) - ndtri(probability[zero])) / INDEX_SPACING)
        rows = rows[np.diff(cells, append=np.inf) > 0]
        return cls(g[rows], probability[rows], cov[rows]) if len(rows) > 1 else None

    def through(self, probability: float) -> Self:
        """Return the curve moved to pass through a better estimate of the probability at g = 0."""
        own = float(np.interp(0.0, self.g, self.probability))
        scaled = self.probability * probability / own
        added = probability + (self.probability - own) * (1 - probability) / (1 - own)
        return replace(self, probability=np.where(self.g <= 0, scaled, added))

    @property
    def band(self) -> tuple[Floats, Floats]:
        """The lower and upper end of a 95 % interval for each `probability`."""
        half = _Z_95 * self.cov
        # The median of a skewed estimate lies below its mean, so the upper end reaches further.
        upper = self.probability * np.exp(half + self.cov**2 / 2)
        return self.probability * np.exp(-half), np.minimum(upper, 1.0)

    @property
    def values(self) -> Floats:
        """The quantity at each point of the curve."""
        return self._to_quantity(self.g)

    def exceedance(self, value: ArrayLike) -> Any:
        """Return the probability that the quantity exceeds `value`."""
        return ndtr(np.interp(self._to_g(value), self.g, self._index))

    def quantile(self, probability: ArrayLike) -> Any:
        """Return the value that the quantity exceeds with this `probability`, such as 1e-8."""
        return self._value_at(_within("probability", probability, self.probability))

    def quantile_interval(self, probability: ArrayLike) -> tuple[Any, Any]:
        """Return the lower and upper end of a 95 % interval for `quantile`.

        An end that lies outside the range covered is infinite.
        """
        p = _within("probability", probability, self.probability)
        factor = np.exp(_Z_95 * np.interp(p, self.probability, self.cov))
        ends = self._value_at(p / factor), self._value_at(np.minimum(p * factor, 1))
        return np.minimum(*ends), np.maximum(*ends)

    def density(self, value: ArrayLike) -> Any:
        """Return the quantity's probability density at `value`, from the curve's local slope."""
        index = np.interp(self._to_g(value), self.g, self._index)
        low = np.maximum(index - _DENSITY_WINDOW, self._index[0])
        high = np.minimum(index + _DENSITY_WINDOW, self._index[-1])
        span = np.interp(high, self._index, self.g) - np.interp(low, self._index, self.g)
        return np.exp(-(index**2) / 2) / np.sqrt(2 * np.pi) * (high - low) / span

    @property
    def _index(self) -> Floats:
        return ndtri(self.probability)

    def _value_at(self, probability: Floats) -> Any:
        g = np.interp(ndtri(probability), self._index, self.g, left=-np.inf, right=np.inf)
        return self._to_quantity(g)

    def _to_quantity(self, g: Any) -> Any:
        return g if self.criterion is None else self.criterion.to_quantity(g)

    def _to_g(self, value: ArrayLike) -> Any:
        values = _within("value", value, self.values)
        return values if self.criterion is None else self.criterion.to_g(values)


def _cumulated(g: Floats, terms: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the distinct g and 0, and the terms' sum and sum of squares up to each."""
    solved = ~np.isnan(g)
    values, which = np.unique(np.append(g[solved], 0.0), return_inverse=True)
    terms = np.append(terms[solved], 0.0)
    return values, np.cumsum(np.bincount(which, terms)), np.cumsum(np.bincount(which, terms**2))


def _rows_of_curve(values: Floats, probability: Floats, n_beyond: Ints, n_failures: int) -> Ints:
    # The last few samples say little of the tail, but the curve should reach failure itself.
    trusted = n_beyond >= min(_MIN_POINTS_BEYOND, max(1, n_failures))
    rows = np.flatnonzero(np.isfinite(values) & trusted & (probability < 1 - 1e-9))
    cells = np.floor(ndtri(probability[rows]) / INDEX_SPACING)
    return rows[np.unique(cells, return_index=True)[1]]


def _within(name: str, given: ArrayLike, covered: Floats) -> Floats:
    numbers = np.asarray(given, dtype=float)
    outside = ~((numbers >= covered.min()) & (numbers <= covered.max()))
    if outside.any():
        raise InputError(
            f"The {name} {numbers[outside].flat[0]:g} is outside what this run has covered, "
            f"{covered.min():.4g} to {covered.max():.4g}. The curve ends a little past failure: to "
            "go further into the tail, run with a more extreme threshold, or with more samples."
        )
    return numbers
