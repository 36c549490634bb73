"""The search for failure modes that Markov chains miss."""

import shutil

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import reliability_fem as rf
from reliability_fem.cli import main
from tests.estimators.known_problems import LITERATURE, SHAPES, either, rotated
from tests.support import ROOT


def doubted(result):
    return any("independent check" in warning for warning in result.warnings)


@pytest.mark.parametrize("name", ["hidden_mode", "hidden_mode_50", "coarse_lacks_a_mode"])
def test_a_missed_mode_is_reported(name):
    problem, truth = SHAPES[name]()
    results = [rf.estimate(problem, rf.SuS(), seed=seed) for seed in range(12)]
    missed = [result for result in results if result.probability < truth / 30]
    caught = [r for r in missed if doubted(r) and r.status == "not_converged"]
    assert len(missed) >= 6
    assert len(caught) >= len(missed) - 2
    assert np.median([result.interval[1] for result in caught]) == pytest.approx(truth, rel=0.8)


def step(a, b):
    """The likelier mode is a step, so g says nothing of it even from within."""
    return np.minimum(4 - a, np.where(b > 3.8, -1.0, 9.0))


BEHIND_A_STEP = either(ndtr(-4), ndtr(-3.8))
HIDDEN_MODES = {
    **{name: known for name, known in SHAPES.items() if name.startswith("hidden")},
    "small_island": LITERATURE["small_island"],
    "coarse_lacks_a_mode": SHAPES["coarse_lacks_a_mode"],
    "step_5": lambda: (rf.Problem(lambda u: step(*u.T[:2]), 5), BEHIND_A_STEP),
    "step_100": lambda: (rf.Problem(lambda u: step(*u.T[:2]), 100), BEHIND_A_STEP),
    "oblique_step_20": lambda: (rotated(step, 2, 20), BEHIND_A_STEP),
}


@pytest.mark.parametrize("name", ["hidden_corner", "step_5", "step_100", "oblique_step_20"])
def test_the_interval_reaches_a_mode_of_a_few_times_the_estimate(name):
    problem, truth = HIDDEN_MODES[name]()
    intervals = [rf.estimate(problem, rf.SuS(), seed=seed).interval for seed in range(10)]
    # At a coverage of 93 %, four misses in ten come once in 300 times.
    assert sum(low <= truth <= high for low, high in intervals) >= 7


def test_sis_warns_of_the_mode_behind_a_step():
    problem, truth = HIDDEN_MODES["step_5"]()
    result = rf.estimate(problem, rf.SIS(500), seed=3)
    assert result.probability < truth / 2
    assert doubted(result)
    assert result.interval[0] < truth < result.interval[1]


@pytest.mark.parametrize(
    "method", [rf.MLSuS(200), rf.SIS(200, 1.0), rf.MLSIS(200, 1.0), rf.MMC(200), rf.SMMC(200)]
)
def test_every_chain_method_is_checked(method):
    # Steep enough to stay hidden, and 200 times as likely as the mode that g points to.
    problem = rf.Problem(lambda u: np.minimum(6 - u[:, 0], 1e6 * (5 - u[:, 1])), 2)
    assert doubted(rf.estimate(problem, method, seed=1))


@pytest.mark.parametrize("name", ["linear_1", "ring", "thin_slab", "twelve_modes"])
def test_right_answers_are_left_alone(name):
    problem, _ = SHAPES[name]()
    results = [rf.estimate(problem, rf.SuS(), seed=seed) for seed in range(10)]
    assert {result.status for result in results} == {"converged"}
    assert sum(map(doubted, results)) <= 1


def test_a_known_mode_among_many_inputs_is_not_counted_twice():
    problem, _ = SHAPES["linear_300"]()
    same = [
        rf.estimate(problem, rf.SuS(500), seed=seed).interval
        == rf.estimate(problem, rf.SuS(500, cross_check=False), seed=seed).interval
        for seed in range(5)
    ]
    assert sum(same) >= 4


def test_a_stored_run_resumes_with_its_chains_from_the_journal(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "tests/runtime/format_1", tmp_path / "copy"))
    old, options = rf.load("chains"), ["method.name=sus", "method.n_samples=200"]
    assert main(["run", "bar.toml", "--set", *options, "--out", "chains"]) == 0
    assert rf.load("chains").probability == pytest.approx(old.probability)


def test_the_check_costs_little_and_leaves_the_estimate_as_it_is():
    problem = rotated(lambda a: 4 - a, 1, 3)
    on, off = (rf.estimate(problem, rf.SuS(cross_check=flag), seed=1) for flag in (True, False))
    assert on.probability == off.probability
    assert 250 <= on.cost - off.cost <= 500


def test_inflated_samples_stay_as_near_as_a_mode_that_matters():
    farthest = []

    def g(u):
        farthest.append(np.abs(u[:, 1:]).max())
        return 7 - u[:, 0]

    result = rf.estimate(rf.Problem(g, 50), rf.SuS(), seed=1)
    assert max(farthest) == pytest.approx(-ndtri(result.probability / 5), abs=0.06)
