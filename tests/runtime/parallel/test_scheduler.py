"""Runs under the real mpirun. One launch of seven ranks makes them all; see on_ranks.py."""

import json

import numpy as np
import pytest

import reliability_fem as rf
from tests.runtime.jobs import METHODS, answer, far_tail, two_levels
from tests.support import ROOT, run_python


def on_all(outcomes):
    """Return the outcome that every rank has."""
    assert all(outcome == outcomes[0] for outcome in outcomes)
    return outcomes[0]


def alone(g, n_samples=200, **keywords):
    return rf.estimate(rf.Problem(g, 2), rf.MonteCarlo(n_samples=n_samples), seed=1, **keywords)


def test_seven_ranks(tmp_path):
    # One test, not one for each heading, so that parallel test workers share the launch.
    done = run_python(
        "-m", "tests.runtime.on_ranks", tmp_path / "solved", ranks=7, cwd=ROOT, status=1
    )
    assert done.stdout, done.stderr
    got = json.loads(done.stdout)
    check_the_answer_is_that_of_one_process(got)
    check_errors_reach_every_rank(got)
    check_ranks_that_differ_are_noticed(got)
    check_the_work_is_shared(got)
    assert done.stderr.count("Traceback") == done.stderr.count("SolveError: ") == 1
    assert "ZeroDivisionError" in done.stderr and "on rank 5" in done.stderr


def check_the_answer_is_that_of_one_process(got):
    serial = {n: answer(rf.estimate(two_levels(), make(), seed=1)) for n, make in METHODS.items()}
    assert on_all(got["methods on 2 and on 5"]) == serial
    assert on_all(got["methods with a dispatcher"]) == serial
    assert on_all(got["more_ranks_than_points"]) == answer(alone(lambda x: 1 - x[:, 0], 2))
    assert isinstance(on_all(got["drawn_seed"]), int)
    assert got["a_run_on_each"] == list(range(7))
    assert on_all(got["batch_map"]) == list(range(1, 202, 2))


def check_errors_reach_every_rank(got):
    def failing(x):
        return np.where(x[:, 0] > 2, np.nan, 1 - x[:, 0])

    assert on_all(got["failed_solves"]) == answer(alone(failing, on_error="failure"))
    assert on_all(got["far_failed_solves"]) == answer(far_tail())
    assert "depends on the other points" in on_all(got["mixed_rows"])
    assert "vectorized=False" in on_all(got["g_of_one_point"])
    with pytest.raises(rf.SolveError) as caught:
        alone(failing)
    assert f"u1 = {caught.value.x[0]:.8g}" in on_all(got["first_failed_solve"])
    assert got["failed solve with a dispatcher"] == got["first_failed_solve"]
    assert "ZeroDivisionError" in on_all(got["raises_on_one_rank_at_once"])
    assert "SolveError: The model raised Local: out of" in on_all(got["raises_on_one_rank_later"])
    assert all(text.startswith("InputError: g returned shape") for text in got["wrong_shape"])
    assert on_all(got["batch_map_that_raises"]) == "KeyError: 'x'"


def check_ranks_that_differ_are_noticed(got):
    assert "different models" in (text := on_all(got["other_models"])) and "rank 3" in text
    assert on_all(got["other_last_bits"]) == alone(lambda x: 1 - x[:, 0]).probability
    assert "cannot be repeated" in on_all(got["noisy_model"])[-1]
    assert all("different runs: the seed" in text for text in got["other_seeds"])


def check_the_work_is_shared(got):
    solved = got["one_slow_rank"]
    assert 700 + 7 <= sum(solved) <= 700 + 7 * (4 + 3)  # trials and checks on each rank
    assert 1 < solved[1] < 100
    assert got["one point for each rank"] == [3] * 7  # two trials, and one of the batch
    assert got["a_level_for_one_point"] == [[0, 1]] * 4 + [[0]] * 3
    assert got["a_level_for_more_points_later"] == [[0, 1]] * 7
    begun, stored = zip(*got["stopped_before_an_announced_batch"], strict=True)
    assert 0 < sum(begun) < 40 and on_all(stored) == 2 + sum(begun)
