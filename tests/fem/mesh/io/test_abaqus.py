import pytest

from reliability_fem.errors import InputError
from tests.fem.mesh.io.checks import CUBE, boundary_boxes, box, opened, zone_volumes

NODES = "".join(f"{10 * n}, {x}, {y}, {z}\n" for n, (x, y, z) in enumerate(CUBE, 1))
BRICK = f"""*Node, nset=Nall
{NODES}*Element, type=C3D8RH, elset=Eall
7, 10, 20, 30, 40,
50, 60, 70, 80
"""
STRIP = """*NODE
1, 0, 0
2, 1, 0
3, 2, 0
4, 0, 1
5, 1, 1
6, 2., 1.D0,
99, 5, 5
*ELEMENT, TYPE=CPE4R, ELSET=Clay
1, 1, 2, 5, 4
*ELEMENT, TYPE=CPE3,
  ELSET="Sand, dense"
2, 2, 3, 6
** a comment
3, 2, 6, 5
"""


def test_sets_surfaces_and_materials_become_groups(tmp_path):
    sets = """*Nset, nset=Base, generate
1, 3
*Nset, nset=seam
2, 5,
*Nset, nset=Tip
6
*Nset, nset=corners
1, tip
*Nset, nset=Clay, elset=CLAY
*Elset, elset=_right_S2, internal
2
*Surface, name=right
_RIGHT_S2, S2
*Surface, name=skin
clay,
*Solid Section, elset=clay, material=Soft
*Element, type=SPRINGA
50, 6, 99
"""
    level = opened(tmp_path / "a.inp", STRIP + sets)
    assert zone_volumes(level) == {"Clay": 1, "Sand, dense": 1, "Soft": 1}
    assert boundary_boxes(level) == {
        "Base": ([0, 0], [2, 0]),
        "seam": ([1, 0], [1, 1]),
        "right": ([2, 0], [2, 1]),
        "skin": ([0, 0], [1, 1]),
    }
    assert len(level.boundary("skin")) == 3
    points = {name: rows.tolist() for name, rows in level.named_points.items()}
    assert points == {"Tip": [[2, 1]], "corners": [[0, 0], [2, 1]]}
    assert "1 SPRINGA element(s) were left out" in level.notes[0]


def test_the_faces_of_a_brick_and_a_node_set_along_an_edge(tmp_path):
    faces = "".join(f"*Surface, name=S{k}\n7, S{k}\n" for k in range(1, 7))
    level = opened(tmp_path / "a.inp", f"{BRICK}{faces}*Nset, nset=hinge\n10, 50\n")
    middles = [[sum(ends) for ends in zip(*b, strict=True)] for b in boundary_boxes(level).values()]
    assert middles == [[1, 1, 0], [1, 1, 2], [1, 0, 1], [2, 1, 1], [1, 2, 1], [0, 1, 1]]
    assert box(level.points[level.named_edges["hinge"]]) == ([0, 0, 0], [0, 0, 1])


def test_instances_are_moved_and_then_turned_and_files_are_included(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "Brick.inc").write_text(BRICK)
    text = r"""*Part, name=P
*Include, input=parts\Brick.inc
*End Part
*Assembly, name=A
*Instance, name=One, part=p
*End Instance
*Instance, name=Two, part=P
5., 0., 0.
0., 0., 0., 0., 0., 2., 90.
*End Instance
*Nset, nset=tip, instance=two
70
*Surface, name=top
One.Eall, S2
*End Assembly
"""
    level = opened(tmp_path / "a.inp", text)
    assert zone_volumes(level) == {"One.Eall": 1, "Two.Eall": 1, "One": 1, "Two": 1}
    assert box(level.points[level.cells[level.zone("Two")]]) == ([-1, 5, 0], [0, 6, 1])
    assert level.position("tip") == pytest.approx([-1, 6, 1])
    assert boundary_boxes(level) == {"top": ([0, 0, 1], [1, 1, 1])}


def test_a_local_system_moves_the_nodes_that_follow(tmp_path):
    level = opened(tmp_path / "a.inp", f"*System\n1, 2, 3, 1, 3, 3\n1, 2, 9\n{BRICK}")
    assert box(level.points) == ([1, 2, 3], [2, 3, 4])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (STRIP + "*NGEN\n1, 9\n", r"\*NGEN \(line 16 of a.inp\)"),
        (STRIP + "4, 2, 3\n", "element 4 does not have 3 nodes"),
        (STRIP + "4, 2, 3, 77\n", "node 77, which it lacks"),
        (STRIP + "*Nset, nset=a\nnothing\n", "it lacks 'nothing'"),
        (STRIP + "*Surface, name=a\n2, S4\n", "a side that a triangle lacks"),
        (STRIP + "*Include, input=a.inp\n", "includes itself"),
        (STRIP + "*Include, input=b.inp\n", r"b\.inp, which is missing"),
        (STRIP.replace("CPE3", "U1"), "unknown type 'U1'"),
        (STRIP.replace("1.D0", "<height>"), "'<height>' is not a number"),
        ("*Part, name=a\n" + STRIP, "cut short"),
        (
            f"*Node\n{NODES}*Element, type=S4R\n1, 10, 20, 30, 40\n2, 10, 20, 60, 50",
            "shells are not",
        ),
        ("just words", r"no \*Node"),
    ],
)
def test_what_cannot_be_read_is_refused_with_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        opened(tmp_path / "a.inp", text)
