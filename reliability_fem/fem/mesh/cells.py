"""The kinds of cell, and their geometry.

A cell's points are in DOLFINx's order. For quadrilaterals and hexahedra that is tensor order: bit
k of a point's position says at which end of axis k it lies.
"""

import math
from dataclasses import dataclass
from itertools import combinations, permutations, product

import numpy as np

from reliability_fem.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class CellKind:
    """A cell's dimension, its facets' type, and the swap between our order and Gmsh's or VTK's."""

    dimension: int
    facet: str
    swap: tuple[int, ...]

    @property
    def n_points(self) -> int:
        """The number of corners."""
        return len(self.swap)

    @property
    def is_simplex(self) -> bool:
        """Whether it is a point, an interval, a triangle or a tetrahedron."""
        return self.n_points == self.dimension + 1


#: The readers list their formats' codes in this order.
KINDS = {
    "point": CellKind(0, "", (0,)),
    "interval": CellKind(1, "point", (0, 1)),
    "triangle": CellKind(2, "interval", (0, 1, 2)),
    "quadrilateral": CellKind(2, "interval", (0, 1, 3, 2)),
    "tetrahedron": CellKind(3, "triangle", (0, 1, 2, 3)),
    "hexahedron": CellKind(3, "quadrilateral", (0, 1, 3, 2, 4, 5, 7, 6)),
    # Only the readers know these two, and split them.
    "prism": CellKind(3, "", (0, 1, 2, 3, 4, 5)),
    "pyramid": CellKind(3, "", (0, 1, 2, 3, 4)),
}

#: What Gmsh and its users call a part of the geometry, by its dimension.
ENTITY_NAMES = ("point", "line", "surface", "volume")


def cube_simplices(dimension: int) -> Ints:
    """Return the simplices, around the main diagonal, that fill a square or cube (Kuhn's).

    Each is a path from corner 0 to the opposite one, along the axes in some order. All cubes are
    cut alike, so the simplices of neighbours match.

    Returns
    -------
    Ints
        ``(dimension!, dimension + 1)`` corners, in tensor order.
    """
    steps = 2 ** np.array(list(permutations(range(dimension))))
    return np.cumsum(np.pad(steps, ((0, 0), (1, 0))), axis=1)


def local_facets(dimension: int, n_points: int) -> list[tuple[int, ...]]:
    """Return the corners of each of a cell's facets, in no set order."""
    if n_points == dimension + 1:
        return list(combinations(range(n_points), dimension))
    sides = product(range(dimension), (0, 1))
    return [tuple(k for k in range(n_points) if k >> axis & 1 == end) for axis, end in sides]


def signed_volumes(corners: Floats) -> Floats:
    """Return the volumes of ``(n, d + 1, d)`` simplices, negative where they are left-handed.

    A volume is det(x_1 - x_0, ..., x_d - x_0) / d!.
    """
    return _determinants(corners[:, 1:] - corners[:, :1]) / math.factorial(corners.shape[2])


def simplices(points: Floats, cells: Ints) -> tuple[Floats, Floats]:
    """Return the corners and the volumes of simplices that fill the cells.

    A quadrilateral gives two and a hexahedron six, next to each other in the result. That is exact
    if its faces are flat.

    Returns
    -------
    corners, volumes
        ``(n, d + 1, d)`` and ``(n,)``.
    """
    dimension = points.shape[1]
    if cells.shape[1] > dimension + 1:
        cells = cells[:, cube_simplices(dimension)].reshape(-1, dimension + 1)
    return points[cells], np.abs(signed_volumes(points[cells]))


def holds(points: Floats, cells: Ints, positions: Floats) -> Bools:
    """Return whether each cell holds its own row of `positions`, to a millionth of its size.

    A simplex holds a point if none of its barycentric coordinates is negative. Coordinate k is the
    volume with corner k moved to the point, over the whole volume.

    Returns
    -------
    Bools
        ``(n,)``, for n `cells` and ``(n, d)`` `positions`.
    """
    corners, _ = simplices(points, cells)
    n_pieces = len(corners) // len(cells)
    whole = signed_volumes(corners)
    inside = whole != 0
    for k in range(corners.shape[1]):
        moved = corners.copy()
        moved[:, k] = positions.repeat(n_pieces, axis=0)
        inside &= signed_volumes(moved) * np.sign(whole) >= -1e-6 * np.abs(whole)
    return inside.reshape(-1, n_pieces).any(axis=1)


def measure(points: Floats, cells: Ints) -> tuple[Floats, Floats]:
    """Return the cells' ``(n,)`` volumes and ``(n, dimension)`` centroids.

    They are the integrals of ``|det J|`` and of ``x |det J|`` over the reference cell, the second
    divided by the first. A quadrilateral's centroid is in general not the mean of its corners.
    """
    corners = points[cells]
    dimension = points.shape[1]
    if cells.shape[1] == dimension + 1:
        return np.abs(signed_volumes(corners)), corners.sum(axis=1) / (dimension + 1)
    volumes, moments = np.zeros(len(cells)), np.zeros((len(cells), dimension))
    offsets = corners - corners[:, :1]
    # Two Gauss points an axis are exact for a multilinear map's volume and first moments.
    for position in product(0.5 + np.array([-0.5, 0.5]) / math.sqrt(3), repeat=dimension):
        values, gradients = _multilinear(np.array(position))
        weights = np.abs(_determinants(gradients @ offsets)) / 2**dimension
        volumes += weights
        moments += weights[:, None] * (values @ offsets)
    return volumes, corners[:, 0] + moments / volumes[:, None]


def corner_jacobians(points: Floats, cells: Ints) -> Floats:
    """Return the Jacobian at each cell's corners, or one a simplex. A valid cell's keep sign.

    Returns
    -------
    Floats
        ``(n, 2^d)`` determinants, or for simplices their ``(n, 1)`` signed volumes. A change of
        sign within a row shows a concave or twisted cell.
    """
    corners = points[cells]
    dimension = points.shape[1]
    if cells.shape[1] == dimension + 1:
        return signed_volumes(corners)[:, None]
    offsets = corners - corners[:, :1]
    ends = (end[::-1] for end in product((0.0, 1.0), repeat=dimension))
    return np.stack([_determinants(_multilinear(np.array(end))[1] @ offsets) for end in ends], 1)


def _multilinear(position: Floats) -> tuple[Floats, Floats]:
    """Return the shape functions of a square or cube at `position`, and their gradients."""
    axes = np.arange(len(position))
    upper = (np.arange(2 ** len(position))[:, None] >> axes) & 1
    factors = np.where(upper, position, 1 - position)
    slopes = [np.where(axes == axis, 2.0 * upper - 1, factors).prod(axis=1) for axis in axes]
    return factors.prod(axis=1), np.array(slopes)


def _determinants(rows: Floats) -> Floats:
    if rows.shape[1] == 1:
        return rows[:, 0, 0]
    if rows.shape[1] == 2:
        return rows[:, 0, 0] * rows[:, 1, 1] - rows[:, 0, 1] * rows[:, 1, 0]
    return (np.cross(rows[:, 0], rows[:, 1]) * rows[:, 2]).sum(axis=1)
