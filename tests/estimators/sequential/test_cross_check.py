"""The search for failure modes that Markov chains miss."""

import numpy as np
import pytest
from scipy.special import ndtri

import reliability_fem as rf
from tests.estimators.known_problems import SHAPES, rotated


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


def test_the_check_costs_little_and_leaves_the_estimate_as_it_is():
    problem = rotated(lambda a: 4 - a, 1, 3)
    on, off = (rf.estimate(problem, rf.SuS(cross_check=flag), seed=1) for flag in (True, False))
    assert on.probability == off.probability
    assert 100 <= on.cost - off.cost <= 320


def test_scouts_stay_as_near_as_a_mode_that_matters():
    farthest = []

    def g(u):
        farthest.append(np.abs(u[:, 1:]).max())
        return 7 - u[:, 0]

    result = rf.estimate(rf.Problem(g, 50), rf.SuS(), seed=1)
    assert max(farthest) == pytest.approx(-ndtri(result.probability / 5), abs=0.06)
