"""vMFN mixtures: their density, their draws and their fit."""

import numpy as np
import pytest
from scipy import stats

from reliability_fem.probability.mixtures.vmfn import VMFNMixture, assign_components, polar_features


def one_component(dim, concentration, shape, log_error):
    numbers = (np.array([float(x)]) for x in (concentration, shape, log_error))
    return VMFNMixture(np.ones(1), np.eye(1, dim), *numbers)


@pytest.mark.parametrize(("dim", "concentration"), [(2, 0.5), (3, 40), (20, 300), (150, 60)])
def test_the_density_is_scipys_with_the_polar_jacobian(dim, concentration):
    component = one_component(dim, concentration, 6, dim + 9)
    u = component.sample(20, np.random.default_rng(0))
    r = np.linalg.norm(u, axis=1)
    expected = (
        stats.vonmises_fisher(component.directions[0], concentration).logpdf(u / r[:, None])
        + stats.nakagami(6, scale=np.sqrt(dim + 9)).logpdf(r)
        - (dim - 1) * np.log(r)
        - stats.norm.logpdf(u).sum(axis=1)
    )
    assert component.log_ratio(u) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("dim", [1, 2, 10, 1000])
def test_draws_follow_the_density(dim):
    mixture = one_component(dim, np.sqrt(dim), dim / 2, dim + 1).widened()
    u = mixture.sample(2000 if dim > 10 else 20_000, np.random.default_rng(0))
    weights = np.exp(-mixture.log_ratio(u))
    for terms, expected in [(weights, 1), (weights * u[:, 0], 0), (weights * u[:, 0] ** 2, 1)]:
        assert terms.mean() == pytest.approx(expected, abs=4 * stats.sem(terms))


def test_the_fit_recovers_the_parameters():
    u = one_component(10, 25, 8, 30).sample(20_000, np.random.default_rng(0))
    fit = VMFNMixture.from_moments(polar_features(u).sum(axis=0, keepdims=True))
    assert fit.directions[0, 0] > 0.999
    assert [*fit.concentrations, *fit.shapes, *fit.spreads] == pytest.approx([25, 8, 30], rel=0.05)


def test_one_dominant_weight_leaves_a_usable_fit():
    fit = VMFNMixture.from_moments(polar_features(np.array([[3.0, 4.0]])))
    assert np.isfinite(fit.log_ratio(fit.sample(100, np.random.default_rng(0)))).all()


@pytest.mark.parametrize("dim", [5, 100])
@pytest.mark.parametrize("n_modes", [1, 2, 4])
def test_the_number_of_parts_comes_from_the_samples(n_modes, dim):
    rng = np.random.default_rng(0)
    modes = np.arange(1200) % n_modes
    u = rng.standard_normal((1200, dim)) + 6 * np.eye(dim)[modes]
    components = assign_components(polar_features(u), np.ones(1200), np.arange(1200), rng)
    assert len(components) == n_modes
    assert np.mean(components.argmax(axis=0) == components.argmax(axis=0)[modes]) > 0.98


def test_copies_of_a_few_points_are_no_evidence_of_several_parts():
    rng = np.random.default_rng(0)
    lineages = np.arange(1000) % 20
    u = (rng.standard_normal((20, 30)) + 4 * np.eye(1, 30))[lineages]
    assert len(assign_components(polar_features(u), np.ones(1000), lineages, rng)) == 1
