"""Surfaces fitted around single nodes, by weighted least squares.

In a frame at the node, with w along the normal and u, v across it, a surface is F = 0 with

    F = p(u, v) + w (a u + b v + c w) - w,    p a quartic without constant term.

With p quadratic this is any quadric through the node: a sphere, cylinder, cone or ellipsoid. With
a = b = 0 it is a graph of fourth order, whose c is set to make circles exact. In 2D there is no v.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from reliability_fem.arrays import Bools, Floats, Ints
from reliability_fem.fem.mesh.arrays import connected_parts
from reliability_fem.fem.mesh.curved.surface import Surface, unit

# Where the nodes leave terms open, as two rings on a cylinder do, these penalties choose the
# surface of least curvature and lowest degree. They are too small to move a term that is fixed.
_PENALTY_BY_DEGREE = np.array([0, 1e-9, 1e-4, 3e-3, 3e-3])
_PENALTY_WITH_W = 3e-6
# Each further ring of neighbours weighs this much less in a graph, which so all but interpolates.
_DECAY = 0.1
# The frame is turned to the fitted normal, and the fit repeated.
_PASSES = 3


class Stencils(NamedTuple):
    """The nodes of smooth parts of a surface, each with its nearest neighbours in that part.

    A point on a sharp ridge is a node of each side. `of_corners` gives the node at each corner of
    each facet. `arms` lead to the neighbours, and `rings` counts the facets to each; 0 is padding.
    """

    of_corners: Ints
    origins: Floats
    normals: Floats
    arms: Floats
    rings: Ints


@dataclass(frozen=True)
class Implicit:
    """Surfaces F = 0. Each has an origin, a frame divided by its length scale, and coefficients."""

    origins: Floats
    frames: Floats
    coefficients: Floats

    def __add__(self, other: "Implicit") -> "Implicit":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Implicit(*map(np.concatenate, pairs))

    def evaluate(self, which: Ints, positions: Floats) -> tuple[Floats, Floats]:
        """Return F and its gradient, for surfaces `which` at their rows of `positions`.

        Returns
        -------
        values, gradients
            ``(...)`` and ``(..., d)``, for ``(..., d)`` positions against which `which` broadcasts.
        """
        frames, coefficients = self.frames[which], self.coefficients[which]
        local = np.einsum("...ij,...j->...i", frames, positions - self.origins[which])
        powers = _powers(local.shape[-1])
        values = (_monomials(local, powers) * coefficients).sum(axis=-1) - local[..., -1]
        slopes = [
            (_monomials(local, np.maximum(powers - step, 0)) * coefficients) @ (powers @ step)
            for step in np.eye(local.shape[-1], dtype=int)
        ]
        slopes[-1] -= 1
        return values, np.einsum("i...,...ij->...j", np.array(slopes), frames)

    def are_ellipses(self) -> Bools:
        """Return whether each of these quadrics is a closed curve in 2D."""
        if self.origins.shape[1] != 2:
            return np.zeros(len(self.origins), dtype=bool)
        ww, uw, uu = self.coefficients[:, _powers(2).sum(axis=1) == 2].T
        return 4 * uu * ww > uw**2

    def distances(self, which: Ints, positions: Floats) -> tuple[Floats, Floats]:
        """Return the signed distances to first order, and the unit normals.

        They are ``F / |grad F|`` and ``grad F / |grad F|``. A step of minus their product is one of
        Newton's method towards the surface.
        """
        values, gradients = self.evaluate(which, positions)
        return values / np.maximum(np.linalg.norm(gradients, axis=-1), 1e-100), unit(gradients)


def stencils(surface: Surface, facets: Bools, joints: Bools, size: int) -> Stencils:
    """Return `size` neighbours of each node of `facets`, reached across `joints` alone.

    Parameters
    ----------
    facets, joints
        Masks over the surface's facets and over its pairs.

    Returns
    -------
    Stencils
        With ``(n_nodes, size, d)`` arms, in order of ring and then of length.
    """
    from scipy.sparse import csr_array

    rows, joints = surface.facets, joints & facets[surface.pairs].all(axis=1)
    pairs, width = surface.pairs[joints], rows.shape[1]
    places = (rows[pairs][:, None] == surface.ridges[joints][:, :, None, None]).argmax(axis=3)
    slots = connected_parts(rows.size, (pairs[:, None] * width + places).reshape(-1, 2))
    nodes = np.unique(slots.reshape(rows.shape)[facets], return_inverse=True)[1].reshape(-1, width)
    of_corners, count = np.full(rows.shape, -1), nodes.max() + 1
    of_corners[facets] = nodes
    origins = np.empty((count, surface.dimension))
    origins[nodes] = surface.points[rows[facets]]
    # The facets' normals have no common sign, so take the main axis of their spread.
    spread = np.zeros((count, surface.dimension, surface.dimension))
    normals = surface.normals[facets]
    np.add.at(spread, nodes, (normals[:, :, None] * normals[:, None])[:, None])

    members = csr_array((np.ones(nodes.size), (np.arange(nodes.size) // width, nodes.ravel())))
    reached = step = (members.T @ members).sign()
    n_rings, times_reached = size if surface.dimension == 2 else 4, step
    for _ in range(n_rings - 1):
        reached = (reached @ step).sign()
        times_reached = times_reached + reached
    found = times_reached.tocoo()
    ours, theirs, ring = (a[found.row != found.col] for a in (found.row, found.col, found.data))
    ring, arm = n_rings + 1 - ring.astype(int), origins[theirs] - origins[ours]
    order = np.lexsort((np.linalg.norm(arm, axis=1), ring, ours))
    ranks = np.arange(len(order)) - np.searchsorted(ours[order], ours[order])
    kept, ranks = order[ranks < size], ranks[ranks < size]
    arms, rings = np.zeros((count, size, surface.dimension)), np.zeros((count, size), dtype=int)
    arms[ours[kept], ranks], rings[ours[kept], ranks] = arm[kept], ring[kept]
    return Stencils(of_corners, origins, np.linalg.eigh(spread)[1][:, :, -1], arms, rings)


def fit_quadrics(nodes: Stencils) -> Implicit:
    """Return the quadric through each node that best fits all its neighbours."""
    is_free = _powers(nodes.origins.shape[1]).sum(axis=1) <= 2
    return _fit(nodes, 1.0 * (nodes.rings > 0), is_free)


def fit_graphs(nodes: Stencils, degree: int = 4) -> Implicit:
    """Return the graph through each node that best fits its neighbours, the nearest above all."""
    powers = _powers(nodes.origins.shape[1])
    # Far neighbours that stand steeply over the tangent plane may be round a bend, off the graph.
    sines = np.einsum("nkd,nd->nk", unit(nodes.arms), nodes.normals)
    weights = _DECAY ** (nodes.rings - 1.0) * np.maximum(1 - 1.5 * sines**2, 0)
    weights = np.where(nodes.rings > 1, weights, nodes.rings)
    return _fit(nodes, weights, (powers[:, -1] == 0) & (powers.sum(axis=1) <= degree))


def _fit(nodes: Stencils, weights: Floats, is_free: Bools) -> Implicit:
    """Fit the terms that are free. If that of w^2 is not, it follows the greatest curvature."""
    count, _, dimension = nodes.arms.shape
    powers, normals = _powers(dimension), nodes.normals
    scales = np.linalg.norm(nodes.arms * (nodes.rings == 1)[..., None], axis=2).max(axis=1)
    penalties = np.where(powers[:, -1], _PENALTY_WITH_W, _PENALTY_BY_DEGREE[powers.sum(axis=1)])
    ridge = np.broadcast_to(np.diag(penalties[is_free]), (count, is_free.sum(), is_free.sum()))
    square, is_second = powers[:, -1] == 2, (powers.sum(axis=1) == 2) & (powers[:, -1] == 0)
    # The terms of u^2, u v and v^2 make up the second fundamental form.
    axes = np.eye(dimension, dtype=int)[:-1]
    second = (powers == (axes[:, None] + axes)[:, :, None]).all(axis=3).argmax(axis=2)
    steepest = _frames(normals)[:, 0]
    for _ in range(_PASSES):
        frames = _frames(normals)
        # That form along `steepest` is a sum of the coefficients times these ties.
        across = unit(np.einsum("nij,nj->ni", frames, steepest) * axes.sum(axis=0))
        ties = _monomials(across, powers) * (is_second & ~is_free[square])
        local = nodes.arms @ frames.transpose(0, 2, 1) / scales[:, None, None]
        heights = local[..., -1]
        tied = heights[..., None] ** 2 * ties[:, None, is_free]
        terms = _monomials(local, powers[is_free]) + tied
        q, r = np.linalg.qr(np.concatenate([terms * weights[..., None], ridge], axis=1))
        right = np.einsum("nkt,nk->nt", q[:, : weights.shape[1]], heights * weights)
        coefficients = np.zeros((count, len(powers)))
        coefficients[:, is_free] = np.linalg.solve(r, right[..., None])[..., 0]
        coefficients[:, square] += (ties * coefficients).sum(axis=1, keepdims=True)
        fitted = Implicit(nodes.origins, frames / scales[:, None, None], coefficients)
        normals = -fitted.distances(np.arange(count), nodes.origins)[1]
        values, vectors = np.linalg.eigh(coefficients[:, second] * (1 + np.eye(dimension - 1)))
        direction = vectors[np.arange(count), :, np.abs(values).argmax(axis=1)]
        steepest = np.einsum("ni,nij->nj", direction, frames[:, :-1])
    return fitted


def _frames(normals: Floats) -> Floats:
    """Return orthonormal rows, of which the last is the normal."""
    if normals.shape[1] == 2:
        return np.stack([normals[:, ::-1] * [1, -1], normals], axis=1)
    across = unit(np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)]))
    return np.stack([across, np.cross(normals, across), normals], axis=1)


@cache
def _powers(dimension: int) -> Ints:
    """Return the exponents of (u, v, w) in each term."""
    terms = product(range(5), repeat=dimension)
    return np.array([t for t in terms if (sum(t) == 2 if t[-1] else 1 <= sum(t) <= 4)])


def _monomials(local: Floats, powers: Ints) -> Floats:
    table = np.ones((*local.shape, powers.max() + 1))
    for power in range(1, table.shape[-1]):
        table[..., power] = table[..., power - 1] * local
    return table[..., np.arange(local.shape[-1]), powers].prod(axis=-1)
