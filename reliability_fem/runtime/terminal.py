"""Standard error, and the terminal that it reaches, if any: directly, or through ``mpirun``."""

import os
import stat
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# They hand their ranks' output on as it comes, so a line can be drawn over.
_LAUNCHERS = ("hydra_pmi_proxy", "mpirun", "mpiexec", "orterun", "prterun")
_USUAL_COLUMNS = 80


def columns() -> int:
    """Return the terminal's width, or 0 if standard error goes to a file or a log."""
    if os.environ.get("TERM") == "dumb":
        return 0
    with suppress(OSError, ValueError, AttributeError):
        own = sys.stderr.fileno()
        if os.isatty(own):
            return _width(own)
        if stat.S_ISFIFO(os.fstat(own).st_mode) and (launchers := list(_launchers())):
            path = os.readlink(launchers[-1] / "fd" / "2")
            if path.startswith(("/dev/pts/", "/dev/tty")):
                descriptor = os.open(path, os.O_WRONLY | os.O_NOCTTY)
                try:
                    return _width(descriptor)
                finally:
                    os.close(descriptor)
    return 0


def write(text: str) -> None:
    """Write to standard error at once, and in one piece, since other ranks may be writing too."""
    with suppress(OSError):  # a closed terminal or a full log must not end a long run
        print(text, end="", file=sys.stderr, flush=True)


def _width(descriptor: int) -> int:
    return os.get_terminal_size(descriptor).columns or _USUAL_COLUMNS


def _launchers() -> Iterator[Path]:
    """Yield this process's parents for as long as they are parts of a launcher. Linux only."""
    process = Path("/proc", str(os.getppid()))
    while (process / "comm").read_text().startswith(_LAUNCHERS):
        yield process
        parent = (process / "stat").read_text().rpartition(")")[2].split()[1]
        process = process.with_name(parent)
