"""The progress display: one changing line on a terminal, plain lines in a batch log."""

import math
import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress

from reliability_fem.result.estimate import Stage

_REDRAW_SECONDS = 0.2
_LOG_SECONDS = 10.0


class Progress:
    """Keeps a run's history, and shows it on standard error.

    `progress` is as in `estimate`.
    """

    def __init__(self, progress: bool | Callable[[Stage], None] | None, n_levels: int) -> None:
        self._is_terminal = _is_terminal()
        self.is_shown = self._is_terminal if progress is None else progress is True
        self._listener = progress if callable(progress) else None
        self._n_levels = n_levels
        self.history: list[Stage] = []
        self.n_solved = self._n_recalled = 0
        self._start = self._shown_at = time.perf_counter()
        self._recalled_seconds = 0.0
        self._total_seconds: float | None = None
        self._width = 0

    @property
    def elapsed(self) -> float:
        """The run's wall time, with what the solves from the journal took when they were made."""
        return time.perf_counter() - self._start + self._recalled_seconds

    def stage(self, stage: Stage) -> None:
        """Take a step of the method."""
        last = self.history[-1] if self.history else None
        self.history.append(stage)
        if self._listener is not None:
            self._listener(stage)
        if self.is_shown:
            self._total_seconds = self.elapsed / stage.done if stage.done else None
            is_new = last is None or (last.kind, last.level) != (stage.kind, stage.level)
            self._show(stage.level, "", urgent=is_new and not self._is_terminal)

    def solved(self, level: int, n_rows: int, share: float) -> None:
        """Take a piece of a batch, which brings it to this `share`."""
        self.n_solved += n_rows
        if self.is_shown:
            self._show(level, f"batch {share:.0%}" if share < 1 else "", urgent=False)

    def recalled(self, n_rows: int, seconds: float) -> None:
        """Take solves from the journal."""
        self._n_recalled += n_rows
        self._recalled_seconds += seconds

    def say(self, sentence: str) -> None:
        """Show a line that stays."""
        if self.is_shown:
            self.clear()
            _write(f"{sentence}\n")

    def clear(self) -> None:
        """Wipe the changing line."""
        if self._width:
            _write(f"\r{' ' * self._width}\r")
            self._width = 0

    def _show(self, level: int, batch: str, *, urgent: bool) -> None:
        now = time.perf_counter()
        pause = _REDRAW_SECONDS if self._is_terminal else _LOG_SECONDS
        if not urgent and now - self._shown_at < pause:
            return
        self._shown_at, line = now, self._line(level, batch)
        if self._is_terminal:
            line = line[: _columns() - 1]  # a line that wraps cannot be drawn over
            _write(f"\r{line.ljust(self._width)}")
            self._width = len(line)
        else:
            _write(f"{line}\n")

    def _line(self, level: int, batch: str) -> str:
        stage = self.history[-1] if self.history else Stage(kind="starting", level=level)
        parts = [stage.kind]
        if self._n_levels > 1:
            parts.append(f"level {level + 1} of {self._n_levels}")
        if stage.probability:
            has_cov = stage.cov is not None and math.isfinite(stage.cov)
            parts.append(
                f"P = {stage.probability:.3g}" + (f" +-{stage.cov:.0%}" if has_cov else "")
            )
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


def _is_terminal() -> bool:
    try:
        return sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
    except (AttributeError, ValueError):
        return False


def _columns() -> int:
    try:
        return os.get_terminal_size(sys.stderr.fileno()).columns or 80
    except (OSError, ValueError):
        return 80


def _write(text: str) -> None:
    with suppress(OSError):  # a closed terminal or a full log must not end a long run
        print(text, end="", file=sys.stderr, flush=True)
