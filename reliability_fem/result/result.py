"""The outcome of a run."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from reliability_fem.atomic import write_atomically
from reliability_fem.criterion import Criterion
from reliability_fem.inputs import Inputs
from reliability_fem.result.estimate import Estimate, Stage
from reliability_fem.result.records import FailureSamples, Sensitivity, Snapshot
from reliability_fem.result.summary import summary_html, summary_text
from reliability_fem.result.table import Table
from reliability_fem.result.tables import tables_of


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Estimate):
    """An `Estimate` in physical units, with what it cost and what is needed to repeat it.

    Attributes
    ----------
    n_evaluations, cost
        Solves on each level; their sum in finest-level solves, by the declared costs.
    n_failed_solves
        Solves that raised, diverged or gave NaN.
    elapsed, solve_seconds
        Wall time of the run, and of each level's solves.
    method, options, seed
        The method's name in a study, its options, and the seed that repeats the run.
    name, criterion, units, inputs
        From the problem.
    notes
        Facts about the model, such as the share of a field's variance that is kept.
    history
        The run's steps.
    sensitivity
        What drives failure.
    snapshots
        For a finite element model: ``"ordinary"``, and ``"failure"`` (then ``"failure_2"``, ...)
        at each mode's most likely point.
    """

    failure_samples: FailureSamples
    n_evaluations: tuple[int, ...]
    cost: float
    n_failed_solves: int
    elapsed: float
    solve_seconds: tuple[float, ...]
    method: str
    options: dict[str, Any]
    seed: int
    inputs: Inputs
    name: str = ""
    criterion: Criterion | None = None
    units: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    history: tuple[Stage, ...] = ()
    sensitivity: Sensitivity | None = None
    snapshots: dict[str, Snapshot] = field(default_factory=dict)

    def tables(self) -> dict[str, Table]:
        """Return the run's tables by name; each has `columns`, `rows` and ``to_csv()``."""
        return tables_of(self)

    def export(self, folder: str | Path) -> list[Path]:
        """Write each of `tables` into `folder` as NAME.csv, and return the files.

        A file is replaced only by a whole one. On a full disk the `OSError` names the file that
        could not be written, and that file holds what it held before.
        """
        Path(folder).mkdir(parents=True, exist_ok=True)
        files = {Path(folder, f"{name}.csv"): table for name, table in self.tables().items()}
        for path, table in files.items():
            write_atomically(path, table.to_csv().encode())
        return list(files)

    def __repr__(self) -> str:
        return summary_text(self)

    def _repr_html_(self) -> str:
        return summary_html(self)
