"""Rank 0's accounts: of a batch's rows and chunks, and of the work that each group holds."""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from reliability_fem.arrays import Floats
from reliability_fem.runtime.evaluate import Solved
from reliability_fem.runtime.parallel.chunk_size import ChunkSizer

Span = tuple[int, int]
# Told a chunk's first row and its outcome; answers whether to go on.
OnChunk = Callable[[int, Solved], bool]
# Told the same of a chunk that nobody has asked for yet; stores it, and returns it marked so.
Keep = Callable[[int, Solved], Solved]


@dataclass(frozen=True)
class Reply:
    """A rank's outcome for a `span` of the rows of a `batch`; or for a question, with batch 0."""

    rank: int
    batch: int
    span: Span
    value: Any = None
    error: BaseException | None = None
    seconds: float = 0.0
    signal: int = 0


class Backlog:
    """The chunks that a group has been sent, and has yet to answer for."""

    def __init__(self) -> None:
        self._expected, self._begun = deque[float](), 0.0

    @property
    def seconds(self) -> float:
        """About how long they will still take."""
        if not self._expected:
            return 0.0
        return sum(self._expected) - min(time.perf_counter() - self._begun, self._expected[0])

    def add(self, expected: float) -> None:
        """Take note of a chunk that should take so many seconds."""
        if not self._expected:
            self._begun = time.perf_counter()
        self._expected.append(expected)

    def answered(self, seconds: float) -> int:
        """Take note that the first chunk took so long, and return how many are left."""
        self._expected.popleft()
        self._begun = min(self._begun + seconds, time.perf_counter())
        return len(self._expected)


@dataclass(eq=False)
class Batch:
    """The `rows` to solve on a `level`, by the groups with these `leaders`.

    Replies are held back until `begin`, so that a method meets values and errors in the order in
    which it asks; `keep` gets them at once. An error then waits here until the chunks under way are
    in.

    Attributes
    ----------
    n_left, n_out
        The rows not yet handed out, and the chunks under way.
    is_shared
        Whether the groups hold all its rows.
    """

    number: int
    level: int
    rows: Floats
    leaders: range
    n_workers: int
    sizer: ChunkSizer
    keep: Keep | None = None

    def __post_init__(self) -> None:
        self.n_left, self.n_out, self._offset = len(self.rows), 0, 0
        self.is_cut_short = self.is_shared = False
        self.error: BaseException | None = None
        self._held_back: list[Reply] | None = []

    @property
    def next_size(self) -> int:
        """The rows of the next chunk."""
        return self.sizer.size(self.n_left, len(self.rows), self.n_workers)

    @property
    def n_chunks(self) -> int:
        """How many chunks are left, were all as large as the next."""
        return math.ceil(self.n_left / self.next_size) if self.n_left else 0

    def begin(self, take: OnChunk, offset: int = 0) -> None:
        """Hand every chunk to `take`, with its rows counted from `offset`."""
        replies, self._held_back, self._take, self._offset = self._held_back, None, take, offset
        for reply in replies or ():
            self._hand_over(reply)

    def next_span(self) -> Span:
        """Return the rows of the next chunk, which is then under way."""
        start = len(self.rows) - self.n_left
        self.n_left -= self.next_size
        self.n_out += 1
        return start, len(self.rows) - self.n_left

    def seconds(self, span: Span) -> float:
        """Return about how long these rows will take."""
        return self.sizer.seconds(span[1] - span[0])

    def accept(self, reply: Reply) -> None:
        """Take in the outcome of a chunk."""
        self.n_out -= 1
        if reply.error is None:
            self.sizer.record(reply.span[1] - reply.span[0], reply.seconds)
        if self._held_back is None:
            self._hand_over(reply)
            return
        if reply.error is None and self.keep is not None:
            try:
                reply = replace(reply, value=self.keep(reply.span[0], reply.value))
            except Exception as error:
                reply = replace(reply, error=error)
        self._held_back.append(reply)

    def _hand_over(self, reply: Reply) -> None:
        try:
            if reply.error is not None:
                raise reply.error
            go_on = self._take(self._offset + reply.span[0], reply.value)
        except BaseException as error:
            self.error, go_on = self.error or error, False
        if not go_on:
            self.n_left, self.is_cut_short = 0, True
