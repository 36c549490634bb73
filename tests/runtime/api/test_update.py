import logging
from collections import Counter
from functools import cache

import numpy as np
import pytest
from scipy import stats

import reliability_fem as rf
from papers import plate_stages

DIM = 10
BETA = stats.norm.isf(1e-6)
SLOPE = np.array([0.6, *[0.8 / 3] * 9])
tail = stats.norm.sf


def inputs(column, distribution):
    return [distribution if i == column else None for i in range(DIM)]


def shifted(problem, shift, column=0):
    return problem.with_inputs(inputs(column, stats.norm(shift)))


def scaled(problem, factor):
    return problem.with_inputs(inputs(0, stats.norm(0, factor)))


PLANE = rf.Problem(lambda x: BETA - x @ SLOPE, DIM)
# The second mode has a thousandth of the probability until the inputs change; BOUNDED has none.
TWO_MODES = rf.Problem(lambda x: np.minimum(BETA - x[:, 0], 6 - x[:, 1]), DIM)
BOUNDED = rf.Problem(
    lambda x: np.minimum(BETA - x[:, 0], 4.2 - x[:, 1]), inputs(1, stats.truncnorm(-3, 3))
)
CHANGES = {
    "0.1 towards failure": (PLANE, shifted(PLANE, 0.1), tail(BETA - 0.06)),
    "0.1 away": (PLANE, shifted(PLANE, -0.1), tail(BETA + 0.06)),
    "0.4 away": (PLANE, shifted(PLANE, -0.4), tail(BETA + 0.24)),
    "0.8 towards failure": (PLANE, shifted(PLANE, 0.8), tail(BETA - 0.48)),
    "2 towards failure": (PLANE, shifted(PLANE, 2), tail(BETA - 1.2)),
    "2 away": (PLANE, shifted(PLANE, -2), tail(BETA + 1.2)),
    "20 % more scatter": (PLANE, scaled(PLANE, 1.2), tail(BETA / np.hypot(0.72, 0.8))),
    "30 % less scatter": (PLANE, scaled(PLANE, 0.7), tail(BETA / np.hypot(0.42, 0.8))),
    "0.5 feeds a mode": (TWO_MODES, shifted(TWO_MODES, 0.5, column=1), 1e-6 + tail(5.5)),
    "2 opens a mode": (TWO_MODES, shifted(TWO_MODES, 2, column=1), 1e-6 + tail(4)),
    "wider support": (BOUNDED, BOUNDED.with_inputs(DIM), 1e-6 + tail(4.2)),
}
# After a large change a run of SIS is only repeated, so fewer changes are of interest.
TRIED = {
    rf.AdaptiveIS(): list(CHANGES),
    rf.SIS(): ["0.1 towards failure", "0.1 away", "30 % less scatter", "wider support"],
}


@cache
def first_run(problem, method, seed=1):
    return rf.estimate(problem, method, seed=seed)


def assert_near(result, truth):
    assert result.status == "converged"
    assert abs(np.log(result.probability / truth)) < 3.5 * result.cov


def counting(problem, function):
    """Return `problem` with another g, and the list of that g's batch sizes."""
    calls = []
    return rf.Problem(lambda x: calls.append(len(x)) or function(x), problem.inputs), calls


@pytest.mark.parametrize(
    ("method", "change"),
    [(method, change) for method in TRIED for change in TRIED[method]],
    ids=lambda value: getattr(value, "name", None),
)
def test_the_new_estimate_is_right_and_as_precise(method, change):
    problem, new, truth = CHANGES[change]
    old = first_run(problem, method)
    result = rf.update(old, new, seed=1)
    assert_near(result, truth)
    assert result.cov < 1.5 * max(old.cov, 0.05)
    failures = result.failure_samples
    assert new.evaluate(new.inputs.to_standard(failures.x)) == pytest.approx(failures.g, abs=1e-6)
    assert failures.weights.sum() == pytest.approx(1)
    assert all(new.evaluate(point.u) <= 1e-9 for point in result.design_points)
    if change.startswith("0.1"):
        assert result.cost < old.cost / 5


@pytest.mark.verify
@pytest.mark.parametrize("method", TRIED, ids=lambda method: method.name)
def test_the_interval_holds_the_truth_over_100_seeds(method):
    coverages = []
    for name in TRIED[method]:
        problem, new, truth = CHANGES[name]
        olds = [first_run(problem, method, seed) for seed in range(100)]
        results = [rf.update(old, new, seed=old.seed) for old in olds]
        share = sum(r.cost for r in results) / sum(old.cost for old in olds)
        coverages.append(np.mean([r.interval[0] <= truth <= r.interval[1] for r in results]))
        print(
            f"{method.name}, {name}: covered {coverages[-1]:.0%}, cost {share:.1%} of a first run, "
            f"mean / truth {np.mean([r.probability for r in results]) / truth:.3f}, "
            f"{dict(Counter(r.change.plan.strategy for r in results))}"
        )
        assert share <= 0.2 or not name.startswith("0.1")
    assert min(coverages) >= 0.88


