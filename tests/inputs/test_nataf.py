import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import reliability_fem as rf
from reliability_fem.inputs import Inputs

COV_ONE = stats.lognorm(np.sqrt(np.log(2)))


def pair(rho):
    return [[1, rho], [rho, 1]]


def test_lognormals_need_a_stronger_gaussian_correlation():
    inputs = Inputs([COV_ONE, COV_ONE], pair(0.995))
    assert inputs.gaussian_correlation[0, 1] == pytest.approx(0.99639, abs=5e-6)


def test_an_unreachable_correlation_is_refused_with_the_bound():
    with pytest.raises(rf.InputError, match=r"least possible is -0\.5\b"):
        Inputs([COV_ONE, COV_ONE], pair(-0.6))


@given(st.floats(0.05, 1.2), st.floats(0.05, 1.2), st.floats(-0.95, 0.95))
def test_lognormal_closed_form(s1, s2, r):
    rho = np.expm1(r * s1 * s2) / np.sqrt(np.expm1(s1**2) * np.expm1(s2**2))
    inputs = Inputs([stats.lognorm(s1), stats.lognorm(s2, scale=1e6)], pair(rho))
    found = 0 if inputs.correlation is None else inputs.gaussian_correlation[0, 1]
    assert found == pytest.approx(r, abs=1e-8)


def test_uniform_closed_form():
    inputs = Inputs([stats.uniform(), stats.uniform(5, 2)], pair(0.6))
    assert inputs.gaussian_correlation[0, 1] == pytest.approx(2 * np.sin(np.pi * 0.1), abs=1e-8)


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        ([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], "not positive definite"),
        ([[1, 0.2, 0], [0.3, 1, 0], [0, 0, 1]], "symmetric"),
        (np.eye(3) * 2, "diagonal"),
        ([[1, np.nan, 0], [np.nan, 1, 0], [0, 0, 1]], "between -1 and 1"),
        (np.eye(2), "3 x 3"),
        ("high", "3 x 3"),
    ],
)
def test_bad_matrices_are_refused_on_construction(matrix, words):
    with pytest.raises(rf.InputError, match=words):
        rf.Problem(lambda x: x[:, 0], 3, correlation=matrix)


def test_an_input_without_variance_has_no_correlation():
    with pytest.raises(rf.InputError, match="'x2' has no finite variance"):
        Inputs([stats.norm(), stats.cauchy()], pair(0.3))


def test_density_prefix_and_inverse_of_correlated_inputs():
    rho = np.array([[1, 0.5, 0.2], [0.5, 1, -0.3], [0.2, -0.3, 1]])
    inputs = Inputs([stats.lognorm(0.3), stats.norm(1, 2), None], rho)
    u = np.random.default_rng(1).normal(size=(20, 3))
    x = inputs.to_physical(u)
    z = np.column_stack([np.log(x[:, 0]) / 0.3, (x[:, 1] - 1) / 2, x[:, 2]])
    exact = stats.multivariate_normal(cov=inputs.gaussian_correlation).logpdf(z)
    np.testing.assert_allclose(inputs.logpdf(x), exact - np.log(0.3 * x[:, 0] * 2))
    np.testing.assert_allclose(inputs.to_standard(x), u, atol=1e-12)
    np.testing.assert_allclose(inputs.to_physical(u[:, :2]), x[:, :2], atol=1e-14)
    np.testing.assert_array_equal(inputs.to_physical(u[7:8]), x[7:8])
    assert inputs.logpdf(np.array([[-1.0, 0, 0]]))[0] == -np.inf
