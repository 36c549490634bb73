"""Programs that crash, hang or write rubbish, and studies that are stopped or killed."""

import json
import os
import signal
import subprocess
from collections import Counter

import numpy as np
import pytest

import reliability_fem as rf
from tests.external.programs import ADD, alive, hang, lines, problem, script, wait_until
from tests.support import CLI, environment, launcher, run_cli

STUDY = """
[inputs]
a = { distribution = "normal", mean = 0.0, std = 1.0 }
b = { distribution = "normal", mean = 0.0, std = 1.0 }
[model]
kind = "command"
command = ["sh", "model.sh"]
templates = ["model.sh"]
outputs = { sum = { pattern = 'sum = (\\S+)' } }
[failure]
quantity = "sum"
above = 1.5
[method]
name = "monte_carlo"
n_samples = 200
[run]
seed = 1
on_error = "safe"
"""


def unreliable(folder):
    """Return a program that fails in five ways, by two late digits of a: on 5 % of its runs."""
    return f"""
case $(echo $a | cut -c9-10) in
    00) exit 1 ;;
    01) kill -SEGV $$ ;;
    02) {hang(folder)} ;;
    03) echo 'sum = ******' ;;
    04) ;;
    *) {ADD} ;;
esac"""


def twin(x):
    fails = np.array([repr(a)[8:10] in ("00", "01", "02", "03", "04") for a in x[:, 0].tolist()])
    return np.where(fails, np.nan, 1.5 - x.sum(axis=1))


def start(folder, ranks=None):
    (folder / "study.toml").write_text(STUDY)
    return subprocess.Popen(
        [*launcher(ranks), *CLI, "run", "study.toml", "--out", "run"],
        cwd=folder,
        env=environment(),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    )


def test_a_program_that_fails_on_five_percent_of_its_runs(tmp_path):
    options = {"method": rf.MonteCarlo(n_samples=200), "seed": 1, "on_error": "failure"}
    once = f"02) [ -e {tmp_path}/pids ] && exit 2; sleep"  # Each hang takes the whole timeout.
    made = problem(tmp_path, unreliable(tmp_path).replace("02) sleep", once), timeout=3)
    result = rf.estimate(made, out=tmp_path / "run", report=False, **options)
    exact = rf.estimate(rf.Problem(twin, 2), **options)
    assert (result.probability, result.n_failed_solves) == (
        exact.probability,
        exact.n_failed_solves,
    )
    assert len(lines(tmp_path / "started")) == result.cost == 200
    notes = [path.read_text() for path in tmp_path.glob("run/failed_solves/*/failure.txt")]
    assert len(notes) == result.n_failed_solves
    for words in ("exit status 1", "signal 11", "timeout of 3 s", "too wide", "no match"):
        assert any(words in note for note in notes), words
    assert lines(tmp_path / "pids") and not alive(tmp_path / "pids")


def test_a_program_that_ignores_sigterm_or_leaves_a_child_is_cleared_away(tmp_path):
    body = f"trap '' TERM; setsid sleep 600 & echo $! >>{tmp_path}/pids; {ADD}"
    assert problem(tmp_path, body).evaluate([1, 0]) == 0.5
    assert lines(tmp_path / "pids") and not alive(tmp_path / "pids")


@pytest.mark.parametrize("ranks", [pytest.param(None, marks=pytest.mark.verify), 2])
def test_a_killed_study_leaves_no_process_and_repeats_no_finished_solve(tmp_path, ranks):
    # From the 60th run on, each rank hangs in its next one.
    is_early = f"[ -e {tmp_path}/go ] || [ $(wc -l <{tmp_path}/started) -lt 60 ]"
    leaks = f"env | grep -E '^(PMI_|PMIX_|OMPI_COMM|MPI_LOCAL)' >>{tmp_path}/leaked"
    rest = unreliable(tmp_path).replace("02) sleep", "02) exit 2; sleep")
    script(tmp_path, f"{leaks}\n{is_early} || {{ {hang(tmp_path)}; }}\n{rest}")
    study = start(tmp_path, ranks)
    try:
        wait_until(lambda: study.poll() or len(lines(tmp_path / "pids")) == 3 * (ranks or 1))
    finally:
        study.kill()
        study.communicate()
    wait_until(lambda: not alive(tmp_path / "pids"))
    (tmp_path / "go").touch()
    if ranks:  # as if rank 0 had been busy all along, and had heard of no solve
        (tmp_path / "run" / "journal.bin").unlink()
    result = rf.read_study(tmp_path / "study.toml").run(out=tmp_path / "run", report=False)
    exact = rf.estimate(rf.Problem(twin, 2), rf.MonteCarlo(n_samples=200), seed=1, on_error="safe")
    assert (result.probability, result.n_failed_solves) == (
        exact.probability,
        exact.n_failed_solves,
    )
    assert result.n_evaluations == (200,)
    assert len(lines(tmp_path / "started")) == 200 + (ranks or 1)
    assert set(Counter(lines(tmp_path / "ended")).values()) == {1}
    assert lines(tmp_path / "leaked") == []


def test_a_signal_ends_the_program_under_way_and_is_no_failed_solve(tmp_path):
    script(tmp_path, hang(tmp_path))
    study = start(tmp_path)
    try:
        wait_until(lambda: study.poll() or len(lines(tmp_path / "pids")) == 3)
        os.kill(study.pid, signal.SIGTERM)
        said = study.communicate(timeout=120)[1]
    finally:
        study.kill()
    assert study.returncode == 75 and "Stopped by SIGTERM" in said
    assert not alive(tmp_path / "pids") and not (tmp_path / "run" / "failed_solves").exists()


def test_the_time_limit_ends_the_program_under_way(tmp_path):
    with pytest.raises(rf.RunStopped, match="time limit"):
        rf.estimate(problem(tmp_path, hang(tmp_path)), time_limit=0.5)
    assert not alive(tmp_path / "pids")


@pytest.mark.verify
def test_ranks_give_the_serial_result_with_no_further_run(tmp_path):
    script(tmp_path, unreliable(tmp_path))
    (tmp_path / "study.toml").write_text(STUDY)
    arguments = ("run", "study.toml", "--set", "model.timeout=3", "--out", "run", "--json")
    result = json.loads(run_cli(*arguments, cwd=tmp_path, ranks=3).stdout)
    exact = rf.estimate(rf.Problem(twin, 2), rf.MonteCarlo(n_samples=200), seed=1, on_error="safe")
    assert result["probability"] == exact.probability
    assert result["n_failed_solves"] == exact.n_failed_solves
    assert len(lines(tmp_path / "started")) == 200 and not alive(tmp_path / "pids")
