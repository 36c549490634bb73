"""The distribution of the model's output, as far as a run has seen it."""

from dataclasses import dataclass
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
