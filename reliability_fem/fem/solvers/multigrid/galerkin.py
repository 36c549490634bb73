"""The set-up of multigrid: Galerkin matrices on all grids, as one sparse map of the coefficient.

Every grid but the coarsest is laid behind the one above it, in one numbering, so a kernel walks
the whole hierarchy with a few flat arrays.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.simd.sparse_map import Rows, as_indices, as_rows
from reliability_fem.fem.solvers.constraints import expansion, places_in
from reliability_fem.fem.solvers.direct.cholesky import Cholesky
from reliability_fem.fem.solvers.elements import ElementMatrices
from reliability_fem.fem.solvers.graph import ranks, sweep_order
from reliability_fem.fem.solvers.system import INDEX, System, Terms

_CHUNK = 2**15  # entries whose terms are formed at once, within the cache


class Grids(NamedTuple):
    """Grid g has the unknowns from ``bounds[g]``; the last is in its factor's order.

    Row i of a lower triangle has the entries from ``starts[i]``, its diagonal first. `assembly`
    gives the entries of the first `n_assembled` grids from the coefficient, and all later ones
    from earlier entries. The finest grid's rows from `n_untied` on are those of tied groups, whose
    diagonals are large sums.
    """

    places: Ints
    bounds: Ints
    starts: Ints
    columns: Ints
    assembly: Rows
    offsets: Floats
    prolongation: Rows
    restriction: Rows
    n_assembled: int
    n_untied: int


def coarsen(
    system: System, matrices: ElementMatrices, unknowns: Ints, prolongations: Sequence[Any]
) -> tuple[Grids, Cholesky]:
    """Return the smoothed grids, and the direct solver of the coarsest.

    The `system` is the sum of the `matrices`, between the `unknowns` of their degrees of freedom.
    """
    systems, orders = [], []
    second = _from_elements(system, matrices, unknowns, sparse.csr_array(prolongations[0]))
    n_assembled = 1 if second is None else 2
    # Any coefficient without symmetries shows which coarse entries always cancel.
    probe = 2 + np.sin(np.arange(system.weights.shape[1]))
    for prolongation in prolongations:
        order = sweep_order(system.graph())
        system = _in_rows(system.renumbered(ranks(order)))
        systems.append(system)
        orders.append(order)
        if second is not None:
            system, second = second, None
        else:
            probe = system.weights @ probe + system.offsets
            system = _galerkin(system, prolongation[order], probe)
    firsts = np.cumsum([0, *(len(grid.rows) for grid in systems)])
    sources = [*[0] * n_assembled, *firsts[n_assembled - 1 : -1]]
    coarsest = Cholesky(
        replace(system, weights=_shifted(system.weights, sources.pop())), np.arange(system.n)
    )
    orders.append(coarsest.order)
    bounds = np.cumsum([0, *map(len, orders)])
    assembly = [_shifted(grid.weights, at) for grid, at in zip(systems, sources, strict=True)]
    transfers = [
        _shifted(prolongation[orders[g]][:, orders[g + 1]], bounds[g + 1])
        for g, prolongation in enumerate(prolongations)
    ]
    interpolation = _stacked(transfers)
    rows = np.concatenate([grid.rows + bounds[g] for g, grid in enumerate(systems)])
    places = places_in(orders[0], unknowns)
    grids = Grids(
        places,
        bounds,
        as_indices(np.searchsorted(rows, np.arange(bounds[-2] + 1))),
        as_indices(np.concatenate([grid.columns + bounds[g] for g, grid in enumerate(systems)])),
        as_rows(_stacked(assembly)),
        np.concatenate([grid.offsets for grid in systems]),
        as_rows(interpolation, np.float32),
        as_rows(interpolation.T, np.float32),
        n_assembled,
        int(np.flatnonzero(np.bincount(places)[: bounds[1]] == 1).max(initial=-1)) + 1,
    )
    return grids, coarsest


def _in_rows(system: System) -> System:
    """Sort the entries by row, the diagonal first, and fill up every row to three with zeros."""
    missing = np.maximum(3 - np.bincount(system.rows), 0)
    fillers = np.repeat(np.arange(system.n), missing)
    filled = System(
        system.n,
        np.concatenate([system.rows, fillers]),
        np.concatenate([system.columns, fillers]),
        _stacked([system.weights, sparse.csr_array((len(fillers), system.weights.shape[1]))]),
        np.concatenate([system.offsets, np.zeros(len(fillers))]),
    )
    return filled.take(np.argsort(filled.rows * system.n - filled.columns, kind="stable"))


def _from_elements(
    fine: System, matrices: ElementMatrices, unknowns: Ints, prolongation: Any
) -> System | None:
    """Return ``P.T @ A @ P`` as a sum over the elements, if that has fewer terms than `_galerkin`.

    It has far fewer where each row of P is long but all stay within their cells, as from the
    vertices to the facets.
    """
    lengths = np.diff(prolongation.indptr).astype(int)
    n_terms = lengths[fine.rows] @ lengths[fine.columns]
    if not 0 < 2 * fine.weights.nnz <= n_terms:  # Coarse elements have about as many as fine ones.
        return None
    to_dofs = expansion(unknowns, fine.n) @ prolongation
    (n_elements, k), n = matrices.dofs.shape, prolongation.shape[1]
    links = to_dofs[matrices.dofs.ravel()].tocoo()
    reached = sparse.csr_array((abs(links.data), (links.row // k, links.col)), (n_elements, n))
    counts = np.diff(reached.indptr)
    width = int(counts.max())
    if n_elements * width * (width + 1) >= n_terms:
        return None
    owners = np.repeat(np.arange(n_elements), counts)
    reached.data = np.arange(reached.nnz) - reached.indptr[owners]
    dofs, local = np.zeros((n_elements, width), INDEX), np.zeros((n_elements, k, width))
    dofs[owners, reached.data] = reached.indices
    local.reshape(-1, width)[links.row, reached[links.row // k, links.col]] = links.data
    constant = None if matrices.constant is None else to_dofs.T @ matrices.constant @ to_dofs
    coarse = ElementMatrices(dofs, local.swapaxes(1, 2) @ matrices.values @ local, n, constant)
    return System.from_terms(n, Terms.of(coarse, np.greater_equal))


def _galerkin(fine: System, prolongation: Any, probe: Floats) -> System:
    """Return ``P.T @ A @ P``, whose coefficient is the array of A's entries."""
    prolongation = sparse.csr_array(prolongation)
    entries = np.flatnonzero(np.diff(fine.weights.indptr) + np.abs(fine.offsets) > 0)
    parts = []
    for chunk in np.array_split(entries, len(entries) // _CHUNK + 1):
        left = prolongation[fine.rows[chunk]].tocoo()
        sources = chunk[left.row]
        right = prolongation[fine.columns[sources]].tocoo()
        i, j, sources = left.col[right.row], right.col, sources[right.row]
        # An entry below the diagonal stands for its mirror image too, which adds to (j, i).
        is_diagonal = fine.rows[sources] == fine.columns[sources]
        values = (
            left.data[right.row]
            * right.data
            * np.where(i == j, 2.0, 1.0)
            * np.where(is_diagonal, 0.5, 1.0)
        )
        parts.append((np.maximum(i, j), np.minimum(i, j), sources.astype(INDEX), values))
    rows, columns, sources, values = map(np.concatenate, zip(*parts, strict=True))
    del parts
    terms = Terms(rows, columns, sources, values, len(fine.rows))
    coarse = System.from_terms(prolongation.shape[1], terms)
    cancels = np.abs(coarse.weights @ probe) <= 1e-12 * (abs(coarse.weights) @ np.abs(probe))
    return coarse.take(np.flatnonzero(~cancels | (coarse.rows == coarse.columns)))


def _shifted(matrix: Any, by: int) -> Any:
    """Return a sparse matrix with `by` empty columns in front."""
    csr, (n_rows, n_columns) = sparse.csr_array(matrix), matrix.shape
    return sparse.csr_array((csr.data, csr.indices + int(by), csr.indptr), (n_rows, n_columns + by))


def _stacked(matrices: list[Any]) -> Any:
    width = max(matrix.shape[1] for matrix in matrices)
    for matrix in matrices:
        matrix.resize(matrix.shape[0], width)
    return sparse.vstack(matrices, format="csr")
