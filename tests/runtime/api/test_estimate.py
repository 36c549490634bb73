"""rf.estimate in one process: failed solves, seeds, arguments, threads and progress."""

import os
import pty
import re
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

import reliability_fem as rf
from reliability_fem.runtime.stop import seconds
from tests.support import environment, launcher, run_python


def linear(x):
    return 3 - x[:, 0]


def test_a_drawn_seed_repeats_the_run():
    problem, method = rf.Problem(linear, 2), rf.SuS(n_samples=200)
    first, second = rf.estimate(problem, method), rf.estimate(problem, method)
    assert first.seed != second.seed
    assert rf.estimate(problem, method, seed=first.seed).interval == first.interval


def test_a_result_is_in_physical_units_and_counts_its_solves():
    counts = [0, 0]

    def level(index):
        def g(x):
            counts[index] += len(x)
            return 16 - x[:, 0] - 0.1 * index * x[:, -1]

        return g

    inputs = {"load": stats.norm(10, 2), "wear": stats.expon()}
    problem = rf.Problem([level(0), level(1)], inputs, costs=[1, 8], dims=[1, 2])
    result = rf.estimate(problem, seed=1)
    n_coarse, n_fine = result.n_evaluations
    assert {counts[0] - n_coarse, counts[1] - n_fine} <= {2, 3}  # points solved again alone
    assert result.cost == pytest.approx(n_coarse / 8 + n_fine)
    assert level(1)(result.failure_samples.x) == pytest.approx(result.failure_samples.g)
    assert result.design_points[0].x[0] == pytest.approx(16, abs=1)
    assert result.sensitivity.importance[0] > 0.9


@pytest.mark.parametrize(
    ("keywords", "named"),
    [
        ({"seed": -1}, "seed"),
        ({"seed": np.random.default_rng(0)}, "seed"),
        ({"on_error": "fail"}, "Did you mean 'failure'"),
        ({"out": ""}, "out"),
        ({"out": __file__}, "run folder"),
        ({"comm": 4}, "communicator"),
        ({"progress": "yes"}, "progress"),
        ({"time_limit": "soon"}, "not a time"),
        ({"time_limit": 0}, "time_limit"),
        ({"group_size": 2}, "group_size"),
        ({"method": rf.SuS}, r"rf.SuS\(\)"),
        ({"method": "sus"}, "method"),
    ],
)
def test_bad_arguments_are_refused_before_any_solve(keywords, named):
    with pytest.raises(rf.InputError, match=named):
        rf.estimate(rf.Problem(lambda x: pytest.fail("solved"), 1), **keywords)


def test_times_are_read_as_people_and_slurm_write_them():
    texts = {"90": 90, "45m": 2700, "1.5 h": 5400, "1:30:00": 5400, "2-12:00:01": 216001}
    assert {text: seconds(text) for text in texts} == texts
    with pytest.raises(rf.InputError):
        seconds("1:30")  # Slurm reads minutes and seconds, and others hours and minutes


def test_a_run_uses_one_thread_and_gives_the_others_back():
    def counts():
        return {library["num_threads"] for library in threadpool_info()}

    def g(x):
        assert counts() == {1}
        return linear(x)

    with threadpool_limits(2):
        before = counts()
        rf.estimate(rf.Problem(g, 2), rf.MonteCarlo(n_samples=10), seed=1)
        assert counts() == before != {1}


def test_progress_is_quiet_in_a_log_unless_asked_for(capsys):
    problem, method = rf.Problem([linear, linear], 2, costs=[1, 4]), rf.MLSIS(n_samples=200)
    stages = []
    result = rf.estimate(problem, method, seed=1, progress=stages.append)
    assert tuple(stages) == result.history
    rf.estimate(problem, method, seed=1)
    assert capsys.readouterr() == ("", "")
    assert rf.estimate(problem, method, seed=1, progress=True).probability == result.probability
    out, err = capsys.readouterr()
    assert out == "" and "\r" not in err
    assert "tempering, level 1 of 2, P = " in err and "level 2 of 2" in err


@pytest.mark.parametrize("ranks", [None, 1])
def test_a_terminal_gets_one_changing_line_also_through_mpirun(ranks):
    script = """
import time, reliability_fem as rf
from reliability_fem.result.estimate import Stage

class Slow(rf.MonteCarlo):
    def run(self, levels, rng, report):
        for done in (0.1, 0.12):
            report(Stage(kind="sampling", level=1, probability=2e-5, cov=0.3, done=done))
            time.sleep(0.25)
        return super().run(levels, rng, report)

rf.estimate(rf.Problem([lambda x: x[:, 0]] * 2, 1, costs=[1, 4]), Slow(n_samples=10))
"""
    terminal, stderr = pty.openpty()
    command = [*launcher(ranks), sys.executable, "-c", script]
    env = environment(TERM="xterm")
    subprocess.run(command, stdin=subprocess.DEVNULL, stderr=stderr, env=env, check=True)
    os.close(stderr)
    shown = b""
    with suppress(OSError):  # how a terminal says that it has been read to its end
        while part := os.read(terminal, 4096):
            shown += part
    os.close(terminal)
    assert b"\n" not in shown and shown.endswith(b" \r")
    assert re.search(rb"\r\[.*\] sampling, level 2 of 2, P = 2e-05, cov 0.3, about .* left", shown)


def test_mpi_is_not_started_outside_a_launcher_and_is_asked_for_under_one():
    script = """
import os, sys, reliability_fem as rf
problem = rf.Problem(lambda x: 1 - x[:, 0], 1)
rf.estimate(problem, rf.MonteCarlo(n_samples=10))
assert "mpi4py" not in sys.modules
os.environ.update(OMPI_COMM_WORLD_SIZE="4", OMPI_COMM_WORLD_RANK="0")
sys.modules["mpi4py"] = None
rf.estimate(problem)
"""
    assert "4 processes were launched, but mpi4py" in run_python("-c", script, status=1).stderr
