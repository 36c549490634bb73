import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import reliability_fem as rf
from tests.estimators.known_problems import directions, normal_mean, rotated


@pytest.mark.parametrize("method", [rf.FORM(), rf.SORM()])
@pytest.mark.parametrize(("beta", "scale", "dim"), [(3.5, 1, 1), (7, 1e-12, 30), (-1, 1e12, 4)])
def test_exact_on_a_plane(method, beta, scale, dim):
    result = rf.estimate(rotated(lambda a: scale * (beta - a), 1, dim), method)
    assert result.status == "converged"
    assert not result.warnings
    assert result.probability == pytest.approx(ndtr(-beta), rel=1e-7)
    assert result.design_points[0].u == pytest.approx(beta * directions(1, dim)[0], abs=1e-7)
    assert np.isnan(result.cov)


def test_exact_where_the_transform_makes_a_plane():
    inputs = [stats.lognorm(0.1, scale=3), stats.lognorm(0.25)]
    result = rf.estimate(rf.Problem(lambda x: x[:, 0] - x[:, 1], inputs), rf.FORM())
    assert result.reliability_index == pytest.approx(np.log(3) / np.hypot(0.1, 0.25), abs=1e-7)
    assert result.design_points[0].x[0] == pytest.approx(result.design_points[0].x[1], rel=1e-5)
    tail = rf.estimate(rf.Problem(lambda x: 30 - x[:, 0], [stats.expon()]), rf.FORM())
    assert tail.probability == pytest.approx(np.exp(-30), rel=1e-6)


@pytest.mark.parametrize("curvatures", [(0.4, 0.1), (-0.2, 3.0)])
def test_sorm_is_breitungs_formula_on_a_paraboloid(curvatures):
    k1, k2 = curvatures
    problem = rotated(lambda a, b, c: 3 - a + (k1 * b**2 + k2 * c**2) / 2, 3, 5)
    expected = ndtr(-3) / np.sqrt((1 + 3 * k1) * (1 + 3 * k2))
    assert rf.estimate(problem, rf.SORM()).probability == pytest.approx(expected, rel=1e-6)


def test_sorm_takes_the_complement_when_the_origin_fails():
    result = rf.estimate(rotated(lambda a, b: a - 3 - 0.1 * b**2, 2, 2), rf.SORM())
    assert 1 - result.probability == pytest.approx(ndtr(-3) / np.sqrt(1.6), rel=1e-6)


@pytest.mark.parametrize(
    "g",
    [
        lambda a, b: 3 - a + 2 * (b - 1) ** 2,
        lambda a, b: (10 + 5 * a) ** 3 + (9.9 + 5 * b) ** 3 - 18,
        lambda a, b: 8 - a**2 - b,
        lambda a, b: 3 - a * b,
    ],
    ids=["convex", "cubic", "saddle_on_the_way", "flat_at_the_origin"],
)
def test_finds_the_nearest_point_of_a_curved_surface(g):
    a, b = np.meshgrid(*[np.linspace(-5, 5, 1001)] * 2)
    result = rf.estimate(rf.Problem(lambda u: g(*u.T), 2), rf.FORM())
    assert result.status == "converged"
    assert result.reliability_index == pytest.approx(np.hypot(a, b)[g(a, b) <= 0].min(), abs=0.01)


def test_warns_of_a_second_mode():
    result = rf.estimate(rf.benchmarks.two_discs(), rf.FORM())
    assert result.reliability_index == pytest.approx(np.sqrt(68) - 1, abs=1e-5)
    assert "further failure mode" in result.warnings[0]


@pytest.mark.parametrize(
    "g",
    [
        lambda u: 1 + u[:, 0] ** 2,
        lambda u: 4.5 - np.floor(u[:, 0] + 0.5),
        lambda u: np.exp(-u[:, 0]),
        lambda u: np.full(len(u), np.inf),
    ],
)
def test_says_when_the_search_does_not_converge(g):
    result = rf.estimate(rf.Problem(g, 2), rf.SORM())
    assert result.status == "not_converged"
    assert "did not converge" in result.warnings[0]
    assert 0 <= result.probability <= 1
    assert not result.design_points


def test_sorm_refuses_to_correct_a_sphere():
    result = rf.estimate(rf.benchmarks.chi_square(), rf.SORM())
    assert result.status == "not_converged"
    assert "Breitung" in result.warnings[-1]


def test_systems_of_planes():
    def g(u):
        return np.column_stack([3 - u[:, 0], 3.2 - 0.6 * u[:, 0] - 0.8 * u[:, 1]])

    both = normal_mean(lambda v: (v >= 3) * ndtr((0.6 * v - 3.2) / 0.8))
    series = rf.estimate(rf.Problem(g, 2, system="series"), rf.FORM())
    parallel = rf.estimate(rf.Problem(g, 2, system="parallel"), rf.FORM())
    assert series.probability == pytest.approx(ndtr(-3) + ndtr(-3.2) - both, rel=1e-3)
    assert series.component_probabilities == pytest.approx(ndtr([-3, -3.2]))
    assert len(series.design_points) == 2
    assert parallel.probability == pytest.approx(both, rel=3e-3)


def test_refuses_bad_options_and_sizes():
    with pytest.raises(rf.InputError, match="step"):
        rf.FORM(step=0)
    with pytest.raises(rf.InputError, match="300 inputs"):
        rf.estimate(rf.Problem(lambda u: 3 - u[:, 0], 301), rf.SORM())
