"""A problem's solves on the ranks: set-up, groups that fail together, models that agree."""

import logging
import math
import os
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import TypeVar

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.errors import InputError, SolveError
from reliability_fem.problem import Problem
from reliability_fem.result.records import Snapshot
from reliability_fem.runtime.calls import LevelCaller
from reliability_fem.runtime.evaluate import Solved, agree, describe, name_point
from reliability_fem.runtime.model_checks import NOISY
from reliability_fem.runtime.parallel.batch import Keep, OnChunk
from reliability_fem.runtime.parallel.chunk_size import ChunkSizer
from reliability_fem.runtime.parallel.communicator import Ranks
from reliability_fem.runtime.parallel.scheduler import Scheduler
from reliability_fem.runtime.parallel.threads import OneThread
from reliability_fem.runtime.settings import Settings
from reliability_fem.runtime.stop import Stop
from reliability_fem.runtime.uncut import mesh_of, resolve

T = TypeVar("T")

_GROUP_TIMEOUT = 10.0  # seconds that a rank which raised waits for its group, at least
_HEAD_START = 2.0  # seconds; far more than a busy machine delays a rank by
# A level is set up on so many times the groups that a batch needs, so that the run seldom waits
# for it twice. The other groups save its memory.
_SPARE_GROUPS = 2
_OWN_MESH = "Build the model's mesh on MPI.COMM_SELF, and use no other communicator in it."
_log = logging.getLogger("reliability_fem")


