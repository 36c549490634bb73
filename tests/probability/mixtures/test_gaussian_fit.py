import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp, ndtr

from reliability_fem.probability.mixtures.clustering import cluster
from reliability_fem.probability.mixtures.gaussian import Gaussian, LowRankMixture
from reliability_fem.probability.mixtures.gaussian_fit import fit_clusters, fit_gaussian


def random_gaussian(dim, rng):
    axes = np.linalg.qr(rng.standard_normal((dim, dim)))[0][: rng.integers(dim + 1)]
    variances = rng.uniform(0.1, 4, len(axes))
    return Gaussian(2 * rng.standard_normal(dim), axes, variances, rng.uniform(0.5, 2))


def covariance(part):
    stretch = part.axes.T @ np.diag(part.variances - part.rest) @ part.axes
    return part.rest * np.eye(len(part.mean)) + stretch


@given(st.integers(1, 8), st.integers(1, 4), st.integers(0, 99))
def test_the_mixtures_density_is_scipys(dim, n_parts, seed):
    rng = np.random.default_rng(seed)
    parts, shares = [random_gaussian(dim, rng) for _ in range(n_parts)], rng.random(n_parts)
    u = 3 * rng.standard_normal((20, dim + 2))
    logs = [stats.multivariate_normal(p.mean, covariance(p)).logpdf(u[:, :dim]) for p in parts]
    expected = logsumexp(logs, 0, shares[:, None] / shares.sum())
    expected -= stats.norm.logpdf(u[:, :dim]).sum(axis=1)
    assert LowRankMixture(parts, shares).log_ratio(u) == pytest.approx(expected, abs=1e-8)


@given(st.integers(1, 6), st.integers(0, 99))
def test_the_draws_have_the_gaussians_moments(dim, seed):
    rng = np.random.default_rng(seed)
    part, n = random_gaussian(dim, rng), 4000
    u = LowRankMixture([part], [1]).sample(n, dim + 1, rng)
    u[:, :dim] = (u[:, :dim] - part.mean) @ np.linalg.inv(np.linalg.cholesky(covariance(part))).T
    assert np.abs(u.mean(axis=0)).max() < 5 / np.sqrt(n)
    assert np.abs(u.T @ u / n - np.eye(dim + 1)).max() < 5 * np.sqrt(2 / n)


@pytest.mark.parametrize(("dim", "n_modes"), [(2, 1), (200, 1), (2, 2), (50, 4)])
def test_clustering_finds_the_modes_and_makes_none_of_noise(dim, n_modes):
    rng = np.random.default_rng(0)
    modes = rng.integers(n_modes, size=1500)
    u = rng.standard_normal((1500, dim)) + 7 * np.eye(dim)[modes]
    labels = cluster(u, np.full(1500, 1 / 1500), 24, rng)
    assert labels.max() + 1 == n_modes == len(set(zip(labels, modes, strict=True)))


def test_a_fit_keeps_a_wide_axis_and_leaves_noise_at_the_prior():
    u = np.random.default_rng(1).standard_normal((1000, 100))
    u[:, 0], u[:, 1] = 4 + 0.3 * u[:, 0], 2 * u[:, 1]
    part = fit_gaussian(u, np.ones(1000))
    assert part.variances == pytest.approx([0.09, 4], rel=0.2)
    assert part.rest == 1
    assert np.linalg.norm(part.mean - 4 * np.eye(100)[0]) < 0.2  # the sample mean is 0.32 off


def test_the_density_also_covers_the_mirror_image_of_what_it_was_fitted_to():
    rng = np.random.default_rng(2)
    u = rng.standard_normal((500, 30))
    u[:, 0] = stats.norm.isf(ndtr(-4) * rng.random(500))
    density = fit_clusters(u, np.zeros(500), rng).density()
    for points, most in ((u, 8), (-u, 2000)):  # the prior itself has 31 600
        assert np.exp(-density.log_ratio(points)).mean() / ndtr(-4) < most


@given(st.integers(2, 12), st.integers(0, 99))
def test_rounding_does_not_renumber_the_clusters(dim, seed):
    """Another numbering gives other draws, so a resume on another processor would solve anew."""
    rng = np.random.default_rng(seed)
    u = 6 * rng.standard_normal((5, dim))[rng.integers(5, size=400)]
    u += rng.standard_normal(u.shape)
    rounded = u * (1 + 1e-14 * rng.standard_normal(u.shape))
    weights = np.full(len(u), 1 / len(u))
    first, second = (cluster(x, weights, 30, np.random.default_rng(seed)) for x in (u, rounded))
    assert first.tolist() == second.tolist()
