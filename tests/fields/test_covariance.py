import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import gamma, kv

from reliability_fem.fields.covariance import COVARIANCES, Covariance

ORIGIN = np.zeros((1, 2))


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("exponential", np.exp(-5)),
        ("separable_exponential", np.exp(-7)),
        ("squared_exponential", np.exp(-12.5)),
        ("matern", (1 + 5 * np.sqrt(3)) * np.exp(-5 * np.sqrt(3))),
        ("constant", 1),
    ],
)
def test_each_axis_has_its_own_length(kind, expected):
    assert Covariance(kind, (2.0, 0.5))(np.array([[6.0, -2.0]]), ORIGIN) == pytest.approx(expected)


@pytest.mark.parametrize("nu", [0.25, 0.5, 1.0, 1.5, 2.5, 3.7, 20.0])
def test_matern_matches_the_bessel_function(nu):
    r = np.geomspace(1e-7, 300, 500)
    s = np.sqrt(2 * nu) * r
    covariance = Covariance("matern", (1.0, 1.0), nu)
    values = covariance(np.outer(r, [1, 0]), ORIGIN)[:, 0]
    assert values == pytest.approx(2 ** (1 - nu) / gamma(nu) * s**nu * kv(nu, s), abs=1e-9)
    assert covariance(ORIGIN, ORIGIN) == pytest.approx(1, abs=1e-12)


@given(st.sampled_from(COVARIANCES), st.floats(0.25, 20), st.floats(0.01, 100), st.integers(0, 99))
def test_covariances_are_positive_semidefinite(kind, nu, length, seed):
    points = np.random.default_rng(seed).random((30, 3))
    matrix = Covariance(kind, (length, 1.0, 2.0), nu)(points, points)
    assert np.linalg.eigvalsh(matrix)[0] > -1e-9


@pytest.mark.parametrize("kind", COVARIANCES)
@pytest.mark.parametrize("window", [0.05, 1.5])
def test_an_averaged_covariance_is_the_mean_over_a_gaussian_window(kind, window):
    covariance = Covariance(kind, (2.0, 0.5), 0.8)
    ticks = np.linspace(-6, 6, 500)
    offsets = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    weights = np.exp(-(offsets**2).sum(axis=1) / 2)
    points = np.array([[0, 0], [0.3, -0.2], [4.0, 1.0]])
    mean = covariance(points, window * offsets * covariance.lengths) @ weights / weights.sum()
    assert covariance(points, ORIGIN, (0.0, window))[:, 0] == pytest.approx(mean, rel=5e-4)