class Workers:
    """All that solve for a run. Making them and `run` are collective; the rest is for its job.

    Attributes
    ----------
    n_groups
        How many solves can go on at once.
    warnings
        What the ranks have found doubtful about the model.
    """

    def __init__(
        self, problem: Problem, settings: Settings, ranks: Ranks, stop: Stop, threads: OneThread
    ) -> None:
        if problem.program and all(m and m.is_constant for m in problem.inputs.marginals):
            raise InputError(
                "Nothing is random: add a random input. To run the program once, use "
                "`reliability-fem solve`."
            )
        comm = None
        if settings.group_size > 1:
            comm = ranks.on_all(lambda: _check_group(problem, ranks, settings.group_size))
        group = None if comm is None else Ranks(comm)
        self._problem, self._stops_at_failure = problem, settings.on_error == "raise"
        place = ranks.rank // settings.group_size
        self._work = _RankWork(problem, comm, group, place, threads, settings, stop)
        self._scheduler = Scheduler(ranks, group, self._work, stop)
        self._is_outside = problem.program is not None
        self._in_chunks = ranks.size > 1 or bool(settings.out or settings.time_limit)
        self._in_chunks |= self._is_outside
        self.n_groups = len(self._scheduler.leaders)
        self._blocks: dict[int, int | None] = {}
        self._sizers: dict[int, ChunkSizer] = {}
        self._n_open: dict[int, int] = {}
        self._n_tried: dict[int, int] = {}
        self._tried: dict[int, tuple[Floats, Solved]] = {}
        self.warnings: tuple[str, ...] = ()

    def run(self, job: Callable[[], T]) -> T:
        """Run `job` on rank 0 while the others solve for it, and return its value on all."""
        try:
            return self._scheduler.run(job)
        finally:
            self._work.close()

    def open(self, level: int, rows: Floats) -> None:
        """Set a level up on the ranks that `rows` need, unless it is, and try it at the first.

        Rank 0 goes ahead on the first level, so that on a cold cache it alone compiles. That is
        not worth the wait if each rank has a core of this node, and `fem` guards the cache.
        """
        n_open, n_needed = self._n_open.get(level, 0), self._groups_for(level, len(rows))
        if n_open >= n_needed:
            return
        leaders = self._scheduler.leaders[: _SPARE_GROUPS * n_needed]
        goes_ahead = not self._sizers and len(leaders) > (os.cpu_count() or 1)
        for stage in filter(len, [leaders[:1], leaders[1:]] if goes_ahead else [leaders[n_open:]]):
            self._blocks[level] = self._scheduler.ask(stage, "prepare", level)[0]
        sizer = self._sizers.get(level) or ChunkSizer(self._blocks[level], singly=self._is_outside)
        # A mesh's gradients and its uncut field are the package's own, and need no further trial.
        model = level if self._problem.simulator is None else mesh_of(level)
        if len(leaders) > self._n_tried.get(model, 1) and not self._is_outside:
            self._n_tried[model] = len(leaders)
            answers, seconds = self._try(level, rows[:1], leaders)
            sizer.record(1, min(seconds))
            self._compare(level, rows[:1], answers)
            self._tried[level] = rows[:1].copy(), answers[0]
        self._sizers[level], self._n_open[level] = sizer, len(leaders)

    def _groups_for(self, level: int, n_rows: int) -> int:
        """Return how many groups should hold a level. Only a mesh's levels are dear to hold."""
        if self._problem.simulator is None or self._is_outside or not self._sizers:
            return self.n_groups
        block = self._blocks.get(level) or min(size or 1 for size in self._blocks.values())
        return min(1 + math.ceil(n_rows / block), self.n_groups)

    def announce(self, level: int, rows: Floats, keep: Keep) -> None:
        """Let idle ranks begin on `rows`; `keep` gets their solves as they come."""
        self.open(level, rows)
        if not self._is_tried(level, rows):
            self._scheduler.announce(level, rows, self._sizers[level], self._n_open[level], keep)

    def abandon(self) -> None:
        """Give up the announced rows, once the solves under way have been kept."""
        self._scheduler.abandon()

    def meanwhile(self, chores: Iterator[object]) -> None:
        """Let rank 0 take steps of `chores` while other ranks solve, in place of earlier ones."""
        self._scheduler.chores = chores if self.n_groups > 1 else None

    def solves_singly(self, level: int) -> bool:
        """Return whether an open level is called with one point at a time."""
        return self._blocks[level] == 1

    def solve(self, level: int, rows: Floats, take: OnChunk, *, in_chunks: bool = False) -> None:
        """Solve `rows` for `take`: at once, unless they are shared, stored or `in_chunks`."""

        def take_warning_too(start: int, solved: Solved) -> bool:
            if solved.warning and not self.warnings:
                self.warnings = (solved.warning,)
            return take(start, solved)

        self.open(level, rows)
        if self._is_tried(level, rows):
            take_warning_too(0, self._tried.pop(level)[1])
        elif self._in_chunks or in_chunks:
            sizer, n_open = self._sizers[level], self._n_open[level]
            self._scheduler.solve(level, rows, sizer, take_warning_too, n_open)
        else:
            take_warning_too(0, self._work.solve(level, rows))

    def snapshots(self, level: int, rows: Floats) -> list[Snapshot]:
        """Return the picture of each of a few standard normal `rows`."""
        self.open(level, rows)
        leaders = self._scheduler.leaders[: min(len(rows), self._n_open[level])]
        shares = np.array_split(self._problem.inputs.to_physical(rows), len(leaders))
        return list(chain(*self._scheduler.ask(leaders, "snapshots", level, shares)))

    def _is_tried(self, level: int, rows: Floats) -> bool:
        return level in self._tried and np.array_equal(self._tried[level][0], rows)

    def _try(self, level: int, row: Floats, leaders: range) -> tuple[list[Solved], list[float]]:
        """Solve one point on all ranks, and refuse a model in which they wait for each other.

        Such a model would hang once the ranks solve different points. It looks like a slow one,
        except that rank 0 gains nothing from a head start: it ends only when the others do. That
        is tried repeatedly, and since all solve the same point, nothing hangs or is killed.
        """

        def trial(head_start: float) -> tuple[list[Solved], list[float]]:
            pairs = self._scheduler.ask(leaders, "trial", level, row, head_start=head_start)
            return [solved for solved, _ in pairs], [seconds for _, seconds in pairs]

        def waited(seconds: list[float], head_start: float) -> bool:
            return seconds[0] > head_start / 2 + max(head_start / 4, min(seconds[1:]))

        if self._problem.simulator is None:
            answers, seconds = trial(_HEAD_START)
            may_wait = waited(seconds, _HEAD_START)
            # The others may have met files that rank 0 was still writing, and deserve another try.
            if may_wait or (seconds[0] > _HEAD_START and any(a.reason for a in answers[1:])):
                answers, seconds = trial(0)
        else:  # only a solve of one sample runs a user's code, which is the same on all levels
            answers, seconds = trial(0)
            may_wait = leaders.step == 1 and not self._sizers and self.solves_singly(level)
        head_start = _HEAD_START + 2 * seconds[0]
        if may_wait and all(waited(trial(head_start)[1], head_start) for _ in range(2)):
            raise InputError(
                "The model's ranks wait for each other, as they do with a mesh on MPI.COMM_WORLD. "
                f"Each rank solves other points, so the run would hang. {_OWN_MESH}"
            )
        return answers, seconds

    def _compare(self, level: int, row: Floats, answers: list[Solved]) -> None:
        """Refuse ranks whose models differ: their mixture would be nobody's model."""
        own = answers[0]
        for rank, other in zip(self._scheduler.leaders, answers, strict=False):
            if (own.reason and self._stops_at_failure) or agree(own.values, other.values).all():
                continue
            point = name_point(self._problem.inputs, self._problem.to_physical(row, -1)[0])
            if other.reason or own.reason:
                where = f"rank {rank}, but not on rank 0" if other.reason else "rank 0 only"
                raise SolveError(f"The model {other.reason or own.reason} on {where}, at {point}.")
            gave = f"{own.values[0].tolist()} on rank 0 and {other.values[0].tolist()} on rank"
            again = self._scheduler.ask(self._scheduler.leaders[:1], "solve", level, row)[0]
            if agree(own.values, again.values).all():
                raise SolveError(
                    f"The ranks hold different models: at {point}, g is {gave} {rank}. Give them "
                    "the same files and libraries, and seed any random numbers that the model is "
                    f"built from. {_OWN_MESH}"
                )
            self.warnings = (NOISY,)
            return


