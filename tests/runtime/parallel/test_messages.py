import os
import time

import pytest

from reliability_fem.runtime.parallel.messages import wait_for


@pytest.fixture
def pauses(monkeypatch):
    """Record each pause on a clock that only pauses move: a yield takes a millisecond."""
    pauses = []
    monkeypatch.setattr(time, "perf_counter", lambda: sum(seconds for _, seconds in pauses))
    monkeypatch.setattr(time, "sleep", lambda seconds: pauses.append(("nap", seconds + 1e-4)))
    monkeypatch.setattr(os, "sched_yield", lambda: pauses.append(("yield", 1e-3)))
    return pauses


def seconds_awake_in_a_wait_of_a_second(pauses):
    assert wait_for(lambda: time.perf_counter() > 1 and "mail") == "mail"
    assert time.perf_counter() < 1.01
    return sum(seconds for kind, seconds in pauses if kind == "yield")


def test_a_rank_with_its_own_core_stays_awake_but_not_for_long(monkeypatch, pauses):
    monkeypatch.setenv("MPI_LOCALNRANKS", str(os.cpu_count()))
    assert 0 < seconds_awake_in_a_wait_of_a_second(pauses) < 0.05


def test_ranks_that_share_cores_only_nap(monkeypatch, pauses):
    monkeypatch.setenv("MPI_LOCALNRANKS", str(os.cpu_count() + 1))
    assert seconds_awake_in_a_wait_of_a_second(pauses) == 0
