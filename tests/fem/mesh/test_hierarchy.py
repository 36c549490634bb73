import gc
import weakref
from itertools import combinations, pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reliability_fem.errors import InputError
from reliability_fem.fem.backend import dolfinx
from reliability_fem.fem.mesh import mesh_hierarchy
from reliability_fem.fem.mesh.arrays import find_sets
from tests.support import ROOT

FILES = Path(__file__).parent / "files"
SHAPES = [
    ("interval", "interval"),
    ("rectangle", "triangle"),
    ("rectangle", "quadrilateral"),
    ("box", "tetrahedron"),
    ("box", "hexahedron"),
]


def as_set(points):
    return set(map(tuple, points.round(9).tolist()))


def edge_lengths(level):
    corners = level.points[level.cells]
    pairs = combinations(range(corners.shape[1]), 2)
    return np.sort([np.linalg.norm(corners[:, a] - corners[:, b], axis=1) for a, b in pairs], 0).T


@pytest.mark.parametrize(("shape", "cell_type"), SHAPES)
def test_refining_a_grid_gives_the_finer_grid(shape, cell_type):
    options = {"cell_type": cell_type, "size": 3.0, "origin": -1.0}
    meshes = mesh_hierarchy(shape, divisions=1, refinements=2, **options)
    refined, direct = meshes.levels[2], mesh_hierarchy(shape, divisions=4, **options).levels[0]
    assert as_set(refined.centroids) == as_set(direct.centroids)
    assert refined.volumes == pytest.approx(3**refined.dimension / refined.n_cells)
    assert len(refined.boundaries) == 2 * refined.dimension
    for name in direct.boundaries:
        middles = [m.points[m.facets[m.boundary(name)]].mean(axis=1) for m in (refined, direct)]
        assert as_set(middles[0]) == as_set(middles[1])
    assert meshes.costs == tuple(2.0 ** (-k * meshes.dimension) for k in (2, 1, 0))


@pytest.mark.parametrize(("shape", "cell_type"), SHAPES)
def test_arrays_are_in_dolfinx_order(shape, cell_type):
    level = mesh_hierarchy(shape, divisions=2, refinements=1, cell_type=cell_type).levels[1]
    constants = dolfinx.fem.functionspace(level.mesh, ("DG", 0))
    assert constants.tabulate_dof_coordinates()[:, : level.dimension] == pytest.approx(
        level.centroids
    )
    linears = dolfinx.fem.functionspace(level.mesh, ("Lagrange", 1))
    corners = linears.tabulate_dof_coordinates()[linears.dofmap.list, : level.dimension]
    assert corners == pytest.approx(level.points[level.cells])
    exterior = dolfinx.mesh.exterior_facet_indices(level.mesh.topology)
    assert np.array_equal(level.exterior_facets, exterior)
    own = level.facet_cells[level.cell_facets] == np.arange(level.n_cells)[:, None, None]
    assert own.any(axis=2).all()


@pytest.mark.parametrize("name", ["dam", "plate_3d"])
def test_children_fill_their_parents_and_inherit_their_groups(name):
    meshes = mesh_hierarchy(ROOT / "meshes" / f"{name}.msh", refinements=1)
    coarse, fine = meshes.levels
    assert coarse.parent_cells is None
    assert fine.volumes == pytest.approx(coarse.volumes[fine.parent_cells] / 2**fine.dimension)
    assert fine.points == pytest.approx(coarse.points[fine.parent_points].mean(axis=1))
    for zone, cells in coarse.zones.items():
        assert np.array_equal(fine.zone(zone), np.flatnonzero(np.isin(fine.parent_cells, cells)))
    for boundary, facets in coarse.boundaries.items():
        children = fine.facets[fine.boundary(boundary)]
        assert len(children) == len(facets) * 2 ** (fine.dimension - 1)
        assert set(fine.parent_points[children].ravel()) == set(coarse.facets[facets].ravel())


def test_triangles_stay_similar_and_tetrahedra_do_not_flatten():
    coarse, fine = mesh_hierarchy(ROOT / "meshes" / "plate.msh", refinements=1).levels
    assert edge_lengths(fine) == pytest.approx(edge_lengths(coarse)[fine.parent_cells] / 2)
    levels = mesh_hierarchy("box", divisions=1, size=[1, 2, 7], refinements=3).levels
    qualities = [(level.volumes / edge_lengths(level)[:, -1] ** 3).min() for level in levels]
    assert all(fine > 0.999 * coarse for coarse, fine in pairwise(qualities))


def test_measures_are_right_where_groups_overlap():
    level = mesh_hierarchy(FILES / "text_22.msh", refinements=1).levels[1]
    form = 1 * level.ds("left") + 10 * level.ds("ends") + 100 * level.ds()
    form += 1000 * level.dx("grès fin") + 10_000 * level.dx("all")
    assert dolfinx.fem.assemble_scalar(dolfinx.fem.form(form)) == pytest.approx(21_621)
    assert np.array_equal(level.facet_tags.find(1), level.boundary("left"))
    with pytest.raises(InputError, match="'seam' lies inside"):
        level.ds("seam")


