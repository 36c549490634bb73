import shutil
from pathlib import Path

import meshio
import numpy as np
import pytest

from reliability_fem.errors import InputError
from reliability_fem.fem.mesh import mesh_hierarchy

FILES = Path(__file__).parents[1] / "files"
POINTS = [[0, 0], [1, 0], [1, 1], [0, 1]]
# How legacy DOLFIN points from a grid of tags to the mesh's points.
REFERENCE = '<Geometry Reference="XML">/Xdmf/Domain/Grid/Geometry</Geometry>'


def item(rows):
    shape = " ".join(map(str, np.shape(rows)))
    return f'<DataItem Dimensions="{shape}">{" ".join(map(str, np.ravel(rows)))}</DataItem>'


def geometry(points):
    return f"<Geometry>{item(points)}</Geometry>"


def grid(kind, rows, points, **arrays):
    values = "".join(
        f'<Attribute Name="{name}" Center="Cell">{item(tags)}</Attribute>'
        for name, tags in arrays.items()
    )
    return f'<Grid><Topology TopologyType="{kind}">{item(rows)}</Topology>{points}{values}</Grid>'


def write(path, *grids):
    path.write_text(f"<Xdmf><Domain>{''.join(grids)}</Domain></Xdmf>")
    return path


SQUARE = grid("Triangle", [[0, 1, 2], [0, 2, 3]], geometry(POINTS), tags=[0.25, 0.5])


def middle(level, name):
    return level.points[level.facets[level.boundary(name)]].mean(axis=(0, 1)).tolist()


def test_tags_that_refer_to_the_meshs_points_and_a_function_that_is_no_tag(tmp_path):
    sides = grid("PolyLine", [[0, 1], [1, 2], [2, 3]], REFERENCE, tags=[0, -1, 2**32 - 1])
    level = mesh_hierarchy(write(tmp_path / "a.xdmf", SQUARE, sides)).levels[0]
    assert not level.zones
    assert (middle(level, "0"), middle(level, "-1")) == ([0.5, 0], [1, 0.5])
    assert sorted(level.facet_tags.values) == [0, 1, 2]


def test_a_file_of_tags_may_number_its_points_in_its_own_way(tmp_path):
    mesh = write(tmp_path / "a.xdmf", SQUARE)
    own = geometry([[1, 1, 0], [7, 7, 0], [1, 0, 0]])
    tags = write(tmp_path / "b.xdmf", grid("Polyline", [[0, 2]], own, tags=[5]))
    assert middle(mesh_hierarchy([mesh], facet_tags=[tags]).levels[0], "5") == [1, 0.5]
    with pytest.raises(InputError, match="one entry for each of the 2 mesh"):
        mesh_hierarchy([mesh, mesh], facet_tags=tags)
    write(tags, grid("Polyline", [[0, 1]], own, tags=[5]))
    with pytest.raises(InputError, match="has other points"):
        mesh_hierarchy(mesh, facet_tags=tags)
    write(tags, grid("Polyline", [[0, 2], [2, 0]], own, tags=[5]))
    with pytest.raises(InputError, match="1 tags for 2 elements"):
        mesh_hierarchy(mesh, facet_tags=tags)


@pytest.mark.parametrize(
    ("name", "tags"), [("cells", {"facet_tags": FILES / "meshio_facets.xdmf"}), ("mixed", {})]
)
def test_xdmf_from_meshio(name, tags):
    level = mesh_hierarchy(FILES / f"meshio_{name}.xdmf", **tags).levels[0]
    assert (level.dimension, level.n_cells) == (2, 16)
    assert list(level.boundaries) == ["1", "2", "3", "9"]  # strip.geo has a line of 2 reversed
    assert level.points[level.facets[level.boundary("9")], 1].tolist() == [[1, 1]] * 4
    assert np.array_equal(level.zone("1"), np.flatnonzero(level.centroids[:, 0] < 1))


