"""Independent parts of a method that take turns, so that one's solves hide another's arithmetic.

A *task* is a generator: it yields a `Request`, and is sent the level's answer. A root search, say,
needs several rounds, and its last ones are too small to keep the ranks busy. With other tasks'
requests announced (see `ahead`), the ranks go on to those, also while rank 0 works out a task's
next step. The order of the turns is fixed, so no value depends on the ranks.
"""

from collections import deque
from collections.abc import Generator, Iterable
from typing import Any, NamedTuple, TypeVar

from reliability_fem.arrays import Floats
from reliability_fem.estimators.base import Level
from reliability_fem.estimators.budget import RunContext

T = TypeVar("T")


class Request(NamedTuple):
    """The rows at which a task needs a level's `outputs`, or its `gradient`."""

    level: Level
    u: Floats
    is_gradient: bool = False

    def answer(self) -> Floats:
        """Solve them."""
        return self.level.gradient(self.u) if self.is_gradient else self.level.outputs(self.u)


Task = Generator[Request, Floats, T]


def ask(request: Request) -> Task[Floats]:
    """Return the task of a single request."""
    return (yield request)


def finish(task: Task[T]) -> T:
    """Run one task, and return its value."""
    answer: Any = None
    while True:
        try:
            request = task.send(answer)
        except StopIteration as end:
            return end.value
        answer = request.answer()


def finish_all(tasks: Iterable[Task[T]], context: RunContext, at_once: int) -> list[T]:
    """Run tasks in turns, so many `at_once`, and return their values in order.

    Their levels charge the `context`. What it cannot pay for is not announced.
    """
    waiting, values = deque(enumerate(tasks)), dict[int, T]()
    turns: deque[tuple[int, Task[T], Request]] = deque()
    while waiting or turns:
        answer: Any = None
        if waiting and len(turns) < at_once:
            number, task = waiting.popleft()
        else:
            number, task, request = turns.popleft()
            answer = request.answer()
        try:
            request = task.send(answer)
        except StopIteration as end:
            values[number] = end.value
            continue
        turns.append((number, task, request))
        owed = sum(len(each.u) * each.level.cost for _, _, each in turns)
        if (waiting or len(turns) > 1) and owed <= context.left:
            getattr(request.level, "announce", lambda *_: None)(request.u, request.is_gradient)
    return [values[number] for number in range(len(values))]
