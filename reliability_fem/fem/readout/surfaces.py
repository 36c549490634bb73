"""The surface of a set of cells, and the normals of facets."""

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.mesh import MeshLevel


def surface_of(mesh: MeshLevel, cells: Ints) -> Ints:
    """Return the facets that have one of `cells` on one side only."""
    is_inside = np.zeros(mesh.n_cells + 1, dtype=bool)  # the last is for -1, the outside
    is_inside[cells] = True
    return np.flatnonzero(is_inside[mesh.facet_cells].sum(axis=1) == 1)


def facet_normals(mesh: MeshLevel, facets: Ints) -> Floats:
    """Return the unit normals that point out of each facet's first cell."""
    corners = mesh.points[mesh.facets[facets]]
    outwards = corners.mean(axis=1) - mesh.centroids[mesh.facet_cells[facets, 0]]
    if mesh.dimension == 1:
        return np.sign(outwards)
    along = corners[:, -1] - corners[:, 0]
    if mesh.dimension == 2:
        normals = along[:, ::-1] * [1, -1]
    else:  # of a quadrilateral, these are the diagonals
        normals = np.cross(along, corners[:, 2] - corners[:, 1])
    signs = np.sign(np.einsum("ij,ij->i", normals, outwards))
    return normals * (signs / np.linalg.norm(normals, axis=1))[:, None]
