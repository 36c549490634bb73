"""Rank 0 runs the method and dispatches its batches, chunk by chunk, to groups of ranks.

Since one process takes all decisions, ranks on different processors cannot take different ones.

Among few groups, rank 0's solves too. It cannot dispatch meanwhile, so it gives the others the
whole batch first, and keeps each of them supplied for longer than its own next chunk will take, by
the chunks' bounds alone: MPI delivers so short a message without the sender's help. Among many, a
slow solve on rank 0 would keep them all waiting, so it only dispatches, and sends each chunk's rows
to a group that is idle.

Work stays in flight in two ways. A method may *announce* batches that it is sure to ask for, and
ranks go on to those as the present one runs out. And it may leave *chores*, such as drawing its
next points, which rank 0 does while the others solve. Neither changes any value.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import Any, Protocol, TypeVar

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.runtime.evaluate import Solved
from reliability_fem.runtime.parallel.batch import Backlog, Batch, Keep, OnChunk, Reply, Span
from reliability_fem.runtime.parallel.chunk_size import ChunkSizer
from reliability_fem.runtime.parallel.communicator import Ranks, picklable_error
from reliability_fem.runtime.parallel.messages import Messenger
from reliability_fem.runtime.stop import Stop

T = TypeVar("T")
Command = tuple[Any, ...]  # the name of a method of the scheduler, and its arguments; empty to end

MANY_GROUPS = 16
_MAX_MESSAGE_NUMBERS = 4_000_000
_IN_STEP = 0.75  # of rank 0's chunk must be left of each other group's
_MARGIN = 2.0  # solve times are uneven, and a group that runs dry waits for rank 0's chunk to end
_METHOD_SECONDS = 0.2  # longer than most of a method's work between two batches


class Work(Protocol):
    """What each rank does for the scheduler, whose `ask` reaches any further methods by name."""

    def solve(self, level: int, rows: Floats) -> Solved:
        """Solve some rows, together with the rest of this rank's group."""


