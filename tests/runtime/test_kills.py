"""Real jobs under mpirun that are killed, stopped, started twice and run out of room."""

import json
import os
import random
import shutil
import signal
import time
from contextlib import suppress

import pytest

import reliability_fem as rf
from tests.runtime.jobs import answer, started, two_levels, wait_until
from tests.runtime.long_run import LARGEST_BATCH, METHOD


@pytest.fixture(scope="module")
def unbroken():
    return rf.estimate(two_levels(), METHOD, seed=1)


def job(folder, *arguments, ranks):
    shutil.rmtree(folder / "pids", ignore_errors=True)
    (folder / "pids").mkdir()
    (folder / "solved").touch()
    return started("-m", "tests.runtime.long_run", folder, *arguments, ranks=ranks)


def n_solved(folder):
    return (folder / "solved").stat().st_size


def pids(folder):
    return sorted(int(path.name) for path in (folder / "pids").iterdir())


def wait_for_solves(folder, process, n_more):
    goal = n_solved(folder) + n_more
    wait_until(lambda: n_solved(folder) >= goal, process)


def said(process):
    """Return what all ranks said at their end."""
    out, err = process.communicate(timeout=240)
    assert out, err
    first, *others = json.loads(out.splitlines()[-1])
    assert all(other == first for other in others)
    return first


@pytest.mark.parametrize("n_kills", [4, pytest.param(20, marks=pytest.mark.verify)])
def test_kills_at_random_moments_and_other_rank_counts(tmp_path, unbroken, n_kills):
    rng, total = random.Random(n_kills), sum(unbroken.n_evaluations)
    for kill in range(n_kills):
        with job(tmp_path, ranks=1 + kill % 3) as process:
            if kill % 5 == 2:  # while it opens the folder and replays
                wait_until(lambda: pids(tmp_path), process)
                time.sleep(rng.uniform(0, 0.05))
            else:
                wait_for_solves(tmp_path, process, rng.randrange(1, total // n_kills))
            with suppress(ProcessLookupError):
                os.kill(rng.choice([process.pid, *pids(tmp_path)]), signal.SIGKILL)
            assert process.wait(timeout=60) != 0
    with job(tmp_path, ranks=2) as process:
        assert said(process) == answer(unbroken) == answer(rf.load(tmp_path / "run"))
    again = n_solved(tmp_path) - total
    print(f"{n_kills} kills: {again} of {total} solves made again, witnesses included")
    assert again <= n_kills * LARGEST_BATCH


def test_signals_a_rival_a_full_disk_and_a_cut_journal_lose_nothing(tmp_path, unbroken):
    journal = tmp_path / "run" / "journal.bin"
    with job(tmp_path, 20_000, ranks=2) as process:
        assert "RunStopped: Cannot write to" in (text := said(process)) and "Make room" in text
    assert 10_000 < len(stored := journal.read_bytes()) <= 20_000

    with job(tmp_path, ranks=2) as process:
        wait_for_solves(tmp_path, process, 300)
        process.send_signal(signal.SIGTERM)
        assert "Stopped by SIGTERM" in (text := said(process)) and "same command" in text
    assert journal.read_bytes().startswith(stored)

    journal.write_bytes(journal.read_bytes()[:-11])
    with job(tmp_path, ranks=2) as process:
        wait_for_solves(tmp_path, process, 300)
        ranks = pids(tmp_path)
        for pid in ranks:  # it holds the folder for as long as the rival needs
            os.kill(pid, signal.SIGSTOP)
        try:
            with job(tmp_path, ranks=2) as rival:
                assert "in use by another run" in said(rival)
        finally:
            os.kill(ranks[-1], signal.SIGINT)  # one rank is enough
            for pid in ranks:
                os.kill(pid, signal.SIGCONT)
        assert "KeyboardInterrupt: Interrupted" in said(process)

    before = n_solved(tmp_path)
    with job(tmp_path, ranks=1) as process:
        assert said(process) == answer(unbroken)
    assert n_solved(tmp_path) - before < sum(unbroken.n_evaluations) - 1000
