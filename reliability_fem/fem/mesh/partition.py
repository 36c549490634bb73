"""Which rank gets which cells, by recursive coordinate bisection (Berger and Bokhari 1987).

Every rank holds the whole mesh, so each finds the same partition without a message. DOLFINx's own
partitioner differs from build to build, and ParMETIS fails, on some ranks only, if one has no cell.
"""

import numpy as np

from reliability_fem.arrays import Floats, Ints


def bisect_cells(centroids: Floats, n_ranks: int) -> Ints:
    """Return each cell's owner: equal shares, cut across the longest side of each part.

    Any number of ranks will do: an odd one is split unevenly, and the cells in the same proportion.

    Returns
    -------
    Ints
        ``(n,)`` ranks, for ``(n, dimension)`` `centroids`.
    """
    owners = np.zeros(len(centroids), dtype=np.int32)
    if n_ranks > 1 and len(centroids):
        order = np.argsort(centroids[:, np.ptp(centroids, axis=0).argmax()], kind="stable")
        n_lower = n_ranks // 2
        lower, upper = np.split(order, [-(-len(order) * n_lower // n_ranks)])
        owners[lower] = bisect_cells(centroids[lower], n_lower)
        owners[upper] = n_lower + bisect_cells(centroids[upper], n_ranks - n_lower)
    return owners


def destinations(owners: Ints, neighbours: Ints, cells: Ints) -> tuple[Ints, Ints]:
    """Return the ranks that get each of `cells`: its owner, then those that need it as a ghost.

    `neighbours` is ``(n, n_facets, 2)``: the two cells of each one's facets, or -1 for none. The
    result is in compressed rows: the ranks, and where each cell's begin.
    """
    own = owners[cells, None]
    others = np.where(neighbours < 0, own[:, None], owners[neighbours])
    others = np.sort(others.reshape(len(cells), 2 * neighbours.shape[1]), axis=1)
    is_ghost = (others != own) & (np.diff(others, axis=1, prepend=-1) > 0)
    kept = np.column_stack([np.ones(len(cells), dtype=bool), is_ghost])
    offsets = np.append(0, np.cumsum(kept.sum(axis=1)))
    return np.hstack([own, others])[kept], offsets.astype(np.int32)
