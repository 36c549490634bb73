"""The progress display: one changing line on a terminal, plain lines in a batch log.

It goes to standard error. Under ``mpirun`` that is a pipe, so the terminal is looked for behind it.
"""

import math
import os
import stat
import sys
import time
from collections.abc import Callable
from contextlib import suppress

from reliability_fem.launcher import launcher_processes
from reliability_fem.result.estimate import Stage
from reliability_fem.runtime.parallel.communicator import is_root

_REDRAW_SECONDS = 0.2
_LOG_SECONDS = (10.0, 600.0)  # between lines: a twentieth of the time so far, within these bounds
_LONG_BATCH_SECONDS = 2.0
_MIN_SHARE_DONE = 0.01  # of the work, before the time left is guessed


class Progress:
    """Keeps a run's history, and shows it on standard error.

    `progress` is as in `estimate`.
    """

    def __init__(self, progress: bool | Callable[[Stage], None] | None, n_levels: int) -> None:
        self._is_terminal = columns() > 0
        self.is_shown = self._is_terminal and is_root() if progress is None else progress is True
        self._listener = progress if callable(progress) else None
        self._n_levels = n_levels
        self.history: list[Stage] = []
        self._seen: set[tuple[str, int]] = set()
        self.n_solved = self._n_recalled = 0
        self._start = self._shown_at = time.perf_counter()
        self._recalled_seconds = 0.0
        self._total_seconds: float | None = None
        self._first_step: tuple[float, float] | None = None
        self._width = 0

    @property
    def elapsed(self) -> float:
        """The run's wall time, with what the solves from the journal took when they were made."""
        return time.perf_counter() - self._start + self._recalled_seconds

    def stage(self, stage: Stage) -> None:
        """Take a step of the method."""
        is_new = (stage.kind, stage.level) not in self._seen
        self._seen.add((stage.kind, stage.level))
        self.history.append(stage)
        if self._listener is not None:
            self._listener(stage)
        if self.is_shown:
            self._forecast_time(stage.done)
            self._show(stage.level, "", urgent=is_new and not self._is_terminal)

    def solved(self, level: int, n_rows: int, share: float, seconds: float) -> None:
        """Take a chunk of a batch, which brings it to this `share` after so many `seconds`."""
        self.n_solved += n_rows
        if self.is_shown:
            left = seconds * (1 - share) / share
            is_long = share < 1 and seconds + left > _LONG_BATCH_SECONDS
            self._show(level, f"batch {int(100 * share)}% ({clock(left)} to go)" if is_long else "")

    def recalled(self, n_rows: int, seconds: float) -> None:
        """Take solves from the journal."""
        self._n_recalled += n_rows
        self._recalled_seconds += seconds

    def say(self, sentence: str) -> None:
        """Show a line that stays."""
        if self.is_shown:
            self.clear()
            write(f"{sentence}\n")

    def clear(self) -> None:
        """Wipe the changing line."""
        if self._width:
            write(f"\r{' ' * self._width}\r")
            self._width = 0

    def _forecast_time(self, done: float | None) -> None:
        """Extend the pace since the first step, which leaves out set-up and compilation."""
        self._total_seconds = None
        if done is not None:
            self._first_step = first_done, then = self._first_step or (done, self.elapsed)
            if done > first_done + _MIN_SHARE_DONE:
                pace = (self.elapsed - then) / (done - first_done)
                self._total_seconds = self.elapsed + pace * (1 - done)

    def _show(self, level: int, batch: str, *, urgent: bool = False) -> None:
        now = time.perf_counter()
        shortest, longest = _LOG_SECONDS
        in_log = min(max(shortest, (now - self._start) / 20), longest)
        pause = _REDRAW_SECONDS if self._is_terminal else in_log
        if not urgent and now - self._shown_at < pause:
            return
        self._shown_at, line = now, self._line(level, batch)
        if self._is_terminal:
            line = line[: columns() - 1]  # a line that wraps cannot be drawn over
            write(f"\r{line.ljust(self._width)}")
            self._width = len(line)
        else:
            write(f"{line}\n")

    def _line(self, level: int, batch: str) -> str:
        stage = self.history[-1] if self.history else Stage(kind="starting", level=level)
        parts = [stage.kind]
        if level >= self._n_levels:
            parts.append(f"added level {level + 1}")
        elif self._n_levels > 1:
            parts.append(f"level {level + 1} of {self._n_levels}")
        if stage.probability:
            parts.append(f"P = {stage.probability:.3g}")
            if stage.cov is not None and math.isfinite(stage.cov):
                parts.append(f"cov {stage.cov:.2g}")
        if self._total_seconds is not None and self._total_seconds > self.elapsed + 1:
            parts.append(f"about {clock(self._total_seconds - self.elapsed)} left")
        parts += [f"{self.n_solved + self._n_recalled:,} solves", batch]
        return f"[{clock(self.elapsed)}] " + ", ".join(part for part in parts if part)


def clock(seconds: float) -> str:
    """Return a time as ``m:ss`` or ``h:mm:ss``."""
    minutes, rest = divmod(round(seconds), 60)
    return (
        f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"
    )


_USUAL_COLUMNS = 80


def columns() -> int:
    """Return the terminal's width, or 0 if standard error goes to a file or a log."""
    if os.environ.get("TERM") == "dumb":
        return 0
    with suppress(OSError, ValueError, AttributeError):
        own = sys.stderr.fileno()
        if os.isatty(own):
            return _width(own)
        # A launcher hands its ranks' output on as it comes, so a line can be drawn over.
        launchers = launcher_processes() if stat.S_ISFIFO(os.fstat(own).st_mode) else []
        if launchers and launchers[0].name == str(os.getppid()):
            path = os.readlink(launchers[-1] / "fd" / "2")
            if path.startswith(("/dev/pts/", "/dev/tty")):
                descriptor = os.open(path, os.O_WRONLY | os.O_NOCTTY)
                try:
                    return _width(descriptor)
                finally:
                    os.close(descriptor)
    return 0


def write(text: str) -> None:
    """Write to standard error at once, and in one write, since other ranks may be writing too."""
    with suppress(OSError):  # a closed terminal or a full log must not end a long run
        print(text, end="", file=sys.stderr, flush=True)


def _width(descriptor: int) -> int:
    return os.get_terminal_size(descriptor).columns or _USUAL_COLUMNS
