"""A study's ``[sweep]`` table, spelt out as cases, seeds and folders."""

import itertools
import json
import math
import re
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from reliability_fem.errors import InputError
from reliability_fem.options import check_int, check_keys
from reliability_fem.runtime.storage.fingerprint import checksum, flatten
from reliability_fem.runtime.storage.serialize import to_json
from reliability_fem.study.overrides import parse_assignments
from reliability_fem.study.sections.errors import as_table, in_table
from reliability_fem.study.study import TABLES, Study

SWEEP_KEYS = ("repeats", "cases")
MAX_RUNS = 100_000

_SWEPT_TABLES = tuple(table for table in TABLES if table != "sweep")


@dataclass(frozen=True)
class SweepRun:
    """One `repeat`, from 1, of the case with these swept `values`."""

    values: dict[str, Any]
    repeat: int
    seed: int
    case_folder: str

    @property
    def folder(self) -> str:
        """The run's folder, within the sweep's."""
        return f"{self.case_folder}/{self.repeat}"

    def __str__(self) -> str:
        named = [f"{key} = {as_text(value)}" for key, value in self.values.items()]
        return ", ".join([*named, f"repeat {self.repeat}"])


@dataclass(frozen=True)
class SweepPlan:
    """The `base` study without its ``[sweep]``, and each case's runs."""

    base: Study
    seed: int
    cases: tuple[tuple[SweepRun, ...], ...]

    @property
    def runs(self) -> list[SweepRun]:
        """All first repeats, then all second ones: a sweep that is stopped has seen every case."""
        return [run for repeat in zip(*self.cases, strict=True) for run in repeat]

    def study(self, run: SweepRun) -> Study:
        """Return the study that `run` runs."""
        return self.base.with_values(run.values)


def plan_sweep(
    study: Study, vary: dict[str, list[Any]], repeats: int | None, seed: int
) -> SweepPlan:
    """Return every listed case with every point of the grid; `vary` and `repeats` overrule it.

    A run's seed and folder follow from its values, not from its place, so a sweep that is given
    more values or repeats keeps what it has.
    """
    base = replace(study, tables={k: v for k, v in study.tables.items() if k != "sweep"})
    with in_table("sweep"):
        table = as_table(study.tables.get("sweep", {}), "field.length = [0.3, 0.5]")
        stated = table.pop("repeats", 1)
        repeats = check_int("repeats", stated if repeats is None else repeats, at_least=1)
        listed = _listed(table.pop("cases", [{}]))
        grid = dict(flatten(table)) | vary
        _check_grid(grid, listed, repeats)
    points = [dict(zip(grid, point, strict=True)) for point in itertools.product(*grid.values())]
    cases = {checksum(case | point): case | point for case in listed for point in points}
    if len(cases) < len(listed) * len(points):
        raise InputError("[sweep] A case comes twice. To run a case again, set `repeats`.")
    runs = (tuple(_run(values, seed, n + 1) for n in range(repeats)) for values in cases.values())
    return SweepPlan(base, seed, tuple(runs))


def parse_vary(texts: Iterable[str]) -> dict[str, list[Any]]:
    """Turn ``KEY=A,B,C`` texts into a grid."""
    grid = {}
    for text in texts:
        key, _, values = (part.strip() for part in text.partition("="))
        if not (key and values):
            raise InputError(f"--vary takes KEY=A,B,C, such as field.length=0.3,0.5, not {text!r}.")
        try:
            found = tomllib.loads(f"values = [{values}]")["values"]
        except tomllib.TOMLDecodeError:
            words = (word for word in values.strip("[]").split(",") if word.strip())
            found = [parse_assignments([f"{key}={word}"])[key] for word in words]
        grid[key] = found[0] if len(found) == 1 and isinstance(found[0], list) else found
    return grid


def as_text(value: Any) -> str:
    """Return a swept value as it would be typed."""
    return value if isinstance(value, str) else json.dumps(to_json(value), ensure_ascii=False)


def _listed(cases: Any) -> list[dict[str, Any]]:
    if not (isinstance(cases, list) and cases and all(isinstance(case, dict) for case in cases)):
        raise InputError(f"cases must be tables, each under [[sweep.cases]], not {cases!r}.")
    return [dict(flatten(case)) for case in cases]


def _check_grid(grid: dict[str, Any], listed: list[dict[str, Any]], repeats: int) -> None:
    for key in [*grid, *(key for case in listed for key in case)]:
        valid = _SWEPT_TABLES if "." in key else (*SWEEP_KEYS, *_SWEPT_TABLES)
        check_keys([key.partition(".")[0]], valid, "table or key")
        if key.partition(".")[0] == "run" and key != "run.on_error":
            raise InputError(f"{key} cannot be swept. For runs with other seeds, set `repeats`.")
    for key, values in grid.items():
        if not (isinstance(values, list) and values):
            raise InputError(f"{key} must be a list of values, such as [1, 2], not {values!r}.")
        if any(key in case for case in listed):
            raise InputError(f"{key} is both in the grid and in a listed case. Keep one.")
    if not grid and listed == [{}] and repeats == 1:
        raise InputError(
            "There is nothing to sweep. Give keys their values, as in field.length = [0.3, 0.5] "
            "or --vary field.length=0.3,0.5, or ask for repeats."
        )
    n_runs = len(listed) * math.prod(map(len, grid.values())) * repeats
    if n_runs > MAX_RUNS:
        raise InputError(f"That makes {n_runs:,} runs; a sweep takes at most {MAX_RUNS:,}.")


def _run(values: dict[str, Any], seed: int, repeat: int) -> SweepRun:
    words = "_".join(as_text(values[key]) for key in sorted(values))
    label = re.sub(r"[^A-Za-z0-9._]+", "", words)[:40].lstrip(".") or "case"
    own_seed = int(checksum([values, seed, repeat]), 16)
    return SweepRun(values, repeat, own_seed, f"runs/{label}-{checksum(values)}")
