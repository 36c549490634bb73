from itertools import combinations, pairwise

import numpy as np
import pytest

from reliability_fem.fem.mesh import mesh_hierarchy
from tests.fem.mesh.cases import SHAPES
from tests.support import ROOT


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