@pytest.mark.parametrize(
    "method",
    [rf.SuS(), rf.MLSuS(), rf.MLSIS(), rf.MMC(), rf.SMMC(), rf.FORM(), rf.SORM()],
    ids=lambda method: method.name,
)
def test_other_methods(method):
    old = rf.estimate(PLANE, method, seed=1)
    result = rf.update(old, shifted(PLANE, 0.1), seed=1)
    ratio = tail(BETA - 0.06) / 1e-6
    assert result.probability / old.probability == pytest.approx(ratio, rel=0.1)
    assert result.change.plan.strategy == ("rerun" if np.isnan(old.cov) else "reweight")


def test_a_posterior_is_run_again_with_its_measurements():
    problem = rf.Problem(lambda x: np.column_stack([2 - x[:, 0], x[:, 0]]), 1, n_responses=1)
    method = rf.Posterior(measurements=[1], noise_std=1, n_samples=400)
    result = rf.update(
        rf.estimate(problem, method, seed=1), problem.with_inputs([stats.norm(1)]), seed=1
    )
    assert (result.change.plan.strategy, result.n_measurements) == ("rerun", 1)
    assert_near(result, tail(1 / 0.5**0.5))


def test_failed_solves_of_earlier_runs_are_not_forgotten():
    problem = rf.Problem(lambda x: np.where(x[:, 0] < -2, np.nan, 1 - x[:, 0]), 1)
    result = rf.estimate(problem, rf.MonteCarlo(1000), seed=1, on_error="safe")
    n_failed = result.n_failed_solves
    for shift in (1, 2):
        result = rf.update(result, problem.with_inputs([stats.norm(shift)]), seed=1)
    assert f"earlier run: {n_failed} solves failed" in result.warnings[0]


def test_small_steps_add_up_to_a_search():
    result, strategies = rf.estimate(TWO_MODES, rf.SIS(), seed=1), []
    for shift in np.arange(1, 7) / 4:
        result = rf.update(result, shifted(TWO_MODES, shift, column=1), seed=1)
        strategies.append(result.change.plan.strategy)
    assert strategies[0] == "reweight"
    assert_near(result, 1e-6 + tail(6 - 1.5))


def test_a_support_that_narrows_and_widens_again_loses_nothing():
    whole = rf.Problem(lambda x: np.minimum(3 - x[:, 0], 3 - x[:, 1]), DIM)
    narrow = whole.with_inputs(inputs(1, stats.truncnorm(-9, 2.9)))
    result = rf.update(rf.estimate(whole, seed=1), narrow, seed=1)
    assert_near(result, tail(3))
    assert_near(rf.update(result, whole, seed=1), 2 * tail(3))


@pytest.mark.parametrize("method", [rf.AdaptiveIS(), rf.MonteCarlo(5000)], ids=str)
def test_a_new_constant_is_run_again(method):
    problem = rf.Problem(lambda x: x[:, 0] - x[:, 1], {"limit": 2.0, "load": stats.norm()})
    new = problem.with_inputs({"limit": 1.5})
    result = rf.update(rf.estimate(problem, method, seed=1), new, seed=1)
    assert result.change.plan.strategy == "rerun"
    assert_near(result, tail(1.5))


def test_form_does_not_converge_on_a_discrete_input_nor_does_its_update():
    problem = rf.Problem(lambda x: 9 - x[:, 0] - x[:, 1], [stats.poisson(2), stats.norm()])
    old = rf.estimate(problem, rf.FORM(), seed=1)
    for result in (old, rf.update(old, problem.with_inputs({"x2": stats.norm(0.1)}), seed=1)):
        assert result.status == "not_converged" and "g has steps" in result.warnings[-1]


def test_a_new_correlation():
    problem = rf.Problem(lambda x: 5 - x.sum(axis=1), 2)
    new = problem.with_inputs(2, correlation=[[1, 0.1], [0.1, 1]])
    assert_near(rf.update(rf.estimate(problem, seed=1), new, seed=1), tail(5 / 2.2**0.5))


@pytest.mark.parametrize("shift", [0.1, 0.9, -1.5])
def test_several_levels(shift):
    levels = [lambda x, h=h: BETA - x @ SLOPE - h * (1 + 0.3 * x[:, 2]) for h in (0.2, 0.05, 0)]
    problem = rf.Problem(levels, DIM, costs=[1, 8, 64])
    result = rf.update(rf.estimate(problem, seed=1), shifted(problem, shift), seed=1)
    assert_near(result, tail(BETA - 0.6 * shift))
    assert len(result.n_evaluations) == 3


