"""Synthetic meshes of curved domains: grids that are mapped onto them."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from scipy.spatial import Delaunay

from reliability_fem.fem.mesh import mesh_hierarchy


def from_arrays(points, cells, cell_type):
    element = basix.ufl.element("Lagrange", cell_type, 1, shape=(points.shape[1],))
    return dolfinx.mesh.create_mesh(
        MPI.COMM_SELF, cells.astype(np.int64), ufl.Mesh(element), points
    )


def mapped(function, divisions, cell_type):
    """The unit square or cube, with its points moved by a function of their coordinates."""
    shape = "rectangle" if len(divisions) == 2 else "box"
    grid = mesh_hierarchy(shape, divisions=divisions, cell_type=cell_type).levels[0]
    return from_arrays(np.column_stack(function(*grid.points.T)), grid.cells, cell_type)


def polar(r, t, *z):
    """A quarter of a ring with radii 1 and 2."""
    return (1 + r) * np.cos(np.pi / 2 * t), (1 + r) * np.sin(np.pi / 2 * t), *z


def convex(points):
    cell_type = "triangle" if points.shape[1] == 2 else "tetrahedron"
    return from_arrays(points, Delaunay(points).simplices, cell_type)


def circle(n, radius=1.0):
    angles = 2 * np.pi * (np.arange(n) + 0.3) / n
    return radius * np.c_[np.cos(angles), np.sin(angles)]


def disc(n):
    return convex(np.vstack([circle(n), circle(n // 2 - 1, 0.55), [[0.0, 0.0]]]))


def ball(n=40):
    heights, turns = 1 - (2 * np.arange(n) + 1) / n, np.pi * (1 + 5**0.5) * np.arange(n)
    rings = np.sqrt(1 - heights**2)
    surface = np.c_[rings * np.cos(turns), rings * np.sin(turns), heights]
    return convex(np.vstack([surface, [0, 0, 0]]))


def at_radius(radius):
    return lambda x: np.isclose(np.hypot(x[0], x[1]), radius)


def points_of(level, name):
    return level.points[np.unique(level.facets[level.boundary(name)])]


def radii(level, name):
    return np.linalg.norm(points_of(level, name)[:, :2], axis=1)
