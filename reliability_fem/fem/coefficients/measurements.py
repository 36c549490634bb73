"""A field's measurements from a table: which columns hold the coordinates, and which the value."""

from pathlib import Path

from reliability_fem.datafiles.column import DataColumns, read_columns
from reliability_fem.datafiles.header import columns_named, numeric_columns
from reliability_fem.datafiles.table import DataTable, read_table
from reliability_fem.errors import InputError
from reliability_fem.fem.coefficients.field import Field


def read_measurements(field: Field, axes: str) -> DataColumns:
    """Return the coordinates along `axes`, such as ``"xy"``, and then the value, from its file."""
    path, count = Path(field.measurements).expanduser(), len(axes) + 1
    columns = field.columns or _likely_columns(path, field, axes)
    if len(columns) != count:
        raise InputError(
            f"columns lists {len(columns)} name(s), but a {len(axes)}D mesh needs {count}: the "
            "coordinates, and then the value."
        )
    return read_columns(path, columns, sheet=field.sheet, decimal=field.decimal)


def _likely_columns(path: Path, field: Field, axes: str) -> list[int]:
    """Return the columns that are named after the axes and the field, or else the only ones."""
    table = _table(path, field, axes)
    numeric, header = numeric_columns(table.rows), table.header

    def named(*names: str) -> list[int]:
        return [column for name in names if header for column in columns_named(header, name)]

    plain = "xyz"[: len(axes)]
    found = next((c for c in (named(*axes), named(*plain)) if len(c) == len(axes)), None)
    if found is None and len(numeric) == len(axes) + 1 and not named(*"xyz"):
        found = numeric[:-1]
    others = [column for column in numeric if column not in (found or ())]
    values = named(field.name) if field.name and named(field.name) else others
    if found is None or len(values) != 1 or values[0] in (*found, *named(*"xyz")):
        names = ", ".join(repr(table.name(column)) for column in numeric)
        example = ", ".join(f'"{name}"' for name in (*axes, field.name or "value"))
        raise InputError(
            f"{path}: the columns of numbers are {names}. Say which hold the coordinates and the "
            f"value, as in columns = [{example}]."
        )
    return [column + 1 for column in (*found, *values)]


def _table(path: Path, field: Field, axes: str) -> DataTable:
    """Return the file's table, which is found by any one of its columns."""
    errors = []
    for column in (axes[0], field.name or "x", "1", "2", "3"):
        try:
            return read_table(path, [column], field.sheet, field.decimal)
        except InputError as error:
            errors.append(error)
    raise InputError(f"{path}: {errors[0]}") from errors[0]
