"""The sides of a mesh's cells: who is across them, where they are, and where a point lies.

A side is a facet as seen from one cell, so an interior facet is two sides (as in Exodus).
Side j of cell c has the number ``c * n_sides + j``, with j in Basix's order.
"""

from collections.abc import Sequence

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.mesh import MeshLevel

#: A point this near to a side, in units of the cell's size, is on it.
_ON_SIDE = 1e-9

#: Each side's corners, by the dimension and the number of a cell's corners.
_SIDE_CORNERS = {
    (2, 3): [[1, 2], [0, 2], [0, 1]],
    (2, 4): [[0, 1], [0, 2], [1, 3], [2, 3]],
    (3, 4): [[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]],
    (3, 8): [[0, 1, 2, 3], [0, 1, 4, 5], [0, 2, 4, 6], [1, 3, 5, 7], [2, 3, 6, 7], [4, 5, 6, 7]],
}

#: By a side's number of corners, their weights at each point of a Gauss rule of degree 2 or 3.
_ON_EDGE = 0.5 + np.array([[1, -1], [-1, 1]]) / np.sqrt(12)
_GAUSS_POINTS = {2: _ON_EDGE, 3: 1 / 6 + np.eye(3) / 2, 4: np.kron(_ON_EDGE, _ON_EDGE)}


class CellFacets:
    """The sides of one mesh.

    Attributes
    ----------
    corners
        ``(n_sides, n)``: which of a cell's corners each of its sides has.
    facets
        ``(n_cells, n_sides)``: each side's facet.
    of_facets
        ``(n_facets, 2)``: each facet's sides. On the outer boundary both are the same.
    """

    def __init__(self, level: MeshLevel) -> None:
        self.level = level
        self.dimension = level.dimension
        self.is_simplex = level.cells.shape[1] == self.dimension + 1
        self.corners = np.array(_SIDE_CORNERS[self.dimension, level.cells.shape[1]])
        self.n_sides = len(self.corners)
        self.facets = level.cell_facets
        by_facet = np.argsort(self.facets, axis=None, kind="stable")
        counts = np.bincount(self.facets.ravel())
        ends = np.cumsum(counts)
        self.of_facets = by_facet[np.stack([ends - counts, ends - 1], axis=1)]

    def of_cells(self, cells: Ints) -> Ints:
        """Return the ``(n, n_sides)`` sides of some cells."""
        return cells[:, None] * self.n_sides + np.arange(self.n_sides)

    def vertices(self, sides: Ints) -> Ints:
        """Return the points at each side's corners, along a new last axis."""
        cells, local = np.divmod(sides, self.n_sides)
        return self.level.cells[cells[..., None], self.corners[local]]

    def midpoints(self, sides: Ints) -> Floats:
        """Return the mean of each side's corners."""
        return self.level.points[self.vertices(sides)].mean(axis=-2)

    def gauss_points(self, sides: Ints) -> Floats:
        """Return ``(n, q, dimension)`` points, whose mean of a function is that over each side."""
        return _GAUSS_POINTS[self.corners.shape[1]] @ self.level.points[self.vertices(sides)]

    def centres(self, cells: Ints) -> Floats:
        """Return the mean of each cell's corners."""
        return self.level.points[self.level.cells[cells]].mean(axis=-2)

    def normals(self, sides: Ints) -> Floats:
        """Return each side's outward normal times its length or area."""
        x = np.moveaxis(self.level.points[self.vertices(sides)], -2, 0)
        if self.dimension == 2:
            normals = (x[1] - x[0])[..., ::-1] * [1, -1]
        else:  # Half the cross product of the diagonals; a triangle repeats a corner.
            normals = np.cross(x[-1] - x[0], x[2] - x[1]) / 2
        outwards = x.mean(axis=0) - self.centres(sides // self.n_sides)
        return normals * np.sign((normals * outwards).sum(axis=-1, keepdims=True))

    def velocity_weights(self, cells: Ints) -> Floats:
        """Return ``(n, n_sides, dimension)`` weights that turn outflows into mean velocities."""
        arms = self.midpoints(self.of_cells(cells)) - self.centres(cells)[:, None]
        return arms / self.level.volumes[cells, None, None]

    def cells_at(self, point: Sequence[float]) -> Ints:
        """Return all cells that touch a point, in an order that only the geometry decides."""
        cells = self.level.cells_at(point)
        return cells[np.lexsort(self.centres(cells).T)]

    def cells_along(self, start: Sequence[float], end: Sequence[float]) -> tuple[Ints, Floats]:
        """Return the cells that a segment runs through, and the fraction of it that each holds."""
        x = self.level.points[self.level.cells]
        slack = self.level.tolerance
        low, high = np.minimum(start, end) - slack, np.maximum(start, end) + slack
        near = np.flatnonzero(((x.max(axis=1) >= low) & (x.min(axis=1) <= high)).all(axis=1))
        first, last = (self._depths(near, point) + _ON_SIDE for point in (start, end))
        with np.errstate(divide="ignore", invalid="ignore"):
            crossing = first / (first - last)
        enters = np.where(first < 0, np.where(last < 0, 1, crossing), 0).max(axis=1)
        leaves = np.where(last < 0, np.where(first < 0, 0, crossing), 1).min(axis=1)
        inside = leaves - enters > 100 * _ON_SIDE
        return near[inside], (leaves - enters)[inside]

    def coordinates(self, cell: int, point: Sequence[float]) -> Floats:
        """Return a point's distance from each side in the reference cell, exactly 0 on a side.

        In a simplex these are the barycentric coordinates.
        """
        corners = self.level.points[self.level.cells[cell]]
        # Relative to the cell, since map coordinates have few digits to spare.
        offset = np.array([point]) - corners[0]
        xi = self.level.mesh.geometry.cmaps[0].pull_back(offset, corners - corners[0])[0]
        distances = np.r_[1 - xi.sum(), xi] if self.is_simplex else np.r_[xi[::-1], 1 - xi]
        distances[distances < _ON_SIDE] = 0
        return distances / (distances.sum() if self.is_simplex else distances + distances[::-1])

    def _depths(self, cells: Ints, point: Sequence[float]) -> Floats:
        """Return how far inside each side's plane a point is, in units of the cell's size."""
        sides = self.of_cells(cells)
        heights = (self.midpoints(sides) - np.asarray(point)) * self.normals(sides)
        return heights.sum(axis=-1) / self.level.volumes[cells, None]
