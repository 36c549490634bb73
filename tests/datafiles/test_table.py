"""Tables as laboratories, R, pandas, NumPy and instruments write them. The data are synthetic."""

import io
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reliability_fem import InputError, read_column
from reliability_fem.datafiles.column import read_columns

FY = [402.3, 388.9, 415.0, 397.4, 409.8, 391.6, 420.1, 404.7, 385.2, 399.5]  # mean 401.45
NAMES = "Alder Birch Cedar Elm Fir Hazel Larch Maple Oak Pine".split()  # noqa: SIM905


def rows(line):
    cells = ({"i": i, "fy": fy, "fu": round(1.3 * fy, 1)} for i, fy in enumerate(FY, start=1))
    return "".join(
        line.format(**c, j=c["i"] - 1, t=8 + c["i"] / 4, name=NAMES[c["i"] - 1]) + "\n"
        for c in cells
    )


def savetxt(**options):
    text = io.StringIO()
    np.savetxt(text, np.c_[np.arange(10) / 4, FY, np.multiply(FY, 1.3)], **options)
    return text.getvalue()


def commas(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text)


CLEAN = "id,fy\n" + rows("S{i},{fy}")
WIDE = "t,fy,fu\n" + rows("{t},{fy},{fu}")
SPACED = "id t fy fu\n" + rows("S{i} {t} {fy} {fu}")
FIXED = "specimen       t      fy      fu\n" + rows("Test {i:<3}{t:8.2f}{fy:8.1f}{fu:8.1f}")
PREAMBLE = "".join(f"Setting {name}: on\n" for name in NAMES * 3)