@pytest.mark.parametrize(("size", "origin"), [(1.0, 0.0), (1e-6, 0.0), (100.0, 5.4e6)])
@pytest.mark.parametrize(("shape", "cell_type"), SHAPES)
def test_points_are_located_at_any_scale(shape, cell_type, size, origin):
    options = {"cell_type": cell_type, "size": size, "origin": origin}
    level = mesh_hierarchy(shape, divisions=3, **options).levels[0]
    for cell in range(0, level.n_cells, 7):
        assert level.cells_at(level.centroids[cell]).tolist() == [cell]
    for point in range(0, len(level.points), 5):
        touching = np.flatnonzero((level.cells == point).any(axis=1))
        assert np.array_equal(level.cells_at(level.points[point]), touching)
    with pytest.raises(InputError, match="outside"):
        level.locate([origin - 1e-7 * size] * level.dimension)


def test_a_point_in_a_hole_is_refused_with_its_coordinates():
    level = mesh_hierarchy(ROOT / "meshes" / "plate.msh").levels[0]
    with pytest.raises(InputError, match=r"The probe \(1\.14, 0\.64\) is outside.*nearest vertex"):
        level.locate((1.14, 0.64), "The probe")
    with pytest.raises(InputError, match="must be 2 finite"):
        level.locate((1, 2, 3))


def test_boundaries_and_zones_named_by_position():
    level = mesh_hierarchy(
        FILES / "no_groups.msh",
        refinements=1,
        boundaries={"ends": [{"x": 0}, lambda x: x[0] > 1.9], "inlet": {"x": [0, 0.5], "y": 1}},
        zones={"lens": {"x": [1.5, 2], "y": [0, 0.5]}},
    ).levels[1]
    assert (len(level.boundary("ends")), len(level.boundary("inlet"))) == (8, 2)
    assert level.volumes[level.zone("lens")].sum() == pytest.approx(0.25)


def test_a_region_may_give_a_groups_number_or_a_rounded_coordinate():
    level = mesh_hierarchy(FILES / "text_41.msh", boundaries={"inlet": 2}).levels[0]
    assert np.array_equal(level.boundary("inlet"), level.boundary("ends"))
    regions = {"end": {"x": 0.333333}, "lid": {"y": 1e-6}}
    level = mesh_hierarchy("rectangle", size=[1 / 3, 1], boundaries=regions).levels[0]
    assert np.array_equal(level.boundary("end"), level.boundary("right"))
    film = mesh_hierarchy("rectangle", size=[1e5, 1e-6], boundaries={"lid": regions["lid"]})
    assert len(film.levels[0].boundary("lid")) == len(film.levels[0].boundary("top")) == 4


def test_a_list_of_meshes_is_a_hierarchy_that_is_not_nested():
    files = [FILES / "quadrilaterals.msh", FILES / "text_41.msh"]
    meshes = mesh_hierarchy(files, refinements=1, costs=[1, 3, 20])
    assert [level.n_cells for level in meshes.levels] == [8, 16, 64]
    assert meshes.levels[1].parent_cells is None and meshes.costs == (1, 3, 20)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("rectangel", {}, "Did you mean 'rectangle'"),
        (3, {}, "must be a file"),
        ([], {}, "at least one"),
        ("box", {"size": [1, 2]}, "each of its 3 axes"),
        ("box", {"divisions": 0}, "divisions must be at least 1"),
        ("box", {"cell_type": "triangle"}, "tetrahedron, hexahedron"),
        ("box", {"refinements": -1}, "refinements must be at least 0"),
        ("box", {"costs": [0]}, "costs must be above 0"),
        ("box", {"costs": [1, 2]}, "each of the 1 levels"),
        ("rectangle", {"boundaries": {"a": {"x": 0.5}}}, "holds no whole outer facet"),
        ("rectangle", {"zones": {"a": {"z": 0.5}}}, "Unknown axis in zones.a: 'z'"),
        ("rectangle", {"boundaries": ["left"]}, "must map names to regions"),
        (FILES / "text_41.msh", {"divisions": 3}, "only for a built-in shape"),
        ([FILES / "text_41.msh", FILES / "quadrilaterals.msh"], {}, "coarse to fine"),
        ([FILES / "quadrilaterals.msh", FILES / "no_groups.msh"], {}, "same boundaries"),
        ([FILES / "text_41.msh", ROOT / "meshes" / "dam.msh"], {}, "same units"),
        ("rectangle", {"refinements": 15}, r"34,359,738,368 cells.* GB.*Use refinements = \d+ or"),
        ("box", {"refinements": 10**6}, r"e903092 cells"),
        ("box", {"divisions": 10**4}, "6,000,000,000,000 cells.*coarser mesh"),
    ],
)
def test_bad_arguments_are_refused_at_once(source, options, message):
    with pytest.raises(InputError, match=message):
        mesh_hierarchy(source, **options)


def test_meshes_free_their_communicators_without_the_garbage_collector():
    gc.disable()
    try:
        level = mesh_hierarchy("interval", refinements=1).levels[1]
        assert level.facet_tags.dim == 0 and level.ds("left") is not None
        mesh = weakref.ref(level.mesh)
        del level
        assert mesh() is None  # MPICH has 2048 communicators, and a mesh takes several
    finally:
        gc.enable()


@given(st.lists(st.frozensets(st.integers(0, 300_000), min_size=4, max_size=4), unique=True))
def test_sets_of_points_are_found_in_any_order(sets):
    rows = np.array([sorted(points) for points in sets], dtype=np.int32).reshape(-1, 4)
    expected = [index // 2 if index % 2 == 0 else -1 for index in range(len(rows))]
    assert find_sets(rows[::2], rows[:, ::-1]).tolist() == expected
