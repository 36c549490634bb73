"""Interpolation between the spaces of a nested mesh hierarchy.

The coarser spaces are always continuous and piecewise linear. They lie inside P2 and inside the
Crouzeix-Raviart space too, so those take P1 on their own mesh as their first coarse space.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from reliability_fem.arrays import Floats, Ints


def prolongations(space: Any, levels: Sequence[Any]) -> list[Any]:
    """Return the sparse maps into `space` from a coarser one, into that from the next, and so on.

    `space` lives on the last of the mesh `levels`. The list is empty if it has no coarser space.
    """
    mesh, element = levels[-1], space.element
    nodes = space.dofmap.list
    is_simplex = mesh.cells.shape[1] == mesh.dimension + 1
    # Mixed elements first: DOLFINx crashes if they are asked about their interpolation.
    if space.ufl_element().is_mixed or not (is_simplex and element.interpolation_ident):
        return []
    reference = element.interpolation_points
    barycentric = np.column_stack([1 - reference.sum(axis=1), reference])
    _, first_seen = np.unique(nodes, return_index=True)
    cell, local = np.divmod(first_seen, nodes.shape[1])
    maps = [_weighted_sums(mesh.cells[cell], barycentric[local], len(mesh.points))]
    for fine, coarse in zip(levels[:0:-1], levels[-2::-1], strict=True):
        if fine.parent_points is None:
            break
        halves = np.full(fine.parent_points.shape, 0.5)
        maps.append(_weighted_sums(fine.parent_points, halves, len(coarse.points)))
    if maps[0].shape[0] <= maps[0].shape[1]:  # The space is P1 itself, numbered otherwise.
        maps = [maps[0] @ maps[1], *maps[2:]] if len(maps) > 1 else []
    components = sparse.eye_array(space.dofmap.bs)
    return [sparse.kron(scalar, components, format="csr") for scalar in maps]


def _weighted_sums(points: Ints, weights: Floats, n_points: int) -> Any:
    rows, terms = np.nonzero(np.abs(weights) > 1e-12)
    entries = (weights[rows, terms], (rows, points[rows, terms]))
    return sparse.csr_array(entries, shape=(len(points), n_points))
