"""A batch map over the ranks, for algorithms that do not go through `estimate`."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, TypeVar

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.runtime.evaluate import Solved
from reliability_fem.runtime.parallel.chunk_size import ChunkSizer
from reliability_fem.runtime.parallel.communicator import Ranks
from reliability_fem.runtime.parallel.scheduler import Scheduler
from reliability_fem.runtime.parallel.threads import OneThread
from reliability_fem.runtime.stop import Stop

T = TypeVar("T")
BatchMap = Callable[[Floats], Floats]


def parallel_map(job: Callable[[BatchMap], T], function: BatchMap, comm: Any = None) -> T:
    """Run ``job(batch_map)`` on rank 0, and return its value on all ranks. Collective.

    ``batch_map(x)`` is ``function(x)``, one value a row, with the rows split over the ranks. An
    error in `job` or `function` is raised on all ranks.
    """
    ranks, stop, sizer = Ranks(comm), Stop(), ChunkSizer(None)
    scheduler = Scheduler(ranks, None, _MappedFunction(function), stop)

    def batch_map(x: Floats) -> Floats:
        values = np.empty(len(x))

        def take(start: int, solved: Solved) -> bool:
            values[start : start + len(solved.values)] = solved.values[:, 0]
            return not stop.due

        scheduler.solve(0, x, sizer, take)
        if stop.due:
            raise stop.error("Nothing was stored.")
        return values

    alone = ranks.size == 1
    with OneThread(), nullcontext() if alone else stop.listening(alone=False):
        return scheduler.run(lambda: job(function if alone else batch_map))


class _MappedFunction:
    def __init__(self, function: BatchMap) -> None:
        self._function = function

    def solve(self, level: int, rows: Floats) -> Solved:
        return Solved(np.reshape(self._function(rows), (len(rows), 1)))
