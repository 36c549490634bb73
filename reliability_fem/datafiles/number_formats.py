"""Numbers as people write them: decimal points or commas, and grouped thousands.

``1.234,5`` and ``45,5`` are numbers under one decimal mark only, and so prove which a file uses.
``45,539`` is a number under both, a thousand times apart, and proves nothing.
"""

import math
import re
import unicodedata

Cell = str | float  # a workbook's numbers arrive as floats, and all else as text

_EXPONENT = r"(?:[eEdD][+-]?\d+)?"


def _pattern(mark: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?P<group>[{grouping} '])\d{{3}}(?:(?P=group)\d{{3}})*)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = re.compile(r"-?\d{1,99}([.,]\d*)?", re.ASCII)
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
# NFKC would turn 10 with a raised 2 into 102, so only widths and spaces are folded.
_FOLDED = re.compile("[\uff01-\uff5e\u00a0\u2009\u202f\u3000]")


def to_number(cell: Cell, decimal: str) -> float | None:
    """Return the finite number in a cell, if `decimal` is its decimal mark; else None."""
    if isinstance(cell, float):
        return cell if math.isfinite(cell) else None
    if not cell.isascii():
        cell = _FOLDED.sub(lambda match: unicodedata.normalize("NFKC", match[0]), cell)
        cell = cell.translate(_LOOKALIKES)
    match = _PATTERNS[decimal].fullmatch(cell)
    if match is None:
        return None
    digits = cell.replace(match["group"], "") if match["group"] else cell
    number = float(digits.replace(",", ".").lower().replace("d", "e"))
    return number if math.isfinite(number) else None


def is_number(cell: Cell) -> bool:
    """Say whether a cell is a number under either decimal mark."""
    if isinstance(cell, str) and (not cell or cell[0].isalpha()):  # a shortcut for most labels
        return False
    if isinstance(cell, str) and _PLAIN.fullmatch(cell):  # and for most numbers
        return True
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None


def proven_mark(cell: Cell) -> str | None:
    """Return the only decimal mark under which a cell is a number, if there is just one."""
    marks = [mark for mark in ".," if to_number(cell, mark) is not None]
    return marks[0] if len(marks) == 1 else None
