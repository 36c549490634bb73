"""Coarser spaces below a mesh that has no coarser one, made from the matrix of the median field.

As in classical algebraic multigrid (Ruge and Stueben, 1987), the coarse nodes are chosen so that
each other node depends strongly on one of them. A node then takes the linear interpolant of the
Delaunay simplex of coarse nodes that holds it (Chan and Smith, 1994). That keeps constants and
rigid motions with d + 1 weights a node. Smoothed aggregation needs many more, and each sample
would pay for their square in its coarse matrices.
"""

from typing import Any

import numpy as np
import scipy  # which loads its slow `spatial` only if that is used
from scipy import sparse

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.solvers.graph import sweep_order

# Shares of a node's largest coupling. Coarse nodes are chosen along the strong ones. No value is
# interpolated across the faint ones, as from clay into the gravel beside it.
_STRONG, _FAINT = 0.05, 0.005
_REACH = 3  # couplings from a node to its simplex's corners; a longer way leads round a gap
_MIN_WEIGHT = 1e-3  # A smaller one costs as much as any other, and changes next to nothing.
_MAX_COARSE_SHARE = 0.6  # Coarsening along one axis halves the nodes; with less it has stalled.
_FAR = 100.0  # of the mesh's extent


def coarsen_nodes(matrix: Any, points: Floats, first: Ints) -> tuple[Ints, Any] | None:
    """Return the coarse nodes and the interpolation from them; None if there is no gain.

    `matrix` has the couplings of the nodes at `points`. The nodes `first` are preferred.
    """
    coarse = _independent(_dependences(matrix, _STRONG), _visiting_order(matrix, first))
    if len(coarse) > _MAX_COARSE_SHARE * len(points) or points.shape[1] == 1:
        return None
    try:
        weights = _barycentric(points, coarse)
    except scipy.spatial.QhullError:
        return None
    links = _dependences(matrix, _FAINT)
    steps = (links != 0) + sparse.eye_array(len(points), dtype=bool)
    reached = sparse.csr_array(steps)[:, coarse]
    for _ in range(_REACH - 1):
        reached = steps @ reached
    weights = sparse.csr_array(weights.multiply(reached))
    # A node that has lost its whole simplex takes the mean of its coarse neighbours.
    weights += sparse.diags_array(1.0 * (weights.sum(axis=1) == 0)) @ links[:, coarse]
    is_fine = np.ones(len(points))
    is_fine[coarse] = 0
    weights = (
        sparse.diags_array(is_fine) @ weights + sparse.eye_array(len(points)).tocsr()[:, coarse]
    )
    return coarse, sparse.csr_array(sparse.diags_array(1 / weights.sum(axis=1)) @ weights)


def _dependences(matrix: Any, share: float) -> Any:
    """Return the sizes of each row's negative entries that exceed this share of its largest."""
    links = sparse.coo_array(matrix)
    largest = np.zeros(matrix.shape[0])
    np.maximum.at(largest, links.row, -links.data)
    kept = -links.data > share * largest[links.row]
    entries = (-links.data[kept], (links.row[kept], links.col[kept]))
    return sparse.csr_array(entries, shape=matrix.shape)


def _visiting_order(matrix: Any, first: Ints) -> Ints:
    """Visit corners, then the boundary, so that coarse nodes enclose the rest; then as a front.

    A node on a boundary has about two thirds of the neighbours that one inside has.
    """
    graph = sparse.csr_array(matrix)
    degrees = np.diff(graph.indptr)
    priority = np.minimum(degrees, 0.8 * np.median(degrees))
    priority[first] -= degrees.max()
    front = sweep_order(graph)
    return front[np.argsort(priority[front], kind="stable")]


def _independent(dependences: Any, order: Ints) -> Ints:
    """Make each node coarse in turn, unless it depends on one that is."""
    starts, columns = dependences.indptr.tolist(), dependences.indices.tolist()
    coarse: set[int] = set()
    for node in order.tolist():
        if coarse.isdisjoint(columns[starts[node] : starts[node + 1]]):
            coarse.add(node)
    return np.array(sorted(coarse))


def _barycentric(points: Floats, coarse: Ints) -> Any:
    """Return each point's weights in the Delaunay triangulation of the `coarse` ones."""
    n, dimension = points.shape
    scaled = (points - points.mean(axis=0)) / np.ptp(points, axis=0).max()
    # Far points enclose all. Their weights are small, and are dropped. The seeded shifts decide
    # between the equal triangulations of a regular grid, which would leave flat simplices.
    far = _FAR * np.vstack([np.eye(dimension), -np.eye(dimension)])
    shifts = 1e-7 * np.random.default_rng(0).normal(size=scaled.shape)
    scaled = scaled + shifts
    triangulation = scipy.spatial.Delaunay(np.vstack([scaled[coarse], far]))
    simplices = triangulation.find_simplex(scaled, tol=1e-9)
    maps = triangulation.transform[simplices]
    weights = np.einsum("nij,nj->ni", maps[:, :-1], scaled - maps[:, -1])
    weights = np.column_stack([weights, 1 - weights.sum(axis=1)])
    corners = triangulation.simplices[simplices]
    kept = (weights > _MIN_WEIGHT) & (corners < len(coarse)) & (simplices >= 0)[:, None]
    entries = (weights[kept], (np.nonzero(kept)[0], corners[kept]))
    return sparse.csr_array(entries, shape=(n, len(coarse)))