# The text, and what a note must say; None where there is nothing to note.
READ = {
    "R write.table": ('"fy" "fu"\n' + rows('"{i}" {fy} {fu}'), "row names"),
    "R, second column": ('"t"\t"fy"\n' + rows('"{i}"\t{t}\t{fy}'), "row names"),
    "R, named rows": ('"t","fy"\n' + rows('"{name}",{t},{fy}'), "row names"),
    "R, one column": ('"fy"\n' + rows('"{i}" {fy}'), "row names"),
    "R, one bare column": ("fy\n" + rows("{i} {fy}"), "row names"),
    "R, no quotes": ("fy\tfu\n" + rows("{i}\t{fy}\t{fu}"), "row names"),
    "R write.csv": ('"","fy","fu"\n' + rows('"{i}",{fy},{fu}'), None),
    "R write.csv2": (commas('"";"fy";"fu"\n' + rows('"{i}";{fy};{fu}')), None),
    "pandas to_csv": ("\tfy\tfu\n" + rows("{j}\t{fy}\t{fu}"), None),
    "pandas to_string": ("      fy  tensile strength\n" + rows("{j}  {fy}  {fu:16}"), None),
    "savetxt": (savetxt(header="t fy fu"), None),
    "savetxt, a title": (savetxt(header="Tests of fy in the spring\nt fy fu"), "row 1"),
    "savetxt, a footer": (savetxt(header="t fy fu", footer="1 2 3"), "row 12.*comment"),
    "savetxt, commas": (savetxt(header="t fy fu", delimiter=","), None),
    "# names a column": ("# fy fu\n" + rows("{i} {fy} {fu}"), None),
    "specimens with #": ("id,fy\n" + rows("#{i},{fy}"), None),
    "commented out": (CLEAN.replace("S4,", "#S0,999.9\nS4,"), "row 5.*comment"),
    "commented out, spaces": (SPACED.replace("S4 ", "# S0 1 2 3\nS4 "), "row 5.*comment"),
    "padding tabs": ("id\tt\tfy\n" + rows("S{i}\t\t{t}\t{fy}"), "tabs"),
    "tabs pad the header": ("id\t\tfy\tfu\n" + rows("S{i}\t{fy}\t{fu}"), "tabs"),
    "tabs pad some rows": (SPACED.replace(" ", "\t").replace("S3", "S3\t"), "tabs"),
    "closing separators": ("id;fy\n" + rows("S{i};{fy};"), None),
    "a remark with no name": (CLEAN.replace(",", ";").replace("415.0", "415.0;bent"), None),
    "a unit in a name": ("depth (m) fy fu\n" + rows("{t} {fy} {fu}"), None),
    "a space in a name": ("test depth  fy  fu\n" + rows("{t}  {fy}  {fu}"), None),
    "spaces, decimal commas": (commas(SPACED), None),
    "spaces, a title": ("Tensile tests of the spring batch\n" + SPACED, "row 1"),
    "spaces, a summary": (SPACED + "Std dev 11.2\n", "row 12"),
    "fixed width": (FIXED, None),
    "fixed width, a gap": (FIXED.replace("8.75", "    "), None),
    "a long preamble": (PREAMBLE + commas(CLEAN.replace(",", ";")), "rows 1, 2"),
    "unknown units": (CLEAN.replace("S1,", ",kgf/cm2\nS1,"), "row 2.*kgf/cm2.*units"),
    "a mean in Polish": (CLEAN + "Średnia,401.5\nOdchylenie,11.2\n", "rows 12, 13.*summary"),
    "a mean in Chinese": (CLEAN + "平均,401\n", "row 12.*summary"),
    "a mean with no label": (CLEAN + ",401.45\n", "row 12.*summary"),
    "a mean among numbers": (WIDE + "Snitt,401.4,521.9\n", "row 12.*summary"),
    "a mean among names": ("id,fy\n" + rows("{name},{fy}") + "Mean (MPa),401.4\n", "summary"),
    "a mean after a gap": ("fy\n" + rows("{fy}") + "\n401.45\n11.2\n", "rows 13, 14.*summary"),
    "a fractile": (CLEAN + "\n5% fractile,383.0\n", "row 13.*summary"),
    "a mean on top": (CLEAN.replace("S1,", "Mittel,401.45\nS1,"), "row 2.*summary"),
    "an odd first label": (CLEAN.replace("S1,", "pilot,"), "Took row 2"),
    "a list with a gap": ("id,fy\n" + rows("{name},{fy}").replace("Pine", "\nPine"), "Took row 12"),
    "savetxt for MATLAB": (savetxt(header="t fy fu", comments="% "), None),
    "R, a last tab": ("fy\tfu\t\n" + rows("{i}\t{fy}\t{fu}"), "row names"),
    "a group's mean": (CLEAN.replace("S4,", "Serie A,402.07\nS4,"), "row 5.*summary"),
    "a table of statistics": (CLEAN + "\nstatistic,fy\nmean,401.4\nsd,11.2\n", "another table"),
    "another table below": (CLEAN + "\nid,fu\n" + rows("S{i},{fu}"), "rows 13.*another table"),
    "another table above": ("id,fu\n" + rows("S{i},{fu}") + "\n" + CLEAN, "above the header"),
    "a footnote": ("fy\n" + rows("{fy}") + "\nTested at room temperature\n", "row 13"),
    "a second series": (re.sub(r"S([789]|10)", r"Weld-\1", CLEAN), None),
    "a retest": (CLEAN.replace("S10", "S9b"), None),
    "an odd label": (CLEAN.replace("S6", "spare"), "Took row 7"),
    "a gap": (CLEAN.replace("S6", "\nS6"), "Took row 8"),
    "an operator called Max": ("by,fy\n" + rows("Max,{fy}"), None),
    "double spacing": (CLEAN.replace("\n", "\r\r\n"), None),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "tests.txt"


@pytest.mark.parametrize(("text", "note"), READ.values(), ids=READ)
def test_the_values_are_right_and_all_else_is_noted(path, text, note):
    path.write_bytes(text.encode())
    column = read_column(path, "fy")
    assert column.values.tolist() == FY
    assert re.search(note, " ".join(column.notes)) if note else column.notes == ()


REFUSED = {
    "which name is missing?": ("t\tfy\n" + rows("{i}\t{t}\t{fy}"), "Row 2 has 3 cells"),
    "decimal commas": (commas(CLEAN), "Row 2 has 3 cells"),
    "a stray separator": (WIDE.replace(",", ";").replace("8.75", "8;75"), "Row 4 has 4 cells"),
    "a gap among spaces": (SPACED.replace(" 8.75", ""), "Row 4 has 3 cells"),
    "a limit": (CLEAN + "Required,355\n", "row 12.*unlike those above"),
    "no label": (CLEAN + ",383.0\n", "row 12.*unlike those above"),
    "a percentile": (CLEAN + "\nP5,383.0\n", "set row 13.* apart"),
    "a limit below names": ("id,fy\n" + rows("{name},{fy}") + "\nRequirement,355\n", "row 13"),
    "a table with no header": (CLEAN + "\nUltimate\n" + rows("S{i},{fu}"), "again in row 14"),
    "a mean below names": ("id,fy\n" + rows("{name},{fy}") + "Snitt,401.45\n", "12 is the mean"),
    "bare means": ("fy,fu\n" + rows("{fy},{fu}") + "401.45,521.9\n", "Row 12 is the mean"),
    "two tables": (CLEAN + "\n" + CLEAN, "Rows 1 and 13 each head a table"),
    "two savetxt files": (savetxt(header="t fy fu") * 2, "Rows 1 and 12 each head a table"),
    "columns swapped": (WIDE + "t,fu,fy\n" + rows("{t},{fu},{fy}"), "Rows 1 and 12"),
    "censored": (CLEAN.replace("385.2", "<390"), "Row 10.*Censored"),
    "censored beside": ("id,sign,fy\n" + rows("S{i},,{fy}").replace("S2,", "S2,>"), "Row 3.*bound"),
    "mixed units": (
        "fy,unit\n" + rows("{fy},MPa").replace("415.0,MPa", "60.2,ksi"),
        "row 4 in ksi",
    ),
    "transposed": (f"id,{','.join(NAMES)}\nfy,{','.join(map(str, FY))}\n", "run along row 2"),
    "text after a gap": (CLEAN.replace("S6,391.6", "\nS6,broken"), "Row 8.*'broken'"),
}


@pytest.mark.parametrize(("text", "message"), REFUSED.values(), ids=REFUSED)
def test_what_can_be_read_in_two_ways_is_refused(path, text, message):
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        read_column(path, "fy")


def test_a_name_with_a_space_is_found_among_spaces(path):
    path.write_text("id yield stress fu\n" + rows("S{i} {fy} {fu}"))
    assert read_column(path, "yield stress").values.tolist() == FY


def test_columns_are_read_from_the_same_rows(path):
    path.write_text(WIDE.replace("8.75", "") + "Mean,401.45,521.9\n")
    read = read_columns(path, ["fy", 1])
    assert (read.names, read.rows) == (("fy", "t"), (2, 3, *range(5, 12)))
    assert read.values.tolist() == [[FY[n - 2], 8 + (n - 1) / 4] for n in read.rows]


def test_notes_are_logged_for_a_script_that_takes_only_the_values(path, caplog):
    path.write_text(CLEAN + "Mean,401.45\n")
    read_column(path)
    assert "tests.txt: Passed over row 12" in caplog.text


@given(
    seed=st.integers(0, 10**6),
    separator=st.sampled_from([",", ";", "\t", " ", "   ", " | "]),
    label=st.sampled_from(["S{}", "{}", "B-{}a", "2024-03-{:02}"]),
    closing=st.text("abcdefghijklmnopqrstuvwxyzäß", min_size=3, max_size=12),
    statistic=st.sampled_from([np.mean, np.sum, np.median, np.std, np.min]),
)
def test_a_statistic_under_any_name_is_no_measurement(
    tmp_path_factory, seed, separator, label, closing, statistic
):
    rng = np.random.default_rng(seed)
    values = rng.lognormal(4, 0.3, (rng.integers(4, 30), 2)).round(2)
    table = [(label.format(i + 1), *row) for i, row in enumerate(values)]
    table = [("id", "a", "b"), *table, (closing, *statistic(values, axis=0).round(2))]
    path = tmp_path_factory.getbasetemp() / "statistic.txt"
    path.write_text("\n".join(separator.join(map(str, row)) for row in table), encoding="utf-8")
    np.testing.assert_array_equal(read_columns(path, ["a", "b"]).values, values)
