"""Rank 0 runs the method and deals out its batches; every group of ranks solves, rank 0's too.

Since one process takes all decisions, ranks on different processors cannot take different ones.
A batch's rows are broadcast once. Rank 0 then sends each group's leader the bounds of a piece, and
keeps it one piece ahead, so that it need not wait while rank 0 is solving.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from reliability_fem.arrays import Floats
from reliability_fem.runtime.pace import Pace
from reliability_fem.runtime.ranks import Ranks, portable, wait_for
from reliability_fem.runtime.solves import Solved
from reliability_fem.runtime.stop import Stop

T = TypeVar("T")
Span = tuple[int, int]

# Told a piece's first row and its outcome; answers whether to go on.
Take = Callable[[int, Solved], bool]

_MAX_BROADCAST = 4_000_000  # numbers


class Work(Protocol):
    """What each rank does for the pool. `Pool.ask` reaches any further methods by name."""

    def solve(self, level: int, rows: Floats) -> Solved:
        """Solve some rows, together with the rest of this rank's group."""


@dataclass(frozen=True)
class _Reply:
    rank: int
    span: Span
    value: Any = None
    error: BaseException | None = None
    seconds: float = 0.0
    signal: int = 0


class Pool:
    """Groups of neighbouring `ranks`, of which `group` is this rank's."""

    def __init__(self, ranks: Ranks, group: Ranks | None, work: Work, stop: Stop) -> None:
        self._ranks, self._group, self._work, self._stop = ranks, group, work, stop
        self._group_size = 1 if group is None else group.size
        self.leaders = range(0, ranks.size, self._group_size)

    def run(self, job: Callable[[], T]) -> T:
        """Run `job` on rank 0 while the others serve it. Collective, unlike the other methods."""
        if not self._ranks.is_root:
            while (order := self._ranks.share()) is not None:
                getattr(self, order[0])(*order[1:])

        def lead() -> T:
            try:
                return job()
            finally:
                self._ranks.share(None)

        return self._ranks.on_root(lead)

    def ask(self, leaders: range, name: str, *args: Any) -> list[Any]:
        """Return what the work's method `name` gives in each of the groups with these `leaders`."""
        self._ranks.share(("_answer", leaders, name, args))
        replies = [self._call(name, args)] if 0 in leaders else []
        while len(replies) < len(leaders):
            replies.append(self._receive())
        replies.sort(key=lambda reply: reply.rank)
        for reply in replies:
            if reply.error is not None:
                raise reply.error
        return [reply.value for reply in replies]

    def solve(self, level: int, rows: Floats, pace: Pace, take: Take) -> None:
        """Solve `rows` in pieces and hand each to `take`, until it says no or none is left."""
        step = max(_MAX_BROADCAST // max(rows.shape[1], 1), 64 * len(self.leaders)) // 8 * 8
        for offset in range(0, len(rows), step):
            part = rows[offset : offset + step]
            batch = _Batch(len(part), offset, len(self.leaders), pace, take)
            self._ranks.share(("_serve", level, part))
            self._deal(level, part, batch)
            if batch.error is not None:
                raise batch.error
            if batch.is_cut_short:
                return
            pace.end_batch()

    def _deal(self, level: int, rows: Floats, batch: "_Batch") -> None:
        comm = self._ranks.comm
        held = dict.fromkeys(self.leaders[1:], 0)

        def top_up(depth: int) -> None:
            for leader in held if batch.n_left else ():
                if held[leader] < depth and (span := batch.next_span()):
                    comm.send(span, leader)
                    held[leader] += 1

        while batch.n_left or batch.n_out:
            top_up(1)
            span = batch.next_span()
            top_up(2)
            if span is not None:
                batch.accept(self._solve_span(level, rows, self._tell_group(span)))
            while batch.n_out and (not batch.n_left or comm.iprobe()):
                reply = self._receive()
                held[reply.rank] -= 1
                batch.accept(reply)
        self._tell_group(None)
        for leader in held:
            comm.send(None, leader)

    def _serve(self, level: int, rows: Floats) -> None:
        sends = []
        while span := self._tell_group(self._next_message(0) if self._is_leader else None):
            reply = self._solve_span(level, rows, span)
            if self._is_leader:
                sends.append(self._ranks.comm.isend(reply, 0))
        for send in sends:
            send.wait()

    def _answer(self, leaders: range, name: str, args: tuple[Any, ...]) -> None:
        if self._ranks.rank - self._ranks.rank % self._group_size in leaders:
            reply = self._call(name, args)
            if self._is_leader:
                self._ranks.comm.send(reply, 0)

    def _solve_span(self, level: int, rows: Floats, span: Span) -> _Reply:
        return self._call("solve", (level, rows[span[0] : span[1]]), span)

    def _call(self, name: str, args: tuple[Any, ...], span: Span = (0, 0)) -> _Reply:
        start, value, error = time.perf_counter(), None, None
        try:
            value = getattr(self._work, name)(*args)
        except BaseException as raised:
            error = raised if self._ranks.is_root else portable(raised)
        seconds = time.perf_counter() - start
        return _Reply(self._ranks.rank, span, value, error, seconds, self._stop.signal)

    def _receive(self) -> _Reply:
        reply = self._next_message()
        self._stop.signal = self._stop.signal or reply.signal
        return reply

    def _next_message(self, *source: int) -> Any:
        return wait_for(lambda: self._ranks.comm.improbe(*source)).recv()

    def _tell_group(self, span: Span | None) -> Any:
        return span if self._group is None else self._group.share(span)

    @property
    def _is_leader(self) -> bool:
        return self._ranks.rank % self._group_size == 0


class _Batch:
    """Rank 0's account of a batch. An error waits here until the pieces under way are in."""

    def __init__(self, n_rows: int, offset: int, n_workers: int, pace: Pace, take: Take) -> None:
        self._n_rows, self._offset, self._n_workers = n_rows, offset, n_workers
        self._pace, self._take = pace, take
        self.n_left, self.n_out = n_rows, 0
        self.is_cut_short = False
        self.error: BaseException | None = None

    def next_span(self) -> Span | None:
        if not self.n_left:
            return None
        start = self._n_rows - self.n_left
        self.n_left -= self._pace.size(self.n_left, self._n_rows, self._n_workers)
        self.n_out += 1
        return start, self._n_rows - self.n_left

    def accept(self, reply: _Reply) -> None:
        self.n_out -= 1
        start, end = reply.span
        try:
            if reply.error is not None:
                raise reply.error
            self._pace.record(end - start, reply.seconds)
            go_on = self._take(self._offset + start, reply.value)
        except BaseException as error:
            self.error, go_on = self.error or error, False
        if not go_on:
            self.n_left, self.is_cut_short = 0, True
