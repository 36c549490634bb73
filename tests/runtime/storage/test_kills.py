"""Real jobs under mpirun that are killed, stopped, started twice and run out of room."""

import json
import os
import random
import shutil
import signal
import time
from contextlib import closing, suppress

import numpy as np
import pytest

import reliability_fem as rf
from reliability_fem.runtime.storage.files import locked
from reliability_fem.runtime.storage.journal import Journal
from tests.runtime.jobs import answer, started, two_levels, wait_until
from tests.runtime.long_run import METHOD, marks, n_solved

NO_GATE = 10**9


@pytest.fixture(scope="module")
def unbroken():
    """The result of an unbroken run, and its batches."""
    batches = []
    return rf.estimate(two_levels(lambda x: batches.append(x) or x), METHOD, seed=1), batches


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "solved").touch()
    return tmp_path


def job(folder, *arguments, ranks):
    shutil.rmtree(folder / "pids", ignore_errors=True)
    (folder / "pids").mkdir()
    (folder / "open").unlink(missing_ok=True)
    return started("-m", "tests.runtime.long_run", folder, *arguments, ranks=ranks)


def pids(folder):
    return sorted(int(path.name) for path in (folder / "pids").iterdir())


def wait_for_solves(folder, process, goal):
    wait_until(lambda: n_solved(folder) >= goal, process)


def said(process):
    """Return what all ranks said at their end."""
    out, err = process.communicate(timeout=240)
    assert out, err
    first, *others = json.loads(out.splitlines()[-1])
    assert all(other == first for other in others)
    return first


def lost(folder, batches):
    """Return, for each batch that has any, how many points were solved but are not stored."""
    if not (folder / "run" / "journal.bin").exists():
        return [n_solved(folder)]
    with locked(folder / "run", patience=240):  # until the last rank is dead
        shutil.copy(folder / "run" / "journal.bin", folder / "copy")
    solved, counts = set(np.fromfile(folder / "solved")), []
    with closing(Journal(folder / "copy", with_failures=False)) as journal:
        for x in batches:
            is_stored = journal.recall(x.shape[1] - 2, x)[0]
            counts.append(len(solved.intersection(marks(x[~is_stored]))))
            solved.difference_update(marks(x))
    return [count for count in counts if count]


@pytest.mark.parametrize("n_kills", [3, pytest.param(20, marks=pytest.mark.verify)])
def test_kills_at_random_moments_and_other_rank_counts(folder, unbroken, n_kills):
    (result, batches), rng = unbroken, random.Random(n_kills)
    total = sum(result.n_evaluations)
    for kill in range(n_kills):
        # Solves that are made again count too, so these goals leave the run short of its end.
        goal = max(int(0.8 * total * (kill + rng.random()) / n_kills), n_solved(folder) + 1)
        with job(folder, goal + 100, ranks=1 + kill % 3) as process:
            if kill % 5 == 4:  # while it opens the folder, checks the model and replays
                wait_until(lambda: pids(folder), process)
                time.sleep(rng.uniform(0, 0.1))
            else:
                wait_for_solves(folder, process, goal)
            with suppress(ProcessLookupError):
                os.kill(rng.choice([process.pid, *pids(folder)]), signal.SIGKILL)
            assert process.wait(timeout=240) != 0
        assert len(lost(folder, batches)) <= 1
    with job(folder, NO_GATE, ranks=2) as process:
        assert said(process) == answer(result) == answer(rf.load(folder / "run"))
    print(
        f"{n_kills} kills: {n_solved(folder)} solves for {total}, trials and check points included"
    )


def test_signals_a_rival_a_full_disk_and_a_cut_journal_lose_nothing(folder, unbroken):
    (result, batches), journal = unbroken, folder / "run" / "journal.bin"
    with job(folder, NO_GATE, 20_000, ranks=2) as process:
        assert "RunStopped: Cannot write to" in (text := said(process)) and "Make room" in text
    assert 0 < len(stored := journal.read_bytes()) <= 20_000

    with job(folder, gate := n_solved(folder) + 600, ranks=2) as process:
        wait_for_solves(folder, process, gate)
        for pid in pids(folder):  # as a scheduler does; Open MPI's mpirun would kill them instead
            os.kill(pid, signal.SIGTERM)
        assert "Stopped by SIGTERM" in (text := said(process)) and "same command" in text
    assert journal.read_bytes().startswith(stored) and not lost(folder, batches)

    journal.write_bytes(journal.read_bytes()[:-11])
    with job(folder, gate := n_solved(folder) + 600, ranks=2) as process:
        wait_for_solves(folder, process, gate)
        with pytest.raises(rf.InputError, match="in use by another run"):
            rf.estimate(two_levels(), METHOD, seed=1, out=folder / "run")
        os.kill(pids(folder)[-1], signal.SIGINT)  # one rank is enough
        assert "KeyboardInterrupt: Interrupted" in said(process)
    assert not lost(folder, batches)

    resumed = rf.estimate(two_levels(), METHOD, seed=1, out=folder / "run", report=False)
    assert answer(resumed) == answer(result)
