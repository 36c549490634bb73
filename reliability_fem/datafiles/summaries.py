"""Telling a table's measurements from the rows that sum them up.

A mean or a fractile below the data is a number in the same column, under a label in any language
or none. Structure gives it away: its label is unlike those of the measurements, it is set apart by
a blank row, its value is a statistic of the rows above, or its formula says so. Two such signs pass
a row over. With one alone, a closing row is refused, and any other is taken with a note.
"""

import math
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.datafiles.number_formats import Cell, is_number, proven_mark, to_number
from reliability_fem.datafiles.sheet import Row, as_text, name_rows, passed_over
from reliability_fem.errors import InputError

MAX_CLOSING_ROWS = 12  # a spreadsheet's descriptive statistics are about so many

_MAX_COMPARISONS = 200_000  # of an odd row with a row above it: a second or so
# The chance that a measurement equals the mean of the rows above it, to the digits shown, below
# which it is refused, and below which it is noted. It is also how often that happens in error.
_REFUSED_CHANCE, _NOTED_CHANCE = 1e-4, 1e-2
_STATISTIC = re.compile(
    r"((grand |sub-?)?totals?|sum|summe|gesamt|mean|average|avg\.?|mittelwert|moyenne|median|count"
    r"|min(imum)?|max(imum)?|st(andar)?d?\.? ?dev(iation|\.)?|std|sd|cov|variance)"
    r"\s*([(\[].*[)\]])?\s*:?",
    re.IGNORECASE,
)
_PIECE = re.compile(
    r"(?P<w>[^\W\d_]{3,}|[^\W\d_a-zA-Z]{2})|(?P<a>[^\W\d_]+)|(?P<n>\d+[a-z*']?\b|\d+)|."
)


def names_statistic(cell: Cell) -> bool:
    """Say whether a cell is one of the commonest names of a statistic."""
    return isinstance(cell, str) and bool(_STATISTIC.fullmatch(cell))


def label_shape(cell: Cell) -> str:
    """Return how a label starts: with a word (w), a letter or two (a), a number (n) or a sign.

    ``S7`` and ``T12b`` give ``an``, while ``Average (MPa)`` gives ``w`` and a space.
    """
    if is_number(cell):
        return "n"
    pieces = zip(range(2), _PIECE.finditer(as_text(cell)), strict=False)
    return "".join(piece.lastgroup or piece[0] for _, piece in pieces)


def after_gaps(rows: Sequence[Row]) -> list[int]:
    """Return the places of the rows that a blank row, a rule or a remark sets apart."""
    steps = [b.number - a.number - a.line.strip().count("\n") for a, b in pairwise(rows)]
    usual = min(steps, default=1)  # some files have a blank line after every row
    return [i for i, step in enumerate(steps, start=1) if step > usual]


