import numpy as np
import pytest

from reliability_fem.errors import InputError
from tests.fem.mesh.io.checks import CUBE, CUBE_EDGES, boundary_boxes, box, opened, zone_volumes


def card(style, name, *fields):
    count, width, mark = (4, 16, "*") if style == "large" else (8, 8, "+")
    rows = [fields[k : k + count] for k in range(0, len(fields), count)]
    heads = [name + "*" * (style == "large"), *[mark] * (len(rows) - 1)]
    for head, row in zip(heads, rows, strict=True):
        if style == "free":
            yield ",".join(map(str, [head, *row])) + "\n"
        else:
            yield f"{head:8}" + "".join(f"{field:>{width}}" for field in row) + "\n"


def deck(style, *cards):
    lines = (line for fields in cards for line in card(style, *fields))
    return f"SOL 101\nCEND\nSET 1 = 1,2\nBEGIN BULK\n{''.join(lines)}ENDDATA\n"


def grids(points, system=""):
    return [("GRID", n, system, *(f"{100 * x:.2f}-2" for x in p)) for n, p in enumerate(points, 1)]


BRICK = ("CHEXA", 1, 4, *range(1, 9))


@pytest.mark.parametrize("style", ["small", "large", "free"])
def test_properties_materials_and_constraints_in_each_format_of_field(tmp_path, style):
    cards = [BRICK, ("CPYRAM", 2, 5, 5, 6, 7, 8, 9), ("CQUAD4", 3, 6, 1, 2, 6, 5)]
    cards += [("PSOLID", 4, 1), ("PSOLID", 5, 1), ("SPC1", 2, 123, 1, "THRU", 4), ("CONM2", 9, 9)]
    text = '$HMNAME PROP     5"Roof" 5\n' + deck(style, *grids([*CUBE, [0.5, 0.5, 4]]), *cards)
    level = opened(tmp_path / "a.bdf", text)
    assert zone_volumes(level) == {"4": 1, "Roof": 1, "material_1": 2}
    assert boundary_boxes(level) == {"6": ([0, 0, 0], [1, 0, 1]), "spc_2": ([0, 0, 0], [1, 1, 0])}
    assert "1 CONM2 card(s) were left out" in level.notes[0]


@pytest.mark.parametrize("is_partial", [False, True])
def test_mid_side_nodes_shape_their_own_edge_even_if_others_are_missing(tmp_path, is_partial):
    middles = CUBE[CUBE_EDGES].mean(axis=1)
    middles[4] = [-0.1, -0.1, 0.5]
    nodes = [n if n == 13 or not is_partial else "" for n in range(9, 21)]
    text = deck("small", *grids([*CUBE, *middles]), (*BRICK, *nodes))
    level = opened(tmp_path / "a.nas", text, refinements=1)
    assert np.linalg.norm(level.points - middles[:, None], axis=2).min(axis=1).max() < 1e-12


def test_grid_points_in_nested_systems_and_an_included_file(tmp_path):
    sector = [[1, 0, 0], [2, 0, 0], [2, 90, 0], [1, 90, 0]]
    (tmp_path / "grids.blk").write_text(
        "".join(line for fields in grids(sector, 2) for line in card("free", *fields))
    )
    shifted = ("CORD2R", 1, "", 10.0, 0.0, 0.0, 10.0, 0.0, 1.0, 11.0, 0.0, 0.0)
    turned = ("CORD2C", 2, 1, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 1.0, 0.0)
    text = deck("small", shifted, turned, ("CQUAD4", 1, 1, 1, 2, 3, 4))
    level = opened(tmp_path / "a.bdf", text.replace("ENDDATA", "include 'grids.blk'\nENDDATA"))
    assert box(level.points) == ([8, 0], [10, 2])
    assert level.volumes.sum() == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (deck("small", *grids(CUBE), BRICK)[:-9], "no ENDDATA"),
        (deck("small", *grids(CUBE[:7]), BRICK), "GRID 8, which it lacks"),
        (deck("small", *grids(CUBE), *grids(CUBE), BRICK), "GRID 1 twice"),
        (deck("small", *grids(CUBE, 3), BRICK), "coordinate system 3"),
        (deck("small", *grids(CUBE), BRICK, ("CIHEX1", 2)), "CIHEX1 cards"),
        (deck("free", *grids(CUBE), ("=", "*1"), BRICK), "must be written out"),
        ("1 2 3", "no GRID card"),
    ],
)
def test_what_cannot_be_read_is_refused_with_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        opened(tmp_path / "a.bdf", text)
