"""Interpolation between the spaces of a mesh hierarchy, and below it.

The coarser spaces are always continuous and of first order. They lie inside P2 and inside the
Crouzeix-Raviart space too, so those take P1 on their own mesh as their first coarse space.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.backend import basix
from reliability_fem.fem.solvers.constraints import constrained, expansion, renumbered
from reliability_fem.fem.solvers.elements import ElementMatrices
from reliability_fem.fem.solvers.graph import ranks, sweep_order
from reliability_fem.fem.solvers.multigrid.algebraic import coarsen_nodes

# Algebraic coarsening ends at a grid that is solved, as a band, in this many multiply-adds for each
# entry of the finest matrix: those of about three steps. Coarser grids would save less than that,
# and in a thin solid they are so stiff that they treble the steps.
_COARSEST_WORK = 40
_MAX_SMALL_GRID = 700  # unknowns of a coarsest mesh that is cheap whatever its band


class CoarseSpaces(NamedTuple):
    """The spaces that the meshes offer below a solver's own.

    Attributes
    ----------
    maps
        For one component: into the solver's space from a coarser one, into that from the next, and
        so on.
    points
        The nodes of the last of these spaces, from which algebraic coarsening goes on; or None.
    n_components
        The number of degrees of freedom at a node.
    alone
        The same without the coarser meshes, if there are any. On stretched cells, algebraic
        coarsening does better than they do.
    """

    maps: Sequence[Any] = ()
    points: Floats | None = None
    n_components: int = 1
    alone: "CoarseSpaces | None" = None

    def between_unknowns(
        self, unknowns: Ints, matrices: ElementMatrices, median: Floats, n_entries: int
    ) -> list[Any]:
        """Return the maps between the unknowns of ever coarser spaces, down to a cheap one."""
        size = self.n_components
        maps, unknowns = constrained([self._repeated(scalar) for scalar in self.maps], unknowns)
        allowed = _COARSEST_WORK * n_entries
        if self.points is None or (maps and unknowns.max() < _MAX_SMALL_GRID):
            return maps
        points, couplings = self.points, _node_couplings(matrices, median, size)
        for scalar in self.maps:
            couplings = scalar.T @ couplings @ scalar
        while _band_work(couplings, size) > allowed:
            is_free = np.append(np.bincount(unknowns + 1)[1:], 0)[unknowns] == 1
            found = coarsen_nodes(couplings, points, np.unique(np.flatnonzero(~is_free) // size))
            if found is None:
                break
            nodes, scalar = found
            # A coarse node keeps its own constraints, and a tied group stays one unknown.
            kept = unknowns.reshape(-1, size)[nodes].ravel()
            coarse = renumbered(kept)
            free = expansion(np.where(is_free, unknowns, -1), unknowns.max() + 1).T
            own = expansion(kept, unknowns.max() + 1).T @ expansion(coarse) != 0
            maps.append((free @ self._repeated(scalar) @ expansion(coarse)).maximum(1.0 * own))
            points, couplings, unknowns = points[nodes], scalar.T @ couplings @ scalar, coarse
        return maps

    def _repeated(self, scalar: Any) -> Any:
        if self.n_components == 1:
            return scalar
        return sparse.kron(scalar, sparse.eye_array(self.n_components), format="csr")


def prolongations(space: Any, levels: Sequence[Any]) -> CoarseSpaces:
    """Return the spaces below `space`, which lives on the last of the mesh `levels`."""
    mesh, element = levels[-1], space.element
    # Mixed elements first: DOLFINx crashes if they are asked about their interpolation.
    if space.ufl_element().is_mixed or not element.interpolation_ident:
        return CoarseSpaces()
    nodes = space.dofmap.list
    linear = basix.create_element(basix.ElementFamily.P, space.mesh.basix_cell(), 1)
    weights = linear.tabulate(0, element.interpolation_points)[0, :, :, 0]
    _, first_seen = np.unique(nodes, return_index=True)
    cell, local = np.divmod(first_seen, nodes.shape[1])
    from_vertices = _weighted_sums(mesh.cells[cell], weights[local], len(mesh.points))
    return _below_vertices(from_vertices, levels, space.dofmap.bs)


def facet_prolongations(dofs: Ints, levels: Sequence[Any]) -> CoarseSpaces:
    """Return the spaces below one with a value on each facet, which `dofs` has for each cell.

    The cells on the two sides of a facet may have different ones, as at a barrier. Its vertices are
    then split too, and all coarsening is algebraic.
    """
    mesh = levels[-1]
    local = np.array(basix.topology(mesh.mesh.basix_cell())[mesh.dimension - 1])
    corners = np.arange(mesh.cells.size).reshape(mesh.cells.shape)[:, local]
    order = np.argsort(mesh.cells[:, local], axis=2)
    corners = np.take_along_axis(corners, order, axis=2).reshape(dofs.size, -1)
    own = corners[np.unique(dofs, return_index=True)[1]]
    shares = np.full(own.shape, 1 / own.shape[1])
    if len(own) == len(mesh.facet_cells):
        return _below_vertices(
            _weighted_sums(mesh.cells.ravel()[own], shares, len(mesh.points)), levels
        )
    pairs = (corners.ravel(), own[dofs.ravel()].ravel())
    links = sparse.csr_array((np.ones(corners.size, bool), pairs), shape=(mesh.cells.size,) * 2)
    n_vertices, vertices = connected_components(links, directed=False)
    points = mesh.points[mesh.cells.ravel()[np.unique(vertices, return_index=True)[1]]]
    return CoarseSpaces([_weighted_sums(vertices[own], shares, n_vertices)], points)


def _below_vertices(
    from_vertices: Any, levels: Sequence[Any], n_components: int = 1
) -> CoarseSpaces:
    """Return the spaces below one that a sparse map fills from the last level's vertices."""
    maps, points = [from_vertices], levels[-1].points
    for fine, coarse in zip(levels[:0:-1], levels[-2::-1], strict=True):
        if fine.parent_points is None:
            break
        shares = np.full(fine.parent_points.shape, 1 / fine.parent_points.shape[1])
        maps.append(_weighted_sums(fine.parent_points, shares, len(coarse.points)))
        points = coarse.points
    alone = _below_vertices(from_vertices, levels[-1:], n_components) if len(maps) > 1 else None
    if from_vertices.shape[0] <= from_vertices.shape[1]:  # P1 itself, numbered otherwise
        if alone is None:
            return CoarseSpaces([], from_vertices @ points, n_components)
        maps = [maps[0] @ maps[1], *maps[2:]]
    return CoarseSpaces(maps, points, n_components, alone)