class Scheduler:
    """Groups of neighbouring `ranks`, of which `group` is this rank's.

    Attributes
    ----------
    leaders
        The first rank of each group, which speaks for it.
    chores
        Rank 0 takes its steps, which should be short, while the other ranks have enough to solve.
    """

    def __init__(self, ranks: Ranks, group: Ranks | None, work: Work, stop: Stop) -> None:
        self._ranks, self._group, self._work, self._stop = ranks, group, work, stop
        self.leaders = range(0, ranks.size, 1 if group is None else group.size)
        self._only_dispatches = len(self.leaders) >= MANY_GROUPS
        self._messenger = Messenger(ranks.comm)
        self._rows: dict[int, Floats] = {}
        self._batches: dict[int, Batch] = {}  # under way or announced, the most urgent first
        self._numbers = count(1)
        self._held = {leader: Backlog() for leader in self.leaders[1:]}
        self._idle = set(self._held)
        self.chores: Iterator[object] | None = None

    def run(self, job: Callable[[], T]) -> T:
        """Run `job` on rank 0 while the others serve it. Collective, unlike the other methods."""
        if not self._ranks.is_root:
            self._serve()

        def lead() -> T:
            try:
                return job()
            finally:
                self.abandon()
                self._messenger.send((), self.leaders[1:])
                self._tell_group(())
                self._messenger.flush()

        return self._ranks.on_root(lead)

    def ask(
        self, leaders: Sequence[int], name: str, *args: Any, head_start: float = 0.0
    ) -> list[Any]:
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
            if not (reply := self._receive()).batch:
                replies.append(reply)
        replies.sort(key=lambda reply: reply.rank)
        for reply in replies:
            if reply.error is not None:
                raise reply.error
        return [reply.value for reply in replies]

    def announce(
        self, level: int, rows: Floats, sizer: ChunkSizer, n_groups: int, keep: Keep
    ) -> None:
        """Let idle ranks begin on `rows`, which `solve` will be asked for; `keep` stores them."""
        if rows.size <= _MAX_MESSAGE_NUMBERS:
            batch = self._batch(level, rows, sizer, n_groups, keep)
            self._batches[batch.number] = batch
            while self._receive(wait=False):
                pass
            self._start_idle()
            if not self._only_dispatches:
                self._supply(0.0)

    def abandon(self) -> None:
        """Wait for all chunks under way, and give up the rest of the announced batches."""
        while len(self._idle) < len(self._held):
            self._receive()
        self._batches = {}

    def solve(
        self, level: int, rows: Floats, sizer: ChunkSizer, take: OnChunk, n_groups: int = 0
    ) -> None:
        """Solve `rows` in chunks and hand each to `take`, until it says no or none is left.

        Only the first `n_groups` groups take part; with 0, all do.
        """
        n_groups = n_groups or len(self.leaders)
        step = max(_MAX_MESSAGE_NUMBERS // max(rows.shape[1], 1), 64 * n_groups) // 8 * 8
        for offset in range(0, len(rows), step):
            part = rows[offset : offset + step]
            announced = (x for x in self._batches.values() if x.level == level)
            batch = next((x for x in announced if np.array_equal(x.rows, part)), None)
            batch = batch or self._batch(level, part, sizer, n_groups)
            self._batches = {batch.number: batch} | self._batches
            batch.begin(take, offset)
            self._finish(batch)
            if batch.is_cut_short:
                self.abandon()
                if batch.error is not None:
                    raise batch.error
                return
            sizer.end_batch()

    def _batch(
        self, level: int, rows: Floats, sizer: ChunkSizer, n_groups: int, keep: Keep | None = None
    ) -> Batch:
        n_workers = n_groups - self._only_dispatches
        return Batch(
            next(self._numbers), level, rows, self.leaders[:n_groups], n_workers, sizer, keep
        )

    def _finish(self, batch: Batch) -> None:
        while batch.n_left or batch.n_out:
            has_plenty = self.chores is not None and 2 * batch.n_left > len(batch.rows)
            if self._only_dispatches:
                self._start_idle()
                own = self._next_chunk(0) if not has_plenty and self._saves_a_wave() else None
            else:  # it comes first, so that a lone chunk need not travel
                own = None if has_plenty else self._next_chunk(0)
                self._start_idle()
                self._supply(own[0].seconds(own[1]) if own else 0.0)
            if own is not None:
                self._solve_here(*own)
            is_busy = own is not None or self._do_chore() or has_plenty
            reply = self._receive(wait=not is_busy)
            while reply and batch.n_out:
                reply = self._receive(wait=False)
        del self._batches[batch.number]

    def _saves_a_wave(self) -> bool:
        """Return whether rank 0 should join many groups, though it cannot dispatch meanwhile.

        It does if they have all just begun, and its help saves a whole wave of solves: 32 slow
        solves on 32 ranks would otherwise take twice as long.
        """
        if (batch := self._next_batch(0)) is None:
            return False
        n_left, n_others = sum(each.n_chunks for each in self._batches.values()), batch.n_workers
        if math.ceil((n_left - 1) / (n_others + 1)) == math.ceil(n_left / n_others):
            return False
        least = _IN_STEP * batch.seconds((0, batch.next_size))
        return all(self._held[leader].seconds >= least for leader in batch.leaders[1:])

    def _start_idle(self) -> None:
        """Hand a chunk to each group that has none."""
        if any(batch.n_left for batch in self._batches.values()):
            for leader in sorted(self._idle):
                self._hand_out(leader)

    def _supply(self, own: float) -> None:
        """Give each group work that outlasts rank 0's `own` seconds, within its share of all."""
        left = own + sum(batch.seconds((0, batch.n_left)) for batch in self._batches.values())
        total = left + sum(held.seconds for held in self._held.values())
        turns_to_method = not own or len(self._batches) > 1
        wanted = min(_MARGIN * own + _METHOD_SECONDS * turns_to_method, total / len(self.leaders))
        short = list(self._held)
        while short := [x for x in short if self._held[x].seconds + self._next_seconds(x) < wanted]:
            short = [leader for leader in short if self._hand_out(leader)]

    def _next_seconds(self, leader: int) -> float:
        """Return half the time of a group's next chunk, so that shares are rounded fairly."""
        batch = self._next_batch(leader)
        return math.inf if batch is None else batch.seconds((0, batch.next_size)) / 2

    def _hand_out(self, leader: int) -> bool:
        """Send a group the next chunk, and return whether there was one."""
        if (chunk := self._next_chunk(leader)) is None:
            return False
        batch, span = chunk
        if not (self._only_dispatches or batch.is_shared):
            command = ("_hold", batch.number, batch.rows, list(self._batches))
            self._messenger.send(command, batch.leaders[1:])
            batch.is_shared = True
            # Busy groups would keep it waiting, and most MPIs let them fetch the rows unaided.
            if len(self._idle) == len(self._held):
                self._messenger.flush()
        rows = None if batch.is_shared else batch.rows[slice(*span)]
        self._messenger.send(("_solve", batch.number, batch.level, span, rows), [leader])
        self._held[leader].add(batch.seconds(span))
        self._idle.discard(leader)
        return True

    def _next_batch(self, leader: int) -> Batch | None:
        for batch in self._batches.values():
            if batch.is_cut_short:
                break
            if batch.n_left and leader in batch.leaders:
                return batch
        return None

    def _next_chunk(self, leader: int) -> tuple[Batch, Span] | None:
        return None if (batch := self._next_batch(leader)) is None else (batch, batch.next_span())

    def _solve_here(self, batch: Batch, span: Span) -> None:
        if self._only_dispatches:
            self._messenger.flush()
        command = ("_solve", batch.number, batch.level, span, batch.rows[slice(*span)])
        batch.accept(self._execute(self._tell_group(command)))

    def _do_chore(self) -> bool:
        """Take a step of the chores, and return whether there was one."""
        if self.chores is not None and next(self.chores, self) is self:
            self.chores = None
        return self.chores is not None

    def _receive(self, *, wait: bool = True) -> Any:
        """Return the next reply, which its batch has then been told of; or None, without `wait`."""
        if (reply := self._messenger.receive(wait=wait) if len(self.leaders) > 1 else None) is None:
            return None
        self._stop.signal = self._stop.signal or reply.signal  # it may have come to one rank only
        if reply.batch:
            if not self._held[reply.rank].answered(reply.seconds):
                self._idle.add(reply.rank)
            self._batches[reply.batch].accept(reply)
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

    def _hold(self, batch: int, rows: Floats, live: list[int]) -> None:
        self._rows = {n: x for n, x in self._rows.items() if n in live} | {batch: rows}

    def _solve(self, batch: int, level: int, span: Span, rows: Floats | None) -> Reply:
        rows = self._rows[batch][slice(*span)] if rows is None else rows
        return self._call("solve", (level, rows), batch, span)

    def _call_later(self, seconds: float, name: str, args: tuple[Any, ...]) -> Reply:
        if self._ranks.rank in self.leaders:
            self._messenger.arrives_within(seconds)
        return self._call(name, args)

    def _wake(self) -> None:
        """Do nothing: the message itself has ended the wait of `_call_later`."""

    def _call(self, name: str, args: tuple[Any, ...], batch: int = 0, span: Span = (0, 0)) -> Reply:
        start, value, error = time.perf_counter(), None, None
        try:
            value = getattr(self._work, name)(*args)
        except BaseException as raised:
            error = raised if self._ranks.is_root else picklable_error(raised)
        seconds = time.perf_counter() - start
        return Reply(self._ranks.rank, batch, span, value, error, seconds, self._stop.signal)
