"""Line sampling as the default of a model with gradients: its parts, its total and its fallback."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import reliability_fem as rf
from reliability_fem.estimators.approximation.cutting_planes import nearest_failure
from reliability_fem.estimators.approximation.design_point_search import Linearization
from reliability_fem.estimators.limit_state import gradient
from reliability_fem.estimators.lines.groups import promote
from reliability_fem.estimators.lines.regression import fit_to_slopes
from reliability_fem.gradients import forward_differences
from tests.estimators.checks import assert_right
from tests.estimators.known_problems import LITERATURE, SHAPES, converging, normal_mean, rotated

KNOWN = SHAPES | LITERATURE


def with_gradients(problem, costs=None):
    """The problem in standard space, with slopes that count as a gradient; `costs` repeats it."""

    def pair(level):
        def g(u):
            return problem.evaluate(u, level)

        def slopes(u):
            return np.nan_to_num(forward_differences(lambda v: g(v)[:, None], u, 0, 1e-6)[:, 0])

        return g, slopes

    levels = range(problem.n_levels) if costs is None else [0] * len(costs)
    g, slopes = zip(*map(pair, levels), strict=True)
    return rf.Problem(list(g), problem.dim, costs=costs or problem.costs, gradient=list(slopes))


def test_promoted_lines_keep_every_sum():
    rng, n = np.random.default_rng(0), 20_000
    held, values = np.tile([0, 0.1, 0.5, 1, 30], (n, 1)), np.array([7.0, -2, 1, 3, 5])
    columns, shares = promote(held, np.full((n, 5), 0.2), 3, rng.random(n))
    sums = (shares * values[columns]).sum(axis=1)
    assert abs(sums.mean() - values.mean()) < 4 * stats.sem(sums)
    assert (np.diff(columns) > 0).all() and (columns[:, -1] == 4).all()


def test_slopes_give_a_bend_among_more_inputs_than_points():
    v = np.random.default_rng(0).standard_normal((60, 200))
    fit = fit_to_slopes(v, 0.3 * np.eye(200)[1] - 0.2 * v * np.eye(200)[5])
    assert (fit.slope[1], fit.bend[5, 5]) == pytest.approx((0.3, -0.1), rel=0.05)
    assert np.abs(fit.bend).sum() == pytest.approx(0.1, rel=0.05)


def test_cutting_planes_reach_a_steep_corner_behind_a_gentle_mode():
    def g(u):
        return np.minimum(9 - u[:, 0], 100 * (2 - u[:, 1:4].min(axis=1)))

    def plane_at(u):
        return Linearization(u, *gradient(g, u, 1e-6))

    corner = nearest_failure(g, plane_at, np.array([-3.0, 2.5, 6, 4, 5]), lambda _: False)
    assert corner == pytest.approx([0, 2, 2, 2, 0], abs=0.1)


@pytest.mark.parametrize("method", [None, rf.ActiveLearning(max_cost=300)])
def test_few_solves_give_the_total_error(method):
    problem, on_levels, limit = converging(order=2, size=1, n_levels=4, dim=4)
    result = rf.estimate(with_gradients(problem), method, seed=1)
    assert_right(result, on_levels[-1])
    assert result.cost < 250
    lower, upper = result.total_interval
    assert abs(np.log(result.total_probability / limit)) < np.log(upper / lower) < 0.4


def test_lines_give_each_level_and_draws_that_are_a_sample_of_the_failures():
    problem, on_levels, _ = converging(order=2, size=0.5, n_levels=3, dim=4)
    result = rf.estimate(with_gradients(problem), seed=1)
    table, draws = result.mesh_error, result.draws
    assert result.method == "line_sampling" and table.order == pytest.approx(2, abs=0.2)
    assert (np.abs(table.probabilities - on_levels) < 4 * np.array(table.standard_errors)).all()
    index = -stats.norm.ppf(on_levels[-1])
    assert draws.y.sum() / draws.n == pytest.approx(result.probability)
    depth = stats.norm.pdf(index) / ndtr(-index)
    assert draws.y @ draws.u[:, 0] / draws.y.sum() == pytest.approx(depth, abs=0.05)


def test_a_tighter_target_asks_for_the_same_points_first(tmp_path):
    solved, keywords = [], {"seed": 1, "out": tmp_path, "report": False}
    problem = rf.Problem(lambda u: solved.append(len(u)) or 3.5 - u[:, 0] + np.sin(u[:, 1]) / 9, 2)
    first = rf.estimate(problem, rf.LineSampling(0.03), **keywords)
    solved.clear()
    second = rf.estimate(problem, rf.LineSampling(0.01), **keywords)
    assert sum(solved) < second.cost - 0.8 * first.cost


@pytest.mark.parametrize("name", ["hidden_corner", "sine", "pass_or_fail"])
def test_the_default_holds_where_lines_alone_would_not(name):
    problem, truth = KNOWN[name]()
    assert_right(rf.estimate(with_gradients(problem, costs=[1, 16]), seed=1), truth)


def test_among_many_inputs_draws_follow_the_gradients():
    problem = rotated(lambda a, b: abs(3.4 - a + 0.1 * b**2) - 0.2, 2, 40)
    truth = normal_mean(lambda b: ndtr(-3.2 - 0.1 * b**2) - ndtr(-3.6 - 0.1 * b**2))
    result = rf.estimate(with_gradients(problem), rf.Auto(0.1), seed=1)
    assert_right(result, truth)
    assert "near the modes" in result.notes[0] and result.cost < 10_000


@pytest.mark.verify
def test_the_suite_holds_with_gradients_and_a_coarse_level():
    held = []
    for make in KNOWN.values():
        problem, truth = make()
        if problem.n_levels == 1:
            made = with_gradients(problem, costs=[1, 16])
            ends = [rf.estimate(made, seed=seed).interval for seed in range(5)]
            held += [lower <= truth <= upper for lower, upper in ends]
    assert sum(held) >= stats.binom.ppf(1e-3, len(held), 0.95)


@pytest.mark.verify
def test_lines_are_kept_where_poor_coarse_levels_would_make_draws_dearer_still():
    """Importance sampling takes over 15,000 solves on these four meshes."""
    problem = rf.benchmarks.flow_cell(4)
    costs = [rf.estimate(problem, seed=seed, report=False).cost for seed in range(10)]
    assert np.mean(costs) < 6000
