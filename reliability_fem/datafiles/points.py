"""Values measured at points: which columns of a table hold the coordinates, and which the value."""

import os
from collections.abc import Sequence
from pathlib import Path

from reliability_fem.datafiles.column import DataColumns, read_columns
from reliability_fem.datafiles.header import N_SEARCHED, columns_named
from reliability_fem.datafiles.number_formats import is_number
from reliability_fem.datafiles.sheet import counts_rows
from reliability_fem.datafiles.table import DataTable, read_table
from reliability_fem.errors import InputError


def read_points(
    path: str | os.PathLike[str],
    columns: Sequence[str | int] | None = None,
    *,
    axes: str | None = None,
    name: str = "",
    extra: Sequence[str] = (),
    sheet: str | None = None,
    decimal: str | None = None,
) -> DataColumns:
    """Read the coordinates, then the value, then the `extra` columns of each row.

    Parameters
    ----------
    columns
        Those of the coordinates and the value. Left out, the coordinates are the columns that are
        named after the axes; the value is the column called `name`, or the only other one.
    axes
        Such as ``"xy"``, or ``""`` for values alone. Left out, as many as the table has.
    sheet, decimal
        As in `read_column`.
    """
    path = Path(path).expanduser()
    if not columns:
        table = _find_table(path, [*(axes or "x")[:1], *extra, name], sheet, decimal)
        columns = _likely_columns(path, table, axes, name, extra)
    counts = range(2, 5) if axes is None else [len(axes) + 1]
    if len(columns) not in counts:
        wanted = "1 to 3" if axes is None else len(axes)
        raise InputError(
            f"columns lists {len(columns)} name(s). It needs {wanted} for the coordinates, and "
            "then one for the value."
        )
    return read_columns(path, [*columns, *extra], sheet=sheet, decimal=decimal)


def _find_table(path: Path, names: list[str], sheet: str | None, decimal: str | None) -> DataTable:
    """Return the file's table, which is found by any one of its columns."""
    errors = []
    for column in (*filter(None, names), "1", "2", "3"):
        try:
            return read_table(path, [column], None if sheet is None else str(sheet), decimal)
        except InputError as error:
            errors.append(error)
    raise InputError(f"{path}: {errors[0]}") from errors[0]


def _columns_with_numbers(table: DataTable) -> list[int]:
    """Return them however sparse: the value's column may have gaps, and another must not win."""
    cells = (enumerate(row.cells) for row in table.rows[:N_SEARCHED])
    return sorted({column for row in cells for column, cell in row if is_number(cell)})


def _likely_columns(
    path: Path, table: DataTable, axes: str | None, name: str, extra: Sequence[str]
) -> list[str | int]:
    def named(*names: str) -> list[int]:
        header = table.header
        return [
            column for each in names if header and each for column in columns_named(header, each)
        ]

    numeric = [column for column in _columns_with_numbers(table) if column not in named(*extra)]
    spatial = named(*"xyz")
    if axes is None:
        axes = "".join(axis for axis in "xyz" if named(axis)) or "xyz"[: max(len(numeric) - 1, 1)]
        # With no mesh to give their number, a well's number would pass for a coordinate.
        is_positional = table.header is None
    else:
        is_positional = not spatial
    found = next(
        (c for c in (named(*axes), named(*"xyz"[: len(axes)])) if len(c) == len(axes)), None
    )
    if found is None and is_positional and len(numeric) == len(axes) + 1:
        found = numeric[:-1]
    others = [column for column in numeric if column not in (*(found or ()), *spatial)]
    measured = [column for column in others if not counts_rows(table.rows[:N_SEARCHED], column)]
    values = named(name) or measured or others
    if found is None or len(values) != 1 or values[0] in (*found, *spatial):
        names = ", ".join(repr(table.name(column)) for column in numeric) or "none"
        example = ", ".join(f'"{each}"' for each in (*axes, name or "value"))
        raise InputError(
            f"{path}: the columns of numbers are {names}. Say which hold the "
            f"{'coordinates and the ' * bool(axes)}value, as in columns = [{example}]."
        )
    # By name where there is one, since that finds the same sheet and header again.
    return [table.name(c) if named(table.name(c)) == [c] else c + 1 for c in (*found, *values)]
