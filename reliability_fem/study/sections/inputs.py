"""A study's ``[inputs]`` and ``[correlation]`` tables."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from reliability_fem.errors import InputError
from reliability_fem.inputs.joint import MAX_INPUTS
from reliability_fem.inputs.nataf import KINDS, CorrelationLike
from reliability_fem.options import check_choice, check_float, check_int, check_keys
from reliability_fem.study.sections.constants import fixed_value, with_fixed_values
from reliability_fem.study.sections.errors import as_table, in_table

_EXAMPLE = 'distribution = "normal", mean = 10, std = 2'
DATA_KEYS = ("data", "column", "sheet", "decimal", "families", "count")
_TEXT_KEYS = ("distribution", "truncate", "data", "column", "sheet", "decimal", "families")


def read_inputs(table: Any, folder: Path) -> dict[str, Any]:
    """Return name -> distribution or constant, in the table's order.

    ``count = n`` makes n inputs, name1 ... namen. Any number may be a formula of the constants.
    """
    with in_table("inputs"):
        entries = as_table(table, f"load = {{ {_EXAMPLE} }}")
    known = _with_constants(entries)
    inputs: dict[str, Any] = {}
    for name, entry in known.items():
        with in_table(f"inputs.{name}"):
            names = [name]
            if isinstance(entry, dict):
                keys = with_fixed_values(entry, [k for k in entry if k not in _TEXT_KEYS], known)
                if "count" in keys:
                    count = check_int("count", keys.pop("count"), at_least=1, at_most=MAX_INPUTS)
                    names = [f"{name}{i + 1}" for i in range(count)]
            for twice in inputs.keys() & set(names):
                raise InputError(f"There already is an input {twice!r}; rename one of them.")
            given = _distribution(name, keys, folder) if isinstance(entry, dict) else entry
            inputs |= dict.fromkeys(names, given)
    return inputs


def _with_constants(entries: dict[str, Any]) -> dict[str, Any]:
    """Return the entries with a float for each constant; a formula may read those above it."""
    known: dict[str, Any] = {name: e for name, e in entries.items() if isinstance(e, dict)}
    for name in sorted(
        (n for n in entries if n not in known), key=lambda n: type(entries[n]) is str
    ):
        with in_table(f"inputs.{name}"):
            if not isinstance(entry := entries[name], int | float | str):
                raise InputError(
                    f"Expected a number, or a table such as {{ {_EXAMPLE} }}, not {entry!r}."
                )
            known[name] = check_float("A constant", fixed_value(name, entry, known))
    return {name: known[name] for name in entries}


def _distribution(name: str, keys: dict[str, Any], folder: Path) -> Any:
    from reliability_fem.inputs.families import BOUNDS, KEYS, distribution_from

    if "data" in keys:
        check_keys(keys, [*DATA_KEYS, *BOUNDS], "key of an input that is fitted to data")
        bounds = {key: keys[key] for key in BOUNDS if key in keys}
        return distribution_from(_fitted(keys, folder), bounds, name)
    if "distribution" not in keys:
        check_keys(keys, ["distribution", *KEYS, *DATA_KEYS], "key")
        raise InputError(
            f'Say how it is distributed: {_EXAMPLE}; or data = "tests.csv". For a constant, write '
            f"{name} = 10."
        )
    return distribution_from(str(keys.pop("distribution")), keys, name)


def _fitted(keys: dict[str, Any], folder: Path) -> Any:
    from reliability_fem.datafiles.column import read_columns
    from reliability_fem.inference.fitting.fit import fit_distribution

    if not isinstance(keys["data"], str):
        raise InputError(f'data must name a file, such as "tests.csv", not {keys["data"]!r}.')
    reading = {key: keys[key] for key in ("sheet", "decimal") if key in keys}
    wanted = [keys["column"]] if "column" in keys else []
    column = read_columns(folder / keys["data"], wanted, **reading)
    # The choice of family and its parameters do not depend on the seed.
    fit = fit_distribution(column.values[:, 0], seed=0, families=keys.get("families"))
    return replace(fit, warnings=(*fit.warnings, *column.notes))


def read_correlation(
    table: Any, names: Sequence[str], inputs: Mapping[str, Any] | None = None
) -> CorrelationLike | None:
    """Return the correlation of the pairs ``first.second = rho``; None if there are none.

    `names` are those of the matrix's rows, and a formula may read the constants among `inputs`.
    """
    with in_table("correlation"):
        pairs = as_table(table, "load.strength = 0.3")
        # An input may be called "kind" too, but then a table follows.
        kind = "pearson" if isinstance(pairs.get("kind"), dict) else pairs.pop("kind", "pearson")
        check_choice("kind", kind, KINDS)
        if not pairs:
            return None
        what = "input" if inputs is None or len(inputs) == len(names) else "input or field"
        check_keys(pairs, names, what)
        rho = np.full((len(names), len(names)), np.nan)
        np.fill_diagonal(rho, 1.0)
        for first, partners in pairs.items():
            check_keys(as_table(partners, "strength = 0.3"), names, what)
            for second, value in partners.items():
                i, j = names.index(first), names.index(second)
                key = f"{first}.{second}"
                value = check_float(key, fixed_value(key, value, inputs or {}))
                if not np.isnan(rho[i, j]) and rho[i, j] != value:
                    raise InputError(f"{key} is already {rho[i, j]:g}; give it once.")
                rho[i, j] = rho[j, i] = value
        return {kind: np.nan_to_num(rho)}
