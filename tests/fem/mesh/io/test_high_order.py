"""Cells of higher order give the true shape, in each format's order of nodes."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl

from reliability_fem.errors import InputError
from reliability_fem.fem.mesh import mesh_hierarchy
from tests.fem.mesh.cases import FILES, write_text
from tests.fem.mesh.curved.shapes import at_radius, polar, radii

SQUARE = "000 200 220 020"
CUBE = f"{SQUARE} 002 202 222 022 100 010 001 210 201 120 221 021 102 012 212 122"
# Twice the reference coordinates of each node, from the figures in Gmsh's manual.
GMSH_NODES = {
    9: "000 200 020 100 110 010",
    16: f"{SQUARE} 100 210 120 010",
    10: f"{SQUARE} 100 210 120 010 110",
    11: "000 200 020 002 100 110 010 001 011 101",
    17: CUBE,
    12: f"{CUBE} 110 101 011 211 121 112 111",
}


def warped(x):
    """A quadratic map that keeps the corners of the unit square and cube."""
    bubbles = x * (1 - x)
    return x + 0.2 * np.roll(bubbles, 1, axis=1) + 0.1 * bubbles


@pytest.mark.parametrize("code", GMSH_NODES)
def test_gmsh_cells_of_second_order_are_refined_by_their_own_map(code, tmp_path):
    nodes = np.array([list(node) for node in GMSH_NODES[code].split()], dtype=float) / 2
    dimension = 3 if nodes[:, 2].any() else 2
    nodes[:, :dimension] = warped(nodes[:, :dimension])
    cell = f"{code} 1 {' '.join(str(n + 1) for n in range(len(nodes)))}"
    path = write_text(tmp_path, [" ".join(map(str, node)) for node in nodes], [cell])
    level = mesh_hierarchy(path, refinements=2).levels[-1]
    assert level.points == pytest.approx(warped(level.shape.straight_points), abs=1e-5)


@pytest.mark.parametrize(
    ("cell_type", "degree"), [("triangle", 2), ("quadrilateral", 3), ("hexahedron", 2)]
)
def test_a_dolfinx_mesh_of_higher_order_is_followed_to_its_circles(cell_type, degree):
    divisions = [1, 3, 2][: 3 if cell_type == "hexahedron" else 2]
    shape = "box" if len(divisions) == 3 else "rectangle"
    grid = mesh_hierarchy(shape, divisions=divisions, cell_type=cell_type).levels[0].mesh
    space = dolfinx.fem.functionspace(grid, ("Lagrange", degree))
    points = np.column_stack(polar(*space.tabulate_dof_coordinates().T[: len(divisions)]))
    element = basix.ufl.element("Lagrange", cell_type, degree, shape=(len(divisions),))
    cells = space.dofmap.list.astype(np.int64)
    # A space orders an edge's nodes by its vertices' numbers, and a new mesh by the cell's own.
    straight = grid.geometry.x[grid.geometry.dofmaps[0]]
    for row, corners in zip(cells, straight, strict=True):
        wanted = grid.geometry.cmaps[0].push_forward(element.basix_element.points, corners)
        gaps = space.tabulate_dof_coordinates()[row] - wanted[:, None]
        row[:] = row[np.linalg.norm(gaps, axis=2).argmin(axis=1)]
    mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, ufl.Mesh(element), points)
    meshes = mesh_hierarchy(mesh, boundaries={"inner": at_radius(1)}, refinements=3)
    assert meshes.boundary_doubt == ""
    assert radii(meshes.levels[-1], "inner") == pytest.approx(1, abs=1e-4 if degree > 2 else 5e-6)


def test_straight_cells_of_second_order_are_those_of_first_order():
    second, first = (mesh_hierarchy(FILES / f).levels[0] for f in ("curved.msh", "text_41.msh"))
    assert second.shape is None
    assert (second.n_cells, len(second.points)) == (first.n_cells, len(first.points))


def test_third_order_is_refused(tmp_path):
    path = write_text(tmp_path, ["0 0 0"] * 10, ["21 1 1 2 3 4 5 6 7 8 9 10"])
    with pytest.raises(InputError, match="third or higher order"):
        mesh_hierarchy(path)
