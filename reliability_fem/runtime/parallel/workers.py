"""A problem's solves on the ranks: set-up, groups that fail together, models that agree."""

import logging
import os
import threading
import time
import traceback
from collections.abc import Callable
from functools import partial
from itertools import chain
from typing import TypeVar

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.errors import InputError, SolveError
from reliability_fem.problem import Problem
from reliability_fem.result.records import Snapshot
from reliability_fem.runtime.evaluate import Solved, agree, describe, name_point, solve
from reliability_fem.runtime.parallel.chunk_size import Pace
from reliability_fem.runtime.parallel.communicator import Ranks
from reliability_fem.runtime.parallel.scheduler import Pool, Take
from reliability_fem.runtime.parallel.threads import OneThread
from reliability_fem.runtime.settings import Settings
from reliability_fem.runtime.stop import Stop

T = TypeVar("T")

_GROUP_PATIENCE = 10.0  # seconds that a rank which raised waits for its group, at least
_HINT_SECONDS = 60.0
_HINT = (
    "Rank 0 has been in its first solve for a minute. If g works on MPI.COMM_WORLD, it waits for "
    "ever: each rank solves other points. Build the model's mesh on MPI.COMM_SELF, and import "
    "PETSc before the run, not in g."
)
_log = logging.getLogger("reliability_fem")


class Workers:
    """All that solve for a run. Making them and `run` are collective; the rest is for its job.

    Attributes
    ----------
    warnings
        Doubts about the model that the ranks have raised.
    """

    def __init__(
        self, problem: Problem, settings: Settings, ranks: Ranks, stop: Stop, threads: OneThread
    ) -> None:
        comm = None
        if settings.group_size > 1:
            comm = ranks.on_all(lambda: _check_group(problem, ranks, settings.group_size))
        group = None if comm is None else Ranks(comm)
        self._problem, self._gives_up = problem, settings.on_error == "raise"
        place = ranks.rank // settings.group_size
        self._work = _Work(problem, comm, group, place, threads, give_up=self._gives_up)
        self._pool = Pool(ranks, group, self._work, stop)
        self._in_pieces = ranks.size > 1 or bool(settings.out or settings.time_limit)
        self._rank = ranks.rank
        self._paces: dict[int, Pace] = {}
        self.warnings: tuple[str, ...] = ()

    def run(self, job: Callable[[], T]) -> T:
        """Run `job` on rank 0 while the others solve for it, and return its value on all."""
        # A rank that is stuck in a collective call cannot speak, so its neighbour does.
        if self._rank == 1 and self._problem.simulator is None:
            self._work.hint.start()
        try:
            return self._pool.run(job)
        finally:
            self._work.close()

    def open(self, level: int, rows: Floats) -> None:
        """Set a level up on all ranks, unless it is, and try it at the first of `rows`.

        Rank 0 goes ahead on the first level, so that on a cold cache it alone compiles. That is
        not worth the wait if each rank has a core of this node, and `fem` guards the cache.
        """
        if level in self._paces:
            return
        leaders = self._pool.leaders
        at_once = (os.cpu_count() or 1) if self._problem.simulator is not None else 1
        goes_ahead = not self._paces and len(leaders) > at_once
        stages = [leaders[:1], leaders[1:]] if goes_ahead else [leaders]
        row = rows[:1] if len(leaders) > 1 else None
        answers = [a for stage in stages for a in self._pool.ask(stage, "prepare", level, row)]
        self._paces[level] = pace = Pace(answers[0][0])
        if row is not None:
            pace.record(1, min(seconds for _, _, seconds in answers))
            self._compare(level, row, [solved for _, solved, _ in answers])

    def solve(self, level: int, rows: Floats, take: Take, *, watched: bool = False) -> None:
        """Solve `rows` for `take`: in one call, unless they are spread, stored or `watched`."""
        self.open(level, rows)
        if self._in_pieces or watched:
            self._pool.solve(level, rows, self._paces[level], take)
        else:
            take(0, self._work.solve(level, rows))

    def snapshots(self, level: int, rows: Floats) -> list[Snapshot]:
        """Return the picture of each of a few standard normal `rows`."""
        self.open(level, rows)
        leaders = self._pool.leaders[: len(rows)]
        shares = np.array_split(self._problem.inputs.to_physical(rows), len(leaders))
        return list(chain(*self._pool.ask(leaders, "snapshots", level, shares)))

    def _compare(self, level: int, row: Floats, answers: list[Solved]) -> None:
        """Refuse ranks whose models differ: their mixture would be nobody's model."""
        own = answers[0]
        for rank, other in zip(self._pool.leaders, answers, strict=True):
            if (own.reason and self._gives_up) or agree(own.values, other.values).all():
                continue
            point = name_point(self._problem.inputs, row[0])
            if other.reason or own.reason:
                where = f"rank {rank}, but not on rank 0" if other.reason else "rank 0 only"
                raise SolveError(f"The model {other.reason or own.reason} on {where}, at {point}.")
            gave = (
                f"{own.values[0].tolist()} on rank 0 and {other.values[0].tolist()} on rank {rank}"
            )
            again = self._pool.ask(self._pool.leaders[:1], "solve", level, row)[0]
            if agree(own.values, again.values).all():
                raise SolveError(
                    f"The ranks hold different models: at {point}, g is {gave}. Give them the same "
                    "files and libraries, and seed any random numbers that the model is built from."
                )
            self.warnings = (
                "The model gives another value each time that it solves a point, so this run "
                "cannot be repeated. Make its randomness one of the inputs.",
            )
            return


