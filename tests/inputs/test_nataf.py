import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import reliability_fem as rf
from reliability_fem.inputs import Inputs
from tests.inputs.own_classes import often_absent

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
        ({"spearmen": np.eye(3)}, "Did you mean 'spearman'"),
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


def sample(inputs, n=100_000):
    return inputs.to_physical(np.random.default_rng(1).standard_normal((n, inputs.dim)))


@pytest.mark.parametrize("rho", [-0.99, -0.5, 0.01, 0.8, 0.95, 0.999])
def test_two_coins_closed_form(rho):
    inputs = Inputs([stats.bernoulli(0.5)] * 2, pair(rho))
    r = inputs.gaussian_correlation[0, 1]
    assert 2 / np.pi * np.arcsin(r) == pytest.approx(rho, abs=1e-5 if abs(rho) < 0.85 else 0.01)


def test_a_coin_and_a_normal_closed_form():
    inputs = Inputs([stats.bernoulli(0.01), None], pair(0.2))
    limit = stats.norm.pdf(stats.norm.isf(0.01)) / np.sqrt(0.01 * 0.99)
    assert inputs.gaussian_correlation[0, 1] == pytest.approx(0.2 / limit, rel=1e-5)
    with pytest.raises(rf.InputError, match=f"most possible is {limit:.4g}"):
        Inputs([stats.bernoulli(0.01), None], pair(0.3))


@pytest.mark.parametrize(
    ("kind", "first", "second"),
    [
        ("pearson", stats.poisson(1), stats.gumbel_r()),
        ("pearson", often_absent(0.3), stats.binom(3, 0.5)),
        ("spearman", stats.cauchy(), COV_ONE),
        ("spearman", stats.poisson(1), stats.cauchy()),
        ("kendall", stats.expon(), COV_ONE),
    ],
)
def test_samples_have_the_stated_correlation(kind, first, second):
    x = sample(Inputs([first, second], {kind: pair(-0.6)}))
    measure = {"pearson": stats.pearsonr, "spearman": stats.spearmanr, "kendall": stats.kendalltau}
    standard_error = (1 - 0.6**2) / len(x) ** 0.5
    assert measure[kind](*x.T).statistic == pytest.approx(-0.6, abs=5 * standard_error)


def test_full_dependence_is_exact_and_leaves_the_other_columns_alone():
    rho = np.array([[1, -1, 0], [-1, 1, 0], [0, 0, 1]])
    inputs, u = Inputs([None, stats.lognorm(1), None], rho), np.array([[0.5, 7.0, 2.0]])
    assert inputs.to_physical(u).tolist() == [[0.5, np.exp(-0.5), 2.0]]
    assert inputs.to_standard(inputs.to_physical(u))[0] == pytest.approx([0.5, 0, 2])
    assert inputs.is_singular and "least possible is -0.7629" in inputs.notes[0]


@given(st.integers(2, 30), st.integers(1, 6), st.integers(0, 2**32))
def test_any_singular_matrix_is_met(dim, rank, seed):
    root = np.random.default_rng(seed).standard_normal((dim, rank))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    inputs = Inputs(dim, root @ root.T)
    np.testing.assert_allclose(inputs.cholesky @ inputs.cholesky.T, root @ root.T, atol=1e-7)
    assert not np.triu(inputs.cholesky, 1).any() and inputs.notes == ()
    x = sample(inputs, 5)
    np.testing.assert_allclose(inputs.to_physical(inputs.to_standard(x)), x, atol=1e-7)


def test_a_nearly_valid_matrix_is_mended_with_a_note():
    smooth = np.exp(-(np.subtract.outer(*[np.linspace(0, 2, 20)] * 2) ** 2))
    rounded, skewed = Inputs(20, smooth.round(3)), Inputs([stats.lognorm(0.3)] * 20, smooth)
    np.testing.assert_allclose(rounded.cholesky @ rounded.cholesky.T, smooth, atol=3e-3)
    gaussian = skewed.cholesky @ skewed.cholesky.T
    np.testing.assert_allclose(np.expm1(0.09 * gaussian) / np.expm1(0.09), smooth, atol=3e-3)
    assert "moved by up to" in rounded.notes[0] and "moved by up to" in skewed.notes[0]


def test_a_correlation_has_no_effect_on_a_constant_but_is_kept():
    inputs = Inputs([3.0, None], pair(0.5))
    assert inputs.cholesky is None
    assert inputs.changed({"x1": stats.norm(3)}).gaussian_correlation[0, 1] == 0.5


def test_kendall_is_refused_with_ties():
    with pytest.raises(rf.InputError, match="'x1' has tied values"):
        Inputs([stats.poisson(3), None], {"kendall": pair(0.3)})
