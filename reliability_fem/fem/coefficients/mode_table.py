"""A field's terms on the cells of one mesh, laid out for fast sums.

Cells are taken in *groups*. On a structured mesh a group is a row of cells, which share all
coordinates but x, so a separable field's terms with the same mode in x are added once for the row:
150 products a cell become about 35. The high modes in x go with only a few modes across the rows,
so their terms are added once for each column instead, which leaves about 15. Elsewhere a group is
as many cells as fit in the cache.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.coefficients.shared import n_sharing, shared_rows
from reliability_fem.fem.simd.layout import empty_lanes
from reliability_fem.fields.expansion import Expansion
from reliability_fem.fields.separable import SeparableExpansion

_ENTRIES_PER_GROUP = 32_768


class Columns(NamedTuple):
    """The terms of a `TermTable` that are added once for each row of `along`, a mesh's column.

    Term k is one of them unless ``kinds[k]`` is negative, and then ``across[:, k]`` is
    ``factors[:, kinds[k]]``. The other terms have only the first `n_modes` modes. `sums` is room
    for each column's sum of each kind.
    """

    kinds: Ints
    factors: Floats
    n_modes: int
    sums: Floats


@dataclass(frozen=True, eq=False)
class TermTable:
    """Term k at ``points[order[i]]``, in group g, is ``along[rows[i], modes[k]] * across[g, k]``.

    Group g holds the i from ``starts[g]`` up to ``starts[g + 1]``.
    """

    order: Ints
    starts: Ints
    rows: Ints
    modes: Ints
    along: Floats
    across: Floats
    columns: Columns

    @cached_property
    def scratch(self) -> tuple[Floats, Floats]:
        """Room for one group's weight of each mode, and for its values in whole fours."""
        return empty_lanes(self.along.shape[1]), empty_lanes(int(np.diff(self.starts).max()) + 3)


def tabulate(expansion: Expansion | None, points: Floats, count: int) -> TermTable:
    """Return the first `count` terms at `points`, factored if that saves work.

    Returns
    -------
    TermTable
        For a separable expansion on rows of points, a table along x and a factor for each row.
        Otherwise the whole ``(n_points, count)`` matrix, which has no columns if `expansion` is
        None.
    """
    if isinstance(expansion, SeparableExpansion) and (in_rows := _rows(points)):
        sections, groups = in_rows
        x, rows = _distinct(points[:, :1])
        order = np.argsort(groups, kind="stable")
        starts = np.searchsorted(groups[order], np.arange(len(sections) + 1))
        modes = expansion.orders[:count, 0].copy()
        along = expansion.axes[0].terms(x[:, 0], int(modes.max()) + 1)
        across = expansion.factors(sections, count, first_axis=1)
        columns = _columns(expansion.orders[:count], across, len(x), len(points))
        return TermTable(order, starts, rows[order], modes, along, across, columns)

    if expansion is None:
        return dense_table(np.empty((len(points), 0)))
    return table_of(partial(expansion.terms, count=count), points, count)


def table_of(function: Callable[[Floats], Floats], points: Floats, count: int) -> TermTable:
    """Return the table of a `function` with `count` values a point, which a node's ranks share."""
    (along,) = shared_rows(
        lambda rows: [function(points[rows])], len(points), [((count,), float)], (function, points)
    )
    return dense_table(along)


def dense_table(along: Floats) -> TermTable:
    """Return the table of the ``(n_points, count)`` terms `along`, in the points' own order."""
    n_points, count = along.shape
    step = 4 * max(_ENTRIES_PER_GROUP // (4 * count + 4), 16)
    starts = np.append(np.arange(0, n_points, step), n_points)
    each = np.arange(n_points)
    across = np.ones((len(starts) - 1, count))
    columns = Columns(np.full(count, -1), np.empty((len(across), 0)), count, empty_lanes(0))
    return TermTable(each, starts, each, np.arange(count), along, across, columns)


def table_bytes(expansion: Expansion | None, points: Floats, count: int) -> int:
    """Return about how much memory `tabulate` would take for each rank."""
    if isinstance(expansion, SeparableExpansion) and (in_rows := _rows(points)):
        return 8 * count * len(in_rows[0])
    return 8 * count * len(points) // n_sharing()


def _columns(orders: Ints, across: Floats, n_columns: int, n_points: int) -> Columns:
    """Return the split with the fewest products; terms of a kind share all their modes but x's."""
    _, examples, kinds = np.unique(orders[:, 1:], axis=0, return_index=True, return_inverse=True)
    n_modes = np.zeros(len(examples), dtype=int)
    np.maximum.at(n_modes, kinds, orders[:, 0] + 1)
    longest = np.argsort(-n_modes, kind="stable")
    kinds, n_modes = np.argsort(longest)[kinds], np.append(n_modes[longest], 0)
    # Adding a term to a sum in memory takes about as long as three products in registers.
    n_terms = np.append(0, np.cumsum(np.bincount(kinds)))
    products = n_points * (np.arange(len(n_modes)) + n_modes) + 3 * n_columns * n_terms
    n_kinds = int(products.argmin())
    return Columns(
        np.where(kinds < n_kinds, kinds, -1),
        np.ascontiguousarray(across[:, examples[longest[:n_kinds]]]),
        int(n_modes[n_kinds]),
        empty_lanes(n_columns * n_kinds),
    )


def _rows(points: Floats) -> tuple[Floats, Ints] | None:
    """Return where each row of points along x lies, and each point's row; None if rows are few."""
    if points.shape[1] == 1:
        return None
    sections, groups = _distinct(points[:, 1:])
    return (sections, groups) if 4 * len(sections) <= len(points) else None


def _distinct(points: Floats) -> tuple[Floats, Ints]:
    """Return the points that differ by more than rounding, and which of them each one is."""
    keys = np.zeros(len(points), dtype=np.int64)
    for x in points.T:
        values, numbers = np.unique(x, return_inverse=True)
        is_new = np.diff(values, prepend=values[0]) > 1e-14 * np.abs(values).max()
        keys = keys * len(points) + np.cumsum(is_new)[numbers]
    _, first, numbers = np.unique(keys, return_index=True, return_inverse=True)
    return points[first], numbers
