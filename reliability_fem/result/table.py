"""A table of plain values, and its CSV, HTML and text forms. Users' text stays text in each."""

import csv
import io
import math
from dataclasses import dataclass
from html import escape
from typing import Any


@dataclass(frozen=True)
class Table:
    """Named `columns` and `rows` of strings, numbers and None."""

    columns: tuple[str, ...]
    rows: list[tuple[Any, ...]]

    def only(self, *columns: str) -> "Table":
        """Return the table with these columns alone."""
        places = [self.columns.index(name) for name in columns]
        return Table(columns, [tuple(row[place] for place in places) for row in self.rows])

    def to_csv(self) -> str:
        """Return the table as CSV, with numbers in full precision."""
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerows([_csv_cell(cell) for cell in row] for row in [self.columns, *self.rows])
        return text.getvalue()

    def to_html(self) -> str:
        """Return the table as HTML, with numbers rounded for reading."""
        head = "".join(f"<th>{escape(name.replace('_', ' '))}</th>" for name in self.columns)
        body = "".join(
            f"<tr>{''.join(f'<td>{escape(_readable(cell))}</td>' for cell in row)}</tr>"
            for row in self.rows
        )
        return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"

    def to_text(self) -> str:
        """Return the table in aligned columns, with numbers rounded for reading."""
        lines = [self.columns, *([_readable(cell) for cell in row] for row in self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)

    def _repr_html_(self) -> str:
        return self.to_html()


def _is_missing(cell: Any) -> bool:
    return cell is None or (isinstance(cell, float) and math.isnan(cell))


def _csv_cell(cell: Any) -> Any:
    if _is_missing(cell):
        return ""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{cell}"  # a spreadsheet would run it as a formula
    return cell


def _readable(cell: Any) -> str:
    if _is_missing(cell):
        return "\N{EN DASH}"
    if not isinstance(cell, float):
        return str(cell)
    return f"{cell:.0f}" if 1e3 <= abs(cell) < 1e7 else f"{cell:.4g}"
