import shutil
from pathlib import Path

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


def grid(kind, rows, points, tags=None):
    values = "" if tags is None else f'<Attribute Center="Cell">{item(tags)}</Attribute>'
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
