"""The weights that average cell-wise polynomials over balls: intervals, discs or spheres.

Only the part of a ball that lies in the given cells counts. Cells that its surface cuts are
integrated exactly (`moments`). A rule that took or left whole cells would add an error that changes
sign from mesh to mesh, and would have nothing to say about a ball inside one cell.
"""

import math
from itertools import chain, combinations
from typing import Any, NamedTuple

import numpy as np
import scipy  # which loads its slow `spatial` only if that is used
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from reliability_fem.arrays import Bools, Floats, Ints
from reliability_fem.fem.backend import basix
from reliability_fem.fem.mesh import MeshLevel
from reliability_fem.fem.mesh.cells import KINDS, cube_simplices
from reliability_fem.fem.mesh.memory import check_room
from reliability_fem.fem.readout.moments import lagrange_integrals

_CHUNK = 4096  # pairs of a ball and a simplex, whose arrays then stay in the cache
_BYTES_PER_WEIGHT = 60  # with the copies that are made on the way to a sparse matrix
# Of a cell or of the ball, whichever is smaller. A part that is less than this is rounding.
_NEGLIGIBLE = 1e-9


class Averages(NamedTuple):
    """Row i of `weights` averages over the ball at `centres[i]`; it sums to one.

    Its columns are the `nodes`, which are points of the reference cell, in each of `cells` in turn.
    """

    nodes: Floats
    cells: Ints
    weights: Any
    centres: Floats


