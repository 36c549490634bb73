"""The outcome of a run."""

from dataclasses import dataclass
from pathlib import Path

from reliability_fem.atomic import write_atomically
from reliability_fem.result.fields import ResultFields
from reliability_fem.result.summary import summary_html, summary_text
from reliability_fem.result.table import Table
from reliability_fem.result.tables import tables_of


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(ResultFields):
    """What `rf.estimate`, `rf.update` and `rf.load` return. Print it for a summary.

    Read `status` and `warnings` first, then `probability` and its 95 % `interval`. `mesh_error`
    says what finer meshes would change; `sensitivity`, `design_points` and a system's `components`
    say what drives failure. Every attribute is described in `Estimate` or in `ResultFields`.
    """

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
