"""The mean, deviation and distribution of independent draws of g, in bounded memory.

With the sample's central moments m2 and m4, the mean's standard error is ``sqrt(m2 / n)``, and by
the delta method the deviation's is ``sqrt((m4 - m2^2) / n) / (2 sqrt(m2))``.
"""

import math

import numpy as np
from scipy.special import ndtri

from reliability_fem.arrays import Floats, Ints
from reliability_fem.result.distribution import INDEX_SPACING, OutputDistribution
from reliability_fem.result.records import Moments

_N_LOWEST = 2**14  # values that are kept as they are; so many resolve their largest to 1 %


class RunningMoments:
    """Sums of the first four powers of the finite values."""

    def __init__(self) -> None:
        self._n_all = self._n = 0
        self._sums = np.zeros(4)
        self._centre = self._scale = 0.0

    def add(self, g: Floats) -> None:
        """Take in a batch of values."""
        self._n_all += len(g)
        g = g[np.isfinite(g)]
        if len(g) == 0:
            return
        # About a typical value the sums do not cancel, and in units of the widest they stay finite.
        if self._n == 0:
            self._centre = float(np.median(g))
        g = g - self._centre
        if (widest := float(np.abs(g).max())) > self._scale:
            self._sums *= (self._scale / widest) ** np.arange(1, 5)
            self._scale = widest
        g /= self._scale or 1.0
        squares = g * g
        self._sums += [g.sum(), squares.sum(), (squares * g).sum(), (squares * squares).sum()]
        self._n += len(g)

    def moments(self) -> Moments | None:
        """Return those of g; None with fewer than two finite values."""
        n = self._n
        if n < 2:
            return None
        mean, second, third, fourth = map(float, self._sums / n)
        m2 = max(second - mean**2, 0.0)
        m4 = fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4
        std = self._scale * math.sqrt(m2 * n / (n - 1))
        # The factor on m2^2 makes this the exact variance of the sample variance.
        variance = max(m4 / m2**2 - (n - 3) / (n - 1), 0.0) / n if m2**2 else 0.0
        return Moments(
            mean=self._centre + self._scale * mean,
            std=std,
            mean_error=std / math.sqrt(n),
            std_error=std * math.sqrt(variance) / 2,
            finite_share=n / self._n_all,
        )


class RunningDistribution:
    """The empirical distribution function: exact at the lowest values, and at edges above them.

    When the lowest values become too many, the upper ones are counted into new bins. So the bins
    follow the tail however far it goes, and every count stays exact.
    """

    def __init__(self) -> None:
        self._lowest: list[Floats] = []
        self._n_lowest = 0
        # Bin i holds what lies above edge i - 1, up to edge i; bin 0 holds edge 0 alone.
        self._edges, self._counts = np.array([np.inf]), np.zeros(1, dtype=np.int64)

    def add(self, g: Floats) -> None:
        """Take in a batch of values."""
        g = np.sort(g)
        n_below = int(np.searchsorted(g, self._edges[0]))
        self._counts += np.diff(np.searchsorted(g, self._edges, side="right"), prepend=n_below)
        if n_below:
            self._lowest.append(g[:n_below].copy())
            self._n_lowest += n_below
        if self._n_lowest > 4 * _N_LOWEST:
            self._bin_the_upper_values()

    def curve(self, n_failures: int) -> OutputDistribution | None:
        """Return the exceedance curve; None if the values hardly differ."""
        return OutputDistribution.from_counts(*self._cumulative(), n_failures)

    def _cumulative(self) -> tuple[Floats, Ints]:
        """Return rising values, and how many draws lie at or below each."""
        values, counts = np.unique(np.concatenate([[], *self._lowest]), return_counts=True)
        return np.append(values, self._edges), np.cumsum(np.append(counts, self._counts))

    def _bin_the_upper_values(self) -> None:
        values, ranks = self._cumulative()
        lowest = np.sort(np.concatenate(self._lowest))
        lowest = lowest[lowest < lowest[_N_LOWEST]]
        values, ranks = values[ranks > len(lowest)], ranks[ranks > len(lowest)]
        # Twice as fine as the curve will be, and no edge is ever given up.
        cells = np.floor(2 * ndtri(ranks / ranks[-1]) / INDEX_SPACING)
        kept = np.isin(values, self._edges)
        kept[np.unique(cells, return_index=True)[1]] = True
        self._edges, self._counts = values[kept], np.diff(ranks[kept], prepend=len(lowest))
        self._lowest, self._n_lowest = [lowest], len(lowest)
