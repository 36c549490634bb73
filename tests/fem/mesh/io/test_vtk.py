import zlib

import meshio
import numpy as np
import pytest

from reliability_fem.errors import InputError
from reliability_fem.fem.mesh import mesh_hierarchy
from tests.fem.mesh.io.checks import CUBE, boundary_boxes, opened, zone_volumes

VOXEL = """# vtk DataFile Version 2.0
a voxel and one of its sides
ASCII
DATASET UNSTRUCTURED_GRID
POINTS 8 float
0 0 0 1 0 0 0 1 0 1 1 0 0 0 1 1 0 1 0 1 1 1 1 1
CELLS 2 14
8 0 1 2 3 4 5 6 7
4 0 1 2 3
CELL_TYPES 2
11 8
CELL_DATA 2
SCALARS layer float
3 4
"""


def write(path, **options):
    cells = [
        ("wedge", [[0, 1, 2, 4, 5, 6]]),
        ("quad", [[0, 1, 5, 4]]),
        ("wedge", [[0, 2, 3, 4, 6, 7]]),
    ]
    arrays = {"material": [[1], [5], [2]], "rank": [[0], [0], [0]], "head": [[0.5], [1.0], [1.0]]}
    meshio.write(path, meshio.Mesh(CUBE, cells, cell_data=arrays), **options)
    return path


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize(("suffix", "kind"), [("vtu", "vtu"), ("vtk", "vtk"), ("vtk", "vtk42")])
def test_the_array_of_materials_gives_the_groups(tmp_path, suffix, kind, binary):
    file = write(tmp_path / f"a.{suffix}", file_format=kind, binary=binary)
    level = opened(file)
    assert zone_volumes(level) == {"1": 0.5, "2": 0.5}
    assert boundary_boxes(level) == {"5": ([0, 0, 0], [1, 0, 1])}
    assert "'material', not 'rank'" in level.notes[0]
    assert zone_volumes(opened(file, tag_arrays="rank")) == {"0": 1}


def test_a_binary_int_has_four_bytes_in_the_newest_legacy_version_too(tmp_path):
    file = write(tmp_path / "a.vtk", binary=True)
    array = b"unit 1 3 int\n" + np.array([7, 1, 8], ">i4").tobytes() + b"\n"
    file.write_bytes(file.read_bytes().replace(b"FieldData 3\n", b"FieldData 4\n" + array))
    assert zone_volumes(opened(file, tag_arrays="unit")) == {"7": 0.5, "8": 0.5}


def test_cells_with_points_of_their_own_are_joined_despite_rounding(tmp_path):
    points = CUBE[[0, 1, 2, 0, 2, 3]] + np.eye(6, 3) * [1e-6, 1e-6, 0]
    meshio.Mesh(points, [("triangle", [[0, 1, 2], [3, 4, 5]])]).write(tmp_path / "a.vtu")
    assert len(opened(tmp_path / "a.vtu").exterior_facets) == 4


def test_voxels_and_an_array_without_a_lookup_table(tmp_path):
    level = opened(tmp_path / "a.vtk", VOXEL)
    assert (zone_volumes(level), boundary_boxes(level)) == ({"3": 1}, {"4": ([0, 0, 0], [1, 1, 0])})


def test_a_structured_grid_in_the_newest_legacy_version(tmp_path):
    text = "# vtk DataFile Version 5.1\n\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 3 2 1\n"
    text += "ORIGIN 0 0 0\nSPACING 2 1 1\nCELL_DATA 2\nFIELD FieldData 1\nunit 1 2 int\n7 8\n"
    assert zone_volumes(opened(tmp_path / "a.vtk", text)) == {"7": 2, "8": 2}


@pytest.mark.parametrize("is_compressed", [False, True])
def test_pieces_with_raw_appended_arrays_are_all_read_and_joined(tmp_path, is_compressed):
    data = b""

    def array(name, kind, values):
        nonlocal data
        raw, start = np.array(values, kind.lower()).tobytes(), len(data)
        packed = zlib.compress(raw) if is_compressed else raw
        sizes = [1, len(raw), len(raw), len(packed)] if is_compressed else [len(raw)]
        data += np.array(sizes, "<u8").tobytes() + packed
        shape = f'NumberOfComponents="{3 if name == "x" else 1}"'
        return (
            f'<DataArray Name="{name}" type="{kind}" {shape} format="appended" offset="{start}"/>'
        )

    def piece(k):
        cells = array("connectivity", "Int64", [0, 1, 2]) + array("offsets", "Int64", [3])
        return (
            '<Piece NumberOfPoints="3" NumberOfCells="1">'
            f"<Points>{array('x', 'Float32', CUBE[[0, k, 2]])}</Points>"
            f"<Cells>{cells}{array('types', 'UInt8', [69])}</Cells><CellData>"
            f"{array('unit', 'Int32', [k])}{array('vtkGhostType', 'UInt8', [0])}</CellData></Piece>"
        )

    packing = 'compressor="vtkZLibDataCompressor"' * is_compressed
    head = f'<VTKFile type="UnstructuredGrid" version="2.2" header_type="UInt64" {packing}>'
    head += (
        f'<UnstructuredGrid>{piece(1)}{piece(3)}</UnstructuredGrid><AppendedData encoding="raw">_'
    )
    (tmp_path / "a.vtu").write_bytes(head.encode() + data + b"\n</AppendedData></VTKFile>")
    (tmp_path / "a.pvtu").write_text(
        '<VTKFile type="PUnstructuredGrid"><Piece Source="a.vtu"/></VTKFile>'
    )
    for name in ("a.vtu", "a.pvtu"):
        meshes = mesh_hierarchy(tmp_path / name)
        assert zone_volumes(meshes.levels[0]) == {"1": 0.5, "3": 0.5}
        assert len(meshes.levels[0].points) == 4
        assert ["2 were merged" in warning for warning in meshes.warnings] == [True]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (VOXEL[: VOXEL.index(" 8\nCELL_DATA")], "Only 1 of its 2 cells"),
        (VOXEL[:120], "cut short"),
        (VOXEL.replace("UNSTRUCTURED_GRID", "POLYDATA"), "not an unstructured grid"),
        (VOXEL.replace("6 7", "6 9"), "a point that it lacks"),
        ("version 1 of git-lfs", "git lfs pull"),
        ("words", "does not start as a VTK file"),
    ],
)
def test_what_cannot_be_read_is_refused_with_the_cause_and_in_silence(tmp_path, capfd, text, cause):
    with pytest.raises(InputError, match=cause):
        opened(tmp_path / "a.vtk", text)
    assert capfd.readouterr() == ("", "")