def test_monte_carlo_says_its_solves_first_and_makes_only_those(caplog):
    def g(x):
        return 1.5 - x[:, 0]

    old = rf.estimate(rf.Problem(g, 2), rf.MonteCarlo(20_000), seed=1)
    new, calls = counting(rf.Problem(g, [stats.norm(1), stats.norm()]), g)
    plan = rf.plan_update(old, new, seed=1)
    assert (plan.strategy, plan.exact, calls) == ("mixed", True, [])
    solved_by_step = []
    with caplog.at_level(logging.INFO):
        result = rf.update(old, new, seed=1, progress=lambda _: solved_by_step.append(sum(calls)))
    assert (solved_by_step[0], result.history[0].parameter) == (0, plan.cost)
    assert str(plan) in caplog.text
    assert sum(calls) == result.cost == plan.cost == pytest.approx(20_000 * 0.3829, abs=280)
    assert_near(result, tail(0.5))


@pytest.mark.parametrize("n_seeds", [3, pytest.param(200, marks=pytest.mark.verify)])
def test_monte_carlo_errors_stay_honest_along_a_line_of_updates(n_seeds):
    problem = rf.Problem(lambda x: 0.9 - x[:, 0], [stats.uniform()])
    stages = [stats.beta(1.1, 1), stats.norm(0.6, 0.3), stats.uniform(0, 2)]
    problems, errors = [problem.with_inputs([each]) for each in stages], []
    for seed in range(n_seeds):
        result = rf.estimate(problem, rf.MonteCarlo(1000), seed=seed)
        for new in problems:
            result = rf.update(result, new, seed=seed)
        errors.append((result.probability - 0.55) / (result.cov * result.probability))
    print(f"Errors in reported standard errors: {np.mean(errors):.2f} +- {np.std(errors):.2f}")
    assert abs(np.mean(errors)) < 3.5 / n_seeds**0.5
    assert 1e-3 < stats.chi2(n_seeds).cdf(np.sum(np.square(errors))) < 1 - 1e-3


def test_runs_where_nothing_or_everything_failed():
    problem = rf.Problem(lambda x: 2 - x[:, 0], [stats.uniform()])
    nothing = rf.estimate(problem, rf.MonteCarlo(2000), seed=1)
    still = rf.update(nothing, problem.with_inputs([stats.uniform(0, 1.5)]), seed=1)
    assert (still.probability, still.status) == (0, "no_failure_found")
    assert 0 < still.interval[1] < 0.003
    assert "no failing point by which to check" in still.warnings[-1]
    assert_near(rf.update(nothing, problem.with_inputs([stats.uniform(0, 4)]), seed=1), 0.5)
    everything = rf.update(nothing, problem.with_inputs([stats.uniform(3)]), seed=1)
    assert everything.probability == everything.interval[1] == 1
    back = rf.update(everything, problem.with_inputs([stats.uniform(0, 4)]), seed=1)
    assert_near(back, 0.5)


def test_plate_buckling_saves_two_thirds_of_five_runs():
    results, _ = plate_stages.main()
    assert plate_stages.saving(results) >= 0.65
    last = rf.benchmarks.plate_buckling(plate_stages.THRESHOLD, plate_stages.PAPER[-1][1])
    assert_near(results[-1], rf.estimate(last, rf.MonteCarlo(300_000), seed=2).probability)


def test_a_stored_run_is_updated_like_one_in_memory_and_left_as_it_is(tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    old = rf.estimate(PLANE, seed=1, out=first, report=False)
    files = {path: path.read_bytes() for path in first.iterdir()}
    stored = rf.update(first, shifted(PLANE, 0.8), seed=2, out=second, report=False)
    assert stored.interval == rf.update(old, shifted(PLANE, 0.8), seed=2).interval
    again = rf.update(second, shifted(PLANE, 0.9), seed=2)
    assert again.interval == rf.update(stored, shifted(PLANE, 0.9), seed=2).interval
    assert again.change.n_updates == 2
    with pytest.raises(rf.InputError, match="a new folder"):
        rf.update(first, shifted(PLANE, 0.8), seed=1, out=first)
    assert {path: path.read_bytes() for path in first.iterdir()} == files


def test_the_same_inputs_give_the_same_answer_and_another_model_is_refused():
    old = rf.estimate(PLANE, seed=1)
    same = rf.update(old, PLANE, seed=1)
    assert (same.probability, *same.interval) == pytest.approx((old.probability, *old.interval))
    with pytest.raises(rf.InputError, match="The model has changed"):
        rf.update(old, rf.Problem(lambda x: BETA + 0.05 - x @ SLOPE, DIM))
    with pytest.raises(rf.InputError, match="number of inputs was 10"):
        rf.update(old, rf.Problem(np.sum, 3))
    with pytest.raises(rf.InputError, match="another order"):
        rf.update(old, rf.Problem(np.sum, dict.fromkeys(reversed(old.inputs.names))))
    with pytest.raises(rf.InputError, match="must be a Result"):
        rf.update(PLANE, old)
