import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

from reliability_fem.inputs.marginal import Marginal
from tests.inputs.own_classes import Capped, often_absent, two_populations


@pytest.mark.parametrize("with_ppf", [True, False])
@pytest.mark.parametrize("chance", [0.1, 1e-4])
def test_an_atom_is_exact_and_so_is_the_tail_beyond_it(chance, with_ppf):
    marginal = Marginal(often_absent(chance, with_ppf=with_ppf), "load")
    edge = -ndtri(chance)
    assert not marginal.to_physical(np.array([-3, 0, edge - 1e-3])).any()
    z = np.linspace(edge + 1e-3, 12, 30)
    np.testing.assert_allclose(marginal.to_physical(z), 5 - ndtri(ndtr(-z) / chance), rtol=1e-5)
    assert marginal.has_atoms and marginal.has_steps and not marginal.is_discrete
    assert marginal.to_physical(marginal.to_standard(np.zeros(1))) == 0
    assert marginal.mean == pytest.approx(5 * chance, rel=0.01)


def test_an_atom_at_the_top():
    z = np.linspace(-9, 9, 19)
    np.testing.assert_allclose(Marginal(Capped()(), "").to_physical(z), np.minimum(z, 2), atol=1e-6)


@pytest.mark.parametrize(
    ("distribution", "gap"),
    [(two_populations(50), (9, 41)), (stats.rv_histogram(([9, 0, 1], [0.0, 1, 2, 3])), (1, 2))],
)
def test_nothing_falls_into_a_gap(distribution, gap):
    marginal, z = Marginal(distribution, ""), ndtri(0.9) + np.linspace(-1e-3, 1e-3, 2000)
    x = marginal.to_physical(z)
    assert x[:1000].max() <= gap[0] and x[1000:].min() >= gap[1]
    np.testing.assert_allclose(distribution.cdf(x), ndtr(z), atol=2e-5)  # 1e-4 in z
    assert marginal.has_steps and not marginal.has_atoms


def test_moments_of_an_own_class_take_few_calls():
    load = two_populations(5)
    marginal = Marginal(load, "load")
    assert (marginal.mean, marginal.std) == pytest.approx((0.5, 3.25**0.5), rel=1e-5)
    assert not marginal.has_steps
    assert type(load.dist).n_calls < 100  # SciPy's own mean() takes thousands


@pytest.mark.parametrize(("df", "std"), [(2, np.inf), (4, 2**0.5)])
def test_quadrature_knows_an_infinite_variance(df, std):
    class Student(type(stats.t)):
        pass

    assert Marginal(Student()(df), "").std == pytest.approx(std, rel=1e-4)


def test_a_distribution_function_may_overflow_far_out():
    class OftenTen(stats.rv_continuous):
        def _cdf(self, x):
            return 0.3 * (x >= 10) + 0.7 * np.exp(x - 20) / (1 + np.exp(x - 20))

    x = Marginal(OftenTen()(), "").to_physical(ndtri(np.array([0.2, 0.3 + 0.7 / 4, 0.65])))
    assert x == pytest.approx([10, 20 - np.log(3), 20])
