import codecs
import contextlib
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reliability_fem.errors import InputError
from reliability_fem.fem.mesh import mesh_hierarchy
from reliability_fem.fem.mesh.io.gmsh import read_gmsh
from tests.fem.mesh.cases import FILES, SQUARE, write_text
from tests.support import ROOT

FORMATS = ["text_22", "text_41", "binary_22", "binary_41", "save_all", "partitioned"]
FORMATS += ["parametric_22", "parametric_binary_22", "partitioned_22"]


def check_strip(level, n_cells=16):
    assert (level.dimension, level.n_cells) == (2, n_cells)
    assert level.volumes.sum() == pytest.approx(2)
    assert level.boundary_ids == {"left": 1, "ends": 2, "seam": 3, "9": 9}
    middles = {name: level.points[level.facets[f]].mean(1) for name, f in level.boundaries.items()}
    assert sorted(middles["ends"][:, 0]) == pytest.approx([0, 0, 2, 2])
    assert middles["left"][:, 0] == pytest.approx([0, 0])
    assert middles["seam"][:, 0] == pytest.approx([1, 1])
    assert middles["9"][:, 1] == pytest.approx([1] * 4)
    assert np.array_equal(level.zones["grès fin"], np.flatnonzero(level.centroids[:, 0] < 1))
    assert len(level.zones["all"]) == n_cells


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_cells_and_groups(name):
    check_strip(mesh_hierarchy(FILES / f"{name}.msh").levels[0])


def test_quadrilaterals_and_hexahedra():
    check_strip(mesh_hierarchy(FILES / "quadrilaterals.msh").levels[0], n_cells=8)
    for level in mesh_hierarchy(FILES / "hexahedra.msh", refinements=1).levels:
        assert level.volumes.sum() == pytest.approx(3)
        assert level.volumes @ level.centroids / 3 == pytest.approx([7 / 9, 4 / 9, 1])
        assert not level.points[level.facets[level.boundary("base")], 2].any()


@pytest.mark.parametrize("name", ["text_22", "text_41"])
@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", " \n\n").rstrip().encode(),
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.encode("utf-32"),
        lambda text: text.encode("cp1252"),
        lambda text: re.sub(r"(0\.\d{5,})", r"\1D+00", text).encode(),
        lambda text: f"$Comments\nThe $Nodes are in metres\n$EndComments\n{text}".encode(),
    ],
)
def test_a_file_saved_again_by_an_editor(tmp_path, name, resave):
    (tmp_path / "A.MSH").write_bytes(resave((FILES / f"{name}.msh").read_text("utf-8")))
    check_strip(mesh_hierarchy(tmp_path / "A.MSH").levels[0])


def test_a_mesh_with_no_groups_loads_and_says_how_to_name_a_boundary():
    level = mesh_hierarchy(FILES / "no_groups.msh").levels[0]
    assert (level.n_cells, level.boundaries, level.zones) == (16, {}, {})
    with pytest.raises(InputError, match=r"'left'.*names none.*boundaries = "):
        level.boundary("left")


def test_a_misspelt_boundary_is_refused_with_those_that_exist():
    with pytest.raises(InputError, match=r"Did you mean 'left'.*left, ends, seam, 9"):
        mesh_hierarchy(FILES / "text_41.msh").levels[0].boundary("lfet")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("no_cells.msh", "has no surface.*put every surface"),
        ("no_volume.msh", "has no volume.*every volume"),
        ("split_22_1.msh", "only partition 1.*part_split"),
        ("split_22_2.msh", "only partition 2.*part_split"),
        ("split_41_1.msh", "only partition 1.*part_split"),
        ("split_41_2.msh", "only partition 2.*part_split"),
        ("text_14.msh", "does not exist. Did you mean 'text_41.msh'"),
        ("meshio_cells.h5", "format is not supported"),
        (".", "is a folder"),
    ],
)
def test_refusals_name_the_cause_and_the_remedy(name, message):
    with pytest.raises(InputError, match=message):
        mesh_hierarchy(FILES / name)


