import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import reliability_fem as rf
from reliability_fem.estimators.lines.regression import Regression
from reliability_fem.estimators.lines.roots import Search, find_roots, scan
from reliability_fem.estimators.lines.surface import Paraboloid, Surface
from reliability_fem.estimators.tasks import finish
from tests.estimators.known_problems import LITERATURE, MULTILEVEL, SHAPES, paraboloid

KNOWN = SHAPES | LITERATURE | MULTILEVEL


def run(problem, max_cost=5000, seed=1, **keywords):
    return rf.estimate(problem, rf.LineSampling(max_cost=max_cost), seed=seed, **keywords)


def assert_right(result, truth):
    assert result.status == "converged"
    assert abs(np.log(result.probability / truth)) < 4 * result.cov


def run_on(procedure, g, *arguments):
    def along(rows, t):
        yield from ()
        return g(rows, t)

    return finish(procedure(along, *arguments))


def search(n):
    return Search(*np.outer([3.3, 1, -5, 7, 0.002], np.ones(n)))


@pytest.mark.parametrize(
    "shape",
    [
        lambda s: s,
        lambda s: np.expm1(3 * s),
        lambda s: np.minimum(1e-3, 100 * s),
        lambda s: np.ceil(s),
        lambda s: np.where(s > 0, np.inf, -np.inf),
    ],
    ids=["linear", "steep", "kinked", "staircase", "infinite"],
)
def test_roots_are_found_whatever_the_shape_of_g(shape):
    rng = np.random.default_rng(0)
    roots = rng.uniform(1, 6, 50)
    found = run_on(find_roots, lambda rows, t: shape(roots[rows] - t), search(50), rng.random(50))
    assert found.root == pytest.approx(roots, abs=0.005)
    assert not found.is_irregular.any()


def test_lines_with_no_root_and_with_two():
    rng, n = np.random.default_rng(0), 2000
    for value, mass in (1.0, 0.0), (-1.0, 1.0):
        found = run_on(find_roots, lambda _, t, v=value: v + 0 * t, search(3), rng.random(3))
        assert found.mass == pytest.approx(mass, abs=1e-6)

    def slab(_, t):
        return abs(t - 3.4) - 0.2

    for procedure, chances in (find_roots, rng.random(n)), (scan, rng):
        found = run_on(procedure, slab, search(n), chances)
        assert abs(found.mass.mean() - ndtr(-3.2) + ndtr(-3.6)) < 4 * stats.sem(found.mass)


def test_a_paraboloid_is_recovered_and_its_lines_have_mean_weight_one():
    rng = np.random.default_rng(0)
    true = Paraboloid(3.0, np.array([0, 0.2, 0, -0.1]), np.diag([0, 0.1, -0.05, 0]))
    v, other = rng.standard_normal((2, 60, 4))
    regression = Regression(4)
    for n, again in (40, False), (60, False), (60, True):
        fit = regression.fit(v[:n], true(v[:n]), np.ones(n), again=again)
        assert fit(other) == pytest.approx(true(other), abs=0.01)
    # So bent towards the origin that the density cannot follow it.
    for shape in true, true + Paraboloid(0.0, np.zeros(4), -0.2 * np.ones((4, 4))):
        surface = Surface(np.array([0.8, 0.6, 0, 0]), shape)
        offsets, weights, predicted, fitted = surface.draw(20_000, rng)
        assert abs(weights.mean() - 1) < 4 * stats.sem(weights)
        np.testing.assert_allclose(predicted, surface.distance(offsets), atol=1e-11)
        np.testing.assert_allclose(fitted, shape(offsets), atol=1e-11)


def test_a_gradient_makes_the_cost_independent_of_the_number_of_inputs():
    slope = -np.ones(200) / 200**0.5
    result = run(rf.Problem(lambda u: 4 + u @ slope, 200, gradient=lambda u: 0 * u + slope))
    assert_right(result, ndtr(-4))
    assert result.cost < 100
    assert "only looked for along the slope" in result.warnings[0]


@pytest.mark.parametrize(
    "name",
    [
        *("lognormal_product", "origin_fails", "four_branch_6", "two_planes", "staircase"),
        *("hidden_mode_50", "twelve_modes", "second_order", "coarse_points_away"),
        *("hidden_leaning_mode", "coarse_never_fails", "coarse_lacks_a_mode"),
    ],
)
def test_known_probabilities(name):
    problem, truth = KNOWN[name]()
    result = run(problem, 8000)
    assert_right(result, truth)
    assert not [warning for warning in result.warnings if "mode" in warning]
    samples = result.failure_samples
    assert problem.evaluate(problem.inputs.to_standard(samples.x)) == pytest.approx(
        samples.g, abs=1e-6
    )


@pytest.mark.parametrize(
    ("system", "truth"), [("series", 1 - ndtr(2) ** 2), ("parallel", ndtr(-2) ** 2)]
)
def test_systems_whose_limit_states_have_other_units(system, truth):
    result = run(rf.Problem(lambda u: (2 - u[:, :2]) * [1, 1e6], 3, system=system))
    assert_right(result, truth)
    assert len(result.components) == 2


def test_failed_solves_count_as_the_user_says():
    problem = rf.Problem(lambda u: np.where(u[:, 0] > 3.2, np.nan, 3 - u[:, 0]), 2)
    assert_right(run(problem, on_error="failure"), ndtr(-3))
    safe = run(problem, on_error="safe")
    assert abs(np.log(safe.probability / (ndtr(-3) - ndtr(-3.2)))) < 4 * safe.cov < 0.5
    with pytest.raises(rf.SolveError):
        run(problem)


@pytest.mark.parametrize("max_cost", [1, 20, 60])
def test_a_short_budget_is_kept_and_the_interval_holds(max_cost):
    problem, truth = KNOWN["lognormal_product"]()
    result = run(problem, max_cost)
    assert result.status == "budget_exhausted" and result.cost <= max_cost
    assert result.interval[0] <= truth <= result.interval[1]


def test_a_model_that_never_fails_gets_no_number():
    result = run(rf.Problem(lambda u: 1 + u[:, 0] ** 2, 2))
    assert result.status == "not_converged" and result.interval == (0, 1)


def test_sensitivities_design_points_and_an_update(tmp_path):
    inputs = {"r": stats.norm(10, 0.8), "s": stats.norm(6.5, 0.6)}
    problem = rf.Problem(lambda x: x[:, 0] - x[:, 1], inputs)
    result = run(problem, out=tmp_path, report=False)
    assert result.design_points[0].x == pytest.approx([7.76, 7.76], abs=0.02)
    assert result.sensitivity.importance == pytest.approx([0.64, 0.36], abs=0.02)
    heavier = rf.update(tmp_path, problem.with_inputs({"s": stats.norm(6.52, 0.6)}), seed=1)
    assert_right(heavier, ndtr(-3.48))


def test_refuses_bad_options_and_sizes():
    with pytest.raises(rf.InputError, match="target_cov"):
        rf.LineSampling(0)
    with pytest.raises(rf.InputError, match="1000 inputs"):
        run(rf.Problem(lambda u: 3 - u[:, 0], 1001))


@pytest.mark.verify
@pytest.mark.parametrize("curvature", [-0.08, 0.05])
def test_the_interval_holds_where_the_lines_are_skewed(curvature):
    problem, truth = paraboloid(6, 4, curvature)
    intervals = np.array([run(problem, seed=seed).interval for seed in range(100)])
    held = np.sum((intervals[:, 0] <= truth) & (truth <= intervals[:, 1]))
    assert held >= stats.binom.ppf(0.001, 100, 0.95)
