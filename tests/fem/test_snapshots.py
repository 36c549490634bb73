import resource
from dataclasses import replace

import meshio
import numpy as np
import pytest

import reliability_fem as rf
from reliability_fem.result.records import Snapshot

NAME = 'head <"&>'


def snapshot(**keywords):
    return Snapshot(
        cell_type="triangle",
        points=np.array([[0.0, 0], [1, 0], [0, 1], [1, 1]]),
        cells=np.array([[0, 1, 2], [1, 3, 2]], dtype=np.int32),
        cell_data={"velocity": np.array([[1.0, 2], [3, 4]])},
        point_data={NAME: np.arange(4) / 3},
        **keywords,
    )


def test_another_reader_finds_what_was_written(tmp_path):
    paths = (np.array([[0, 0.5], [0.5, 0.4], [1, 0.5]]), np.array([[0, 0.1], [1, 0.2]]))
    given = snapshot(paths=paths)
    files = rf.fem.write_paraview(given, tmp_path / "new" / "a.vtu")
    assert [file.name for file in files] == ["a.vtu", "a_paths.vtu"]
    grid, lines = map(meshio.read, files)
    np.testing.assert_array_equal(grid.points[:, :2], given.points)
    np.testing.assert_array_equal(grid.cells_dict["triangle"], given.cells)
    np.testing.assert_array_equal(grid.point_data[NAME], given.point_data[NAME])
    np.testing.assert_array_equal(grid.cell_data["velocity"][0], [[1, 2, 0], [3, 4, 0]])
    np.testing.assert_array_equal(lines.points[:, :2], np.vstack(paths))
    assert lines.cells_dict["line"].tolist() == [[0, 1], [1, 2], [3, 4]]
    assert lines.cell_data["particle"][0].tolist() == [1, 1, 2]


def test_a_bad_place_is_refused(tmp_path):
    with pytest.raises(rf.InputError, match=r"ends in \.vtu"):
        rf.fem.write_paraview(snapshot(), tmp_path / "a.xdmf")
    (tmp_path / "file").touch()
    with pytest.raises(rf.InputError, match="Cannot write"):
        rf.fem.write_paraview(snapshot(), tmp_path / "file" / "a.vtu")


@pytest.mark.parametrize(
    ("shape", "cell_type", "edges"),
    [
        ("interval", "interval", [1]),
        ("rectangle", "triangle", [1, 2]),
        ("rectangle", "quadrilateral", [1, 3]),
        ("box", "tetrahedron", [1, 2, 3]),
        ("box", "hexahedron", [1, 3, 4]),
    ],
)
@pytest.mark.parametrize("mirror", [1, -1])
def test_signed_volumes_add_up_to_the_domain(tmp_path, shape, cell_type, edges, mirror):
    level = rf.fem.mesh_hierarchy(shape, divisions=1, refinements=1, cell_type=cell_type).levels[1]
    points = level.points * [mirror, 1, 1][: level.dimension]
    given = Snapshot(
        cell_type=cell_type, points=points, cells=level.vtk_cells, cell_data={}, point_data={}
    )
    grid = meshio.read(*rf.fem.write_paraview(given, tmp_path / "a.vtu"))
    cells = grid.cells[0].data
    corners = grid.points[cells, : level.dimension]
    volumes = np.linalg.det(corners[:, edges] - corners[:, :1])
    assert volumes.sum() == pytest.approx({"triangle": 2, "tetrahedron": 6}.get(cell_type, 1))
    assert np.array_equal(np.sort(cells), np.sort(level.cells))


def test_a_write_that_runs_out_of_room_leaves_both_old_files(tmp_path):
    files = rf.fem.write_paraview(snapshot(paths=(np.eye(2),)), tmp_path / "a.vtu")
    before = [(file, file.read_bytes()) for file in files]
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    larger = replace(snapshot(paths=(np.ones((50_000, 2)),)), cell_data={})
    resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, limits[1]))
    try:
        with pytest.raises(rf.InputError, match=r"Cannot write .*a_paths\.vtu"):
            rf.fem.write_paraview(larger, files[0])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [(file, file.read_bytes()) for file in sorted(tmp_path.iterdir())] == before
