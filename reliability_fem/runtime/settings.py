"""How a run is carried out, as opposed to what it computes."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from reliability_fem.errors import InputError
from reliability_fem.options import Options, check_choice, check_flag, check_float, check_int
from reliability_fem.result.estimate import Stage
from reliability_fem.runtime.stop import seconds


@dataclass(frozen=True, kw_only=True)
class Settings(Options):
    """The keywords of `estimate`, and two that only the package itself sets.

    Attributes
    ----------
    study
        What to store of the study in the run folder, as plain data.
    check_batches
        Whether to test that g's value at a point is independent of the other points of a call.
    """

    tolerance: float | None = None
    seed: int | None = None
    comm: Any = None
    out: str | os.PathLike[str] | None = None
    on_error: str = "auto"
    progress: bool | Callable[[Stage], None] | None = None
    time_limit: float | str | None = None
    group_size: int = 1
    report: bool = True
    study: dict[str, Any] | None = None
    check_batches: bool = True

    def __post_init__(self) -> None:
        if self.tolerance is not None:
            tolerance = check_float("tolerance", self.tolerance, at_least=1e-4, below=1)
            object.__setattr__(self, "tolerance", tolerance)
        if self.seed is not None:
            object.__setattr__(self, "seed", check_int("seed", self.seed))
        if self.out is not None and not (isinstance(self.out, str | os.PathLike) and str(self.out)):
            raise InputError(f"out must be the path of a folder, not {self.out!r}.")
        check_choice("on_error", self.on_error, ("auto", "raise", "failure", "safe"))
        if self.progress is not None and not callable(self.progress):
            check_flag("progress", self.progress)
        if self.time_limit is not None:
            check_float("time_limit", self.max_seconds, above=0)
        object.__setattr__(self, "group_size", check_int("group_size", self.group_size, at_least=1))
        check_flag("report", self.report)

    @property
    def folder(self) -> Path | None:
        """`out` as a path."""
        return None if self.out is None else Path(self.out).expanduser()

    @property
    def keeps_failed_solves(self) -> bool:
        """Whether the journal holds them. If not, a run can be resumed once its model is mended."""
        return self.on_error in ("failure", "safe")

    @property
    def max_seconds(self) -> float | None:
        """`time_limit` in seconds."""
        return seconds(self.time_limit) if isinstance(self.time_limit, str) else self.time_limit
