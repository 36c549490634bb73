"""Rank 0 runs the method and dispatches its batches, chunk by chunk, to groups of ranks.

Since one process takes all decisions, ranks on different processors cannot take different ones.

Among few groups, rank 0's solves too. It cannot dispatch meanwhile, so it gives the others the
whole batch first, and keeps each of them one chunk ahead by its bounds alone: MPI delivers so short
a message without the sender's help. Among many, a slow solve on rank 0 would keep them all waiting,
so it only dispatches, and sends each chunk's rows to a group that is idle.
"""

import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from reliability_fem.arrays import Floats
from reliability_fem.runtime.evaluate import Solved
from reliability_fem.runtime.parallel.chunk_size import ChunkSizer
from reliability_fem.runtime.parallel.communicator import Ranks, picklable_error
from reliability_fem.runtime.parallel.messages import Messenger
from reliability_fem.runtime.stop import Stop

T = TypeVar("T")
Span = tuple[int, int]
Command = tuple[Any, ...]  # the name of a method of the scheduler, and its arguments; empty to end

# Told a chunk's first row and its outcome; answers whether to go on.
OnChunk = Callable[[int, Solved], bool]

MANY_GROUPS = 16
_MAX_MESSAGE_NUMBERS = 4_000_000  # numbers


class Work(Protocol):
    """What each rank does for the scheduler, whose `ask` reaches any further methods by name."""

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


