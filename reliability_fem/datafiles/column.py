"""One column of measurements from a CSV, TSV or .xlsx file, as people save them.

The result is that of the clean file. What could be read in two ways is refused with its row, and
whatever is passed over is named in the notes.
"""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.datafiles.formats import Row, Table, read_tables
from reliability_fem.datafiles.header import NoSuchColumnError, Place, find_column, is_unit
from reliability_fem.datafiles.number_formats import is_number, proven_mark, to_number
from reliability_fem.errors import InputError
from reliability_fem.options import check_choice, suggest

_SUMMARY = re.compile(
    r"((grand |sub-?)?totals?|sum|summe|gesamt|mean|average|avg\.?|mittelwert|moyenne|median|count"
    r"|min(imum)?|max(imum)?|st(andar)?d?\.? ?dev(iation|\.)?|std|sd|cov|variance)\s*:?",
    re.IGNORECASE,
)
_RULE = re.compile(r"[-=_*+:` ]{3,}")
_COMMENT = re.compile(r"#(?![A-Z][A-Z/0]+[!?]?$)|//")  # but not a spreadsheet's #N/A or #DIV/0!
_FEW_FACTS = 10  # numbers above a header, such as a test's date and temperature
_MARKS = {".": "point", ",": "comma"}


@dataclass(frozen=True, eq=False)
class DataColumn:
    """A column's `name` and `values`, and `notes` on the rows that were passed over."""

    name: str
    values: Floats
    notes: tuple[str, ...]


def read_column(
    path: str | Path,
    column: str | int | None = None,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
) -> DataColumn:
    """Read a column of numbers.

    Parameters
    ----------
    path
        A text table or an .xlsx workbook; the content decides, not the extension.
    column
        Its name, or its number from 1. Needed only if several columns hold measurements.
    sheet
        Needed only if several sheets have the column.
    decimal
        ``"."`` or ``","``. Needed only if the file does not show which it uses.
    """
    if decimal is not None:
        check_choice("decimal", decimal, _MARKS)
    name = None if column is None else str(column).strip()
    try:
        table, place = _choose_table(read_tables(Path(path), name, decimal), name, sheet)
        rows, notes = _data_rows(table, place)
        values = _to_numbers(rows, place, decimal or _decimal_mark(table, rows, place))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return DataColumn(place.name, values, tuple(notes))


def _choose_table(
    tables: list[Table], column: str | None, sheet: str | None
) -> tuple[Table, Place]:
    if sheet is not None:
        names = [table.sheet for table in tables if table.sheet]
        if sheet not in names:
            raise InputError(f"There is no sheet {sheet!r}. {suggest(sheet, names)}")
        tables = [table for table in tables if table.sheet == sheet]
    found, errors = [], []
    for table in sorted(tables, key=lambda table: -len(table.rows)):
        try:
            if table.rows:
                found.append((table, find_column(table.rows, column)))
        except NoSuchColumnError as error:
            errors.append(error)
    if not found:
        raise errors[0] if errors else InputError("The file is empty.")
    # A cover sheet may mention the name, or hold a number or two.
    full = [(t, p) for t, p in found if sum(is_number(row.cell(p.index)) for row in t.rows) > 2]
    if len(full) > 1:
        sheets = ", ".join(repr(table.sheet) for table, _ in full)
        raise InputError(f"Several sheets hold such data: {sheets}. Name one as the `sheet`.")
    return (full or found)[0]


def _data_rows(table: Table, place: Place) -> tuple[list[Row], list[str]]:
    """Return the rows that should hold a value, and notes on the others."""
    start = place.header.number if place.header else 0
    above = [row for row in table.rows if row.number < start]
    rows = [row for row in table.rows if row.number > start and not _is_decoration(row, place)]
    units = [rows.pop(0)] if rows and _holds_units(rows[0], place) else []
    if place.header and table.separator in (",", " "):
        _check_widths(rows, place.header)
    empty = [row for row in rows if row.cell(place.index) == ""]
    rows = [row for row in rows if row.cell(place.index) != ""]
    summaries: list[Row] = []
    while rows and _is_summary(rows[-1]):
        summaries.insert(0, rows.pop())
    if not rows:
        raise InputError(f"Column {place.name!r} has no values.")
    for row in filter(_is_summary, rows):
        raise InputError(
            f"Row {row.number} looks like a summary among the data. Remove or rename it."
        )
    passed_over = {
        "above the header": above,
        "as units": units,
        f"for having no value in column {place.name!r}": empty,
        "as a summary": summaries,
    }
    return rows, [f"Passed over {_list(r)} {why}." for why, r in passed_over.items() if r]


