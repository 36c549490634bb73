"""Formulas of a study's constants, in the keys that are fixed before anything is drawn.

A mesh's size, a point or a distribution's mean cannot vary from solve to solve, but may follow a
constant of ``[inputs]``. One ``--set`` or one swept key then moves all that depends on it.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from reliability_fem.errors import InputError
from reliability_fem.options import check_float
from reliability_fem.values import parse


def fixed_value(key: str, value: Any, inputs: Mapping[str, Any]) -> Any:
    """Return `value` with a number for each formula; the constants among `inputs` are floats."""
    if isinstance(value, list):
        return [fixed_value(key, entry, inputs) for entry in value]
    if not isinstance(value, str):
        return value
    formula = parse(value, inputs, key=key)
    for name in sorted(name for name in formula.names if not isinstance(inputs[name], float)):
        raise InputError(
            f"{key} = {value!r} reads {name!r}, which is not a constant, but it must be fixed "
            "before the first solve. Random inputs go in the formulas of [field], [model] and "
            "[failure]."
        )
    return check_float(f"{key} = {value!r}", float(formula(inputs)))


def with_fixed_values(
    table: Mapping[str, Any], keys: Iterable[str], inputs: Mapping[str, Any]
) -> dict[str, Any]:
    """Return a copy of `table` with numbers for the formulas under those of `keys` that it has."""
    return dict(table) | {key: fixed_value(key, table[key], inputs) for key in keys if key in table}