class Scheduler:
    """Groups of neighbouring `ranks`, of which `group` is this rank's.

    Attributes
    ----------
    leaders
        The first rank of each group, which speaks for it.
    """

    def __init__(self, ranks: Ranks, group: Ranks | None, work: Work, stop: Stop) -> None:
        self._ranks, self._group, self._work, self._stop = ranks, group, work, stop
        self.leaders = range(0, ranks.size, 1 if group is None else group.size)
        self._only_dispatches = len(self.leaders) >= MANY_GROUPS
        self._messenger = Messenger(ranks.comm)
        self._rows: Any = None

    def run(self, job: Callable[[], T]) -> T:
        """Run `job` on rank 0 while the others serve it. Collective, unlike the other methods."""
        if not self._ranks.is_root:
            self._serve()

        def lead() -> T:
            try:
                return job()
            finally:
                self._messenger.send((), self.leaders[1:])
                self._tell_group(())
                self._messenger.flush()

        return self._ranks.on_root(lead)

    def ask(self, leaders: range, name: str, *args: Any, head_start: float = 0.0) -> list[Any]:
        """Return what the work's method `name` gives in each of the groups with these `leaders`.

        With a `head_start` the other ranks begin once rank 0 has finished, or after so many
        seconds. They keep that time themselves, since rank 0 may be stuck until they begin.
        """
        command, others = ("_call", name, args), [leader for leader in leaders if leader]
        later = ("_call_later", head_start, name, args)
        self._messenger.send(later if head_start else command, others)
        self._messenger.flush()
        replies = [self._execute(self._tell_group(command))] if 0 in leaders else []
        if head_start:
            self._messenger.send(("_wake",), others)
        while len(replies) < len(leaders):
            replies.append(self._merge_signal(self._messenger.receive()))
        replies.sort(key=lambda reply: reply.rank)
        for reply in replies:
            if reply.error is not None:
                raise reply.error
        return [reply.value for reply in replies]

    def solve(self, level: int, rows: Floats, sizer: ChunkSizer, take: OnChunk) -> None:
        """Solve `rows` in chunks and hand each to `take`, until it says no or none is left."""
        n_workers = len(self.leaders) - self._only_dispatches
        step = max(_MAX_MESSAGE_NUMBERS // max(rows.shape[1], 1), 64 * n_workers) // 8 * 8
        for offset in range(0, len(rows), step):
            part = rows[offset : offset + step]
            batch = _Dispatch(len(part), offset, n_workers, sizer, take)
            (self._dispatch if self._only_dispatches else self._dispatch_and_solve)(
                level, part, batch
            )
            self._messenger.flush()
            if batch.error is not None:
                raise batch.error
            if batch.is_cut_short:
                return
            sizer.end_batch()

    def _dispatch(self, level: int, rows: Floats, batch: "_Dispatch") -> None:
        idle = deque(self.leaders[1:])
        while batch.n_left or batch.n_out:
            while idle and (span := batch.next_span()):
                self._messenger.send(("_solve", level, span, rows[slice(*span)]), [idle.popleft()])
            reply = self._merge_signal(self._messenger.receive())
            idle.append(reply.rank)
            batch.accept(reply)

    def _dispatch_and_solve(self, level: int, rows: Floats, batch: "_Dispatch") -> None:
        others, held = self.leaders[1:], Counter[int]()

        def top_up(depth: int) -> None:
            for leader in others:
                if held[leader] < depth and (span := batch.next_span()):
                    self._messenger.send(("_solve", level, span), [leader])
                    held[leader] += 1

        self._messenger.send(("_hold", rows), others)
        self._messenger.flush()
        while batch.n_left or batch.n_out:
            top_up(1)
            span = batch.next_span()
            top_up(2)
            if span is not None:
                command = ("_solve", level, span, rows[slice(*span)])
                batch.accept(self._execute(self._tell_group(command)))
            while batch.n_out and (reply := self._messenger.receive(wait=not batch.n_left)):
                held[reply.rank] -= 1
                batch.accept(self._merge_signal(reply))

    def _merge_signal(self, reply: _Reply) -> _Reply:
        """Take over a signal that came to another rank."""
        self._stop.signal = self._stop.signal or reply.signal
        return reply

    def _serve(self) -> None:
        is_leader = self._ranks.rank in self.leaders
        while command := self._tell_group(self._messenger.receive() if is_leader else None):
            reply = self._execute(command)
            if is_leader and reply is not None:
                self._messenger.send(reply, [0])
        self._messenger.flush()

    def _tell_group(self, command: Command | None) -> Any:
        return command if self._group is None else self._group.bcast(command)

    def _execute(self, command: Command) -> Any:
        return getattr(self, command[0])(*command[1:])

    def _hold(self, rows: Floats) -> None:
        self._rows = rows

    def _solve(self, level: int, span: Span, rows: Floats | None = None) -> _Reply:
        return self._call(
            "solve", (level, self._rows[slice(*span)] if rows is None else rows), span
        )

    def _call_later(self, seconds: float, name: str, args: tuple[Any, ...]) -> _Reply:
        if self._ranks.rank in self.leaders:
            self._messenger.arrives_within(seconds)
        return self._call(name, args)

    def _wake(self) -> None:
        """Do nothing: the message itself has ended the wait of `_call_later`."""

    def _call(self, name: str, args: tuple[Any, ...], span: Span = (0, 0)) -> _Reply:
        start, value, error = time.perf_counter(), None, None
        try:
            value = getattr(self._work, name)(*args)
        except BaseException as raised:
            error = raised if self._ranks.is_root else picklable_error(raised)
        seconds = time.perf_counter() - start
        return _Reply(self._ranks.rank, span, value, error, seconds, self._stop.signal)


class _Dispatch:
    """Rank 0's account of a batch. An error waits here until the chunks under way are in."""

    def __init__(
        self, n_rows: int, offset: int, n_workers: int, sizer: ChunkSizer, take: OnChunk
    ) -> None:
        self._n_rows, self._offset, self._n_workers = n_rows, offset, n_workers
        self._sizer, self._take = sizer, take
        self.n_left, self.n_out = n_rows, 0
        self.is_cut_short = False
        self.error: BaseException | None = None

    def next_span(self) -> Span | None:
        if not self.n_left:
            return None
        start = self._n_rows - self.n_left
        self.n_left -= self._sizer.size(self.n_left, self._n_rows, self._n_workers)
        self.n_out += 1
        return start, self._n_rows - self.n_left

    def accept(self, reply: _Reply) -> None:
        self.n_out -= 1
        start, end = reply.span
        try:
            if reply.error is not None:
                raise reply.error
            self._sizer.record(end - start, reply.seconds)
            go_on = self._take(self._offset + start, reply.value)
        except BaseException as error:
            self.error, go_on = self.error or error, False
        if not go_on:
            self.n_left, self.is_cut_short = 0, True
