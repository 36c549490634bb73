from itertools import product

import meshio
import numpy as np
import pytest

from reliability_fem.errors import InputError
from reliability_fem.fem.mesh import MeshLevel, mesh_hierarchy
from reliability_fem.fem.mesh.io.assemble import assemble
from reliability_fem.fem.mesh.io.elements import Elements
from reliability_fem.fem.mesh.io.high_order import from_vtk
from reliability_fem.fem.mesh.io.topology import SIDES
from tests.fem.mesh.io.checks import CUBE, box, opened, zone_volumes


def block(cell_type, rows, *groups):
    return Elements(cell_type, from_vtk(cell_type, np.array(rows)), list(groups))


def area(level, facets):
    a, b, c = level.points[level.facets[facets].T]
    return np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2


@pytest.mark.parametrize("seed", range(12))
def test_a_grid_of_mixed_solids_is_split_face_to_face_in_any_numbering(seed):
    """Columns of a 3 x 3 x 2 grid are hexahedra, pyramids, prisms or collapsed hexahedra."""
    rng = np.random.default_rng(seed)
    grid = np.array(list(product(range(4), range(4), range(3))), float)
    centres = np.array(list(product(range(3), range(3), range(2)))) + 0.5
    points, shuffled = np.vstack([grid, centres]), rng.permutation(len(grid) + len(centres))
    kinds, blocks = rng.permutation(9).reshape(3, 3) % 4, []
    for k, (x, y, z) in enumerate(centres.astype(int)):
        cube = shuffled[(np.add(CUBE, [x, y, z]) @ [12, 3, 1]).astype(int)]
        pyramids = [[*cube[side], shuffled[len(grid) + k]] for side in SIDES["hexahedron"]]
        cell_type, rows = [
            ("hexahedron", [cube]),
            ("pyramid", pyramids),
            ("prism", cube[[[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]]),
            ("hexahedron", cube[[[0, 1, 2, 2, 4, 5, 6, 6], [0, 2, 3, 3, 4, 6, 7, 7]]]),
        ][kinds[x, y]]
        blocks += [block(cell_type, rows, z), block(cell_type, rows, 7)]
        if x == 0:
            blocks.append(block("quadrilateral", [cube[[3, 7, 4, 0]]], 1))
    inner = ((points > 0) & (points < [3, 3, 2])) & (points % 1 == 0)
    points[:, :2] += inner[:, :2] * rng.uniform(-0.2, 0.2, (len(points), 2))
    level = MeshLevel(assemble(points[np.argsort(shuffled)], blocks, {(2, 1): "left"}))
    assert level.cell_type == "tetrahedron"
    assert zone_volumes(level) == {"0": 9, "1": 9, "7": 18}
    assert area(level, level.exterior_facets) == pytest.approx(42)
    assert area(level, level.boundary("left")) == pytest.approx(6)


def test_a_cell_that_its_lowest_corner_cannot_see_whole_is_split_about_its_centre():
    points = np.vstack([CUBE[:6], [[0.6, 0.6, 0.6], CUBE[7], [0.5, 0.5, -1]]])
    sizes = set()
    for seed in range(8):
        rows = np.random.default_rng(seed).permutation(9)
        cells = [block("hexahedron", [rows[:8]], zone) for zone in (1, 2)]
        cells.append(block("pyramid", [rows[[0, 1, 2, 3, 8]]]))
        level = MeshLevel(assemble(points[np.argsort(rows)], cells, {}))
        assert len(level.exterior_facets) == 14
        sizes.add(len(level.zone("1")))
    assert sizes == {6, 12}


@pytest.mark.parametrize("start", range(4))
def test_a_concave_quadrilateral_is_cut_inside(start):
    points = np.array([[0, 0], [4, -0.5], [3, 0], [4, 0.5], [0, 2]], float)
    points[:4] = np.roll(points[:4], start, axis=0)
    cells = [
        block("quadrilateral", [[0, 1, 2, 3]], 1),
        block("triangle", [[start, (3 + start) % 4, 4]], 2),
    ]
    assert zone_volumes(MeshLevel(assemble(points, cells, {}))) == {"1": 1.5, "2": 4}


def test_a_mixed_xdmf_mesh_keeps_its_groups_and_its_note_reaches_the_hierarchy(tmp_path):
    points = [[0, 0], [1, 0], [1, 1], [0, 1], [2, 0.5]]
    cells = [("quad", [[0, 1, 2, 3]]), ("triangle", [[1, 4, 2]]), ("line", [[0, 3]])]
    mesh = meshio.Mesh(np.array(points, float), cells, cell_data={"tags": [[5], [5], [1]]})
    mesh.write(tmp_path / "a.xdmf", data_format="XML")
    meshes = mesh_hierarchy(tmp_path / "a.xdmf", refinements=1)
    assert zone_volumes(meshes.levels[1]) == {"5": 1.5}
    assert len(meshes.levels[1].boundary("1")) == 2
    assert "1 quadrilateral and 1 triangle cells were split into 3 triangle" in meshes.warnings[0]


@pytest.mark.parametrize("suffix", ["vtu", "xdmf"])
def test_split_cells_of_mixed_order_keep_their_curved_side(tmp_path, suffix):
    points = [[0, 0], [1, 0], [1, 1], [0, 1], [2, 0.5], [0.5, -0.15], [1, 0.5], [0.5, 1], [0, 0.5]]
    cells = [("quad8", [[0, 1, 2, 3, 5, 6, 7, 8]]), ("triangle", [[1, 4, 2]])]
    options = {"data_format": "XML"} if suffix == "xdmf" else {}
    meshio.Mesh(np.pad(points, ((0, 0), (0, 1))), cells).write(tmp_path / f"a.{suffix}", **options)
    level = opened(tmp_path / f"a.{suffix}", refinements=3)
    # The parabola adds 2/3 of 0.15, and its 8 chords miss 1/64 of that.
    assert level.volumes.sum() == pytest.approx(1.5 + 0.1 * 63 / 64)


def test_named_points_and_edges_survive_refinement(tmp_path):
    points = np.vstack([[[9, 9, 9]], CUBE])
    cells = [("hexahedron", [range(1, 9)]), ("line", [[1, 2], [1, 7]]), ("vertex", [[7], [1], [2]])]
    mesh = meshio.Mesh(points, cells, cell_data={"tags": [[1], [2, 3], [4, 5, 5]]})
    mesh.write(tmp_path / "a.vtu")
    meshes = mesh_hierarchy(tmp_path / "a.vtu", refinements=2)
    level = meshes.levels[2]
    assert {name: len(rows) for name, rows in level.named_edges.items()} == {"2": 4}
    assert box(level.points[level.named_edges["2"]]) == ([0, 0, 0], [1, 0, 0])
    assert "'3' does not follow the edges" in meshes.warnings[0]
    assert level.position("4").tolist() == [1, 1, 1]
    with pytest.raises(InputError, match="names 2 points"):
        level.position("5")