class _RankWork:
    """A rank's part: the problem, solved alone or by a `group`, which is number `place`."""

    def __init__(
        self,
        problem: Problem,
        comm: object,
        group: Ranks | None,
        place: int,
        threads: OneThread,
        settings: Settings,
        stop: Stop,
    ) -> None:
        self._problem, self._comm, self._group, self._place = problem, comm, group, place
        self._threads, self._settings, self._stop = threads, settings, stop
        self._callers: dict[int, LevelCaller] = {}

    def prepare(self, level: int) -> int | None:
        """Set a level up, and return its block size as `ChunkSizer` takes it."""
        problem, place, _ = resolve(self._problem, level)
        simulator, block = problem.simulator, None if problem.vectorized else 1
        if simulator is not None:
            self._together(partial(simulator.prepare, place, self._comm))
            block = simulator.block_size(place)
        if (program := self._problem.program) is not None:
            block, settings = 1, self._settings
            if not self._callers:
                program.begin(settings.folder, settings.keeps_failed_solves, self._stop.check)
        # A gradient is checked against g, which says more than a check of its batches.
        settings = replace(self._settings, check_batches=False) if level < 0 else self._settings
        self._callers[level] = LevelCaller(
            problem, place, block, self._together, settings, is_outside=program is not None
        )
        return block

    def trial(self, level: int, row: Floats) -> tuple[Solved, float]:
        """Return the outcome at `row`, and the seconds that it took."""
        self._threads.refresh()
        start = time.perf_counter()
        return self.solve(level, row), time.perf_counter() - start

    def solve(self, level: int, rows: Floats) -> Solved:
        self._threads.refresh()
        return self._callers[level].solve(rows)

    def snapshots(self, level: int, shares: list[Floats]) -> list[Snapshot]:
        assert self._problem.simulator is not None
        snapshot = self._problem.simulator.snapshot
        return [self._together(partial(snapshot, x, level)) for x in shares[self._place]]

    def close(self) -> None:
        """Free a group's solvers now: that is collective, and Python would choose its moment."""
        self._callers.clear()  # they refer to this object, and would keep the problem alive
        if self._problem.program is not None:
            self._problem.program.end()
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
                patience = _GROUP_TIMEOUT + time.perf_counter() - start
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
    if problem.program is not None:
        raise InputError(
            "Each rank runs an outside program alone: leave out group_size. For a parallel "
            "program, start fewer ranks, and let its command start its own threads or ranks."
        )
    if problem.simulator is None:
        raise InputError(
            "group_size shares each solve of a finite element problem (rf.fem.problem) among "
            "ranks. This problem is a plain function, which each rank solves alone: leave it out."
        )
    return ranks.split(group_size)