def drop_summaries(
    rows: list[Row],
    wanted: Sequence[int],
    numeric: Sequence[int],
    aggregates: Collection[tuple[int, int]],
) -> tuple[list[Row], list[str]]:
    """Return the rows of measurements, and notes on the others.

    Parameters
    ----------
    rows
        The table's rows that have a value in a `wanted` column.
    wanted, numeric
        The columns that are to be read, and all that hold numbers.
    aggregates
        The cells whose formulas sum up other rows.
    """
    labels = _label_columns(rows, wanted, numeric)
    measured = sorted({*wanted, *numeric} - set(labels))
    calculated = {i for i, row in enumerate(rows) for c in wanted if (row.number, c) in aggregates}
    # A column that is all such formulas, as a moving average is, holds data.
    summaries = calculated if 2 * len(calculated) <= len(rows) else set()
    named = _named_rows(rows, labels or [0])
    gaps = after_gaps(rows)
    names = _row_names(rows, labels)
    odd = _odd_rows(names) | named
    below = _closing_block(len(rows), gaps, names)
    if below and _Values(rows[: below.start], measured).chance_of_mean(rows[below.start]) < 1:
        summaries |= set(below)
    summaries |= _matching_rows(rows, odd, measured, gaps)
    if below and names and below.start not in odd | summaries:
        raise InputError(
            f"A gap and a new label set {name_rows([rows[below.start]])} apart, so it may be a "
            "summary or a limit. Remove the row, or if it is a measurement the gap."
        )

    end = len(rows)
    while end > 1 and end - 1 in odd | summaries:
        end -= 1
    inner = sorted(i for i in odd - summaries if i < end)
    for i in named.intersection(inner):
        raise InputError(
            f"Row {rows[i].number} looks like a summary among the data. Remove or rename it."
        )
    free_form = len(inner) > max(1, end // 10)
    closing = range(end, len(rows))
    # From the first closing row with a second sign, all are summaries.
    first = next((i for i in closing if i in summaries or i in named or i in gaps), len(rows))
    summaries |= set(range(first, len(rows)))
    if first > end and not free_form:
        raise InputError(
            f"The label of {name_rows([rows[end]])} is unlike those above it, so it may be a "
            "summary or a limit. Remove the row, or if it is a measurement label it like them."
        )
    doubtful = [rows[i] for i in (range(end, first) if free_form else inner)]
    kept = [row for i, row in enumerate(rows) if i not in summaries]
    notes = passed_over([rows[i] for i in sorted(summaries)], "as a summary")
    if doubtful:
        notes.append(f"Took {name_rows(doubtful)} as data, though the label is unlike the others.")
    # A word of its own could be a statistic's name, which a numbered or repeated label is not.
    word = names[first - 1] if names and first > 0 else ""
    has_own_word = label_shape(word).startswith("w") and word.isalpha() and names.count(word) == 1
    return kept, notes + _check_last_row(kept, measured, wanted, has_own_word)


def _label_columns(rows: list[Row], wanted: Sequence[int], numeric: Sequence[int]) -> list[int]:
    """Return the columns before the measurements, or else the first full one of text."""
    first = min([*wanted, *(column for column in numeric if column > 0)])
    leading = [c for c in range(first) if any(row.cell(c) != "" for row in rows)]
    others = (c for c in range(len(rows[0].cells)) if c not in numeric and c not in wanted)
    return leading or [c for c in others if all(row.cell(c) != "" for row in rows[:3])][:1]


def _named_rows(rows: list[Row], labels: list[int]) -> set[int]:
    """Return the rows with a statistic's name. An operator called Max is in many, or the first."""
    found = {(i, row.cell(c)) for i, row in enumerate(rows) for c in labels}
    found = {(i, cell) for i, cell in found if names_statistic(cell)}
    counts = Counter(cell for _, cell in found)
    return {i for i, cell in found if counts[cell] <= max(1, len(rows) // 3)}


def _row_names(rows: list[Row], labels: list[int]) -> list[str]:
    """Return the column of labels that best tells the rows apart; nothing if there is none."""
    columns = ([as_text(row.cell(column)) for row in rows] for column in labels)
    return max(columns, key=lambda cells: len(set(cells)), default=[])


def _odd_rows(names: list[str]) -> set[int]:
    """Return the rows whose name has a shape that those of the measurements do not."""
    if len(names) < 4:
        return set()
    shapes = [label_shape(name) for name in names]
    early = Counter(shapes[: max(len(shapes) // 2, 3)])
    usual = {shape for shape, count in early.items() if count > 1}
    if not usual or "" in usual:  # a group may be named in its first row only
        usual = set(early)
    unnumbered = {s for s, name in zip(shapes, names, strict=True) if not re.search(r"\d", name)}
    for shape, count in Counter(shapes).items():
        is_series = count > 1 and "%" not in shape and shape not in unnumbered
        if is_series or count > max(MAX_CLOSING_ROWS, len(names) // 10):
            usual.add(shape)
    return {i for i, shape in enumerate(shapes) if shape not in usual}


def _closing_block(n_rows: int, gaps: list[int], names: list[str]) -> range:
    """Return the few rows after the last gap, unless their `names` go on like those above."""
    start = gaps[-1] if gaps else n_rows
    if not 0 < n_rows - start <= min(MAX_CLOSING_ROWS, start // 2):
        return range(0)
    stems = [re.sub(r"\d.*", "", name) for name in names]
    above, new = set(stems[:start]), set(stems[start:])
    starts_series = len(new) == 1 < n_rows - start
    is_list = len(above) > start // 3  # names of their own, as A, B, C are
    lengths = [len(stem) for stem in above]
    alike = is_list and all(min(lengths) <= len(stem) <= max(lengths) for stem in new)
    return range(0) if new & above or starts_series or alike else range(start, n_rows)


def _matching_rows(
    rows: list[Row], odd: set[int], measured: list[int], gaps: list[int]
) -> set[int]:
    """Return the `odd` rows that hold a statistic of all the others, or of their own group."""
    found, regular = set(), [j for j in range(len(rows)) if j not in odd]
    for i in sorted(odd)[-max(_MAX_COMPARISONS // len(rows), MAX_CLOSING_ROWS) :]:
        above = [j for j in regular if j < i]
        start = max((j for j in (*gaps, *odd) if above and j <= above[-1]), default=0)
        # A lone row among the data may well tie with their median or their largest.
        lone = i < len(rows) - 1 and not odd & {i - 1, i + 1}
        for group in {tuple(regular), tuple(j for j in above if j >= start)}:
            values = _Values([rows[j] for j in group], measured)
            if values.chance_of_mean(rows[i]) < 1 if lone else values.is_summed_up_by(rows[i]):
                found.add(i)
    return found


def _check_last_row(
    rows: list[Row], measured: list[int], wanted: Sequence[int], has_own_word: bool
) -> list[str]:
    """Refuse, or note, a last row that nothing but its value marks as a sum or a mean."""
    if len(rows) < 6:  # among so few, either is common by chance
        return []
    above, last = _Values(rows[:-1], measured), rows[-1]
    for values, value, _ in _Values(rows[:-1], wanted).against(last):
        if values.min() > 0 and math.isclose(values.sum(), value, rel_tol=1e-6):
            raise InputError(f"Row {last.number} is the sum of the rows above it. Remove it.")
    chance = above.chance_of_mean(last)
    if chance < (_NOTED_CHANCE if has_own_word else _REFUSED_CHANCE):
        raise InputError(
            f"Row {last.number} is the mean of the rows above it. Remove it, or move it up if it "
            "is a measurement."
        )
    if chance < _NOTED_CHANCE:
        return [f"Took {name_rows([last])} as data, though it equals the mean of the rows above."]
    return []


@dataclass(frozen=True)
class _Values:
    """The numbers in some `columns` of some `rows`, to hold another row against."""

    rows: list[Row]
    columns: Sequence[int]

    def against(self, row: Row) -> list[tuple[Floats, float, float]]:
        """Return, for each number in `row`: its column's values, itself, and its last digit."""
        found = []
        for column in self.columns:
            cells = [other.cell(column) for other in self.rows]
            mark = next(filter(None, map(proven_mark, [row.cell(column), *cells[:100]])), ".")
            value = to_number(row.cell(column), mark)
            if value is None:
                continue
            values = np.array([v for cell in cells if (v := to_number(cell, mark)) is not None])
            if len(values) > 1:
                digit = 10.0 ** int(Decimal(f"{value:.12g}").as_tuple().exponent)
                found.append((values, value, digit))
        return found

    def is_summed_up_by(self, row: Row) -> bool:
        """Say whether at least half of the row's numbers are one statistic of their columns."""
        matches = []
        with np.errstate(all="ignore"):
            for x, value, digit in self.against(row):
                mean, std = x.mean(), x.std(ddof=1)
                spread = (std, x.std(), std**2, std / mean, 100 * std / mean)
                statistics = np.array(
                    [mean, x.sum(), len(x), np.median(x), x.min(), x.max(), *spread]
                )
                matches.append(np.abs(statistics - value) <= 0.501 * digit)
        return bool(matches) and bool(np.mean(matches, axis=0).max() >= 0.5)

    def chance_of_mean(self, row: Row) -> float:
        """Return how likely a normal draw is to round to the mean, if `row` does; else 1."""
        chance = 1.0
        with np.errstate(all="ignore"):
            for x, value, digit in self.against(row):
                if not abs(x.mean() - value) <= 0.501 * digit:
                    return 1.0
                chance *= min(1.0, digit / (math.sqrt(2 * math.pi) * x.std()))
        return chance
