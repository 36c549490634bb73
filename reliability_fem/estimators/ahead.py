"""Hints that keep ranks busy while rank 0 runs a method. None changes any value.

A level need not take them: in a single process there is nobody to keep busy.
"""

import copy
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.estimators.base import Level

T = TypeVar("T")


def announce(batches: Sequence[tuple[Level, Floats]]) -> None:
    """Say that these levels will next be asked for these rows, whatever the first of them give.

    A rank then goes on to the next batch, where it would have waited for the end of the last.
    """
    for level, u in batches:
        if len(batches) > 1 and hasattr(level, "announce"):
            level.announce(u)


def announce_gradient(level: Level, u: Floats) -> None:
    """Say that the level will be asked for the gradients at these rows."""
    if hasattr(level, "announce"):
        level.announce(u, is_gradient=True)


class DrawnAhead(Generic[T]):
    """The calls of ``draw(rng)``, some of which are made early, while the other ranks solve.

    They are made with a copy of the generator, and used only if the generator itself is then where
    the copy was. So the run sees the same numbers whether any were made early or none.
    """

    def __init__(self, draw: Callable[[np.random.Generator], T]) -> None:
        self._draw = draw
        self._early: deque[tuple[Any, T, Any]] = deque()  # between the states before and after

    def take(self, rng: np.random.Generator) -> T:
        """Return ``draw(rng)``."""
        if self._early and self._early[0][0] == rng.bit_generator.state:
            _, drawn, rng.bit_generator.state = self._early.popleft()
            return drawn
        self._early.clear()
        return self._draw(rng)

    def prepare(self, level: Level, rng: np.random.Generator, count: int) -> None:
        """Make up to `count` calls early, during the next solves, in place of any others."""
        if hasattr(level, "meanwhile"):
            level.meanwhile(self._steps(copy.deepcopy(rng), count))

    def _steps(self, rng: np.random.Generator, count: int) -> Iterator[None]:
        if self._early:
            rng.bit_generator.state = self._early[-1][2]
        while len(self._early) < count:
            self._early.append((rng.bit_generator.state, self._draw(rng), rng.bit_generator.state))
            yield
