"""A sheet of cells as the file has them, before any row is known to be a header or data."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from reliability_fem.datafiles.number_formats import Cell, is_number, to_number
from reliability_fem.errors import InputError

MAX_BYTES = 50 * 2**20
MAX_ROWS = 1_048_576  # a spreadsheet's
INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
COMMENT = re.compile(r"#(?![A-Z][A-Z/]+0?[!?]?$)#*|//|%(?= )")  # not a spreadsheet's #N/A

_MAX_LISTED_ROWS = 8
_MAX_QUOTED_LETTERS = 40


class Row(NamedTuple):
    """A row that is not blank: its `number` in the file, from 1, and its `cells` up to the last.

    A row of a text file also keeps its `line`, and its `width` in cells with the empty last ones.
    """

    number: int
    cells: tuple[Cell, ...]
    line: str = ""
    width: int = 0

    def cell(self, column: int) -> Cell:
        """Return a cell; beyond the row's end, an empty one."""
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> tuple[Cell, ...]:
        """The cells that are not empty."""
        return tuple(cell for cell in self.cells if cell != "")

    @property
    def label(self) -> str:
        """The first cell that is not empty."""
        return as_text(next(cell for cell in self.cells if cell != ""))

    @property
    def has_number(self) -> bool:
        """Whether any cell is a number."""
        return any(map(is_number, self.cells))


@dataclass(frozen=True)
class Formatting:
    """What a workbook says beside its values. A cell is (row number, column index from 0).

    `aggregates` are the `formulas` that sum up other rows of their own column.
    """

    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)
    struck_out: set[tuple[int, int]] = field(default_factory=set)
    percentages: set[tuple[int, int]] = field(default_factory=set)
    formulas: set[tuple[int, int]] = field(default_factory=set)
    aggregates: set[tuple[int, int]] = field(default_factory=set)


@dataclass(frozen=True)
class Sheet:
    """The `rows` of a text file with its `separator`, or of the workbook's sheet of this `name`."""

    rows: list[Row]
    separator: str = ""
    name: str = ""
    hidden: bool = False
    formatting: Formatting = field(default_factory=Formatting)


def make_rows(numbered: Iterable[tuple[int, Iterable[Cell], str]]) -> list[Row]:
    """Return the rows that are not blank, from each one's number, cells and line."""
    rows = []
    for number, values, line in numbered:
        if number > MAX_ROWS:
            raise InputError(f"The file has more than {MAX_ROWS} rows. Use a random part of them.")
        cells = [value.strip() if isinstance(value, str) else value for value in values]
        width = len(cells)
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            rows.append(Row(number, tuple(cells), line, width))
    return rows


def counts_rows(rows: Sequence[Row], index: int) -> bool:
    """Say whether a column runs 1, 2, 3, ..., as an index does."""
    values = [value for row in rows if (value := to_number(row.cell(index), ".")) is not None]
    steps = {b - a for a, b in pairwise(values)}
    return len(values) > 2 and values[0] in (0, 1) and steps == {1}


def as_text(cell: Cell) -> str:
    """Return a cell as it would be typed."""
    return f"{cell:.12g}" if isinstance(cell, float) else cell


def name_rows(rows: Sequence[Row]) -> str:
    """Return, for a note, the rows' numbers and what the first one reads."""
    numbers = ", ".join(str(row.number) for row in rows[:_MAX_LISTED_ROWS])
    if len(rows) > _MAX_LISTED_ROWS:
        numbers += f" and {len(rows) - _MAX_LISTED_ROWS} more"
    text = " ".join(map(as_text, rows[0].filled))
    quoted = repr(text[:_MAX_QUOTED_LETTERS] + "..." * (len(text) > _MAX_QUOTED_LETTERS))
    return f"rows {numbers} ({quoted}, ...)" if len(rows) > 1 else f"row {numbers} ({quoted})"


def passed_over(rows: Sequence[Row], why: str) -> list[str]:
    """Return the note on rows that were left out; none if there are none."""
    return [f"Passed over {name_rows(rows)} {why}."] if rows else []
