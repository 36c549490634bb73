"""Where a table's header is, and which of its columns a name means."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import pairwise

from reliability_fem.datafiles.number_formats import Cell, is_number
from reliability_fem.datafiles.sheet import COMMENT, Row, as_text
from reliability_fem.datafiles.summaries import names_statistic

N_SEARCHED = 300  # rows in which the header and the columns of numbers are looked for
MAX_FACTS = 2  # rows of numbers above a header that are no table, such as the year of the tests

_UNIT = r"([kMGcmµd]?(Pa|N|m|g|s|Hz|J|W)|[kp]si|kips?|lbf?|in|ft|bar|[dhK1]|°[CF]?|%)\^?[23²³]?"
_UNITS = re.compile(rf"[(\[].*[)\]]|{_UNIT}([/*· ]{_UNIT})*")
_NOT_A_NAME = re.compile(
    r"[<>≤≥~≈=±+-]*\s*\d.*|[<>≤≥=].*|#[A-Z].*|n\.?/?[ad]\.?|nan|-?inf|null|none|[-?]+", re.I
)


def is_unit(cell: Cell) -> bool:
    """Say whether a cell names a unit, as a row under the header may."""
    return isinstance(cell, str) and not is_number(cell) and bool(_UNITS.fullmatch(cell))


def is_name(cell: Cell) -> bool:
    """Say whether a cell is text that could name a column, and no stand-in for a value."""
    return isinstance(cell, str) and cell != "" and not _NOT_A_NAME.fullmatch(cell)


def columns_named(row: Row, name: str) -> list[int]:
    """Return the cells of `row` with that name: exactly, else in any case, else less a unit."""
    texts = [as_text(cell) for cell in row.cells]
    loose = [_loosely(text) for text in texts]
    bare = [re.sub(r" ?[(\[].*[)\]]$", "", uncommented(text)) for text in loose]
    for cells, wanted in ((texts, name), (loose, _loosely(name)), (bare, _loosely(name))):
        if found := [i for i, cell in enumerate(cells) if cell == wanted]:
            return found
    return []


def uncommented(text: str) -> str:
    """Return a name without the mark of a comment before it."""
    mark = COMMENT.match(text)
    return (text[mark.end() :].strip() or text) if mark else text


def _loosely(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def numeric_columns(rows: Sequence[Row]) -> list[int]:
    """Return the columns that, from their first number on, hold numbers for the most part."""
    rows, numeric = rows[:N_SEARCHED], []
    for index in range(max((len(row.cells) for row in rows), default=0)):
        numbers = [is_number(row.cell(index)) for row in rows if row.cell(index) != ""]
        if any(numbers) and 2 * sum(numbers) > len(numbers) - numbers.index(True):
            numeric.append((index, sum(numbers)))
    most = max((count for _, count in numeric), default=0)
    return [index for index, count in numeric if count >= min(MAX_FACTS + 1, most)]


def header_with(rows: Sequence[Row], names: Sequence[str]) -> Row | None:
    """Return the row that has all the `names` and heads a table; a title may have them too."""
    rows = rows[:N_SEARCHED]
    places = [
        i
        for i, row in enumerate(rows)
        if not all(map(is_number, row.cells)) and all(columns_named(row, name) for name in names)
    ]
    for start, end in pairwise([*places, len(rows)]):
        below = [row for row in rows[start + 1 : end] if row.has_number]
        repeated = end < len(rows) and rows[end].cells == rows[start].cells
        if len(below) > (0 if repeated else MAX_FACTS) and not names_statistic(below[0].label):
            # A remark under the header may repeat a name; it is not as wide as the data.
            alike = [i for i in places if i <= start and rows[i].width == below[0].width]
            adjacent = alike and not any(row.has_number for row in rows[alike[-1] + 1 : start])
            return rows[alike[-1] if adjacent else start]
    return max((rows[i] for i in places), key=lambda row: len(row.cells), default=None)


def likeliest_header(rows: Sequence[Row], separator: str) -> Row | None:
    """Return the fullest row of names above the numbers, passing over titles and units."""
    rows = rows[:N_SEARCHED]
    numeric, width = numeric_columns(rows), len(rows[-1].cells)
    candidates: list[tuple[tuple[int, bool, int], Row]] = []
    n_numbers = 0
    for above, row in pairwise([Row(0, ()), *rows]):
        cells = [row.cell(index) for index in numeric]
        names = sum(map(is_name, cells))
        if candidates and len(row.cells) == 1 and re.search(r"\s\d+([.,]\d+)?$", row.label):
            names = 0  # "about 45" under a name is a faulty value, not the name under a title
        apart = row.number > above.number + 1
        if names and 2 * names >= len(cells) - cells.count(""):
            if n_numbers and not apart and not candidates and len(row.cells) <= len(above.cells):
                break  # text among the numbers of a table that has no header
            # Of rows alike, one after a gap starts the table; else the rest are faulty data.
            later = apart or len(row.cells) == 1 or COMMENT.match(row.label)
            n_names = sum(not COMMENT.fullmatch(as_text(cell)) for cell in row.filled)
            fit = -abs(n_names - width) if separator == " " else n_names  # a title is many words
            no_units = not any(map(is_unit, cells)) or not candidates
            candidates.append(((fit, no_units, row.number if later else -row.number), row))
        elif any(map(is_number, cells)) and not COMMENT.fullmatch(row.label):
            n_numbers += 1
            if n_numbers > MAX_FACTS or (candidates and len(row.cells) >= width):
                break
    return max(candidates)[1] if candidates else None
