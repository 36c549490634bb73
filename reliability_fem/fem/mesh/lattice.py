"""The nodes of a polynomial on a cell, at which a curved cell's shape is kept.

A curved cell is its straight cell moved by a polynomial d(xi) of the reference coordinates. The
values of d at the equally spaced Lagrange nodes are its *offsets*; they are zero at the corners.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from reliability_fem.arrays import Bools, Floats, Ints
from reliability_fem.fem.backend import basix

#: A quartic follows an eighth of a circle to a millionth of its radius.
DEGREE = 4


class Patches(NamedTuple):
    """Curved edges, facets or cells of one type: their corners, and ``(n, n_nodes, d)`` offsets."""

    cell_type: str
    corners: Ints
    offsets: Floats


@cache
def element(cell_type: str, degree: int = DEGREE) -> Any:
    """Return Basix's Lagrange element: its nodes are on corners, edges, faces, and then inside."""
    variant = basix.LagrangeVariant.equispaced
    return basix.create_element(basix.ElementFamily.P, basix.CellType[cell_type], degree, variant)


def basis(cell_type: str, reference: Floats, degree: int = DEGREE, derivatives: int = 0) -> Floats:
    """Return ``(1 or 1 + d, n_points, n_nodes)`` shape functions, and their gradients if asked."""
    return element(cell_type, degree).tabulate(derivatives, np.ascontiguousarray(reference))[..., 0]


@cache
def corner_weights(cell_type: str, degree: int = DEGREE) -> Floats:
    """Return the ``(n_nodes, n_corners)`` weights that place the nodes in a straight cell.

    They are the linear or multilinear shape functions at the nodes, so ``weights @ corners`` gives
    the nodes' positions.
    """
    return basis(cell_type, element(cell_type, degree).points, 1)[0]


def nodes_inside(cell_type: str, dimension: int) -> Ints:
    """Return the nodes inside a cell's edges (`dimension` 1), its faces (2) or its volume (3)."""
    return np.array(element(cell_type).entity_dofs[dimension]).ravel()


def node_keys(cell_type: str, corners: Ints) -> Ints:
    """Return ``(n, n_nodes, 4)`` numbers that, as a set, name a node alike in all its cells.

    Each number holds a corner and its weight. Four suffice, except inside a hexahedron.

    Two cells list a shared edge's nodes in different orders. With `arrays.number_sets`, these keys
    match them without comparing coordinates, and so without a tolerance.
    """
    scale = DEGREE**3
    weights = np.rint(corner_weights(cell_type) * scale).astype(np.int64)
    heaviest = np.argsort(-weights, axis=1)[:, :4]
    weights = np.take_along_axis(weights, heaviest, axis=1)
    keys = np.where(weights > 0, corners.astype(np.int64)[:, heaviest] * (scale + 1) + weights, 0)
    return np.pad(keys, ((0, 0), (0, 0), (0, 4 - keys.shape[2])))


def blended(cell_type: str, offsets: Floats, known: Bools, degree: int = DEGREE) -> Floats:
    """Return `offsets` with those that are not `known` blended in from the edges, then the faces.

    The blend is the polynomial of lowest degree with the given values around it. On a square that
    is the transfinite interpolation of Gordon and Hall (1973).

    Parameters
    ----------
    offsets
        ``(n, n_nodes, d)``.
    known
        ``(n, n_nodes)``, or what broadcasts to that. The nodes on edges are never changed.
    """
    offsets, known = offsets.copy(), np.broadcast_to(known, offsets.shape[:2])
    for inside, around, matrix in _blends(cell_type, degree):
        blend = matrix @ offsets[:, around]
        offsets[:, inside] = np.where(known[:, inside, None], offsets[:, inside], blend)
    return offsets


@cache
def _blends(cell_type: str, degree: int) -> list[tuple[list[int], list[int], Floats]]:
    """Return, for each face and for the volume, its inner nodes, its outer ones, and the map."""
    cell, nodes, blends = basix.CellType[cell_type], element(cell_type, degree), []
    for dimension, parts in list(enumerate(basix.topology(cell)))[2:]:
        for number, corners in enumerate(parts):
            inside = nodes.entity_dofs[dimension][number]
            around = [n for n in nodes.entity_closure_dofs[dimension][number] if n not in inside]
            part = basix.cell.subentity_types(cell)[dimension][number]
            reference = corner_weights(cell_type, degree)[:, corners] @ basix.geometry(part)
            modes = basix.tabulate_polynomials(
                basix.PolynomialType.legendre, part, degree, reference[around + inside]
            ).T
            modes *= _mode_weights(part, degree)
            matrix = modes[len(around) :] @ np.linalg.pinv(modes[: len(around)], rcond=1e-15)
            blends.append((inside, around, matrix))
    return blends


def _mode_weights(cell: Any, degree: int) -> Floats:
    """Return how freely the blend may use each of Basix's orthonormal polynomials."""
    dimension = len(basix.topology(cell)) - 1
    powers = np.indices((degree + 1,) * dimension).reshape(dimension, -1)
    if len(basix.geometry(cell)) > dimension + 1:
        return 1.0 * (powers.min(axis=0) <= 1)  # those that are linear along some axis
    # Each degree costs a hundred times the last, so the least norm takes the lowest that serve.
    degrees = powers.sum(axis=0)
    return 0.01 ** np.sort(degrees[degrees <= degree])
