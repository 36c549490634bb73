import numpy as np
import pytest

from reliability_fem.estimators.limit_state import first_failure, gradient


@pytest.mark.parametrize(("central", "tolerance"), [(True, 1e-7), (False, 1e-3)])
def test_the_gradient_of_an_exponential(central, tolerance):
    u, slopes = np.random.default_rng(0).uniform(-1, 1, (2, 5))
    value, found = gradient(lambda x: np.exp(x @ slopes), u, 1e-4, central=central)
    assert value == pytest.approx(np.exp(u @ slopes))
    assert found == pytest.approx(value * slopes, rel=tolerance)


@pytest.mark.parametrize(("n_points", "n_rounds"), [(1, 12), (7, 4)])
def test_rays_stop_just_inside_a_sphere_of_failure(n_points, n_rounds):
    ends = 3 + np.random.default_rng(1).random((6, 4))
    fractions = first_failure(
        lambda u: 2 - np.linalg.norm(u, axis=1), ends, 0, 1, n_points=n_points, n_rounds=n_rounds
    )
    beyond = fractions - 2 / np.linalg.norm(ends, axis=1)
    assert (beyond >= 0).all() and (beyond <= 2**-12).all()
