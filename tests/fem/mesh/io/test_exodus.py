import h5py
import numpy as np
import pytest
from scipy.io import netcdf_file

from reliability_fem.errors import InputError
from tests.fem.mesh.io.checks import CUBE, CUBE_EDGES, boundary_boxes, opened, zone_volumes


def names(*words):
    return np.array(words, "S33").view("S1").reshape(len(words), 33)


def write(path, points, blocks, is_hdf5=False, **arrays):
    arrays |= {"coord": np.transpose(points).astype(float)}
    arrays |= {f"connect{k}": rows for k, (_, rows) in enumerate(blocks, 1)}
    with h5py.File(path, "w") if is_hdf5 else netcdf_file(path, "w") as file:
        for key, values in arrays.items():
            values = np.array(values, "i4" if np.array(values).dtype.kind == "i" else None)
            types = {"elem_type": np.bytes_(blocks[int(key[7:]) - 1][0])} if "nect" in key else {}
            if is_hdf5:
                file.create_dataset(key, data=values).attrs.update(types)
                continue
            axes = [f"{key}_{k}" for k in range(values.ndim)]
            for axis, size in zip(axes, values.shape, strict=True):
                file.createDimension(axis, size)
            variable = file.createVariable(key, values.dtype, axes)
            variable[:] = values
            variable._attributes.update({k: bytes(v) for k, v in types.items()})
    return path


def side_sets(sides, element=1):
    pairs = [{f"elem_ss{k}": [element], f"side_ss{k}": [s]} for k, s in enumerate(sides, 1)]
    return {key: value for pair in pairs for key, value in pair.items()}


@pytest.mark.parametrize("is_hdf5", [False, True])
def test_blocks_and_sets_keep_their_names_and_numbers(tmp_path, is_hdf5):
    points = [[0, 0], [1, 0], [1, 1], [0, 1], [2, 0]]
    blocks = [("SHELL4", [[1, 2, 3, 4]]), ("TRI3", [[2, 5, 3]])]
    groups = {"eb_prop1": [10, 20], "eb_names": names("", "toe"), "ns_prop1": [7, 8]}
    groups |= {"ss_prop1": [7], "elem_ss1": [1, 2], "side_ss1": [3, 1]}
    file = write(tmp_path / "a.e", points, blocks, is_hdf5, node_ns1=[1, 4], node_ns2=[5], **groups)
    level = opened(file, zones={"fill": 20})
    assert zone_volumes(level) == {"10": 1, "toe": 0.5, "fill": 0.5}
    assert boundary_boxes(level) == {"7": ([0, 0], [2, 0]), "nodeset_7": ([0, 0], [0, 1])}
    assert level.position("nodeset_8").tolist() == [2, 0]


@pytest.mark.parametrize(
    ("name", "corners", "sides"),
    [  # the nodes of each side, as the Exodus manual lists them
        ("HEX8", range(8), "1265 2376 3487 1584 1432 5678"),
        ("TETRA", [0, 1, 3, 4], "124 234 143 132"),
        ("WEDGE6", [0, 1, 3, 4, 5, 7], "1254 2365 1463 132 456"),
        ("PYRAMID5", range(5), "125 235 345 415 1432"),
        ("QUAD4", range(4), "12 23 34 41"),
        ("TRI3", range(3), "12 23 31"),
    ],
)
def test_sides_are_numbered_as_in_the_manual(tmp_path, name, corners, sides):
    points, sides = CUBE[list(corners)], sides.split()
    blocks = [(name, [np.arange(len(points)) + 1])]
    level = opened(write(tmp_path / "a.exo", points, blocks, **side_sets(range(1, len(sides) + 1))))
    for number, side in enumerate(sides, 1):
        found = level.points[np.unique(level.facets[level.boundary(str(number))])]
        assert sorted(found.tolist()) == sorted(
            points[[int(n) - 1 for n in side], : level.dimension].tolist()
        )


def test_a_triangle_in_space_counts_its_two_faces_first(tmp_path):
    file = write(tmp_path / "a.g", CUBE[:3], [("TRI3", [[1, 2, 3]])], **side_sets([3]))
    assert boundary_boxes(opened(file)) == {"1": ([0, 0], [1, 0])}


def test_the_nodes_of_a_second_order_brick_are_put_in_order(tmp_path):
    centres = (
        0.5 + np.array([[0, 0, 0], *(s * np.eye(3)[k] for k in (2, 0, 1) for s in (-1, 1))]) / 2
    )
    points = np.vstack([CUBE, CUBE[CUBE_EDGES].mean(axis=1), centres])
    points[8:] += np.random.default_rng(0).uniform(-0.02, 0.02, (19, 3))
    file = write(tmp_path / "a.exo", points, [("HEX27", [np.arange(27) + 1])])
    fine = opened(file, refinements=1).points
    assert (
        np.linalg.norm(fine - points[:, None], axis=2).min(axis=1)[np.arange(27) != 20].max()
        < 1e-12
    )


def test_what_cannot_be_read_is_refused_with_the_cause(tmp_path):
    with pytest.raises(InputError, match="type NSIDED"):
        opened(write(tmp_path / "a.exo", CUBE, [("NSIDED", [1, 2, 3])]))
    file = write(tmp_path / "a.exo", CUBE, [("HEX", [np.arange(8) + 1])], **side_sets([7]))
    with pytest.raises(InputError, match="a side that a HEX element lacks"):
        opened(file)
    file.write_bytes(file.read_bytes()[:-20])
    with pytest.raises(InputError, match="cut short"):
        opened(file)
    with pytest.raises(InputError, match="no Exodus file"):
        opened(file, "some text")
