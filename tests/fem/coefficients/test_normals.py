import numpy as np
from scipy import stats

from reliability_fem.fem.coefficients.normals import _QUANTILES, _draw, seeded_normals

POINTS = np.arange(16.0).reshape(2, 8)


def test_they_are_the_quantiles_of_splitmix64():
    out = np.empty((3, 8))
    _draw(out, np.zeros(8, dtype=np.uint64), _QUANTILES)
    # The generator's first two outputs for the seed 0, as signed fractions of 2^64.
    fractions = np.array([0xE220A8397B1DCDAF / 2**64 - 1, 0x6E789E6AA1B965F4 / 2**64])
    exact = np.sign(fractions) * stats.norm.isf(np.abs(fractions))
    assert np.abs(out[1:, 0] - exact).max() < 1e-5


def test_they_are_independent_and_normal_into_the_tails():
    first, second = (seeded_normals(POINTS, [key], 250_000) for key in (0, 1))
    series = np.hstack([first[1:], first[:-1], second[1:]])
    assert np.abs(np.corrcoef(series.T) - np.eye(24)).max() < 5 / np.sqrt(len(series))
    edges = np.array([-np.inf, *np.linspace(-4.25, 4.25, 35), np.inf])
    counts = np.histogram(first, edges)[0]
    assert stats.chisquare(counts, first.size * np.diff(stats.norm.cdf(edges))).pvalue > 1e-4
    assert np.array_equal(seeded_normals(POINTS[:, ::-1], [0], 9), first[:9, ::-1])
