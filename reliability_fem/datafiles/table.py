"""A file's table: its sheet, its header, and the rows below it with their cells in place."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from reliability_fem.datafiles.alignment import align
from reliability_fem.datafiles.header import (
    MAX_FACTS,
    N_SEARCHED,
    columns_named,
    header_with,
    is_name,
    likeliest_header,
    numeric_columns,
    uncommented,
)
from reliability_fem.datafiles.number_formats import is_number
from reliability_fem.datafiles.sheet import (
    COMMENT,
    MAX_BYTES,
    Row,
    Sheet,
    as_text,
    counts_rows,
    passed_over,
)
from reliability_fem.datafiles.summaries import after_gaps, label_shape, names_statistic
from reliability_fem.datafiles.text import read_text
from reliability_fem.errors import InputError
from reliability_fem.options import suggest

_RULE = re.compile(r"[-=_*+:` ]{3,}")


class _NoSuchColumnError(InputError):
    """The sheet lacks the column; another may have it."""


@dataclass(frozen=True)
class DataTable:
    """The `rows` below the `header` of a `sheet`, and `notes` on the rest of the file.

    `wanted` holds the indices, from 0, of the columns that were asked for.
    """

    sheet: Sheet
    header: Row | None
    rows: list[Row]
    notes: tuple[str, ...]
    wanted: tuple[int, ...] = ()

    def name(self, column: int) -> str:
        """Return a column's name, or its number from 1."""
        cell = self.header.cell(column) if self.header else ""
        return uncommented(as_text(cell)) or str(column + 1)


def read_table(
    path: Path, columns: Sequence[str], sheet: str | None, decimal: str | None
) -> DataTable:
    """Return the one table of a file that has the `columns`.

    Each is a name, or a number from 1. With none, the table must have just one of measurements.
    """
    sheets = _read_sheets(path, [name for name in columns if not name.isdecimal()], decimal)
    if sheet is not None and sheet not in (names := [each.name for each in sheets if each.name]):
        raise InputError(f"There is no sheet {sheet!r}. {suggest(sheet, names)}")
    sheets = [each for each in sheets if each.rows]
    searched = [s for s in sheets if (not s.hidden if sheet is None else s.name == sheet)]
    tables, errors = [], []
    for each in sorted(searched, key=lambda each: -len(each.rows)):
        try:
            tables.append(_with_columns(_find_table(each, columns), columns))
        except _NoSuchColumnError as error:
            errors.append(str(error))
    if not tables:
        hidden = [each for each in sheets if each.hidden and sheet is None]
        hint = f" Not searched: {_name_sheets(hidden)}. Name one as the `sheet`." if hidden else ""
        raise InputError((errors[0] if errors else "The file is empty.") + hint)
    # A cover sheet may mention the name, or hold a number or two.
    full = [t for t in tables if sum(is_number(r.cell(t.wanted[0])) for r in t.rows) > MAX_FACTS]
    if len(full) > 1:
        listed = _name_sheets([table.sheet for table in full])
        raise InputError(f"Several sheets hold such data: {listed}. Name one as the `sheet`.")
    table = (full or tables)[0]
    if sheet is None and (others := [each for each in sheets if each is not table.sheet]):
        note = f"Read sheet {table.sheet.name!r}, and passed over {_name_sheets(others)}."
        table = replace(table, notes=(note, *table.notes))
    return table


def _name_sheets(sheets: list[Sheet]) -> str:
    return ", ".join(repr(sheet.name) + " (hidden)" * sheet.hidden for sheet in sheets)


def _read_sheets(path: Path, names: Sequence[str], decimal: str | None) -> list[Sheet]:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"The file cannot be read: {error.strerror}.") from error
    if len(raw) > MAX_BYTES:
        raise InputError(f"The file is over {MAX_BYTES >> 20} MB. Save the one column on its own.")
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old .xls or a protected workbook. Save it as .xlsx or CSV.")
    if raw.startswith(b"PK\x03\x04"):
        from reliability_fem.datafiles.workbook import read_workbook  # openpyxl is slow to load

        return read_workbook(raw)
    return [read_text(raw, names, decimal)]