def _list(rows: list[Row]) -> str:
    numbers = ", ".join(str(row.number) for row in rows[:8])
    more = f" and {len(rows) - 8} more" if len(rows) > 8 else ""
    return f"row{'s' * (len(rows) > 1)} {numbers}{more}"


def _is_decoration(row: Row, place: Place) -> bool:
    if is_number(row.cell(place.index)):
        return False
    texts = [str(cell) for cell in row.cells if cell != ""]
    return bool(_COMMENT.match(texts[0])) or all(map(_RULE.fullmatch, texts))


def _holds_units(row: Row, place: Place) -> bool:
    """Say whether a row names units. A dash is "no unit" only in a row with no other content."""
    bare = all(cell in ("", "-") or is_unit(cell) for cell in row.cells)
    return bare or is_unit(row.cell(place.index))


def _is_summary(row: Row) -> bool:
    label = next(cell for cell in row.cells if cell != "")
    return isinstance(label, str) and bool(_SUMMARY.fullmatch(label))


def _check_widths(rows: list[Row], header: Row) -> None:
    """Refuse a row that an unquoted separator has split, for its cells are in the wrong columns."""
    for row in rows:
        if len(row.cells) > len(header.cells):
            raise InputError(
                f"Row {row.number} has {len(row.cells)} cells, but the header in row "
                f"{header.number} has {len(header.cells)}. Name every column, and put quotes "
                "around a cell that holds the separator, such as a number with a decimal comma."
            )


def _decimal_mark(table: Table, rows: list[Row], place: Place) -> str:
    """Return the mark that the column proves, or failing that the rest of the table."""
    cells = [row.cell(place.index) for row in rows]
    proven = [mark for mark in map(proven_mark, cells[:1000]) if mark]
    if proven:
        return max(".,", key=proven.count)
    doubtful = (
        r for r, c in zip(rows, cells, strict=True) if to_number(c, ".") != to_number(c, ",")
    )
    row = next(doubtful, None)
    if row is None:
        return "."
    cell = str(row.cell(place.index))
    written = "," if "," in cell else "."
    elsewhere = {proven_mark(other) for row in rows[:1000] for other in row.cells} - {None}
    customary = "," if table.separator == ";" else "."
    if elsewhere == {written} or (not elsewhere and written == customary):
        return written
    raise InputError(
        f"Row {row.number}: {cell!r} may mean {to_number(cell, '.'):g} or "
        f"{to_number(cell, ','):g}. Set `decimal` to '.' for the first, or to ',' for the second."
    )


def _to_numbers(rows: list[Row], place: Place, decimal: str) -> Floats:
    values: list[float] = []
    for row in rows:
        cell = row.cell(place.index)
        value = to_number(cell, decimal)
        if value is None:
            fault = "is not a number. Correct it, or leave the cell empty to pass it over"
            if is_number(cell):
                fault = f"has no decimal {_MARKS[decimal]}, as the column does. Write all alike"
            elif len(values) < _FEW_FACTS and not any(map(is_number, row.cells)):
                fault += ". If this row is the header, name the `column`"
            raise InputError(
                f"Row {row.number}, column {place.name!r}: {str(cell)[:60]!r} {fault}."
            )
        values.append(value)
    if (
        len(values) > 5
        and min(values) > 0
        and math.isclose(sum(values[:-1]), values[-1], rel_tol=1e-6)
    ):
        raise InputError(f"Row {rows[-1].number} is the sum of the rows above it. Remove it.")
    return np.array(values)
