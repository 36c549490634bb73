"""Rank 0 runs the method and deals out its batches, piece by piece, to groups of ranks.

Since one process takes all decisions, ranks on different processors cannot take different ones.

Among few groups, rank 0's solves too. It cannot deal meanwhile, so it gives the others the whole
batch first, and keeps each of them one piece ahead by its bounds alone: MPI delivers so short a
message without the sender's help. Among many, a slow solve on rank 0 would keep them all waiting,
so it only deals, and sends each piece's rows to a group that is idle.
"""

import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from reliability_fem.arrays import Floats
from reliability_fem.runtime.evaluate import Solved
from reliability_fem.runtime.parallel.chunk_size import Pace
from reliability_fem.runtime.parallel.communicator import Ranks, portable
from reliability_fem.runtime.parallel.messages import Mail
from reliability_fem.runtime.stop import Stop

T = TypeVar("T")
Span = tuple[int, int]
Order = tuple[Any, ...]  # the name of a method of the pool, and its arguments; empty to end

# Told a piece's first row and its outcome; answers whether to go on.
Take = Callable[[int, Solved], bool]

MANY_GROUPS = 16
_MAX_MESSAGE = 4_000_000  # numbers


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
    """Groups of neighbouring `ranks`, of which `group` is this rank's.

    Attributes
    ----------
    leaders
        The first rank of each group, which speaks for it.
    """

    def __init__(self, ranks: Ranks, group: Ranks | None, work: Work, stop: Stop) -> None:
        self._ranks, self._group, self._work, self._stop = ranks, group, work, stop
        self.leaders = range(0, ranks.size, 1 if group is None else group.size)
        self._only_deals = len(self.leaders) >= MANY_GROUPS
        self._mail = Mail(ranks.comm)
        self._rows: Any = None

    def run(self, job: Callable[[], T]) -> T:
        """Run `job` on rank 0 while the others serve it. Collective, unlike the other methods."""
        if not self._ranks.is_root:
            self._serve()

        def lead() -> T:
            try:
                return job()
            finally:
                self._mail.send((), self.leaders[1:])
                self._tell_group(())
                self._mail.flush()

        return self._ranks.on_root(lead)

    def ask(self, leaders: range, name: str, *args: Any, head_start: float = 0.0) -> list[Any]:
        """Return what the work's method `name` gives in each of the groups with these `leaders`.

        With a `head_start` the other ranks begin once rank 0 has finished, or after so many
        seconds. They keep that time themselves, since rank 0 may be stuck until they begin.
        """
        order, others = ("_call", name, args), [leader for leader in leaders if leader]
        if head_start:
            self._mail.send(("_call_later", head_start, name, args), others)
        else:
            self._mail.send(order, others)
        self._mail.flush()
        replies = [self._obey(self._tell_group(order))] if 0 in leaders else []
        if head_start:
            self._mail.send(("_wake",), others)
        while len(replies) < len(leaders):
            replies.append(self._heed(self._mail.receive()))
        replies.sort(key=lambda reply: reply.rank)
        for reply in replies:
            if reply.error is not None:
                raise reply.error
        return [reply.value for reply in replies]

    def solve(self, level: int, rows: Floats, pace: Pace, take: Take) -> None:
        """Solve `rows` in pieces and hand each to `take`, until it says no or none is left."""
        n_workers = len(self.leaders) - self._only_deals
        step = max(_MAX_MESSAGE // max(rows.shape[1], 1), 64 * n_workers) // 8 * 8
        for offset in range(0, len(rows), step):
            part = rows[offset : offset + step]
            batch = _Batch(len(part), offset, n_workers, pace, take)
            (self._deal if self._only_deals else self._deal_and_solve)(level, part, batch)
            self._mail.flush()
            if batch.error is not None:
                raise batch.error
            if batch.is_cut_short:
                return
            pace.end_batch()

    def _deal(self, level: int, rows: Floats, batch: "_Batch") -> None:
        idle = deque(self.leaders[1:])
        while batch.n_left or batch.n_out:
            while idle and (span := batch.next_span()):
                self._mail.send(("_solve", level, span, rows[slice(*span)]), [idle.popleft()])
            reply = self._heed(self._mail.receive())
            idle.append(reply.rank)
            batch.accept(reply)

    def _deal_and_solve(self, level: int, rows: Floats, batch: "_Batch") -> None:
        others, held = self.leaders[1:], Counter[int]()

        def top_up(depth: int) -> None:
            for leader in others:
                if held[leader] < depth and (span := batch.next_span()):
                    self._mail.send(("_solve", level, span), [leader])
                    held[leader] += 1

        self._mail.send(("_hold", rows), others)
        self._mail.flush()
        while batch.n_left or batch.n_out:
            top_up(1)
            span = batch.next_span()
            top_up(2)
            if span is not None:
                order = ("_solve", level, span, rows[slice(*span)])
                batch.accept(self._obey(self._tell_group(order)))
            while batch.n_out and (reply := self._mail.receive(wait=not batch.n_left)):
                held[reply.rank] -= 1
                batch.accept(self._heed(reply))

    def _heed(self, reply: _Reply) -> _Reply:
        """Take over a signal that came to another rank."""
        self._stop.signal = self._stop.signal or reply.signal
        return reply

    def _serve(self) -> None:
        is_leader = self._ranks.rank in self.leaders
        while order := self._tell_group(self._mail.receive() if is_leader else None):
            reply = self._obey(order)
            if is_leader and reply is not None:
                self._mail.send(reply, [0])
        self._mail.flush()

    def _tell_group(self, order: Order | None) -> Any:
        return order if self._group is None else self._group.bcast(order)

    def _obey(self, order: Order) -> Any:
        return getattr(self, order[0])(*order[1:])

    def _hold(self, rows: Floats) -> None:
        self._rows = rows

    def _solve(self, level: int, span: Span, rows: Floats | None = None) -> _Reply:
        return self._call(
            "solve", (level, self._rows[slice(*span)] if rows is None else rows), span
        )

    def _call_later(self, seconds: float, name: str, args: tuple[Any, ...]) -> _Reply:
        if self._ranks.rank in self.leaders:
            self._mail.arrives_within(seconds)
        return self._call(name, args)

    def _wake(self) -> None:
        """Do nothing: the message itself has ended the wait of `_call_later`."""

    def _call(self, name: str, args: tuple[Any, ...], span: Span = (0, 0)) -> _Reply:
        start, value, error = time.perf_counter(), None, None
        try:
            value = getattr(self._work, name)(*args)
        except BaseException as raised:
            error = raised if self._ranks.is_root else portable(raised)
        seconds = time.perf_counter() - start
        return _Reply(self._ranks.rank, span, value, error, seconds, self._stop.signal)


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
