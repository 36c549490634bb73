"""A text file as a sheet of cells, in any usual encoding and dialect."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

from reliability_fem.datafiles.number_formats import is_number
from reliability_fem.datafiles.sheet import COMMENT, INVISIBLE, Row, Sheet, counts_rows, make_rows
from reliability_fem.errors import InputError

_N_SAMPLE_LINES = 300  # lines from which the separator is found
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
_ONE_COLUMN = "\x1f"  # a separator that no file has
# A word, with the unit in brackets that may follow it: "depth (m)".
_WORD = r"[^\W\d][^\s\"]*(?: [(\[][^)\]]*[)\]](?!\S))?|\S+"


def read_text(raw: bytes, names: Sequence[str], decimal: str | None) -> Sheet:
    """Return the cells of a text file.

    The `names` of columns and the `decimal` mark, as the user gave them, settle what the file
    itself leaves open.
    """
    text = _decode(raw, names).translate(INVISIBLE)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"Row {line} holds binary data. Save the table as CSV, TSV or .xlsx.")
    lines = io.StringIO(text, newline=None).readlines()
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0] if lines else "", re.IGNORECASE):
        separator, lines[0] = declared[1], "\n"
    else:
        separator = _find_separator(lines[:_N_SAMPLE_LINES], names, decimal)
    if separator == " ":
        return Sheet(_split_at_spaces(lines, names), separator)
    rows = _split(lines, separator, strict=True)
    return Sheet(_with_spaced_header(rows, names), separator)


def _decode(raw: bytes, names: Sequence[str]) -> str:
    for bom, encoding in _BOMS:
        if raw.startswith(bom):
            return raw.decode(encoding, errors="replace")
    for encoding, high_bytes in (("utf-16-le", raw[1::2]), ("utf-16-be", raw[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return raw.decode(encoding, errors="replace")
    with suppress(UnicodeDecodeError):
        return raw.decode("utf-8")
    # Digits are the same in every code page, so a wrong one can only garble a column's name.
    for encoding in (*_CODE_PAGES, "utf-8") if names else ():
        text = raw.decode(encoding, errors="replace")
        if all(name.casefold() in text.casefold() for name in names):
            return text
    return raw.decode("cp1252", errors="replace")


def _split_at_spaces(lines: Sequence[str], names: Sequence[str] = ()) -> list[Row]:
    """Split at white space, but not inside quotes or inside one of the `names`."""
    whole = "".join(rf"{re.escape(name)}(?!\S)|" for name in names if " " in name)
    cell = re.compile(rf'"((?:[^"]|"")*)"(?!\S)|({whole}{_WORD})', re.IGNORECASE)
    return make_rows(
        (number, (quoted or bare for quoted, bare in cell.findall(line)), line)
        for number, line in enumerate(lines, start=1)
    )


def _with_spaced_header(rows: list[Row], names: Sequence[str]) -> list[Row]:
    """Split a comment that names the columns with spaces, as numpy.savetxt lets one write it."""
    width = len(rows[-1].cells) if rows else 0
    for i, row in enumerate(rows[:_N_SAMPLE_LINES]):
        if row.has_number:
            break
        if width > 1 == row.width and COMMENT.match(row.label):
            for split in _split_at_spaces([COMMENT.sub("", row.label, count=1)], names):
                if split.width == width:
                    cells = (f"# {split.label}", *split.cells[1:])
                    rows[i] = row._replace(cells=cells, width=width)
    return rows


def _split(lines: list[str], separator: str, *, strict: bool = False) -> list[Row]:
    """Return the rows. If `strict`, refuse a quote that swallows the rows after it."""
    if separator == " ":
        return _split_at_spaces(lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    numbered: list[tuple[int, list[str], str]] = []
    start = 1
    with suppress(csv.Error):  # a cell too long for the csv module: the check below names it
        for cells in reader:
            if strict and reader.line_num > start and _swallows_rows(cells, lines, start):
                break
            numbered.append((start, cells, "".join(lines[start - 1 : reader.line_num])))
            start = reader.line_num + 1
    if strict and start <= len(lines):
        raise InputError(
            f"Row {start} opens a quote that it does not close, or is not a table row."
        )
    return make_rows(numbered)


def _swallows_rows(cells: list[str], lines: list[str], start: int) -> bool:
    """Say whether a cell of several lines holds rows of data, or ends with no closing quote."""
    inner = [line for cell in cells for line in cell.split("\n")[1:]]
    unclosed = "".join(lines[start - 1 : start + len(inner)]).count('"') % 2 == 1
    return unclosed or any(is_number(part) for line in inner for part in re.split("[,;\t]", line))


def _count_numbers(rows: list[Row]) -> int:
    return sum(is_number(cell) for row in rows for cell in row.cells)


def _find_separator(lines: list[str], names: Sequence[str], decimal: str | None) -> str:
    """Return the separator that lays bare the most numbers; in a tie, the least ambiguous."""
    spaced = _split_at_spaces(lines)
    counts = {}
    for separator in "\t;|,":
        count = _count_numbers(_split(lines, separator))
        # Under an instrument's long preamble, the table may be the lesser part of the lines.
        in_most_lines = 2 * sum(separator in line for line in lines) >= len(spaced)
        if in_most_lines or count > _count_numbers(spaced):
            counts[separator] = count
    best = max(counts, key=counts.__getitem__, default=" ")
    if best not in ", ":
        return best
    whole, split = _split(lines, _ONE_COLUMN), _split(lines, best)
    numbers = [row for row in whole if is_number(row.cells[0]) and '" ' not in row.line]
    if not numbers or 2 * len(numbers) < len(whole) - 2:
        if best == "," and not _has_spaces_and_decimal_commas(spaced):
            return best
        return " " if _has_spaced_columns(spaced) else _ONE_COLUMN
    # "45,5" and "1 455" are one number or two. The header tells which, or else the row numbers.
    indexed = [row for row in split if row.number >= numbers[0].number]
    if len(indexed) > 5 and counts_rows(indexed, 0) and (best == " " or "." in numbers[0].label):
        return best
    widths = {len(row.cells) for row in indexed}
    header = [row for row in split if row.number < numbers[0].number][-1:]
    named_whole = any(row.cells[0] in names for row in whole)
    if len(widths) != 1 or widths == {1} or named_whole or decimal == best:
        return _ONE_COLUMN
    if header:
        n_names = sum(not COMMENT.fullmatch(str(cell)) for cell in header[0].cells)
        return best if widths & {n_names, len(header[0].cells)} else _ONE_COLUMN
    if best == "," and decimal is None:
        raise InputError(
            f"Row {numbers[0].number}: {numbers[0].cells[0]!r} may be one number or two columns. "
            "Add a header row, or set `decimal` to ',' or '.'."
        )
    return best


def _has_spaces_and_decimal_commas(spaced: list[Row]) -> bool:
    """Say whether each comma is inside a number, under a header of several words with none."""
    commas = (str(cell) for row in spaced for cell in row.cells if "," in str(cell))
    headers = (row for row in spaced if not row.has_number)
    return any(row.width >= spaced[-1].width > 1 for row in headers) and all(
        re.fullmatch(r"[+-]?\d+,\d+([eE][+-]?\d+)?", cell) for cell in commas
    )


def _has_spaced_columns(spaced: list[Row]) -> bool:
    """Say whether spaces part columns. "45.5 ksi" under one name, or a long title, does not."""
    widths = Counter(row.width for row in spaced if row.has_number)
    if not widths or widths.most_common(1)[0][0] == 1:
        return False
    return not (spaced[0].width == 1 and spaced[-1].width == 2 and is_number(spaced[-1].label)) or (
        is_number(spaced[-1].cells[1])
    )
