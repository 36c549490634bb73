"""Active learning as a user meets it."""

import numpy as np
import pytest
from scipy.special import ndtr

import reliability_fem as rf
from tests.estimators.engineering_problems import HARD, SMOOTH
from tests.estimators.known_problems import SHAPES, either


def run(problem, max_cost=300, seed=1, **keywords):
    result = rf.estimate(problem, rf.ActiveLearning(max_cost=max_cost), seed=seed, **keywords)
    assert result.cost <= max_cost
    return result


def assert_near(result, truth):
    assert abs(result.probability - truth) < 4 * result.cov * result.probability


@pytest.mark.parametrize(
    "entry",
    [
        SMOOTH["euler_buckling"],
        HARD["redundant_hangers"],
        SHAPES["origin_fails"],
    ],
)
def test_a_smooth_problem_takes_under_a_hundred_solves(entry):
    problem, truth = entry()
    result = run(problem)
    assert (result.status, result.warnings) == ("converged", ())
    assert result.cost < 100
    assert_near(result, truth)
    assert any("no global search" in note for note in result.notes)


def test_a_series_system_gives_its_modes_samples_and_sensitivities():
    problem = rf.Problem(lambda u: 3.5 - u[:, :2], 3, system="series")
    result = run(problem)
    assert_near(result, either(ndtr(-3.5), ndtr(-3.5)))
    np.testing.assert_allclose(result.sensitivity.importance, [0.5, 0.5, 0], atol=0.06)
    points = sorted(point.u.tolist() for point in result.design_points)
    np.testing.assert_allclose(points, [[0, 3.5, 0], [3.5, 0, 0]], atol=0.4)
    samples = result.failure_samples
    np.testing.assert_allclose(problem.evaluate(samples.x), samples.g)
    assert all(c.interval[0] < ndtr(-3.5) < c.interval[1] for c in result.components)


def test_a_mode_that_hides_behind_a_gentler_one_is_found():
    problem, truth = HARD["brittle_bolt"]()
    result = run(problem, 60)
    assert result.interval[0] <= truth <= result.interval[1]
    assert any(point.u[1] > 3 for point in result.design_points)


def test_a_surrogate_that_fits_badly_gives_a_wide_interval_and_says_so():
    problem, truth = HARD["wire_bundle"]()
    result = run(problem, 60)
    assert result.status == "budget_exhausted"
    assert result.interval[0] <= truth <= result.interval[1]
    assert any("rough guide" in warning for warning in result.warnings)


@pytest.mark.verify
def test_a_coarse_level_saves_solves():
    problem, truth = SMOOTH["borehole"]()
    fine = problem.evaluate
    helped = run(rf.Problem([lambda u: 1.03 * fine(u) + 2, fine], 8, costs=[1, 50]))
    assert_near(helped, truth)
    assert helped.cost < run(problem).cost


def test_a_misleading_coarse_level_does_no_harm():
    problem, truth = SHAPES["coarse_points_away"]()
    assert_near(run(problem), truth)


@pytest.mark.parametrize(
    ("on_error", "truth"), [("safe", 1), pytest.param("failure", 2, marks=pytest.mark.verify)]
)
def test_failed_solves_count_as_they_are_told_to(on_error, truth):
    problem = rf.Problem(lambda u: np.where(u[:, 1] > 3, np.nan, 3 - u[:, 0]), 2)
    result = run(problem, 300, on_error=on_error)
    assert_near(result, truth * ndtr(-3))
    assert result.cov < 0.3


def test_failed_solves_that_matter_stop_the_run():
    with pytest.raises(rf.SolveError, match="matter"):
        run(rf.Problem(lambda u: np.where(u[:, 1] > 3, np.nan, 3 - u[:, 0]), 2), 60)


@pytest.mark.parametrize("g", [lambda u: 1 + u[:, 0] ** 2, lambda u: np.full(len(u), np.inf)])
def test_a_model_that_never_fails_bounds_nothing(g):
    result = run(rf.Problem(g, 2), 40)
    assert (result.status, result.probability, result.interval) == ("no_failure_found", 0, (0, 1))


def test_no_batch_is_smaller_than_asked_while_it_learns():
    sizes = []
    problem = rf.Problem(lambda u: sizes.append(len(u)) or 3 - u[:, 0] - u[:, 1] ** 2 / 9, 2)
    result = rf.estimate(problem, rf.ActiveLearning(batch_size=24), seed=1)
    assert result.status == "converged"
    assert sizes[0] == 24
    assert len(result.history) <= 5


def test_too_many_inputs_are_refused():
    with pytest.raises(rf.InputError, match="up to 100 inputs"):
        run(rf.Problem(lambda u: 3 - u[:, 0], 101))