class _Work:
    """A rank's part: the problem, solved alone or by a `group`, which is number `place`."""

    def __init__(
        self,
        problem: Problem,
        comm: object,
        group: Ranks | None,
        place: int,
        threads: OneThread,
        give_up: bool,
    ) -> None:
        self._problem, self._comm, self._group, self._place = problem, comm, group, place
        self._threads, self._give_up = threads, give_up
        self.hint = threading.Timer(_HINT_SECONDS, _log.warning, [_HINT])

    def prepare(self, level: int, row: Floats | None) -> tuple[int | None, Solved | None, float]:
        """Return the level's block size as `Pace` takes it, and the outcome and time at `row`."""
        self.hint.cancel()
        simulator, block = self._problem.simulator, None if self._problem.vectorized else 1
        if simulator is not None:
            self._together(partial(simulator.prepare, level, self._comm))
            block = simulator.block_size(level)
        self._threads.refresh()
        start = time.perf_counter()
        solved = None if row is None else self.solve(level, row)
        return block, solved, time.perf_counter() - start

    def solve(self, level: int, rows: Floats) -> Solved:
        def outputs(part: Floats) -> Floats:
            return self._together(partial(self._problem.outputs, part, level))

        self._threads.refresh()
        return solve(outputs, rows, give_up=self._give_up)

    def snapshots(self, level: int, shares: list[Floats]) -> list[Snapshot]:
        assert self._problem.simulator is not None
        snapshot = self._problem.simulator.snapshot
        return [self._together(partial(snapshot, x, level)) for x in shares[self._place]]

    def close(self) -> None:
        """Free a group's solvers now: that is collective, and Python would choose its moment."""
        self.hint.cancel()
        if self._group is not None and self._problem.simulator is not None:
            self._problem.simulator.release()

    def _together(self, job: Callable[[], T]) -> T:
        """Run `job`; in a group, an error on one rank is an error on all.

        The others may by then be inside a collective call that this rank will never join. Nothing
        but the end of the job frees them, and the launcher ends it when this process exits.
        """
        if self._group is None:
            return job()
        start, timers = time.perf_counter(), []

        def watched() -> T:
            try:
                return job()
            except BaseException as error:
                patience = _GROUP_PATIENCE + time.perf_counter() - start
                timers.append(threading.Timer(patience, _abort, [describe(error)]))
                timers[0].start()
                _forget_locals(error)
                raise

        try:
            return self._group.on_all(watched)
        finally:
            for timer in timers:
                timer.cancel()


def _forget_locals(error: BaseException | None) -> None:
    """Keep a traceback from holding a group's solver alive on one rank only."""
    while error is not None:
        traceback.clear_frames(error.__traceback__)
        error = error.__context__


def _abort(reason: str) -> None:
    _log.error("The model raised %s on one rank of a group, and left the others waiting.", reason)
    os._exit(1)


def _check_group(problem: Problem, ranks: Ranks, group_size: int) -> object:
    if problem.simulator is None:
        raise InputError(
            "group_size shares each solve of a finite element problem (rf.fem.problem) among "
            "ranks. This problem is a plain function, which each rank solves alone: leave it out."
        )
    return ranks.split(group_size)