def _find_table(sheet: Sheet, columns: Sequence[str]) -> DataTable:
    """Return the table under the header that has the columns, or else under the likeliest one."""
    names = [name for name in columns if not is_number(name)]
    rows = [row for row in sheet.rows if not all(_RULE.fullmatch(str(c)) for c in row.filled)]
    if not rows:
        raise _NoSuchColumnError("The file is empty.")
    header = header_with(rows, names) if names else None
    if header is None:
        header, names = likeliest_header(rows, sheet.separator), []
    if header is None and not is_number(rows[0].cells[0]):  # names that are numbers, as years are
        header = rows[0] if any(columns_named(rows[0], name) for name in columns) else None
    start = rows.index(header) + 1 if header else 0
    body, other_table = _cut_at_next_header(header, rows[start:], names, sheet.separator)
    if other_table and not columns:
        raise InputError(
            f"Row {other_table[0].number} starts another table. If it is the header, name the "
            "`column`; else name one of the first table."
        )
    comments = [row for row in body if COMMENT.match(row.label)]
    if 2 * sum(row.has_number for row in comments) > sum(row.has_number for row in body):
        comments = [row for row in comments if not row.has_number]  # specimens #1, #2, ...
    skipped = {row.number for row in comments}
    body = [row for row in body if row.number not in skipped]
    aligned, body, notes = align(header, body, sheet.separator, names)
    above = rows[: start - 1] if aligned else rows[:start]
    notes += passed_over(above, "above the header" if aligned else "above the table")
    notes += passed_over(comments, "as a comment")
    notes += passed_over(other_table, "as another table")
    return DataTable(sheet, aligned, body, tuple(notes))


def _cut_at_next_header(
    header: Row | None, rows: list[Row], names: Sequence[str], separator: str
) -> tuple[list[Row], list[Row]]:
    """Return the rows of this table, and those from the next one on. Refuse a rival table."""
    data = [i for i, row in enumerate(rows) if row.has_number]
    if header is None or not data:
        return rows, []
    gaps, shapes = set(after_gaps(rows)), {label_shape(rows[i].cells[0]) for i in data[:N_SEARCHED]}
    for i in sorted(set(range(data[0], data[-1])) - set(data)):
        row, below = rows[i], rows[i + 1]
        remark = COMMENT.match(row.label) or (separator == " " and row.width != below.width)
        has_name = not remark and any(columns_named(row, name) for name in names)
        if (row.cells == header.cells or has_name) and not names_statistic(below.label):
            raise InputError(
                f"Rows {header.number} and {row.number} each head a table with this column. Keep "
                "one table, or put the rows of both under one header."
            )
        set_apart = i in gaps or not rows[i - 1].has_number
        is_header = len(row.filled) > 1 and all(map(is_name, row.filled)) and not remark
        own_label = (
            label_shape(row.cells[0]) not in shapes or not row.cells[0] or len(row.label) > 2
        )
        if has_name or (set_apart and is_header and own_label and not re.search(r"\d", row.label)):
            return rows[:i], rows[i:]
    return rows, []


def _with_columns(table: DataTable, columns: Sequence[str]) -> DataTable:
    numeric = numeric_columns(table.rows)
    if columns:
        return replace(table, wanted=tuple(_find_column(table, name, numeric) for name in columns))
    if not numeric:
        raise _no_numbers(table)
    measured = [i for i in numeric if not counts_rows(table.rows[:N_SEARCHED], i)] or numeric
    if len(measured) > 1:
        names = ", ".join(repr(table.name(i)) for i in measured)
        raise InputError(f"Several columns hold numbers: {names}. Name one as the `column`.")
    cells = (enumerate(row.cells) for row in table.rows[:N_SEARCHED])
    others = sorted({i for row in cells for i, cell in row if is_number(cell)} - {measured[0]})
    notes = table.notes
    if others:
        names = ", ".join(repr(table.name(i)) for i in others)
        notes += (
            f"Read column {table.name(measured[0])!r}, and passed over {names} for counting the "
            "rows or holding few numbers.",
        )
    return replace(table, wanted=(measured[0],), notes=notes)


def _find_column(table: DataTable, name: str, numeric: list[int]) -> int:
    header = table.header
    found = columns_named(header, name) if header else []
    if header and len(found) > 1:
        raise InputError(
            f"Row {header.number} has {len(found)} columns named {name!r}. Rename them, or give "
            f"the `column` by its number: {', '.join(str(i + 1) for i in found)}."
        )
    beside = header.cells[found[0] :] if header and found and found[0] not in numeric else ()
    if header and sum(map(is_number, beside)) > MAX_FACTS:
        raise _NoSuchColumnError(
            f"The values of {name!r} run along row {header.number}. Transpose the table, so that "
            "they stand in a column."
        )
    if found:
        return found[0]
    if name.isdecimal() and int(name) - 1 in numeric:
        return int(name) - 1
    if not numeric:
        raise _no_numbers(table)
    names = [table.name(i) for i in (range(len(header.cells)) if header else numeric)]
    raise _NoSuchColumnError(f"There is no column {name!r}. {suggest(name, names)}")


def _no_numbers(table: DataTable) -> _NoSuchColumnError:
    last = table.sheet.rows[-1]
    cells = ", ".join(repr(str(cell)[:60]) for cell in last.cells[:6])
    return _NoSuchColumnError(f"There is no column of numbers: row {last.number} reads {cells}.")
