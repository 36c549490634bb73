"""A problem's solves on the ranks: staged set-up, groups that fail together, models that agree."""

import logging
import os
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from reliability_fem.arrays import Floats
from reliability_fem.errors import InputError, SolveError
from reliability_fem.problem import Problem
from reliability_fem.result.snapshot import Snapshot
from reliability_fem.runtime.pace import Pace
from reliability_fem.runtime.pool import Pool, Take
from reliability_fem.runtime.ranks import Ranks
from reliability_fem.runtime.settings import Settings
from reliability_fem.runtime.solves import Solved, agree, describe, name_point, solve
from reliability_fem.runtime.stop import Stop
from reliability_fem.runtime.threads import OneThread

T = TypeVar("T")

_GROUP_PATIENCE = 10.0  # seconds that a rank which raised waits for its group, at least
_HINT_SECONDS = 60.0
_HINT = (
    "Rank 0 has been in its first solve for a minute. If g works on MPI.COMM_WORLD, it waits for "
    "ever: each rank solves other points, so build the model's mesh on MPI.COMM_SELF."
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
        self._work = _Work(problem, comm, group, threads, give_up=self._gives_up)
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
            self._work.hint.cancel()

    def open(self, level: int, rows: Floats) -> None:
        """Set a level up on all ranks, unless it is, and try it at the first of `rows`.

        Rank 0 goes ahead on the first level, so that on a cold cache it alone compiles.
        """
        if level in self._paces:
            return
        leaders = self._pool.leaders
        stages = [leaders] if self._paces or len(leaders) == 1 else [leaders[:1], leaders[1:]]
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

    def snapshot(self, level: int, x: Floats) -> Snapshot:
        """Return the picture of one sample, given in physical units."""
        return self._pool.ask(self._pool.leaders[:1], "snapshot", level, x)[0]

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
    """A rank's part: the problem, solved alone or together with a `group`."""

    def __init__(
        self, problem: Problem, comm: object, group: Ranks | None, threads: OneThread, give_up: bool
    ) -> None:
        self._problem, self._comm, self._group = problem, comm, group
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

    def snapshot(self, level: int, x: Floats) -> Snapshot:
        assert self._problem.simulator is not None
        return self._together(partial(self._problem.simulator.snapshot, x, level))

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
                raise

        try:
            return self._group.on_all(watched)
        finally:
            for timer in timers:
                timer.cancel()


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
