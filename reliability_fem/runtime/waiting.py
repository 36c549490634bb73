"""Waiting for another rank without starving the ranks that have work.

A core that has slept wakes late and with a cold cache, which costs a tenth of a run of short
batches. So a rank with a core of its own stays awake for a while before it naps.
"""

import os
import time
from collections.abc import Callable
from typing import TypeVar

from reliability_fem.node import ranks_on_node

T = TypeVar("T")

_AWAKE_SECONDS = 0.02  # longer than most of a method's work between two batches
_LONGEST_NAP = 2e-3


def wait_for(ready: Callable[[], T]) -> T:
    """Poll until `ready` returns something true. The naps add at most a few percent to the wait."""
    if value := ready():
        return value
    start = time.perf_counter()
    awake = _AWAKE_SECONDS if ranks_on_node() <= (os.cpu_count() or 1) else 0.0
    while not (value := ready()):
        waited = time.perf_counter() - start
        if waited < awake:
            os.sched_yield()
        else:
            time.sleep(min(waited / 32, _LONGEST_NAP))
    return value
