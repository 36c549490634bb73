import numpy as np
import pytest
from scipy import stats

from reliability_fem.errors import InputError
from reliability_fem.fem.coefficients.discrete import DiscreteField
from reliability_fem.fem.coefficients.field import Field
from reliability_fem.fem.mesh import mesh_hierarchy

OPTIONS = {"name": "k", "mean": 2, "cov": 0.5, "length": 0.5, "n_terms": 2}
ROWS = ((0.25, 0.5, 3.1), (0.75, 0.4, 0.8), (0.5, 0.95, 1.7))


@pytest.fixture(scope="module")
def square():
    return mesh_hierarchy("rectangle", divisions=3)


def table(header, line):
    return header + "".join(
        line.format(x=x, y=y, k=k, n=n) + "\n" for n, (x, y, k) in enumerate(ROWS)
    )


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (table("", "{x} {y} {k}"), {}),
        (table("borehole,easting,northing,K\n", "B{n},{x},{y},{k}"), {}),
        (table("k (m/day);Y;X;depth\n", "{k};{y};{x};1{n}").replace(".", ","), {}),
        (table("no,e,n,K\n", "{n},{x},{y},{k}"), {"columns": ["e", "n", 4]}),
    ],
)
def test_the_columns_are_found_by_name_or_by_place(square, tmp_path, text, options):
    (tmp_path / "logs.csv").write_text(text)
    field = DiscreteField(Field(**OPTIONS, measurements=tmp_path / "logs.csv", **options), square)
    assert field.zones[0].field.measurements == ROWS
    assert "logs.csv: read 3 measurement(s) of the field k from the columns" in field.notes()[1]


def test_a_workbooks_notes_reach_the_result(square, tmp_path):
    from openpyxl import Workbook

    book = Workbook()
    for row in (("x", "y", "k"), *ROWS, (0.1, 0.1, None)):
        book.active.append(row)
    book.save(tmp_path / "logs.xlsx")
    field = DiscreteField(Field(**OPTIONS, measurements=str(tmp_path / "logs.xlsx")), square)
    assert field.zones[0].field.measurements == ROWS
    assert "logs.xlsx: Passed over row 5" in field.notes()[-1]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (table("no,e,n,K\n", "{n},{x},{y},{k}"), {}, "columns = ..x., .y., .k.."),
        (table("x,y,z\n", "{x},{y},{k}"), {}, "Say which hold"),
        (table("x,y,k\n", "{x},{y},{k}"), {"columns": ["x", "k"]}, "needs 2 for the coordinates"),
        (table("x,y,k\n", "{x},{y},-{k}"), {}, "lognormal field is positive"),
        ("", {}, "logs.csv: The file is empty"),
    ],
)
def test_a_table_in_doubt_is_refused(square, tmp_path, text, options, message):
    (tmp_path / "logs.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        DiscreteField(Field(**OPTIONS, measurements=tmp_path / "logs.csv", **options), square)


@pytest.mark.parametrize(
    "options",
    [
        {"mean": "2 + x"},
        {"mean": "m + x"},
        {"distribution": "gamma", "mean": "m"},
        {"distribution": "beta", "lower": 0, "upper": 5},
        {"distribution": "normal", "mean": "m", "lower": 0},
    ],
)
def test_any_field_passes_through_its_measurements(square, options):
    rows = np.column_stack([square.levels[0].centroids[[2, 11]], [3.1, 0.8]])
    field = Field(**OPTIONS | options, measurements=rows)
    discrete = DiscreteField(field, square, {"m": stats.uniform(1, 2)})
    values = discrete.rows(np.eye(2), 0, np.array([[1.2], [2.7]]), "k")
    assert values[:, [2, 11]] == pytest.approx(np.tile([3.1, 0.8], (2, 1)), rel=1e-5)
    is_noted = any("do not update the distribution of m" in note for note in discrete.notes())
    assert is_noted == ("m" in str(options.get("mean")))
