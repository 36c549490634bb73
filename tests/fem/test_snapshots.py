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
