"""Moving the nodes of facets onto their true surface.

A node inside a facet has one surface to meet. A node on an edge in 3D has one for each facet there,
and goes to their intersection: so a cylinder's rim stays in the plane of its end. Both are solved
by the Gauss-Newton method, with the shortest step.
"""

from collections.abc import Sequence

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.mesh.arrays import find_sets, number_sets
from reliability_fem.fem.mesh.curved.fit import SurfaceFit
from reliability_fem.fem.mesh.curved.surface import Surface, unit
from reliability_fem.fem.mesh.lattice import (
    Patches,
    blended,
    corner_weights,
    node_keys,
    nodes_inside,
)

_STEPS = 5
# Surfaces that meet at less than 8 degrees count as one, since their intersection is ill defined.
# If a node then goes too far, they count as one up to 60 degrees. Each is 1 - cos(angle).
_PARALLEL = (0.01, 0.5)
# No node moves by more than this part of its facet's size; a third of a circle needs 0.29.
_MAX_RELATIVE_MOVE = 0.3


class Offsets:
    """The offsets that are known so far, by node. Those that are added later prevail."""

    def __init__(self, dimension: int, patches: Sequence[Patches]) -> None:
        self._keys, self._values = np.empty((0, 4), dtype=np.int64), np.empty((0, dimension))
        self.corners = np.empty(0, dtype=np.int64)
        self.add(*patches)

    @property
    def largest(self) -> float:
        """The largest component of any offset."""
        return float(np.abs(self._values).max(initial=0))

    def add(self, *patches: Patches) -> None:
        """Take in the offsets at all nodes of `patches`, and list their `corners`."""
        keys = [node_keys(one.cell_type, one.corners).reshape(-1, 4) for one in patches]
        values = [one.offsets.reshape(-1, self._values.shape[1]) for one in patches]
        rows = np.vstack([*keys, self._keys])
        first = np.unique(number_sets(rows)[1], return_index=True)[1]
        self._keys, self._values = rows[first], np.vstack([*values, self._values])[first]
        self.corners = np.concatenate([self.corners, *(one.corners.ravel() for one in patches)])

    def on(self, cell_type: str, corners: Ints) -> Floats:
        """Return the offsets in these facets or cells, blended where they are unknown.

        Returns
        -------
        Floats
            ``(n, n_nodes, d)``, for ``(n, n_corners)`` `corners`. An edge that is not known stays
            straight.
        """
        keys = node_keys(cell_type, corners)
        rows = find_sets(self._keys, keys.reshape(-1, 4)).reshape(keys.shape[:2])
        if cell_type == "hexahedron":  # Its inner nodes have no keys of their own.
            rows[:, nodes_inside(cell_type, 3)] = -1
        values = np.vstack([self._values, np.zeros(self._values.shape[1])])[rows]
        return blended(cell_type, values, rows >= 0)


def project(surface: Surface, facet_type: str, fit: SurfaceFit, start: Floats) -> Patches:
    """Return the curved facets of `fit`, moved onto it from the offsets `start` of all facets.

    The nodes on edges move first, and those inside a facet then start from their blend. A node that
    several facets share moves once, so no gap opens between them.

    Returns
    -------
    Patches
        The curved facets alone, with their ``(n, n_nodes, d)`` offsets from the straight ones.
    """
    is_curved = fit.of_corners[:, 0] >= 0
    near = np.flatnonzero(np.isin(surface.facets, surface.facets[is_curved]).any(axis=1))
    corners, start = surface.facets[near], start[near]
    keys, weights = node_keys(facet_type, corners), corner_weights(facet_type)
    positions = weights @ surface.points[corners] + start
    sizes = np.linalg.norm(np.ptp(surface.points[corners], axis=1), axis=1)
    moves = np.zeros_like(start)
    for dimension in range(1, surface.dimension):
        moves = blended(facet_type, moves, np.array(False))
        local = nodes_inside(facet_type, dimension)
        facets, nodes = np.arange(len(near)).repeat(len(local)), np.tile(local, len(near))
        first, numbers = number_sets(keys[facets, nodes])
        origins = (positions + moves)[facets[first], nodes[first]]
        steps = np.full(origins.shape, np.nan)
        for parallel in _PARALLEL:
            again = np.isnan(steps[numbers, 0])
            rows = (numbers[again], near[facets[again]], weights[nodes[again]])
            found = _steps(surface, fit, origins, *rows, parallel)
            is_near = np.linalg.norm(found, axis=1) <= _MAX_RELATIVE_MOVE * sizes[facets[first]]
            steps = np.where(np.isnan(steps) & is_near[:, None], found, steps)
        moves[facets, nodes] += np.nan_to_num(steps)[numbers]
    return Patches(facet_type, corners[is_curved[near]], (start + moves)[is_curved[near]])


def _steps(
    surface: Surface,
    fit: SurfaceFit,
    origins: Floats,
    numbers: Ints,
    facets: Ints,
    weights: Floats,
    parallel: float,
) -> Floats:
    """Return the step from each of `origins`; row k puts node `numbers[k]` on `facets[k]`."""
    steps, dimension = np.zeros_like(origins), surface.dimension
    curved = fit.of_corners[facets, 0] >= 0
    which, normals = fit.of_corners[facets[curved]], surface.normals[facets]
    # Squared weights are level at the corners, so the blend has each corner's own tangent there.
    shares = weights[curved] ** 2 / (weights[curved] ** 2).sum(axis=1, keepdims=True)
    if (which == which[:, :1]).all():
        which, shares = which[:, :1], np.ones((len(which), 1))
    for _ in range(_STEPS):
        directions, gaps = normals.copy(), (steps[numbers] * normals).sum(axis=1)
        distances, own = fit.surfaces.distances(which, (origins + steps)[numbers[curved], None])
        signed = shares * np.sign(np.einsum("kcd,kd->kc", own, normals[curved]))
        gaps[curved] = (signed * distances).sum(axis=1)
        directions[curved] = unit(np.einsum("kc,kcd->kd", signed, own))
        matrices, right = np.zeros((len(steps), dimension, dimension)), np.zeros_like(steps)
        np.add.at(matrices, numbers, directions[:, :, None] * directions[:, None])
        np.add.at(right, numbers, directions * gaps[:, None])
        values, vectors = np.linalg.eigh(matrices)
        divisors = np.where(values > parallel, values, np.inf)
        along = np.einsum("nij,ni->nj", vectors, right) / divisors
        steps -= np.einsum("nij,nj->ni", vectors, along)
    return steps
