"""Putting each cell of a text table under its name.

A row with more or fewer cells than the header would give a column its neighbour's values. Such a
table is read only if one of the known layouts accounts for every row, and refused otherwise.
The layouts are: row names under a header that is one cell short; tabs that pad columns to line up;
and, between spaces, one word a cell, cells parted by wider gaps, or fixed widths.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

from reliability_fem.datafiles.header import columns_named, numeric_columns
from reliability_fem.datafiles.number_formats import is_number
from reliability_fem.datafiles.sheet import Row, as_text, counts_rows, name_rows
from reliability_fem.datafiles.summaries import MAX_CLOSING_ROWS, label_shape, names_statistic
from reliability_fem.errors import InputError

Aligned = tuple[Row | None, list[Row], list[str]]  # the header, the rows below it, and notes
_Split = Callable[[Row], Row]


def align(header: Row | None, body: list[Row], separator: str, names: Sequence[str]) -> Aligned:
    """Return the header and the `body` with their cells in the same columns, and notes.

    `names` are those of the wanted columns, which the header must still have. With none, a header
    of words that fits no layout is a title, and None is returned for it.
    """
    data = _data_rows(body)
    if not separator or not data:
        return header, body, []
    if header is not None and _has_row_names(header, data, names):
        note = (
            f"The header in row {header.number} is one cell short, so the first column was taken "
            "for row names, as R writes them."
        )
        return header._replace(cells=("", *header.cells)), body, [note]
    if separator == " ":
        return _align_spaced(header, body, data, names)
    if header is None:
        _check_widths(data[0], data, separator)
        return None, body, []
    if separator == "\t" and _has_padding_tabs(header, data):
        body = _resplit(body, lambda row: row._replace(cells=row.filled), len(header.filled), data)
        return header._replace(cells=header.filled), body, ["Took each run of tabs for one."]
    return header, body, _check_widths(header, data, separator)


def _data_rows(body: list[Row]) -> list[Row]:
    """Return the rows that set the layout: those with numbers, less any closing remarks."""
    rows = [row for row in body if row.has_number]
    shapes = {label_shape(row.label) for row in rows[: max(len(rows) // 2, 3)]}
    for _ in range(MAX_CLOSING_ROWS):
        if len(rows) > 1 and (
            label_shape(rows[-1].label) not in shapes or names_statistic(rows[-1].label)
        ):
            rows.pop()
    return rows


def _has_row_names(header: Row, data: list[Row], names: Sequence[str]) -> bool:
    """Say whether the header lacks the first column's name, and not the last one's."""
    one_short = all(row.width == header.width + 1 for row in data)
    unnamed = [len(row.cells) == len(header.cells) + 1 for row in data]  # not just a last separator
    if not (all(unnamed) or (one_short and any(unnamed))) or header.cells[0] == "":
        return False
    if len({row.cells[0] for row in data}) < len(data):
        return False
    labels = counts_rows(data, 0) or not any(is_number(row.cells[0]) for row in data)
    # R quotes the row names even where they are numbers, and never quotes a measurement.
    quoted = all(row.line.startswith('"') for row in (header, *data)) and all(
        row.line.count('"') < 2 * row.width for row in data
    )
    # Without R's quotes, only the user's asking for numbers under the first name shows it.
    first_is_wanted = header.width == 1 or any(columns_named(header, name) == [0] for name in names)
    return (quoted and one_short) or (labels and first_is_wanted)


def _has_padding_tabs(header: Row, data: list[Row]) -> bool:
    """Say whether cells lie under no name, in rows that fit once their empty cells are dropped."""
    stray = [
        row
        for row in data
        if any(cell != "" and header.cell(i) == "" for i, cell in enumerate(row.cells))
    ]
    return bool(stray) and all(len(row.filled) == len(header.filled) for row in stray)


def _check_widths(header: Row, data: list[Row], separator: str) -> list[str]:
    """Refuse a row that a stray separator has shifted. Note those that may lack a cell."""
    numeric = numeric_columns([row for row in data if len(row.cells) <= header.width] or data)
    for row in data:
        if len(row.cells) > header.width:
            # A remark at the end is harmless, if every number is where it belongs.
            numbers = [i for i, cell in enumerate(row.cells) if is_number(cell)]
            remark = numbers == numeric and numbers[-1] < header.width and "" not in row.cells
            if separator == "," or not remark or all(len(r.cells) > header.width for r in data):
                raise _misfit(row, header)
    short = [row for row in data if numeric and row.width <= min(numeric[-1], header.width - 1)]
    if not short:
        return []
    return [f"There are too few cells in {name_rows(short)}. The last were taken to be missing."]


def _misfit(row: Row, header: Row) -> InputError:
    other = f"row {header.number}" if header.has_number else f"the header in row {header.number}"
    return InputError(
        f"Row {row.number} has {len(row.cells)} cells, but {other} has {len(header.cells)}, so "
        "its values may be in the wrong columns. Name every column, row names too; keep a place "
        'for an empty cell (""); and put quotes around a cell that holds the separator, such as a '
        "name with a space or a number with a decimal comma."
    )


def _align_spaced(
    header: Row | None, body: list[Row], data: list[Row], names: Sequence[str]
) -> Aligned:
    if header is not None:
        for split, named in _spaced_layouts(header, data):
            width = len(named.cells)
            fits = all(len(split(row).cells) == width for row in data)
            if fits and all(columns_named(named, name) for name in names):
                return named, _resplit(body, split, width, data), []
    usual = Counter(len(row.cells) for row in data).most_common(1)[0][0]
    model = next(row for row in data if len(row.cells) == usual)
    if header is not None and (names or len(header.cells) == usual):
        bare = _without_mark(header)
        model = header if len(header.cells) == usual else bare
    for row in data:
        if len(row.cells) != len(model.cells):
            raise _misfit(row, model)
    if names and header is not None:
        raise _misfit(data[0], header)
    return None, _resplit(body, lambda row: row, usual, data), []


def _spaced_layouts(header: Row, data: list[Row]) -> Iterator[tuple[_Split, Row]]:
    """Yield each way to split rows at spaces with the header that it gives, the likeliest first."""
    bare = _without_mark(header)
    fixed = _fixed_width(bare, data)
    if fixed and fixed(bare).cells[0] == "" and bare == header:  # as pandas prints its index
        yield fixed, fixed(bare)
    yield (lambda row: row), bare
    yield (lambda row: row), header  # the # may name the first column
    yield _at_wide_gaps, _at_wide_gaps(bare)
    if fixed:
        yield fixed, fixed(bare)


def _without_mark(header: Row) -> Row:
    """Drop the # of a header that is written as a comment, and keep the names' places."""
    if not re.fullmatch(r"[#%!;/*]+", header.label) or len(header.cells) == 1:
        return header
    line = header.line.replace(header.label, " " * len(header.label), 1)
    return header._replace(cells=header.cells[1:], line=line)


