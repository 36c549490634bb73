"""Where a table's header is, and which column is meant."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from reliability_fem.datafiles.formats import Row
from reliability_fem.datafiles.number_formats import Cell, is_number, to_number
from reliability_fem.errors import InputError
from reliability_fem.options import suggest

_N_SEARCHED = 300  # rows in which the header and the columns of numbers are looked for
_UNIT = r"([kMGcmµd]?(Pa|N|m|g|s|Hz|J|W)|[kp]si|kips?|lbf?|in|ft|bar|[dhK1]|°[CF]?|%)\^?[23²³]?"
_UNITS = re.compile(rf"[(\[].*[)\]]|{_UNIT}([/*· ]{_UNIT})*")
_NOT_A_NAME = re.compile(
    r"[<>~≈=±+-]*\s*\d.*|#[A-Z].*|n\.?/?[ad]\.?|nan|-?inf|null|none|[-?]+", re.I
)


class NoSuchColumnError(InputError):
    """The table lacks the column; another sheet may have it."""


@dataclass(frozen=True)
class Place:
    """A column's `index`, from 0, and the `header` row above its values, if there is one."""

    index: int
    header: Row | None

    @property
    def name(self) -> str:
        """The column's name, or its number from 1."""
        cell = self.header.cell(self.index) if self.header else ""
        return _text(cell) or str(self.index + 1)


def is_unit(cell: Cell) -> bool:
    """Say whether a cell names a unit, as a row under the header may."""
    return isinstance(cell, str) and not is_number(cell) and bool(_UNITS.fullmatch(cell))


def find_column(rows: list[Row], column: str | None) -> Place:
    """Find the column of that name or number; with None, the only one of measurements."""
    rows = rows[:_N_SEARCHED]
    numeric = _numeric_columns(rows)
    header = _find_header(rows, numeric)
    if column is not None:
        return _named_column(rows, column, header, numeric)
    body = [row for row in rows if header is None or row.number > header.number]
    places = [Place(i, header) for i in numeric]
    if len(places) > 1:
        places = [place for place in places if not _counts_rows(body, place.index)] or places
    if not places:
        raise _no_numbers(rows)
    if len(places) > 1:
        names = ", ".join(repr(place.name) for place in places)
        raise InputError(f"Several columns hold numbers: {names}. Name one as the `column`.")
    return places[0]


def _no_numbers(rows: list[Row]) -> NoSuchColumnError:
    cells = ", ".join(repr(str(cell)[:60]) for cell in rows[-1].cells[:6])
    return NoSuchColumnError(f"There is no column of numbers: row {rows[-1].number} reads {cells}.")


def _text(cell: Cell) -> str:
    return f"{cell:g}" if isinstance(cell, float) else cell


def _loosely(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def _bare(name: str) -> str:
    """Drop a unit in brackets, and the # of a header written as a comment."""
    return re.sub(r"^# ?| ?[(\[].*[)\]]$", "", _loosely(name))


def _named_column(rows: list[Row], column: str, header: Row | None, numeric: list[int]) -> Place:
    forms: tuple[Callable[[str], str], ...] = (str, _loosely, _bare)
    for form in forms:
        wanted = form(column) if form is not _bare else _loosely(column)
        # The header first, since a title may repeat the name. A number names no cell of data.
        for row in ([header] if header else []) + (rows[:1] if is_number(column) else rows):
            found = [i for i, cell in enumerate(row.cells) if form(_text(cell)) == wanted]
            if found and row is not header and all(map(is_number, row.cells)):
                continue
            if len(found) > 1:
                raise InputError(
                    f"Row {row.number} has {len(found)} columns named {column!r}. Rename them, or "
                    f"give the `column` by its number: {', '.join(str(i + 1) for i in found)}."
                )
            if found:
                return Place(found[0], row)
    if column.isdecimal() and int(column) - 1 in numeric:
        return Place(int(column) - 1, header)
    if not numeric:
        raise _no_numbers(rows)
    names = [Place(i, header).name for i in (range(len(header.cells)) if header else numeric)]
    raise NoSuchColumnError(f"There is no column {column!r}. {suggest(column, names)}")


def _numeric_columns(rows: list[Row]) -> list[int]:
    """Return the columns that, from their first number on, hold numbers for the most part."""
    numeric = []
    for index in range(max((len(row.cells) for row in rows), default=0)):
        numbers = [is_number(row.cell(index)) for row in rows if row.cell(index) != ""]
        if any(numbers) and 2 * sum(numbers) > len(numbers) - numbers.index(True):
            numeric.append((index, sum(numbers)))
    most = max((count for _, count in numeric), default=0)
    return [index for index, count in numeric if count >= min(3, most)]


def _is_name(cell: Cell) -> bool:
    return isinstance(cell, str) and cell != "" and not _NOT_A_NAME.fullmatch(cell)


def _find_header(rows: list[Row], numeric: list[int]) -> Row | None:
    """Return the fullest row of names above the numbers, passing over titles and units."""
    candidates: list[tuple[tuple[int, bool, int], Row]] = []
    n_numbers = 0
    for above, row in pairwise([Row(0, ()), *rows]):
        cells = [row.cell(index) for index in numeric]
        names = sum(map(_is_name, cells))
        if candidates and len(row.cells) == 1 and re.search(r"\s\d+([.,]\d+)?$", str(row.cells[0])):
            names = 0  # "about 45" under a name is a faulty value, not the name under a title
        apart = row.number > above.number + 1
        if names and 2 * names >= len(cells) - cells.count(""):
            if n_numbers and not apart and not candidates and len(row.cells) <= len(above.cells):
                break  # text among the numbers of a table that has no header
            # Of rows alike, one after a gap starts the table; else the rest are faulty data.
            order = row.number if apart or len(row.cells) == 1 else -row.number
            named = sum(cell != "" for cell in row.cells)
            candidates.append(((named, not any(map(is_unit, cells)) or not candidates, order), row))
        elif any(map(is_number, cells)):
            n_numbers += 1
            # A number or two above the header may be facts about the test, such as its year.
            if n_numbers > 2 or (candidates and len(row.cells) >= len(rows[-1].cells)):
                break
    return max(candidates)[1] if candidates else None


def _counts_rows(body: list[Row], index: int) -> bool:
    """Say whether a column runs 1, 2, 3, ..., as an index does."""
    values = [value for row in body if (value := to_number(row.cell(index), ".")) is not None]
    return len(values) > 2 and values[0] in (0, 1) and all(b == a + 1 for a, b in pairwise(values))