def _weighted_sums(points: Ints, weights: Floats, n_points: int) -> Any:
    """Return the sparse matrix whose row i has ``weights[i]`` in the columns ``points[i]``."""
    rows, terms = np.nonzero(np.abs(weights) > 1e-12)
    entries = (weights[rows, terms], (rows, points[rows, terms]))
    return sparse.csr_array(entries, shape=(len(points), n_points))


def _band_work(couplings: Any, size: int) -> float:
    """Return the multiply-adds of a factorisation within the envelope, and of a solve's steps."""
    graph = sparse.csr_array(couplings)
    places = ranks(sweep_order(graph)[::-1])
    links, widths = graph.tocoo(), np.zeros(len(places), dtype=int)
    np.maximum.at(widths, links.row, places[links.row] - places[links.col])
    widths = size * (widths + 1)
    return size * float(np.sum(widths**2 / 2 + 75.0 * widths))  # 15 steps of 5 for each entry


def _node_couplings(matrices: ElementMatrices, coefficient: Floats, size: int) -> Any:
    """Return the traces of the matrix's blocks; in elasticity they are a Laplacian."""
    nodes = (matrices.dofs[:, ::size] // size).astype(np.int32)
    n_nodes, k = matrices.n_dofs // size, nodes.shape[1]
    traces = np.einsum("eicjc->eij", matrices.values.reshape(-1, k, size, k, size))
    places = np.repeat(nodes, k, axis=1).ravel(), np.tile(nodes, k).ravel()
    values = (coefficient[:, None, None] * traces).ravel()
    couplings = sparse.csr_array((values, places), shape=(n_nodes, n_nodes))
    if matrices.constant is not None:
        constant = sparse.csr_array(matrices.constant)
        couplings = couplings + sum(constant[c::size, c::size] for c in range(size))
    return couplings