def ball_averages(
    mesh: MeshLevel,
    cells: Ints,
    centres: Floats,
    radius: float,
    degree: int,
    links: Any = None,
    homes: Ints | None = None,
) -> Averages:
    """Return the averages within `radius` of `centres`, over `cells`, of polynomials of a degree.

    They are exact on simplices up to degree 2; beyond, they are those of a quadratic interpolant.

    Parameters
    ----------
    links, homes
        The adjacency of the cells, if something parts neighbours. A ball then keeps to what is
        joined to its centre. One whose centre lies on a wall has an average for each side on which
        `homes` has a cell at the centre.
    """
    kind = KINDS[mesh.cell_type]
    pieces = np.arange(kind.n_points)[None] if kind.is_simplex else cube_simplices(kind.dimension)
    degree = min(degree, 2) if kind.is_simplex or degree == 0 else 2
    nodes, node_numbers = _nodes(mesh.cell_type, pieces, degree)
    corners = mesh.points[mesh.cells[cells][:, pieces]].reshape(
        -1, *pieces.shape[1:], len(centres.T)
    )
    balls, simplices, integrals, depths = _intersect(corners, centres, radius, degree)
    owners, piece = cells[simplices // len(pieces)], simplices % len(pieces)
    if links is not None:
        depths = depths if homes is None else np.where(np.isin(owners, homes), depths, -np.inf)
        rows = _joined_parts(balls, owners, depths, links)
        kept = rows >= 0
        rows, balls, owners, piece = rows[kept], balls[kept], owners[kept], piece[kept]
        integrals = integrals[kept]
    _, firsts, rows = np.unique(
        balls if links is None else rows, return_index=True, return_inverse=True
    )
    used, places = np.unique(owners, return_inverse=True)
    shares = integrals / np.bincount(rows, integrals.sum(axis=1))[rows, None]
    columns = places[:, None] * len(nodes) + node_numbers[piece]
    weights = sparse.csr_array(
        (shares.ravel(), (rows.repeat(shares.shape[1]), columns.ravel())),
        shape=(len(firsts), len(used) * len(nodes)),
    )
    return Averages(nodes, used, weights, centres[balls[firsts]])


def _nodes(cell_type: str, pieces: Ints, degree: int) -> tuple[Floats, Ints]:
    """Return the reference cell's nodes, and their numbers in each of its simplices."""
    corners = basix.geometry(basix.CellType[cell_type])
    if degree == 0:
        return corners.mean(axis=0, keepdims=True), np.zeros((len(pieces), 1), dtype=int)
    ends = [(i, i) for i in range(pieces.shape[1])]
    ends += combinations(range(pieces.shape[1]), 2) if degree == 2 else []
    numbers: dict[tuple[float, ...], int] = {}
    table = [
        [numbers.setdefault(tuple(corners[piece[[*pair]]].mean(0)), len(numbers)) for pair in ends]
        for piece in pieces
    ]
    return np.array(list(numbers)), np.array(table)


def _intersect(
    corners: Floats, centres: Floats, radius: float, degree: int
) -> tuple[Ints, Ints, Floats, Floats]:
    """Return, for each ball and simplex that meet, both their numbers and the basis' integrals.

    Last comes how deep the centre lies in the simplex: its least barycentric coordinate.
    """
    dimension, middles = corners.shape[2], corners.mean(axis=1)
    reach = radius + np.linalg.norm(corners - middles[:, None], axis=2).max(axis=1)
    tree = scipy.spatial.KDTree(centres)
    counts = tree.query_ball_point(middles, reach, return_length=True)
    whole = _basis_means(dimension, degree)
    check_room(
        _BYTES_PER_WEIGHT * len(whole) * int(counts.sum()),
        f"Averaging within {radius:g} of {len(centres):,} places",
        "Take the quantity at a point, on a boundary or in a smaller zone.",
    )
    near = np.flatnonzero(counts)
    found = []
    for group in np.split(near, np.flatnonzero(np.diff(np.cumsum(counts[near]) // _CHUNK)) + 1):
        lists = tree.query_ball_point(middles[group], reach[group], return_sorted=True)
        balls = np.fromiter(chain.from_iterable(lists), dtype=np.int64)
        own = np.repeat(np.arange(len(group)), counts[group])
        edges = (corners[group, 1:] - corners[group, :1]) / radius
        inverse = np.linalg.inv(edges).transpose(0, 2, 1)
        gradients = np.concatenate([-inverse.sum(axis=1, keepdims=True), inverse], axis=1)
        volumes = (np.abs(np.linalg.det(edges)) / math.factorial(dimension))[own]
        offsets = (corners[group[own]] - centres[balls, None]) / radius
        centre = -np.einsum("nix,nx->in", gradients[own], offsets[:, 0])
        centre[0] += 1
        gram = np.einsum("nix,njx->ijn", gradients, gradients)
        is_inside = (np.einsum("nix,nix->ni", offsets, offsets) <= 1).all(axis=1)
        is_cut: Bools = ~is_inside & (centre > -np.sqrt(np.einsum("iin->in", gram))[:, own]).all(0)
        integrals = np.outer(volumes * is_inside, whole)
        cut = centre.compress(is_cut, axis=1), gram.take(own[is_cut], axis=2)
        integrals[is_cut] = lagrange_integrals(*cut, degree).T
        meets = integrals.sum(axis=1) > _NEGLIGIBLE * np.minimum(volumes, 1)
        found.append([x[meets] for x in (balls, group[own], integrals, centre.min(axis=0))])
    balls, simplices, integrals, depths = map(np.concatenate, zip(*found, strict=True))
    return balls, simplices, integrals, depths


def _basis_means(dimension: int, degree: int) -> Floats:
    """Return the means of the Lagrange basis over a whole simplex."""
    n = dimension + 1
    if degree < 2:
        return np.full(n**degree, 1 / n**degree)
    return np.r_[np.full(n, 2 - dimension), np.full(math.comb(n, 2), 4)] / (n * (n + 1))


def _joined_parts(balls: Ints, cells: Ints, depths: Floats, links: Any) -> Ints:
    """Number the connected parts of all balls; -1 marks those that do not hold their centre."""
    n_cells = links.shape[0]
    keys, pairs = np.unique(balls * n_cells + cells, return_inverse=True)
    steps = sparse.coo_array(sparse.csr_array(links)[keys % n_cells])
    wanted = keys[steps.row] // n_cells * n_cells + steps.col
    ends = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    exists = keys[ends] == wanted
    graph = sparse.coo_array(
        (np.ones(exists.sum()), (steps.row[exists], ends[exists])), shape=(len(keys),) * 2
    )
    parts = connected_components(graph, directed=False)[1][pairs]
    deepest = np.full(balls.max() + 1, -np.inf)
    np.maximum.at(deepest, balls, depths)
    holds_centre = depths >= np.minimum(deepest[balls], 0) - 1e-6
    return np.where(np.isin(parts, parts[holds_centre]), parts, -1)
