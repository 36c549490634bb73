"""What the program that started this process, such as ``mpirun``, says about the other ranks.

All of it is read from the environment and from ``/proc``, so it is known before MPI starts.
"""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple


class _Launcher(NamedTuple):
    """The variables for the rank, the job's size and the node's ranks; and its processes' names."""

    rank: str
    size: str
    on_node: str
    programs: tuple[str, ...] = ()


# In a Slurm job, mpirun's ranks inherit Slurm's variables, so its own come first.
_LAUNCHERS = (
    _Launcher("PMI_RANK", "PMI_SIZE", "MPI_LOCALNRANKS", ("hydra_pmi_proxy", "mpiexec", "mpirun")),
    _Launcher(
        "OMPI_COMM_WORLD_RANK",
        "OMPI_COMM_WORLD_SIZE",
        "OMPI_COMM_WORLD_LOCAL_SIZE",
        ("prterun", "prted", "orterun", "orted"),
    ),
    # Not SLURM_NTASKS_PER_NODE: that is what the job asked for, and is often unset.
    _Launcher("SLURM_PROCID", "SLURM_STEP_NUM_TASKS", "SLURM_STEP_TASKS_PER_NODE"),
    _Launcher("PALS_RANKID", "PALS_LOCAL_SIZE", "PALS_LOCAL_SIZE"),  # Cray gives no total
)


def rank_and_size() -> tuple[int, int] | None:
    """Return this process's rank and the number of ranks; None if no launcher says."""
    for launcher in _LAUNCHERS:
        rank, size = _variable(launcher.rank), _variable(launcher.size)
        if rank.isdecimal() and size.isdecimal():
            return int(rank), int(size)
    return None


def ranks_on_node() -> int:
    """Return how many ranks were started on this machine; 1 if the launcher does not say."""
    counts = (_count_on_node(_variable(launcher.on_node)) for launcher in _LAUNCHERS)
    return next(filter(None, counts), 1)


def launcher_processes() -> list[Path]:
    """Return the ``/proc`` folders of the launcher's processes above this one, nearest first."""
    programs = tuple(name for launcher in _LAUNCHERS for name in launcher.programs)
    found, pid = [], os.getppid()
    with suppress(OSError):  # not Linux, or a process has just ended
        while pid > 0:
            process = Path("/proc", str(pid))
            name, _, rest = (process / "stat").read_bytes().partition(b"(")[2].rpartition(b")")
            if name.decode(errors="replace").startswith(programs):
                found.append(process)
            elif found:
                break
            pid = int(rest.split()[1])
    return found


def is_running(process: Path) -> bool:
    """Return whether the process of a ``/proc`` folder is alive, or may be."""
    try:
        return (process / "stat").read_bytes().rpartition(b")")[2].split()[0] != b"Z"
    except OSError as error:
        return not isinstance(error, FileNotFoundError | ProcessLookupError)


def _variable(name: str) -> str:
    # In the shell of `srun --pty`, the step's other tasks do not run what is typed.
    is_shell = name.startswith("SLURM") and "SLURM_PTY_PORT" in os.environ
    return "" if is_shell else os.environ.get(name, "")


def _count_on_node(text: str) -> int:
    """Read a number, or this node's entry in Slurm's list ``4(x2),3``; 0 if it is neither."""
    entries = [re.fullmatch(r"(\d+)(?:\(x(\d+)\))?", entry) for entry in text.split(",")]
    counts = [int(entry[1]) for entry in entries if entry for _ in range(int(entry[2] or 1))]
    node = os.environ.get("SLURM_NODEID", "")
    if node.isdecimal() and int(node) < len(counts):
        return counts[int(node)]
    return max(counts, default=0)
