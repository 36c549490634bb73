"""The symbolic half of the sparse Cholesky factorisation: where the factor's entries lie.

Columns with nearly the same pattern form a supernode, stored as one dense row-major panel: first
its own rows, then the rows below it. Dense panels let the numerical half reuse what it loads.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from reliability_fem.arrays import Ints
from reliability_fem.fem.solvers.graph import nested_dissection, ranks

MAX_WIDTH = 16  # A square of this side, in all lanes, stays in the first-level cache.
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
        return self.starts[s] + local_rows * widths[s] + columns - self.columns[s]


@dataclass
class _Supernode:
    columns: list[int]
    below: Any
    n_zeros: int = 0


def analyse(graph: Any) -> tuple[Ints, Panels]:
    """Return the elimination order of a symmetric pattern, and the panels of its factor."""
    dissection = nested_dissection(graph)
    supernodes = _eliminate(graph[dissection][:, dissection])
    order = np.array([column for node in supernodes for column in node.columns], dtype=int)
    n = len(order)
    widths = np.array([len(node.columns) for node in supernodes], dtype=int)
    heights = widths + np.array([len(node.below) for node in supernodes], dtype=int)
    owners = np.repeat(np.arange(len(supernodes)), heights)
    listed = [part for node in supernodes for part in (node.columns, node.below)]
    rows = np.sort(owners * n + ranks(order)[np.concatenate(listed)]) % n
    columns, row_starts = _starts(widths), _starts(heights)
    updates = _updates(np.repeat(np.arange(len(widths)), widths)[rows], owners, row_starts)
    return dissection[order], Panels(columns, row_starts, rows, _starts(widths * heights), *updates)


def _starts(sizes: Ints) -> Ints:
    return np.concatenate([[0], np.cumsum(sizes)])


def _eliminate(graph: Any) -> list[_Supernode]:
    """Eliminate the columns in turn, and return the supernodes, children before parents."""
    starts, neighbours = graph.indptr.tolist(), graph.indices.tolist()
    waiting: dict[int, list[_Supernode]] = {}
    finished: list[_Supernode] = []
    n_entries = 0
    for j in range(graph.shape[0]):
        children = waiting.pop(j, [])
        below = {i for i in neighbours[starts[j] : starts[j + 1]] if i > j}
        below.update(*(child.below for child in children))
        below.discard(j)
        node = _Supernode([j], below)
        closed = [child for child in children if not _absorb(node, child)]
        if below:
            waiting.setdefault(min(below), []).append(node)
        else:
            closed.append(node)
        for done in closed:
            done.below = np.fromiter(done.below, dtype=int, count=len(done.below))
            n_entries += len(done.columns) * (len(done.columns) + len(done.below))
        finished += closed
        if n_entries > MAX_ENTRIES:
            raise TooLargeError(f"the factor of {graph.shape[0]} unknowns would exceed 2 GiB")
    return finished


def _absorb(parent: _Supernode, child: _Supernode) -> bool:
    """Merge `child` into `parent`, if the zeros that this stores cost less than a small panel."""
    width = len(parent.columns) + len(child.columns)
    missing = len(parent.columns) + len(parent.below) - len(child.below)
    n_zeros = parent.n_zeros + child.n_zeros + missing * len(child.columns)
    if width > MAX_WIDTH or n_zeros > 4 + 0.1 * width * len(parent.below):
        return False
    parent.columns, parent.n_zeros = child.columns + parent.columns, n_zeros
    return True


def _updates(targets: Ints, owners: Ints, row_starts: Ints) -> tuple[Ints, Ints]:
    """Cut every panel's rows into runs that are columns of one supernode, the run's target."""
    first = np.flatnonzero(np.diff(targets, prepend=-1) | np.diff(owners, prepend=-1))
    last = np.append(first[1:], len(targets))
    source, target = owners[first], targets[first]
    runs = np.column_stack([source, first - row_starts[source], last - row_starts[source]])
    runs, target = runs[source != target], target[source != target]
    counts = np.bincount(target, minlength=len(row_starts) - 1)
    return _starts(counts), runs[np.argsort(target, kind="stable")]
