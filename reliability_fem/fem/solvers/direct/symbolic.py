"""The symbolic half of the sparse Cholesky factorisation: where the factor's entries lie.

Columns with nearly the same pattern form a supernode, stored as one dense row-major panel: first
its own rows, each up to the diagonal, then the rows below it. Dense panels let the numerical half
reuse what it loads.
"""

from typing import Any, NamedTuple

import numpy as np

from reliability_fem.arrays import Ints
from reliability_fem.fem.simd.intrinsics import kernel
from reliability_fem.fem.simd.sparse_map import as_indices
from reliability_fem.fem.solvers.graph import nested_dissection, ranks

MAX_WIDTH = 32  # Wider panels measured no quicker: their rows leave the first-level cache.
MAX_ENTRIES = 2**25  # 2 GiB in eight lanes.


class TooLargeError(MemoryError):
    """The factor of a block of samples would take more than 2 GiB."""


class Panels(NamedTuple):
    """Supernode s has the columns from ``columns[s]`` and the rows from ``rows[row_starts[s]]``.

    Its panel begins at entry ``starts[s]`` of the factor. It is updated by the lines from
    ``updates[update_starts[s]]``, each an earlier supernode and the range of that one's rows
    which are columns of s.
    """

    columns: Ints
    row_starts: Ints
    rows: Ints
    starts: Ints
    update_starts: Ints
    updates: Ints

    def positions(self, rows: Ints, columns: Ints) -> Ints:
        """Return where the factor keeps these entries of the lower triangle."""
        n, widths = self.columns[-1], np.diff(self.columns)
        owners = np.repeat(np.arange(len(widths)), np.diff(self.row_starts))
        s = np.searchsorted(self.columns, columns, side="right") - 1
        local_rows = np.searchsorted(owners * n + self.rows, s * n + rows) - self.row_starts[s]
        return self.starts[s] + _size(widths[s], local_rows) + columns - self.columns[s]


def analyse(graph: Any) -> tuple[Ints, Panels]:
    """Return the elimination order of a symmetric pattern, and the panels of its factor."""
    order = _with_sorted_separators(graph, nested_dissection(graph))
    n = len(order)
    parents, n_below = _eliminate(graph, order)
    lasts, widths, n_zeros = np.arange(n), np.ones(n, dtype=int), np.zeros(n, dtype=int)
    _amalgamate(parents, n_below, lasts, widths, n_zeros)
    is_last = lasts == np.arange(n)
    order = order[np.argsort(lasts, kind="stable")]
    widths, heights = widths[is_last], (widths + n_below)[is_last]
    columns, row_starts, starts = map(_starts, (widths, heights, _size(widths, heights)))
    _check_size(n, starts[-1])

    nodes = np.arange(len(widths))
    owners, ends, rows = nodes.repeat(widths), row_starts[:-1].copy(), np.empty(row_starts[-1], int)
    _climb(*_adjacency(graph, order), owners, *np.full((2, len(nodes)), -1), ends, rows, starts[-1])
    updates = _updates(owners[rows], nodes.repeat(heights), row_starts)
    return order, Panels(columns, row_starts, as_indices(rows), starts, *updates)


def _starts(sizes: Ints) -> Ints:
    return np.concatenate([[0], np.cumsum(sizes)])


def _size(widths: Ints, n_rows: Ints) -> Ints:
    """Return the number of entries in the first rows of panels."""
    own = np.minimum(n_rows, widths)
    return own * (own + 1) // 2 + (n_rows - own) * widths


def _check_size(n: int, n_entries: int) -> None:
    if n_entries > MAX_ENTRIES:
        raise TooLargeError(f"the factor of {n} unknowns would exceed 2 GiB")


def _with_sorted_separators(graph: Any, order: Ints) -> Ints:
    """Sort the columns of each separator, a chain of only children, by their first neighbours.

    A part of the mesh then touches a few of the separator's panels in many columns, not many of
    them in a few. That leaves fewer and larger updates.
    """
    n = len(order)
    parents, _ = _eliminate(graph, order)
    n_children = np.bincount(parents[parents >= 0], minlength=n)
    is_link = (np.roll(parents, 1) == np.arange(n)) & (n_children == 1)
    first = np.minimum.reduceat(ranks(order)[graph.indices], graph.indptr[:-1])[order]
    return order[np.argsort(np.cumsum(~is_link) * n + first, kind="stable")]


def _eliminate(graph: Any, order: Ints) -> tuple[Ints, Ints]:
    """Return each column's parent in the elimination tree, or -1, and its number of lower rows."""
    n, unlisted = len(order), np.empty(0, dtype=int)
    parents, marks, n_below = np.full((3, n), -1)
    tree = np.arange(n), parents, marks, n_below
    _check_size(n, _climb(*_adjacency(graph, order), *tree, unlisted, MAX_ENTRIES))
    return parents, n_below


def _adjacency(graph: Any, order: Ints) -> tuple[Ints, Ints, Ints]:
    """Return where each row's neighbours begin and end, and all those, in elimination order."""
    starts = graph.indptr.astype(int)
    return starts[order], starts[order + 1], ranks(order)[graph.indices]


@kernel
def _climb(
    starts: Ints,
    stops: Ints,
    neighbours: Ints,
    owners: Ints,
    parents: Ints,
    marks: Ints,
    ends: Ints,
    rows: Ints,
    limit: int,
) -> int:
    """Grow the elimination tree of the columns' `owners`; return the number of their rows.

    Row i of the factor reaches the nodes on the paths from its earlier neighbours up to i (Davis
    2006, section 4.1). Each row moves a node's entry in `ends`, where it is listed unless `rows` is
    empty. The count stops soon after `limit`.
    """
    total = 0
    for i in range(len(starts)):
        for k in range(starts[i], stops[i]):
            node = owners[min(neighbours[k], i)]
            while marks[node] != i:
                marks[node] = i
                if len(rows):
                    rows[ends[node]] = i
                ends[node] += 1
                total += 1
                if node != owners[i]:
                    if parents[node] < 0:
                        parents[node] = owners[i]
                    node = parents[node]
        if total > limit:
            break
    return total


@kernel
def _amalgamate(parents: Ints, n_below: Ints, lasts: Ints, widths: Ints, n_zeros: Ints) -> None:
    """Find the last column of each column's supernode, and there the supernode's width.

    A child joins its parent if the zeros that this stores cost less than a small panel.
    """
    for child in range(len(parents)):
        parent = parents[child]
        if parent >= 0:
            width = widths[parent] + widths[child]
            missing = widths[parent] + n_below[parent] - n_below[child]
            zeros = n_zeros[parent] + n_zeros[child] + missing * widths[child]
            if width <= MAX_WIDTH and zeros <= 4 + 0.1 * width * n_below[parent]:
                lasts[child], widths[parent], n_zeros[parent] = parent, width, zeros
    for column in range(len(parents) - 1, -1, -1):
        lasts[column] = lasts[lasts[column]]


def _updates(targets: Ints, owners: Ints, row_starts: Ints) -> tuple[Ints, Ints]:
    """Cut every panel's rows into runs that are columns of one supernode, the run's target."""
    first = np.flatnonzero(np.diff(targets, prepend=-1) | np.diff(owners, prepend=-1))
    last = np.append(first[1:], len(targets))
    source, target = owners[first], targets[first]
    runs = np.column_stack([source, first - row_starts[source], last - row_starts[source]])
    runs, target = runs[source != target], target[source != target]
    counts = np.bincount(target, minlength=len(row_starts) - 1)
    return _starts(counts), runs[np.argsort(target, kind="stable")]
