"""A first guess that carries fixed values smoothly into the mesh.

From a guess of zero, the error falls from the fixed values to nothing within one fine cell. No
coarse grid holds such a jump, and its energy grows as the cells shrink. Spread over one cell of the
coarsest grid instead, a constant value leaves an error that all the grids can see.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.simd.layout import LANES
from reliability_fem.fem.simd.sparse_map import as_indices
from reliability_fem.fem.solvers.multigrid.galerkin import Grids


class Guess(NamedTuple):
    """Unknown i of the finest grid is ``weights[i]`` times row ``sources[i]`` of the `values`.

    Those are a lane array, of which one block may serve all.
    """

    sources: Ints
    weights: Floats
    values: Floats = np.empty((1, 0, LANES))


ZERO = Guess(as_indices([]), np.empty(0))


def lifting(grids: Grids, fixed: Ints, dofs: Ints, beside: Ints, n_components: int) -> Guess:
    """Return the guess, still without values, that gives each unknown its nearest fixed value.

    The matrix couples each of the free `dofs` to the one of the `fixed` that `beside` has for it.
    A value is spread only to its own component of a vector.
    """
    n, n_all = grids.bounds[1], grids.bounds[-1]
    starts, columns, weights = grids.prolongation
    prolongation = sparse.csr_array((weights, columns, starts), shape=(len(starts) - 1, n_all))
    # What interpolation lacks to keep a constant is the share of the coarse grids' fixed values.
    ones = np.ones(n_all)
    for _ in grids.bounds[2:]:
        ones[: len(starts) - 1] = prolongation @ ones

    components = np.empty(n + 1, dtype=int)
    components[grids.places] = np.arange(len(grids.places)) % n_components
    rows = np.repeat(np.arange(n), np.diff(grids.starts[: n + 1]))
    columns = grids.columns[: len(rows)]
    is_link = components[rows] == components[columns]
    graph = sparse.csr_array((np.ones(is_link.sum()), (rows[is_link], columns[is_link])), (n, n))
    is_alike = dofs % n_components == fixed[beside] % n_components
    first_layer, sources = grids.places[dofs[is_alike]], np.zeros(n, dtype=int)
    sources[first_layer] = beside[is_alike]
    if not len(first_layer):
        return ZERO
    nearest = dijkstra(
        graph, False, np.unique(first_layer), return_predecessors=True, min_only=True
    )[2]
    return Guess(as_indices(sources[nearest.clip(0)]), np.where(nearest < 0, 0.0, 1 - ones[:n]))
