"""Refuse, before it is built, what cannot fit in memory.

A rank may take its share of the machine's memory, or of its control group's limit if that is less,
and no more than its own ``ulimit`` leaves. Past the first two the kernel kills without a message.
"""

import contextlib
import math
import os
import re
import resource
from collections.abc import Iterator
from pathlib import Path

from reliability_fem.errors import InputError
from reliability_fem.launcher import ranks_on_node

#: The least that a run takes for each cell of its finest mesh: all levels, a block of fields and
#: the leanest solver. Diffusion was measured at 2100 to 3000, of which the meshes take 400 to 550.
BYTES_PER_CELL = 2000


def check_fits(n_cells: int, dimension: int, refinements: int) -> None:
    """Refuse a mesh of `n_cells` that, refined so often, would be too large.

    Each refinement multiplies the cells by ``2^dimension``. The refusal says how many would fit.
    """
    # In logarithms, since a mistyped count can overflow a float.
    log_cells = math.log10(n_cells) + refinements * dimension * math.log10(2)
    log_bytes = log_cells + math.log10(BYTES_PER_CELL)
    words, log_max_cells = _memory_of_a_rank()[1], math.log10(most_cells())
    if log_cells <= log_max_cells:
        return
    most = math.floor((log_max_cells - math.log10(n_cells)) / (dimension * math.log10(2)))
    count = f"{n_cells * 2 ** (dimension * refinements):,}" if log_cells < 15 else _power(log_cells)
    need = f"{10 ** (log_bytes - 9):,.1f}" if log_bytes < 18 else _power(log_bytes - 9)
    raise InputError(
        f"With refinements = {refinements} the finest mesh would have {count} cells and need at "
        f"least {need} GB of memory, but {words}, enough for {10**log_max_cells:,.0f} cells. "
        + (f"Use refinements = {most} or fewer." if most >= 0 else "Use a coarser mesh.")
    )


def most_cells() -> int:
    """Return how many cells a finest mesh may have."""
    # DOLFINx indexes a rank's connectivity with 32 bits, and a cell has up to 12 edges.
    return max(int(min(_memory_of_a_rank()[0] / BYTES_PER_CELL, 2**31 / 12)), 1)


def check_room(n_bytes: float, subject: str, remedy: str) -> None:
    """Refuse `subject`, which reads like "A run on 900 cells", if its `n_bytes` do not fit."""
    available, words = _memory_of_a_rank()
    if n_bytes > available:
        raise InputError(
            f"{subject} needs about {n_bytes / 1e9:,.1f} GB of memory, but {words}. {remedy}"
        )


@contextlib.contextmanager
def refusing_memory_error(subject: str, remedy: str) -> Iterator[None]:
    """Turn an allocation that fails, although its size passed the checks, into a refusal."""
    try:
        yield
    except MemoryError:
        raise InputError(f"{subject} ran out of memory. {remedy}") from None


def _memory_of_a_rank() -> tuple[float, str]:
    """Return the bytes that this process may take, and a clause that says so."""
    total = min([os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), *cgroup_limits()])
    n_ranks = ranks_on_node()
    holder = "this machine" if n_ranks == 1 else f"each of this machine's {n_ranks} ranks"
    n_bytes, words = min([(total / n_ranks, f"{holder} has"), *_process_limits()])
    return n_bytes, f"{words} {n_bytes / 1e9:.1f} GB"


def _process_limits() -> Iterator[tuple[float, str]]:
    """Yield what each ``ulimit`` leaves. It binds every rank singly, and counts the libraries."""
    status = ""
    with contextlib.suppress(OSError):  # only Linux has it
        status = Path("/proc/self/status").read_text(errors="replace")
    for kind, flag, key in ((resource.RLIMIT_AS, "v", "Size"), (resource.RLIMIT_DATA, "d", "Data")):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            used = sum(1024 * int(size) for size in re.findall(rf"Vm{key}:\s*(\d+)", status))
            yield max(limit - used, 1), f"`ulimit -{flag}` of {limit / 1e9:.1f} GB leaves"


def cgroup_limits(root: Path = Path("/")) -> list[int]:
    """Return the limits that Docker or a batch scheduler puts on our control groups (v1 or v2)."""
    lines = []
    with contextlib.suppress(OSError):
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    limits = []
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        group = Path(path.lstrip("/"))
        for part in (group, *group.parents):  # a job's limit also binds its steps
            with contextlib.suppress(OSError, ValueError):  # no such group, or "max"
                limits.append(int((root / "sys/fs/cgroup" / mount / part / name).read_text()))
    return limits


def _power(logarithm: float) -> str:
    return f"{10 ** (logarithm % 1):.1f}e{math.floor(logarithm)}"
