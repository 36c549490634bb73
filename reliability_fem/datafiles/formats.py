"""A data file as tables of cells: text in any usual encoding and dialect, or a workbook."""

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from reliability_fem.datafiles.number_formats import Cell, is_number
from reliability_fem.errors import InputError

MAX_BYTES = 50 * 2**20
MAX_ROWS = 1_048_576  # a spreadsheet's
_MAX_UNPACKED_BYTES = 4 * MAX_BYTES
_N_SNIFFED = 300
_BOMS = (  # UTF-32 first, since its mark starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = (
    *(f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 936, 949, 950)),
    "cp850",
    "mac_roman",
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_ONE_COLUMN = "\x1f"  # a separator that no file has


class Row(NamedTuple):
    """A row that is not blank: its number in the file, from 1, and its cells up to the last."""

    number: int
    cells: tuple[Cell, ...]

    def cell(self, column: int) -> Cell:
        """Return a cell; beyond the row's end, an empty one."""
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Table:
    """The rows of a text file, or of one `sheet` of a workbook."""

    rows: list[Row]
    separator: str = ""
    sheet: str = ""


def read_tables(path: Path, column: str | None, decimal: str | None) -> list[Table]:
    """Return a text file's table, or one for each visible sheet.

    `column` and `decimal`, as the user gave them, settle what the file itself leaves open.
    """
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"The file cannot be read: {error.strerror}.") from error
    if len(raw) > MAX_BYTES:
        raise InputError(f"The file is over {MAX_BYTES >> 20} MB. Save the one column on its own.")
    if raw.startswith(b"PK\x03\x04"):
        return _read_workbook(raw)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old .xls or a protected workbook. Save it as .xlsx or CSV.")
    text = _decode(raw, column).translate(_INVISIBLE)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"Row {line} holds binary data. Save the table as CSV, TSV or .xlsx.")
    lines = io.StringIO(text, newline=None).readlines()
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0] if lines else "", re.IGNORECASE):
        separator, lines[0] = declared[1], "\n"
    else:
        separator = _find_separator(lines[:_N_SNIFFED], column, decimal)
    return [Table(_split(lines, separator, strict=True), separator)]


def _decode(raw: bytes, column: str | None) -> str:
    for bom, encoding in _BOMS:
        if raw.startswith(bom):
            return raw.decode(encoding, errors="replace")
    for encoding, high_bytes in (("utf-16-le", raw[1::2]), ("utf-16-be", raw[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return raw.decode(encoding, errors="replace")
    with suppress(UnicodeDecodeError):
        return raw.decode("utf-8")
    # Digits are the same in every code page, so a wrong one can only garble a column's name.
    for encoding in (*_CODE_PAGES, "utf-8") if column else ():
        text = raw.decode(encoding, errors="replace")
        if str(column).casefold() in text.casefold():
            return text
    return raw.decode("cp1252", errors="replace")


def _split(lines: list[str], separator: str, *, strict: bool = False) -> list[Row]:
    """Return the rows. If `strict`, refuse a quote that swallows the rows after it."""
    if separator == " ":
        lines = [line.strip() + "\n" for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    numbered: list[tuple[int, list[str]]] = []
    start = 1
    with suppress(csv.Error):  # a cell too long for the csv module: the check below names it
        for cells in reader:
            if strict and reader.line_num > start and _swallows_rows(cells, lines, start):
                break
            numbered.append((start, cells))
            start = reader.line_num + 1
    if strict and start <= len(lines):
        raise InputError(
            f"Row {start} opens a quote that it does not close, or is not a table row."
        )
    return _rows(numbered)


def _swallows_rows(cells: list[str], lines: list[str], start: int) -> bool:
    """Say whether a cell of several lines holds rows of data, or ends with no closing quote."""
    inner = [line for cell in cells for line in cell.split("\n")[1:]]
    unclosed = "".join(lines[start - 1 : start + len(inner)]).count('"') % 2 == 1
    return unclosed or any(is_number(part) for line in inner for part in re.split("[,;\t]", line))


def _rows(numbered: Iterable[tuple[int, Iterable[Cell]]]) -> list[Row]:
    rows = []
    for number, values in numbered:
        if number > MAX_ROWS:
            raise InputError(f"The file has more than {MAX_ROWS} rows. Use a random part of them.")
        cells = [value.strip() if isinstance(value, str) else value for value in values]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            rows.append(Row(number, tuple(cells)))
    return rows


def _count_numbers(rows: list[Row]) -> int:
    return sum(is_number(cell) for row in rows for cell in row.cells)


def _find_separator(lines: list[str], column: str | None, decimal: str | None) -> str:
    """Return the separator that lays bare the most numbers; in a tie, the least ambiguous."""
    counts = {
        separator: _count_numbers(_split(lines, separator))
        for separator in "\t;|,"
        if 2 * sum(separator in line for line in lines) >= sum(bool(s.strip()) for s in lines)
    }
    best = max(counts, key=counts.__getitem__, default=" ")
    if best not in ", ":
        return best
    whole, split = _split(lines, _ONE_COLUMN), _split(lines, best)
    numbers = [row for row in whole if is_number(row.cells[0])]
    if 2 * len(numbers) < len(whole) - 2:
        # With spaces, a column of "45.5 ksi" under its name is not two columns.
        return best if best == "," or len({len(row.cells) for row in split[:2]}) == 1 else "\t"
    # "45,5" and "1 455" are one number or two. The header tells which.
    widths = {len(row.cells) for row in split if numbers and row.number >= numbers[0].number}
    header = [row for row in split if numbers and row.number < numbers[0].number][-1:]
    named_whole = column is not None and any(row.cells[0] == column for row in whole)
    if len(widths) != 1 or widths == {1} or named_whole or decimal == best:
        return _ONE_COLUMN
    if header:
        return best if len(header[0].cells) in widths else _ONE_COLUMN
    if best == "," and decimal is None:
        raise InputError(
            f"Row {numbers[0].number}: {numbers[0].cells[0]!r} may be one number or two columns. "
            "Add a header row, or set `decimal` to ',' or '.'."
        )
    return best


def _read_workbook(raw: bytes) -> list[Table]:
    import openpyxl

    try:
        if (
            sum(i.file_size for i in zipfile.ZipFile(io.BytesIO(raw)).filelist)
            > _MAX_UNPACKED_BYTES
        ):
            raise InputError("The workbook is too large. Save the one column on its own.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=data_only)
                for data_only in (True, False)
            )
            visible = [sheet for sheet in values.worksheets if sheet.sheet_state == "visible"]
            return [_read_sheet(sheet, formulas[sheet.title]) for sheet in visible]
    except InputError:
        raise
    except Exception as error:  # a damaged archive can fail anywhere in zipfile, XML or openpyxl
        raise InputError(
            f"This is not a readable .xlsx workbook ({error}). Save it again as .xlsx or CSV."
        ) from error


def _read_sheet(values: Any, formulas: Any) -> Table:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some writers state a wrong size, which would cut rows off
    pairs = zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True)
    cells = (map(_workbook_cell, *pair) for pair in islice(pairs, MAX_ROWS + 1))
    return Table(_rows(enumerate(cells, start=1)), sheet=values.title)


def _workbook_cell(cell: Any, formula: Any) -> Cell:
    if cell.value is None:
        # A formula that was never calculated shows as its text, so that it is not taken for a gap.
        return "" if formula is None or cell.data_type == "str" else str(formula)
    if isinstance(cell.value, int | float) and not isinstance(cell.value, bool):
        return float(cell.value)
    return str(cell.value).translate(_INVISIBLE)
