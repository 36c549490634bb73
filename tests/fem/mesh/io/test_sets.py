import numpy as np
import pytest

from reliability_fem.fem.mesh import MeshLevel, mesh_hierarchy
from reliability_fem.fem.mesh.io.sets import Set, SetMesh, from_sets

BOX = mesh_hierarchy("box", divisions=4).levels[0]
X, Y, Z = BOX.points.T
WALLS = (Y % 1 == 0) | (Z % 1 == 0)


def with_nodes(chosen, *blocks):
    file = SetMesh(BOX.points, [("tetrahedron", BOX.cells), *blocks])
    file.node_sets.append(Set("a", np.flatnonzero(chosen)))
    return MeshLevel(from_sets(file))


@pytest.mark.parametrize(
    ("chosen", "n_facets"),
    [(WALLS, 4 * 32), (X == 0.5, 32), ((X == 0) & (Y <= 0.25), 8), (WALLS | (X == 0), 5 * 32)],
)
def test_a_node_set_is_the_surface_that_it_spans_and_no_corner_of_another(chosen, n_facets):
    level = with_nodes(chosen)
    assert (len(level.boundary("a")), level.notes) == (n_facets, ())


def test_a_rim_is_an_edge_and_a_region_is_points():
    rim, region = with_nodes(WALLS & (X == 0)), with_nodes(X <= 0.5)
    assert list(rim.named_edges) == ["a"] and not rim.boundaries
    assert len(rim.named_edges["a"]) == 16
    assert len(region.named_points["a"]) == 75 and not region.boundaries


def test_stray_nodes_and_elements_are_noted():
    beam = ("interval", np.array([[X.argmin(), X.argmax()]]))
    level = with_nodes((X == 0) | (X + Y + Z == 3), beam)
    assert len(level.boundary("a")) == 32
    assert "1 interval element(s) off the sides of the cells were left out" in level.notes[0]
    assert "has 1 node(s) apart from the facets" in level.notes[1]
