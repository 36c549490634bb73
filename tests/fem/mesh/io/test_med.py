import h5py
import meshio
import numpy as np
import pytest

from reliability_fem.errors import InputError
from tests.fem.mesh.io.checks import CUBE, boundary_boxes, opened, zone_volumes


def test_families_give_overlapping_groups_and_one_may_have_none(tmp_path):
    cells = [("wedge", [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]), ("quad", [[0, 1, 5, 4]])]
    tags = {"cell_tags": [np.array([-1, -2]), np.array([-3])]}
    mesh = meshio.Mesh(CUBE, cells, {"point_tags": np.array([0, 0, 0, 0, 1, 1, 2, 1])}, tags)
    mesh.cell_tags = {-1: ["soil", "clay"], -2: ["soil"], -3: ["front"]}
    mesh.point_tags = {1: ["top"], 2: ["top", "tip"]}
    mesh.write(file := tmp_path / "a.med")
    with h5py.File(file, "a") as content:
        content.create_group("FAS/mesh/ELEME/bare").attrs["NUM"] = -9
    level = opened(file)
    assert zone_volumes(level) == {"soil": 1, "clay": 0.5}
    assert boundary_boxes(level) == {"front": ([0, 0, 0], [1, 0, 1]), "top": ([0, 0, 1], [1, 1, 1])}
    assert level.position("tip").tolist() == [1, 1, 1]

    with h5py.File(file, "a") as content:
        content.copy("ENS_MAA/mesh", "ENS_MAA/other")
    with pytest.raises(InputError, match=r"several meshes \(mesh, other\)"):
        opened(file)
