"""Finding the coordinates and the value in a table of measurements."""

import openpyxl
import pytest

import reliability_fem as rf
from reliability_fem.datafiles.points import read_points

ROWS = [[10, 5, 1.5], [20, 5, 2.5], [30, 5, 3.25], [20, 5, 2.0], [10, 15, 0.5]]


def written(folder, header, line):
    lines = [line.format(*row, n=n) for n, row in enumerate(ROWS, start=1)]
    (folder / "points.csv").write_text("\n".join([header, *lines]))
    return folder / "points.csv"


@pytest.mark.parametrize(
    ("header", "line", "keywords"),
    [
        ("x,y,head", "{},{},{}", {}),
        ("", "{} {} {}", {}),
        ("well,Head (m),Y (m),X (m)", "{n},{2},{1},{0}", {}),
        ("well;x;y;depth;k", "BH{n};{};{};7;{}", {"name": "k"}),
        ("x,y,z,head", "{},{},7,{}", {"axes": "xy"}),
        ("east,north,head", "{},{},{}", {"axes": "xy"}),
        ("well,east,north,head", "{n},{},{},{}", {"columns": ["east", "north", "head"]}),
    ],
)
def test_the_columns_are_found(tmp_path, header, line, keywords):
    assert read_points(written(tmp_path, header, line), **keywords).values.tolist() == ROWS


@pytest.mark.parametrize(
    ("header", "line", "keywords", "message"),
    [
        ("x,y,head,depth", "{},{},{},7", {}, r"'head', 'depth'.*columns = \["),
        ("well,east,north,head", "{n},{},{},{}", {}, "Say which hold the coordinates"),
        ("x,y", "{},{}", {}, "Say which"),
        ("x,y,head", "{},{},{}", {"axes": "xy", "columns": ["x", "head"]}, "needs 2 for the"),
        ("x,y,head", "{},{},{}", {"extra": ["sd"]}, "no column 'sd'"),
    ],
)
def test_a_table_that_leaves_doubt_is_refused(tmp_path, header, line, keywords, message):
    with pytest.raises(rf.InputError, match=message):
        read_points(written(tmp_path, header, line), **keywords)


def test_a_workbook_with_a_cover_sheet_and_an_extra_column(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Survey", 2026, 3, 4])
    sheet = book.create_sheet("wells")
    for row in [["sd", "x", "y", "head"], *([0.1, *row] for row in ROWS)]:
        sheet.append(row)
    book.save(tmp_path / "wells.xlsx")
    read = read_points(tmp_path / "wells.xlsx", extra=["sd"])
    assert read.values.tolist() == [[*row, 0.1] for row in ROWS]
