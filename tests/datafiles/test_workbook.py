"""What a workbook hides, strikes out or calculates. The data are synthetic."""

import datetime

import openpyxl
import pytest
from openpyxl.styles import Font

from reliability_fem import InputError, read_column

FY = [402.3, 388.9, 415.0, 397.4, 409.8, 391.6]


@pytest.fixture
def sheet():
    sheet = openpyxl.Workbook().active
    for row in [("id", "fy"), *((f"S{i}", fy) for i, fy in enumerate(FY, start=1))]:
        sheet.append(row)
    return sheet


@pytest.fixture
def read(sheet, tmp_path):
    def read(column="fy", **options):
        sheet.parent.save(tmp_path / "tests.xlsx")
        found = read_column(tmp_path / "tests.xlsx", column, **options)
        return found.values.tolist(), " ".join(found.notes)

    return read


def test_a_plain_sheet_has_no_notes_and_a_number_may_be_text(sheet, read):
    sheet["B3"] = "388.9"
    assert read() == read(None) == (FY, "")


def test_hidden_rows_and_columns_are_taken_with_a_note(sheet, read):
    sheet.row_dimensions[3].hidden = sheet.column_dimensions["B"].hidden = True
    values, notes = read()
    assert values == FY
    assert "row 3 ('S2 388.9'), hidden" in notes and "'fy', which is hidden" in notes


@pytest.mark.parametrize("cell", ["A3", "B3"])
def test_a_struck_out_row_is_left_with_a_note(sheet, read, cell):
    sheet[cell].font = Font(strike=True)
    assert read() == (FY[:1] + FY[2:], "Passed over row 3 ('S2 388.9') for being struck out.")


@pytest.mark.parametrize("formula", ["=AVERAGE($B$2:B7)", "=(B2+B3)/2", "=SUBTOTAL(101,T[fy])"])
def test_a_formula_over_the_column_is_a_summary_whatever_its_label(sheet, read, formula):
    sheet.append(["S7", formula])
    sheet.append(["S8", "=0.9*B8"])
    values, notes = read()
    assert values == FY and "rows 8, 9" in notes and "as a summary" in notes


@pytest.mark.parametrize("fault", ["=C8*2", datetime.date(2024, 5, 4), True])
def test_a_cell_that_holds_no_number_is_refused(sheet, read, fault):
    sheet.append(["S7", fault])
    with pytest.raises(InputError, match="Row 8"):
        read()


def test_formats_that_change_what_a_value_means(sheet, read):
    sheet["B2"].number_format = "0.0%"
    assert "percentages in row 2" in read()[1]
    sheet["B3"].number_format = '"<"0.0'
    with pytest.raises(InputError, match=r"Row 3.*Censored"):
        read()


def test_other_sheets_are_named(sheet, read):
    sheet.parent.create_sheet("cover").append(["Report", 7])
    old = sheet.parent.copy_worksheet(sheet)
    old.title, old["B2"] = "old", 1.5
    with pytest.raises(InputError, match="Several sheets"):
        read()
    old.sheet_state = "hidden"
    assert read(None) == (FY, "Read sheet 'Sheet', and passed over 'cover', 'old' (hidden).")
    assert read(sheet="old") == ([1.5, *FY[1:]], "")
    sheet["B1"] = "fu"
    with pytest.raises(InputError, match=r"Not searched: 'old' \(hidden\)"):
        read()