def _at_wide_gaps(row: Row) -> Row:
    return row._replace(cells=tuple(re.split(r"\s{2,}|\t", row.line.strip())))


def _fixed_width(header: Row, data: list[Row]) -> _Split | None:
    """Return the split at the places that are blank in every line, if that gives columns."""
    named, filled = _inked([header]), _inked(data)
    ink = "".join(" x"[i in named or i in filled] for i in range(max(named | filled) + 1))
    spans: list[range] = []
    for word in re.finditer("x+", ink):
        span = range(*word.span())
        # The words of one name or one label are a single space apart.
        if spans and span.start == spans[-1].stop + 1:
            lone = (filled.isdisjoint(spans[-1]), filled.isdisjoint(span), named.isdisjoint(span))
            if any(lone):
                span = range(spans.pop().start, span.stop)
        spans.append(span)

    cuts = [span.start for span in spans[1:]]

    def split(row: Row) -> Row:
        line = row.line.expandtabs()
        if any(re.fullmatch(r"\S\S", line[cut - 1 : cut + 1]) for cut in cuts):
            return row._replace(cells=(line.strip(),))  # a remark that runs across the columns
        return row._replace(cells=tuple(line[a:b].strip() for a, b in pairwise([0, *cuts, None])))

    joins_values = any(_joins_values(as_text(cell)) for row in data for cell in split(row).cells)
    return None if joins_values or "" in split(header).cells[1:] else split


def _joins_values(cell: str) -> bool:
    """Say whether a cell is several values, and not one label such as ``Test 3``."""
    words = cell.split()
    numbers = list(filter(is_number, words))
    return len(words) > 1 and (numbers == words or not all(map(str.isdecimal, numbers)))


def _inked(rows: list[Row]) -> set[int]:
    return {i for row in rows for i, letter in enumerate(row.line.expandtabs()) if letter.strip()}


def _resplit(body: list[Row], split: _Split, width: int, data: list[Row]) -> list[Row]:
    """Split each row. One that does not fit is refused if it is `data`, and else is a remark."""
    rows, required = [], {row.number for row in data}
    for row in body:
        new = split(row)
        if len(new.cells) != width:
            if row.number in required:
                raise _misfit(new, next(split(r) for r in data if len(split(r).cells) == width))
            new = row._replace(cells=(" ".join(row.line.split()),))
        rows.append(new)
    return rows
