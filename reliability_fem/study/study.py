"""A study: a problem, a method and run settings, as the tables of a TOML file."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from reliability_fem.errors import InputError
from reliability_fem.estimators.base import Method
from reliability_fem.options import check_keys
from reliability_fem.problem import Problem
from reliability_fem.result import Result
from reliability_fem.runtime.api.estimate import run
from reliability_fem.runtime.methods import method_class
from reliability_fem.runtime.parallel.communicator import Ranks
from reliability_fem.runtime.settings import Settings
from reliability_fem.study.files import find_study, read_tables
from reliability_fem.study.overrides import with_values
from reliability_fem.study.sections.errors import as_table, in_table
from reliability_fem.study.sections.model import build_problem

TABLES = (
    *("mesh", "field", "inputs", "correlation", "model", "failure"),
    *("units", "method", "run", "sweep"),
)
RUN_KEYS = ("seed", "on_error", "time_limit", "group_size")


@dataclass(frozen=True)
class Study:
    """The `tables` of a study file, the `folder` that its paths start from, and its file's stem."""

    tables: dict[str, Any]
    folder: Path
    stem: str

    def __post_init__(self) -> None:
        check_keys(self.tables, ("name", *TABLES), "table")
        if not isinstance(self.name, str):
            raise InputError(f"The study's name must be text in quotes, not {self.name!r}.")

    @property
    def name(self) -> str:
        """The study's title."""
        return self.tables.get("name", self.stem)

    def with_values(self, values: Mapping[str, Any]) -> "Study":
        """Return the study with each dotted key set.

        A change of ``method.name`` drops the file's options that the new method does not have, so
        that methods can be compared by changing that one key.
        """
        tables = dict(self.tables)
        method = tables.get("method")
        if "method.name" in values and isinstance(method, dict):
            with in_table("method"):
                known = method_class(values["method.name"]).option_names()
            tables["method"] = {key: value for key, value in method.items() if key in known}
        return replace(self, tables=with_values(tables, values))

    def problem(self) -> Problem:
        """Check and build the problem; nothing is solved."""
        return build_problem(self.tables, self.folder, self.name)

    def method(self) -> Method:
        """Check and build the method."""
        with in_table("method"):
            options = as_table(self.tables.get("method", {}), 'name = "adaptive_is"')
            return method_class(options.pop("name", "adaptive_is"))(**options)

    def settings(self) -> dict[str, Any]:
        """Return the ``[run]`` table, whose keys are keywords of `estimate`."""
        with in_table("run"):
            settings = as_table(self.tables.get("run", {}), "seed = 1")
            check_keys(settings, RUN_KEYS, "key")
        return settings

    def run(self, **keywords: Any) -> Result:
        """Run it. Keywords go to `estimate`, and those that are not None overrule ``[run]``."""
        method, settings = self.method(), self.settings()
        settings |= {key: value for key, value in keywords.items() if value is not None}
        checked = Settings(study=self.describe(), **settings)
        # A file may be missing, or an import fail, on one node only.
        return run(Ranks(checked.comm).on_all(self.problem), method, checked)

    def describe(self) -> dict[str, Any]:
        """Return the study as plain data, for a run folder."""
        return {"name": self.name, "folder": str(self.folder), "tables": self.tables}

    @classmethod
    def from_description(cls, description: Mapping[str, Any]) -> "Study":
        """Rebuild the study that `describe` wrote down."""
        return cls(description["tables"], Path(description["folder"]), description["name"])


def read_study(study: str | Path, overrides: Mapping[str, Any] | None = None) -> Study:
    """Read a study file, or a built-in study by name, and set the dotted keys of `overrides`."""
    path = find_study(study)
    return Study(read_tables(path), path.resolve().parent, path.stem).with_values(overrides or {})
