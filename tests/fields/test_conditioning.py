import numpy as np
import pytest

from reliability_fem.fields import conditioning
from reliability_fem.fields.conditioning import Conditioned
from reliability_fem.fields.covariance import Covariance


def count_misfits(prior, n_points, noise, n_draws):
    """Draw clustered points, and values at them from `prior`."""
    rng, count = np.random.default_rng(1), 0
    for _ in range(n_draws):
        points = rng.random((n_points, 2))
        points[: n_points // 2] *= 0.2
        factor = np.linalg.cholesky(prior(points, points) + noise**2 * np.eye(n_points))
        values = factor @ rng.standard_normal(n_points)
        count += Conditioned(prior, points, values, noise).misfit() is not None
    return count


PRIORS = [
    (Covariance("exponential", (0.5, 0.5)), 39, 0.0),
    (Covariance("matern", (0.3, 0.1)), 3, 0.0),
    (Covariance("matern", (0.2, 0.2)), 20, 0.0),
    (Covariance("squared_exponential", (0.5, 0.5)), 30, 0.05),
]


@pytest.mark.parametrize(("prior", "n_points", "noise"), PRIORS)
def test_draws_from_the_prior_are_rejected_at_the_stated_rate(monkeypatch, prior, n_points, noise):
    assert count_misfits(prior, n_points, noise, 100) == 0
    monkeypatch.setattr(conditioning, "SIGNIFICANCE", 0.1)
    # 40 at most are expected, with a deviation of 6; fewer where the residuals are correlated.
    assert 10 <= count_misfits(prior, n_points, noise, 400) <= 64


@pytest.mark.verify
@pytest.mark.parametrize(("prior", "n_points", "noise"), PRIORS)
def test_false_alarms_are_rare(prior, n_points, noise):
    count = count_misfits(prior, n_points, noise, 10_000)
    print(f"{count} false alarm(s) in 10 000 draws")
    assert count <= 1


def test_data_that_are_all_too_rough_are_found_though_no_one_of_them_stands_out():
    points = np.arange(40.0)[:, None]
    values = 3.0 * (-1.0) ** np.arange(40)
    misfit = Conditioned(Covariance("matern", (0.1,)), points, values).misfit()
    assert misfit.deviations == pytest.approx(3, rel=1e-3)


def test_conditioning_matches_the_bivariate_normal():
    prior, at = Covariance("exponential", (2.0,)), np.array([[1.0]])
    conditioned = Conditioned(prior, np.zeros((1, 1)), np.array([1.5]), noise=0.5)
    correlation = np.exp(-0.5)
    assert conditioned.mean(at) == pytest.approx(1.5 * correlation / 1.25)
    assert conditioned.variance(at) == pytest.approx(1 - correlation**2 / 1.25)
    assert conditioned(at, at)[0] == pytest.approx(conditioned.variance(at))


def test_products_with_a_conditioned_covariance_match_its_matrix():
    rng = np.random.default_rng(1)
    points, nodes, at = rng.random((150, 2)), rng.random((20, 2)), rng.random((7, 2))
    factors = rng.normal(size=(20, 3))
    kernel = Conditioned(Covariance("matern", (0.3, 0.6)), at, np.zeros(7), noise=0.1)
    expected = kernel(points, nodes, (0.0, 0.2)) @ factors
    assert kernel.times(points, nodes, 0.2, factors) == pytest.approx(expected, abs=1e-12)
