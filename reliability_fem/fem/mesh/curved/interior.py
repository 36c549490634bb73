"""Bending the cells behind a curved surface, so that none folds over.

Mostly the cell that has a curved side takes up all of its bulge. A thin cell cannot, as in a
boundary layer round a hole. There the inner edges nearby bend too, by the displacement d that
minimises the sum over cells of w |grad d|^2, with the corners held: thin cells are stiff across
their thickness, and pass the bulge on. The weight w grows in the cells that stay poor.
"""

import numpy as np

from reliability_fem.arrays import Bools, Floats, Ints
from reliability_fem.fem.mesh.arrays import MeshArrays, find_sets, number_sets
from reliability_fem.fem.mesh.curved.projection import Offsets
from reliability_fem.fem.mesh.lattice import (
    basis,
    blended,
    corner_weights,
    element,
    node_keys,
    nodes_inside,
)
from reliability_fem.fem.mesh.true_shape import TrueShape

# A cell is poor if bending shrinks some part of it to less than this part of its volume.
_MIN_QUALITY = 0.2
# The layers of cells that may bend round the poor ones, in successive tries while any is left.
_LAYERS = (1, 2, 4, 8, 16)
# Beside the stiffest term, this holds an edge in its plane to rounding.
_PENALTY = 1e8


def bend_cells(
    mesh: MeshArrays, known: Offsets, held: Ints, planes: tuple[Ints, Floats]
) -> TrueShape:
    """Return the true shape: the curved cells of `mesh`, and their offsets.

    Parameters
    ----------
    known
        The offsets of the curved facets.
    held, planes
        The keys of the nodes on boundaries and interfaces; and the keys and normals of those among
        them that may slide in their plane.
    """
    cell_type, corners = mesh.cell_type, mesh.points[mesh.cells]
    is_moved = np.bincount(known.corners, minlength=len(mesh.points)) > 0
    cells = np.flatnonzero(is_moved[mesh.cells].sum(axis=1) >= 2)
    offsets = known.on(cell_type, mesh.cells[cells])
    quality, stiffness = np.ones(len(corners)), np.ones(len(corners))
    quality[cells] = _quality(cell_type, corners[cells], offsets)
    # A cell with all its corners on the surface is not helped by bending more layers.
    trial, has_room = quality, ~is_moved[mesh.cells].all(axis=1)
    for n_layers in _LAYERS:
        if not (quality < _MIN_QUALITY)[has_room | (n_layers == _LAYERS[0])].any():
            break
        stiffness *= np.where(trial < _MIN_QUALITY, 4, 1)
        region = stiffness > 1
        for _ in range(n_layers):
            region = np.isin(mesh.cells, mesh.cells[region]).any(axis=1)
        wider = np.union1d(cells, np.flatnonzero(region))
        bent, inside = np.zeros((len(wider), *offsets.shape[1:])), region[wider]
        bent[np.searchsorted(wider, cells)] = offsets
        bent[inside] += _relax(mesh, region, bent[inside], stiffness[region], held, planes)
        trial = quality.copy()
        trial[region] = _quality(cell_type, corners[region], bent[inside])
        if np.minimum(trial - _MIN_QUALITY, 0).sum() > np.minimum(quality - _MIN_QUALITY, 0).sum():
            cells, offsets, quality = wider, bent, trial
    roots = np.full(len(corners), -1, dtype=np.int32)
    roots[cells] = np.arange(len(cells))
    return TrueShape(cell_type, corners[cells], offsets, mesh.points, roots)


def _jacobians(cell_type: str, nodes: Floats) -> Floats:
    """Return ``(n_cells, n_nodes, d, d)``: entry (i, j) is dx_j / dxi_i at each node."""
    slopes = basis(cell_type, element(cell_type).points, derivatives=1)[1:]
    return np.einsum("ipn,cnj->cpij", slopes, nodes, optimize=True)


def _straight(cell_type: str, corners: Floats) -> Floats:
    return corner_weights(cell_type) @ (corners - corners[:, :1])


def _quality(cell_type: str, corners: Floats, offsets: Floats) -> Floats:
    """Return each cell's least ratio of curved to straight Jacobian."""
    straight = _straight(cell_type, corners)
    before = np.linalg.det(_jacobians(cell_type, straight))
    after = np.linalg.det(_jacobians(cell_type, straight + offsets))
    return np.divide(after, before, out=np.ones_like(after), where=before != 0).min(axis=1)


def _relax(
    mesh: MeshArrays,
    region: Bools,
    offsets: Floats,
    stiffness: Floats,
    held: Ints,
    planes: tuple[Ints, Floats],
) -> Floats:
    """Return the change of the `region`'s offsets. The unknowns are those on its inner edges."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    cell_type, dimension = mesh.cell_type, mesh.points.shape[1]
    on_edges, points = nodes_inside(cell_type, 1), element(cell_type).points
    spread = blended(cell_type, np.eye(len(points))[None, :, on_edges], np.array(False))[0]
    jacobians = _jacobians(cell_type, _straight(cell_type, mesh.points[mesh.cells[region]]))
    # The energy is summed over the nodes, with no volume: small cells so count as much as large.
    slopes = basis(cell_type, points, derivatives=1)[1:]
    inverses = np.linalg.pinv(jacobians) * np.sqrt(stiffness)[:, None, None, None]
    modes = np.einsum("cpji,ipm->cpjm", inverses, slopes @ spread, optimize=True)
    modes = modes.reshape(len(modes), -1, len(on_edges)).transpose(0, 2, 1)
    strains = (inverses @ _jacobians(cell_type, offsets)).reshape(len(modes), -1, dimension)

    keys = node_keys(cell_type, mesh.cells[region])[:, on_edges].reshape(-1, 4)
    first, numbers = number_sets(keys)
    keys, numbers = keys[first], numbers.reshape(len(modes), -1)
    rows, columns = np.broadcast_arrays(numbers[:, :, None], numbers[:, None])
    entries = (modes @ modes.transpose(0, 2, 1)).ravel()
    matrix = sparse.csr_array((entries, (rows.ravel(), columns.ravel())))
    forces = np.zeros((len(keys), dimension))
    np.add.at(forces, numbers, -modes @ strains)

    around = mesh.cells[~region & np.isin(mesh.cells, mesh.cells[region]).any(axis=1)]
    plane = find_sets(planes[0], keys)
    is_free = (find_sets(held, keys) < 0) | (plane >= 0)
    is_free &= find_sets(node_keys(cell_type, around)[:, on_edges].reshape(-1, 4), keys) < 0
    free, change = np.flatnonzero(is_free), np.zeros_like(forces)
    if len(free):
        matrix, normals = matrix[free][:, free], np.vstack([planes[1], np.zeros(dimension)])
        normals = normals[plane[free]]
        blocks = normals[:, :, None] * normals[:, None] * matrix.diagonal()[:, None, None]
        starts = np.arange(len(free) + 1)
        walls = sparse.bsr_array((_PENALTY * blocks, starts[:-1], starts))
        system = sparse.csc_array(sparse.kron(matrix, np.eye(dimension)) + walls)
        system.eliminate_zeros()
        moves = spsolve(system, forces[free].ravel(), "MMD_AT_PLUS_A").reshape(-1, dimension)
        change[free] = moves - normals * (moves * normals).sum(axis=1, keepdims=True)
    return spread @ change[numbers]
