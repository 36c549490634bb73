import re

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


@pytest.mark.parametrize("method", [rf.FORM(), rf.SORM()])
@pytest.mark.parametrize(
    "problem",
    [
        rf.Problem(lambda x: x[:, 0] / x[:, 1] - 1, [stats.norm(8, 1), stats.norm(2, 0.5)]),
        rf.Problem(lambda u: np.where(u[:, 2] < -4, -1, 5 - u[:, 0]), 4),
    ],
    ids=["pole", "jump"],
)
def test_a_nearer_mode_that_gives_no_slope_is_placed_by_its_ray(problem, method):
    result = rf.estimate(problem, method)
    index = re.search(r"further failure mode, at a .* of ([\d.]+),", result.warnings[0])
    assert float(index[1]) == pytest.approx(4, abs=0.05)
    assert result.status == "not_converged"


@pytest.mark.parametrize(
    ("curvature", "dim", "side"),
    [(5, 2, "high"), (0.3, 10, "high"), (-0.05, 30, "low"), (0.05, 5, None), (-0.05, 3, None)],
)
def test_check_solves_tell_how_far_curvature_puts_form_off(curvature, dim, side):
    def g(u):
        return np.sinh(4 - u[:, 0] + curvature / 2 * (u[:, 1:] ** 2).sum(axis=1))

    truth = stats.chi2(dim - 1).expect(lambda squares: ndtr(-4 - curvature / 2 * squares))
    result = rf.estimate(rf.Problem(g, dim), rf.FORM())
    error = abs(np.log(result.probability / truth))
    if side is None:
        assert error < np.log(1.6) and not result.warnings
    else:
        factor = re.search(rf"too {side} by roughly a factor of (\d+\.?\d+)", result.warnings[0])
        assert np.log(float(factor[1])) == pytest.approx(error, rel=0.35)


def test_the_search_for_a_second_mode_stays_where_one_would_matter():
    def g(u):
        assert np.abs(u).max() < 5
        return np.minimum(3 - u[:, 0], np.exp(2 - u[:, 1]) - 1e-3)

    assert not rf.estimate(rf.Problem(g, 2), rf.FORM(), on_error="raise").warnings


def test_sorm_is_checked_against_its_paraboloid():
    assert not rf.estimate(rotated(lambda a, b: 3 - a + 4 * b**2, 2, 3), rf.SORM()).warnings
    quartic = rotated(lambda a, b, c: 3 - a + 3 * (b**4 + c**4), 3, 3)
    assert "too high" in rf.estimate(quartic, rf.SORM()).warnings[0]


def test_a_parallel_system_is_checked_where_its_planes_meet():
    def g(u):
        return 3 - u + 0.03 * u[:, ::-1] ** 2

    (warning,) = rf.estimate(rf.Problem(g, 2, system="parallel"), rf.FORM()).warnings
    assert "do not meet where their planes do" in warning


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
    assert not series.warnings and not parallel.warnings
    assert parallel.probability == pytest.approx(both, rel=3e-3)


def test_refuses_bad_options_and_sizes():
    with pytest.raises(rf.InputError, match="step"):
        rf.FORM(step=0)
    with pytest.raises(rf.InputError, match="300 inputs"):
        rf.estimate(rf.Problem(lambda u: 3 - u[:, 0], 301), rf.SORM())
