import json

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import reliability_fem as rf
from reliability_fem.report.page import report_page

NAMES = ["sway", "beam <1>", "shear"]
SERIES = rf.Problem(lambda u: [3, 4, 5] - u, 3, system="series", components=NAMES)
TRUTH = ndtr([-3, -4, -5])


def intervals(results):
    """Return the lower and the upper ends, each as (runs, components)."""
    return np.array([[c.interval for c in r.components] for r in results]).transpose(2, 0, 1)


def assert_hold(results, truth):
    lower, upper = intervals(results)
    misses = ((truth < lower) | (upper < truth)).sum(axis=0)
    assert (misses <= stats.binom.isf(1e-3, len(results), 0.05)).all()
    return 1 - misses / len(results)


@pytest.mark.parametrize("n_runs", [12, pytest.param(200, marks=pytest.mark.verify)])
def test_a_rare_component_gets_a_narrow_interval_that_holds(n_runs):
    results = [rf.estimate(SERIES, seed=seed) for seed in range(n_runs)]
    held = assert_hold(results, TRUTH)
    lower, upper = intervals(results)
    narrow = np.mean(upper < 4 * lower, axis=0)
    print(f"held {held}, within a factor of 4 {narrow}")
    assert (narrow >= stats.binom.ppf(1e-3, n_runs, 0.8) / n_runs).all()


def test_a_component_that_fails_on_two_sides_is_not_halved():
    problem = rf.Problem(lambda u: [3, 4.6] - np.c_[u[:, 0], abs(u[:, 1])], 2, system="series")
    results = [rf.estimate(problem, seed=seed) for seed in range(8)]
    assert_hold(results, ndtr([-3, -4.6]) * [1, 2])
    middle = np.median([result.component_probabilities[1] for result in results])
    assert middle == pytest.approx(2 * ndtr(-4.6), rel=0.25)  # four standard errors


@pytest.mark.parametrize("method", [rf.MonteCarlo(20_000), rf.SuS(500)], ids=lambda m: m.name)
def test_other_methods_bound_what_they_never_saw_at_no_solve(method):
    results = [rf.estimate(SERIES, method, seed=seed) for seed in range(20)]
    assert_hold(results, TRUTH)
    result = next(result for result in results if result.components[2].probability == 0)
    assert 0 < result.components[2].interval[1] < result.interval[1]
    assert "shear: below" in str(result)
    assert method.name != "monte_carlo" or result.cost == 20_000


def test_plain_draws_count_each_component_exactly():
    counts = np.zeros(2)

    def g(u):
        if len(u) > 3:  # not the runtime's own checks of g
            counts[:] += ([1, 2] - u <= 0).sum(axis=0)
        return [1, 2] - u

    result = rf.estimate(rf.Problem(g, 2, system="series"), rf.MonteCarlo(5000), seed=1)
    assert result.component_probabilities == pytest.approx(counts / 5000)
    assert [c.name for c in result.components] == ["limit state 1", "limit state 2"]
    exact = stats.binomtest(int(counts[1]), 5000).proportion_ci()
    assert result.components[1].interval == pytest.approx(tuple(exact), rel=0.03)


def test_a_system_that_never_fails_bounds_each_component():
    result = rf.estimate(SERIES, rf.MonteCarlo(10), seed=1)
    assert [c.interval for c in result.components] == [result.interval] * 3


def test_the_further_draws_stay_within_the_budget():
    free = rf.estimate(SERIES, seed=2)
    assert rf.estimate(SERIES, rf.AdaptiveIS(max_cost=free.cost - 1), seed=2).cost < free.cost


@pytest.mark.parametrize("shift", [0.1, 0.5, 1.5])
def test_components_follow_an_update(shift, tmp_path):
    new = SERIES.with_inputs({"u2": stats.norm(shift)})
    results = []
    for seed in range(4):
        rf.estimate(SERIES, seed=seed, out=tmp_path / str(seed), report=False)
        results.append(rf.update(rf.load(tmp_path / str(seed)), new, seed=seed))
    assert_hold(results, ndtr([-3, shift - 4, -5]))
    assert (intervals(results)[0][:, 0] > 0.5 * TRUTH[0]).all()
    assert [c.name for c in results[0].components] == NAMES


def test_names_and_intervals_reach_every_form_of_the_result(tmp_path):
    result = rf.estimate(SERIES, seed=1, out=tmp_path, report=False)
    shear = result.components[2]
    assert rf.load(tmp_path).components == result.components
    assert json.loads((tmp_path / "result.json").read_text())["components"][2] == {
        "name": "shear",
        "probability": result.component_probabilities[2],
        "interval": list(shear.interval),
    }
    assert result.tables()["components"].rows[2] == ("shear", shear.probability, *shear.interval)
    assert f"{shear.interval[1]:.2e}" in str(result)
    assert "<td>beam &lt;1&gt;</td>" in report_page(result, {})


def test_form_names_its_components_and_claims_no_interval():
    result = rf.estimate(SERIES, rf.FORM())
    assert result.component_probabilities == pytest.approx(TRUTH)
    assert [(c.name, c.interval) for c in result.components] == [(n, (0, 1)) for n in NAMES]
    assert "shear: 2.87e-07\n" in str(result)