@pytest.mark.parametrize(
    ("nodes", "elements"),
    [
        (["0 0 0", "1 0 0", "3 0 0"], ["1 7 1 2", "1 7 2 3"]),
        (["0 0 0", "0 0 1", "0 0 3"], ["1 0 1 2", "1 0 2 3"]),
        (["0 0 0", "0 1 0", "0 3 0"], ["15 5 1", "1 7 1 2", "1 7 2 3"]),
    ],
    ids=["bar", "column with no groups", "column with a named end"],
)
def test_a_1d_mesh_loads(tmp_path, nodes, elements):
    level = mesh_hierarchy(write_text(tmp_path, nodes, elements)).levels[0]
    assert sorted(level.volumes) == [1, 2]


def test_a_lone_face_that_passes_for_a_plane_mesh_is_explained_when_it_is_used(tmp_path):
    level = mesh_hierarchy(write_text(tmp_path, SQUARE, ["2 7 1 2 3"])).levels[0]
    with pytest.raises(InputError, match=r"'7' is a zone of this 2D mesh.*has no volume"):
        level.boundary("7")


def test_cells_that_a_count_or_a_second_mesh_would_hide_are_refused(tmp_path):
    text = write_text(tmp_path, SQUARE, ["2 0 1 2 3", "2 0 1 3 4"]).read_bytes()
    with pytest.raises(InputError, match="Elements has more numbers than it announces"):
        read_gmsh(text.replace(b"$Elements\n2", b"$Elements\n1"))
    with pytest.raises(InputError, match="several meshes"):
        read_gmsh(text + b"\n" + text)


def test_a_section_in_the_xz_plane_is_a_2d_mesh_without_its_unused_nodes(tmp_path):
    file = write_text(tmp_path, ["0 5 0", "9 9 9", "2 5 0", "0 5 3"], ["2 0 1 3 4"])
    level = mesh_hierarchy(file).levels[0]
    assert sorted(level.points.tolist()) == [[0, 0], [0, 3], [2, 0]]
    assert level.file_axes == "xz"


@given(st.sampled_from(FORMATS), st.floats(0, 0.98))
def test_a_file_cut_short_is_refused(name, share):
    data = (FILES / f"{name}.msh").read_bytes()
    with pytest.raises(InputError):
        read_gmsh(data[: int(share * data.index(b"$EndElements"))])


@settings(max_examples=100)
@given(st.sampled_from(FORMATS), st.integers(0, 5000), st.sampled_from(b"\x00\x7f\xff-9e \n"))
def test_a_damaged_file_never_gives_a_traceback(name, place, byte):
    data = bytearray((FILES / f"{name}.msh").read_bytes())
    data[place % len(data)] = byte
    with contextlib.suppress(InputError):
        mesh = read_gmsh(bytes(data))
        assert mesh.cells.max() == len(mesh.points) - 1


@pytest.mark.parametrize(
    ("name", "volume"),
    [
        ("square", 1),
        ("aquifer", 200_000),
        ("dam", 2500),
        ("plate", 2 - 0.04 * np.pi),
        ("plate_3d", 0.2 * (2 - 0.04 * np.pi)),
    ],
)
def test_our_own_meshes_are_whole_and_fully_named(name, volume):
    meshes = mesh_hierarchy(ROOT / "meshes" / f"{name}.msh")
    level = meshes.levels[0]
    assert level.volumes.sum() == pytest.approx(volume, rel=3e-3)
    assert np.isin(level.exterior_facets, np.concatenate([*level.boundaries.values()])).all()
    assert sum(map(len, level.zones.values())) == level.n_cells
    assert not meshes.warnings


@pytest.mark.parametrize("name", ["a.msh", "a.xdmf"])
def test_an_empty_file_is_called_empty(tmp_path, name):
    (tmp_path / name).touch()
    with pytest.raises(InputError, match="It is empty"):
        mesh_hierarchy(tmp_path / name)
