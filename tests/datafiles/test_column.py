import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reliability_fem import InputError
from reliability_fem.datafiles.column import read_column
from reliability_fem.datafiles.number_formats import to_number

VALUES = [45.5, 47.25, 1051.0, 44.125]
CLEAN = "coupon,yield\nA,45.5\nB,47.25\nC,1051\nD,44.125\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
ALONE = "yield\n45.5\n47.25\n1051\n44.125\n"


def read(tmp_path, content, *column, **options):
    path = tmp_path / "tests.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_column(path, *column, **options)


SAME = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "code page": CLEAN.replace("coupon", "Prüfkörper").encode("cp1252"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "semicolons": GERMAN,
    "thousands": GERMAN.replace("1051", "1.051,0"),
    "declared separator": "sep=;\n" + GERMAN,
    "quoted commas": 'coupon,yield\nA,"45,5"\nB,"47,25"\nC,1051\nD,"44,125"\n',
    "title": "Tensile tests, batch 7\n\n" + GERMAN,
    "title as wide as the table": "Tensile tests,spring\n\n" + CLEAN,
    "facts above": "Operator: Lab B\nYear: 2024\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\nB", "\n\n,\n  \nB"),
    "units": CLEAN.replace("\nA", "\n-,MPa\nA"),
    "summary": CLEAN + "Mean,296.97\nStd dev,502.7\n",
    "comment": CLEAN.replace("\nC", "\n# second day, new grips\nC"),
    "index": ",yield\n0,45.5\n1,47.25\n2,1051\n3,44.125\n",
    "note of two lines": CLEAN.replace("B,", '"B\nbent",'),
    "one column": ALONE,
    "one column with no unit": ALONE.replace("\n", "\n-\n", 1),
    "one column with commas": ALONE.replace(".", ","),
    "one column under a title": "Tensile tests, spring\n" + ALONE.replace(".", ","),
    "header as a comment": "# " + ALONE,
    "unit in the name": CLEAN.replace("yield", "Yield [MPa]"),
}


@pytest.mark.parametrize("column", [None, "yield"])
@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_a_file_as_people_save_it_reads_as_the_clean_one(tmp_path, content, column):
    assert read(tmp_path, content, column).values.tolist() == VALUES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("47.25", "n/a"), "Row 3.*'n/a' is not a number"),
        (CLEAN.replace("45.5", "broken"), "Row 2.*'broken'"),
        (CLEAN.replace("45.5", "#DIV/0!"), "Row 2"),
        (CLEAN.replace("47.25", "inf"), "Row 3"),
        (CLEAN.replace("47.25", "10²"), "Row 3"),
        (ALONE.replace("45.5", "about 45.5"), "Row 2"),
        (ALONE.replace("45.5", "#N/A"), "Row 2"),
        ("45.5\n47.25\nbroken\n44.1\n46.2\n", "Row 3"),
        ("Title\n\n" + CLEAN.replace("47.25", "<40"), "Row 5"),
        (CLEAN.replace("47.25", "47,25"), "Row 3 has 3 cells"),
        (GERMAN.replace("47,25", "47.25") + "E;46,5\n", "Row 3.*no decimal comma"),
        (CLEAN.replace("B,", '"B,'), "Row 3 opens a quote"),
        (CLEAN.replace("B,", "Total,"), "Row 3 looks like a summary"),
        ("yield\n10\n11\n12\n13\n17\n63\n", "Row 7 is the sum"),
        ("a\tyield\nA\t1,234\nB\t1,456\nC\t1,389\n", "Row 2.*1234 or 1.234"),
        ("45,5\n47,25\n44,1\n", "Row 1.*one number or two columns"),
        ("a,b\n1.5,2.5\n1.6,2.7\n1.4,2.2\n", "Several columns.*'a', 'b'"),
        ("Operator,Lab B\nYear,2024\n\n" + CLEAN, "Row 4.*is the header, name the `column`"),
        ("coupon,yield\n", "no column of numbers: row 1"),
        ("", "empty"),
        (b"\xd0\xcf\x11\xe0 old workbook", r"\.xls"),
        (b"PK\x03\x04 cut short", "not a readable"),
    ],
)
def test_what_is_doubtful_is_refused_with_its_row(tmp_path, content, message):
    with pytest.raises(InputError, match=f"tests.csv: .*{message}"):
        read(tmp_path, content)


def test_options_settle_what_the_file_leaves_open(tmp_path):
    grouped = "a\tyield\nA\t1,234\nB\t1,456\n"
    assert read(tmp_path, grouped, decimal=".").values.tolist() == [1234, 1456]
    assert read(tmp_path, grouped, decimal=",").values.tolist() == [1.234, 1.456]
    assert read(tmp_path, "45,5\n47,25\n", decimal=",").values.tolist() == [45.5, 47.25]
    assert read(tmp_path, "1.5 7\n2.5 9\n3.5 4\n", 2).values.tolist() == [7, 9, 4]
    russian = CLEAN.replace("yield", "предел").encode("cp1251")
    assert read(tmp_path, russian, "предел").values.tolist() == VALUES


def test_a_wrong_or_double_name_is_refused(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'yield'"):
        read(tmp_path, CLEAN, "yeild")
    with pytest.raises(InputError, match="2 columns named"):
        read(tmp_path, "x,x\n1.5,2\n2.5,3\n", "x")


def test_rows_that_are_passed_over_are_named(tmp_path):
    column = read(tmp_path, CLEAN.replace("47.25", "") + "Mean,380.2\n")
    assert len(column.values) == 3
    assert ["row 3" in column.notes[0], "row 6" in column.notes[1]] == [True, True]


@given(st.floats(-1e12, 1e12), st.sampled_from([",", " ", "'", "\u202f", ""]))
def test_grouped_numbers_read_back(value, group):
    english = f"{value:,.2f}"
    assert to_number(english.replace(",", group), ".") == float(f"{value:.2f}")
    german = english.translate({ord(","): group.replace(",", "."), ord("."): ","})
    assert to_number(german, ",") == float(f"{value:.2f}")


@given(text=st.text('01.,;\t\n\r "#x-', max_size=60), column=st.sampled_from([None, "x", "1"]))
def test_any_text_gives_numbers_or_a_message(tmp_path_factory, text, column):
    try:
        values = read(tmp_path_factory.getbasetemp(), text, column).values
    except InputError as error:
        assert "tests.csv" in str(error)
    else:
        assert len(values) and np.isfinite(values).all()
