"""An .xlsx workbook as sheets of cells, with what is hidden, struck out or calculated."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import IO, Any
from xml.parsers import expat

from openpyxl.reader.excel import ExcelReader

from reliability_fem.datafiles.number_formats import Cell
from reliability_fem.datafiles.sheet import (
    INVISIBLE,
    MAX_BYTES,
    MAX_ROWS,
    Formatting,
    Sheet,
    make_rows,
)
from reliability_fem.errors import InputError

_MAX_UNPACKED_BYTES = 4 * MAX_BYTES
_MAX_COLUMNS = 16_384  # a spreadsheet's
# B2 or B2:B13 on the formula's own sheet; and a whole column of an Excel table, as in Tests[fy].
_REFERENCE = re.compile(
    r"(?<![!\w$:])\$?([A-Z]{1,3})\$?(\d+)(?::\$?([A-Z]{1,3})\$?(\d+))?(?![\w(])"
)
_TABLE_COLUMN = re.compile(r"(?<!\],)\[[^\[\]@#\d][^\[\]]*\]\)")


def read_workbook(raw: bytes) -> list[Sheet]:
    """Return every sheet of cells, the hidden ones too."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(raw))
        if sum(member.file_size for member in archive.filelist) > _MAX_UNPACKED_BYTES:
            raise InputError("The workbook is too large. Save the one column on its own.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            values, formulas = (
                ExcelReader(io.BytesIO(raw), read_only=True, data_only=data_only)
                for data_only in (True, False)
            )
            values.read()
            formulas.read()
            parts = {sheet.name: link.target for sheet, link in values.parser.find_sheets()}
            return [
                _read_sheet(sheet, formulas.wb[sheet.title], archive.open(parts[sheet.title]))
                for sheet in values.wb.worksheets
            ]
    except InputError:
        raise
    except Exception as error:  # a damaged archive can fail anywhere in zipfile, XML or openpyxl
        raise InputError(
            f"This is not a readable .xlsx workbook ({error}). Save it again as .xlsx or CSV."
        ) from error


def _read_sheet(values: Any, formulas: Any, xml: IO[bytes]) -> Sheet:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some writers state a wrong size, which would cut rows off
    formatting = _find_hidden(xml)

    def numbered() -> Iterator[tuple[int, list[Cell], str]]:
        pairs = zip(values.iter_rows(), formulas.iter_rows(), strict=True)
        for number, pair in enumerate(islice(pairs, MAX_ROWS + 1), start=1):
            yield number, [_read_cell(*cells, formatting) for cells in zip(*pair, strict=True)], ""

    hidden = values.sheet_state != "visible"
    return Sheet(make_rows(numbered()), name=values.title, hidden=hidden, formatting=formatting)


def _find_hidden(xml: IO[bytes]) -> Formatting:
    """Return the hidden rows and columns, which openpyxl's streaming reader does not keep."""
    formatting, number = Formatting(), 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal number
        tag, hidden = tag.rpartition(":")[2], attributes.get("hidden") in ("1", "true")
        if tag == "row":
            number = int(float(attributes.get("r", number + 1)))
            if hidden:
                formatting.hidden_rows.add(number)
        elif tag == "col" and hidden:
            last = min(int(attributes["max"]), _MAX_COLUMNS)
            formatting.hidden_columns.update(range(max(int(attributes["min"]) - 1, 0), last))

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.ParseFile(xml)
    return formatting


def _read_cell(cell: Any, source: Any, formatting: Formatting) -> Cell:
    """Return a cell's value, and add it to `formatting`. `source` is the cell with its formula."""
    if source.value is None:
        return ""
    place = (source.row, source.column - 1)
    if source.font is not None and source.font.strike:
        formatting.struck_out.add(place)
    formula = str(getattr(source.value, "text", source.value))  # an array formula is an object
    if source.data_type == "f":
        formatting.formulas.add(place)
        if _is_aggregate(formula, source.column_letter, place, formatting):
            formatting.aggregates.add(place)
    if cell.value is None:
        # A formula that was never calculated shows as its text, so that it is not taken for a gap.
        return "" if cell.data_type == "str" else formula
    if isinstance(cell.value, bool) or not isinstance(cell.value, int | float):
        return str(cell.value).translate(INVISIBLE)
    shown = source.number_format or ""
    if bound := re.match(r'["\\]?([<>≤≥])', shown):  # a format that shows 0.1 as "<0.1"
        return f"{bound[1]}{cell.value}"
    if "%" in re.sub(r'"[^"]*"|\\.', "", shown):
        formatting.percentages.add(place)
    return float(cell.value)


def _is_aggregate(
    formula: str, letter: str, place: tuple[int, int], formatting: Formatting
) -> bool:
    """Say whether a formula takes several rows of its own column, or another such formula."""
    rows = set()
    for column, first, last_column, last in _REFERENCE.findall(formula):
        if column == letter and last_column in ("", letter):
            rows |= {int(first), int(last or first)}
    derived = any((row, place[1]) in formatting.aggregates for row in rows)
    return derived or len(rows) > 1 or bool(_TABLE_COLUMN.search(formula))