def test_bad_xdmf_is_refused(tmp_path):
    copy = Path(shutil.copy(FILES / "meshio_cells.xdmf", tmp_path))
    with pytest.raises(InputError, match=r"meshio_cells\.h5, which is missing"):
        mesh_hierarchy(copy)
    (tmp_path / "meshio_cells.h5").write_bytes((FILES / "meshio_cells.h5").read_bytes()[:999])
    with pytest.raises(InputError, match="cannot be read"):
        mesh_hierarchy(copy)
    copy.write_text(copy.read_text()[:200])
    with pytest.raises(InputError, match="not valid XDMF"):
        mesh_hierarchy(copy)


def two_triangles(path, **arrays):
    cells = [("triangle", [[0, 1, 2], [0, 2, 3]])]
    data = {name: [np.array(values)] for name, values in arrays.items()}
    meshio.Mesh(np.array(POINTS, float), cells, cell_data=data).write(path, data_format="XML")
    return path


def heights(level):
    return {name: round(3 * level.centroids[cells, 1].sum()) for name, cells in level.zones.items()}


@pytest.mark.parametrize("material", [[7, 8], [7.0, 8.0]])
def test_of_two_cell_arrays_one_must_be_chosen(tmp_path, material):
    file = two_triangles(tmp_path / "a.xdmf", rank=[1, 0], material=material, head=[0.5, 1])
    with pytest.raises(InputError, match=r"zones could come from.*'rank'.*'material'.*tag_arrays"):
        mesh_hierarchy(file)
    assert heights(mesh_hierarchy(file, tag_arrays="material").levels[0]) == {"7": 1, "8": 2}
    with pytest.raises(InputError, match="Did you mean 'material'"):
        mesh_hierarchy(file, tag_arrays="materials")
    with pytest.raises(InputError, match=r"'head' holds 0\.5"):
        mesh_hierarchy(file, tag_arrays="head")
    with pytest.raises(InputError, match="only for an XDMF file"):
        mesh_hierarchy("box", tag_arrays="material")


def test_floats_are_tags_but_properties_vectors_and_copies_do_not_compete(tmp_path):
    others = {"modulus": [2e11, 7e10], "flux": np.zeros((2, 2)), "copy": [1, 2], "k": [np.nan, 1]}
    file = two_triangles(tmp_path / "a.xdmf", material=[1.0, 2.0], **others)
    assert heights(mesh_hierarchy(file).levels[0]) == {"1": 1, "2": 2}


def test_two_sets_of_tags_are_never_merged(tmp_path):
    def file(**wall):
        inlet = grid("PolyLine", [[0, 3]], REFERENCE, inlet=[1])
        walls = grid("PolyLine", [[0, 1]], REFERENCE, **wall)
        return write(tmp_path / "a.xdmf", SQUARE, inlet, walls)

    assert list(mesh_hierarchy(file(wall=[2])).levels[0].boundaries) == ["1", "2"]
    with pytest.raises(InputError, match="two arrays called 'inlet'"):
        mesh_hierarchy(file(inlet=[1]), tag_arrays="inlet")
    with pytest.raises(InputError, match=r"boundaries could come.*both use the number 1"):
        mesh_hierarchy(file(wall=[1]))
    assert middle(mesh_hierarchy(file(wall=[1]), tag_arrays="wall").levels[0], "1") == [0.5, 0]
    both = mesh_hierarchy(file(wall=[1]), tag_arrays=["wall", "inlet"]).levels[0]
    assert (middle(both, "inlet:1"), middle(both, "wall:1")) == ([0, 0.5], [0.5, 0])
    with pytest.raises(InputError, match="no boundary '1'"):
        mesh_hierarchy(file(wall=[1]), tag_arrays=["wall", "inlet"], boundaries={"a": 1})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_file_saved_again_by_an_editor_or_written_by_fortran(tmp_path, encoding):
    cells = grid("Triangle", [[0, 1, 2], [0, 2, 3]], geometry(POINTS), matériau=["0.1D+01", "2"])
    text = f'\r\n<?xml version="1.0" encoding="utf-8"?>\r\n<Xdmf><Domain>{cells}</Domain></Xdmf>'
    (tmp_path / "a.xdmf").write_bytes(text.encode(encoding))
    level = mesh_hierarchy(tmp_path / "a.xdmf", tag_arrays="matériau").levels[0]
    assert heights(level) == {"1": 1, "2": 2}
