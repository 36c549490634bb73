"""Distributions as users write them, with less than SciPy would like to know."""

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri


def often_absent(chance, *, with_ppf=True):
    """A load that is normal(5, 1) with this chance, and else 0."""

    class Load(stats.rv_continuous):
        def _pdf(self, x):
            return chance * np.exp(-((x - 5) ** 2) / 2) / np.sqrt(2 * np.pi)

        def _cdf(self, x):
            return (1 - chance) * (x >= 0) + chance * ndtr(x - 5)

    class InvertedLoad(Load):
        def _ppf(self, q):
            negative = chance * ndtr(-5)
            present = 5 + ndtri(np.where(q <= negative, q, q - 1 + chance) / chance)
            return np.where((negative < q) & (q <= 1 - chance + negative), 0, present)

    return (InvertedLoad if with_ppf else Load)()()


def two_populations(distance):
    """Standard normal, but for a tenth that lies `distance` higher. It counts its cdf's calls."""

    class Load(stats.rv_continuous):
        n_calls = 0

        def _pdf(self, x):
            bumps = 0.9 * np.exp(-(x**2) / 2) + 0.1 * np.exp(-((x - distance) ** 2) / 2)
            return bumps / np.sqrt(2 * np.pi)

        def _cdf(self, x):
            Load.n_calls += 1
            return 0.9 * ndtr(x) + 0.1 * ndtr(x - distance)

    return Load()()


class Capped(stats.rv_continuous):
    """A standard normal that a relief valve holds to 2."""

    def _pdf(self, x):
        return (x < 2) * np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)

    def _cdf(self, x):
        return np.where(x >= 2, 1, ndtr(x))
