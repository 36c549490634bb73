"""Left-looking supernodal Cholesky factorisation, with a sample in each SIMD lane.

All samples share the pattern, so the indexing that dominates a sparse factorisation is paid once
a block, and even the smallest panel fills the vector units. The loops take two rows or columns at
a time. A last odd one stands in for its missing partner too, which spares the code for edges.
"""

from typing import Any, NamedTuple

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.simd.intrinsics import (
    broadcast,
    if_above,
    inlined,
    item,
    keep_rolled,
    kernel,
    load,
    prefetch,
    routine,
    sqrt,
    store,
)
from reliability_fem.fem.simd.layout import empty_lanes
from reliability_fem.fem.simd.sparse_map import Rows, add_row_product, as_indices, as_rows
from reliability_fem.fem.solvers.constraints import gather, places_in, scatter
from reliability_fem.fem.solvers.direct.symbolic import Panels, analyse
from reliability_fem.fem.solvers.graph import ranks
from reliability_fem.fem.solvers.system import System

# A pivot that has lost all but this share of its diagonal entry is rounding error.
_PIVOT_FLOOR = 1e-13
_AHEAD = 64  # entries of the factor, which cover the latency of main memory


class Factor(NamedTuple):
    """The factor L of one block, with the reciprocals of its diagonal, and how to assemble it."""

    panels: Panels
    assembly: Rows
    offsets: Floats
    entry_starts: Ints
    positions: Ints
    values: Floats
    diagonal: Floats
    slots: Ints


class Cholesky:
    """The direct solver of a `System`; `unknowns` gives each degree of freedom's row, or -1."""

    def __init__(self, system: System, unknowns: Ints) -> None:
        order, panels = analyse(system.graph())
        system = system.renumbered(ranks(order))
        positions = panels.positions(system.rows, system.columns)
        by_position = np.argsort(positions)
        system, positions = system.take(by_position), positions[by_position]
        self.order = order
        self._places = places_in(order, unknowns)
        self.factor = Factor(
            panels,
            as_rows(system.weights),
            system.offsets,
            np.searchsorted(positions, panels.starts),
            as_indices(positions),
            empty_lanes(panels.starts[-1]),
            empty_lanes(system.n),
            np.zeros(system.n, dtype=int),
        )
        self._work = empty_lanes(system.n + 1)

    def solve(self, coefficient: Floats, loads: Floats, is_new: bool = True) -> Floats:
        """Return the solutions, NaN where there is none. One block of `loads` may serve all.

        Unless the coefficient `is_new`, it is the last call's one block, whose factor is reused.
        """
        out = empty_lanes(len(coefficient), len(self._places))
        _solve(self.factor, self._places, coefficient, is_new, loads, self._work, out)
        return out

    def is_singular(self) -> bool:
        """Return whether a pivot of the last block is within the rounding of all n eliminations.

        That is a sharp test only for a coefficient without contrast.
        """
        columns = np.arange(len(self.order))
        inverse_roots = self.factor.values[self.factor.panels.positions(columns, columns)]
        return not np.max(inverse_roots**2 * self.factor.diagonal) < 1e15 / len(columns)


@kernel
def _solve(
    factor: Factor,
    places: Ints,
    coefficient: Floats,
    is_new: bool,
    loads: Floats,
    x: Floats,
    out: Floats,
) -> None:
    for block in range(len(coefficient)):
        if is_new:
            factorise(factor, coefficient[block])
        gather(places, loads[block % len(loads)], x)
        substitute(factor.panels, factor.values, x)
        one_or_nan = broadcast(1.0)
        for i in range(len(x)):
            one_or_nan += 0.0 * load(x, i)
        scatter(places, x, one_or_nan, out[block])


@routine
def factorise(factor: Factor, coefficient: Floats) -> None:
    """Assemble and factorise one block. A lane that is not positive definite gets NaN."""
    panels, values = factor.panels, factor.values
    for s in range(len(panels.columns) - 1):
        first, width, top, height, start = _shape(panels, s)
        for i in range(height):
            keep_rolled()
            factor.slots[item(panels.rows, top + i)] = _row(start, width, i)
        for k in range(start, item(panels.starts, s + 1)):
            keep_rolled()
            store(values, k, 0.0)
        for k in range(item(factor.entry_starts, s), item(factor.entry_starts, s + 1)):
            constant = broadcast(item(factor.offsets, k))
            entry = add_row_product(constant, factor.assembly, k, coefficient)
            store(values, item(factor.positions, k), entry)
        for j in range(width):
            keep_rolled()
            store(factor.diagonal, first + j, load(values, _row(start, width, j) + j))
        for k in range(item(panels.update_starts, s), item(panels.update_starts, s + 1)):
            _update(factor, panels.updates[k, 0], panels.updates[k, 1], panels.updates[k, 2], first)
        _finish(values, start, width, height, factor.diagonal, first)


@inlined
def _shape(panels: Panels, s: int) -> tuple[int, int, int, int, int]:
    """Return a panel's first column and width, its first row and height, and its start."""
    first, top = item(panels.columns, s), item(panels.row_starts, s)
    width, height = item(panels.columns, s + 1) - first, item(panels.row_starts, s + 1) - top
    return first, width, top, height, item(panels.starts, s)


@inlined
def _row(start: int, width: int, i: int) -> int:
    """Return where row i of a panel begins."""
    own = min(i, width)
    return start + (own * (own + 1) >> 1) + (i - own) * width


@inlined
def _update(factor: Factor, source: int, low: int, high: int, first: int) -> None:
    """Subtract ``L[low:] @ L[low:high].T`` of panel `source` from the open panel."""
    rows, values, slots = factor.panels.rows, factor.values, factor.slots
    _, width, top, height, start = _shape(factor.panels, source)
    start = _row(start, width, width) - width * width  # as if its own rows were whole
    for i in range(low, height, 2):
        i1 = min(i + 1, height - 1)
        to0, to1 = item(slots, item(rows, top + i)), item(slots, item(rows, top + i1))
        left, ahead = (start + i * width, start + i1 * width), start + (i + 4) * width
        for j in range(low, min(high, i + 1), 2):
            j1 = min(j + 1, high - 1)
            c0, c1 = item(rows, top + j) - first, item(rows, top + j1) - first
            for k in range(4):  # Over a square panel's columns, that makes the next two rows.
                prefetch(values, ahead + 2 * (j - low) + k)
            places = to0 + c0, to0 + (c1 if j < i else c0), to1 + c0, to1 + c1
            right = start + j * width, start + j1 * width
            _put(values, places, _less_products(values, places, left, right, width))


@inlined
def _finish(
    values: Floats, start: int, width: int, height: int, diagonal: Floats, first: int
) -> None:
    """Turn an updated panel into that of L, in tiles of two rows and two columns."""
    for i in range(0, height, 2):
        left = _row(start, width, i), _row(start, width, min(i + 1, height - 1))
        for j in range(0, min(i + 1, width), 2):
            j1 = min(j + 1, width - 1)
            right = _row(start, width, j), _row(start, width, j1)
            places = left[0] + j, left[0] + min(j1, i), left[1] + j, left[1] + j1
            a, b, c, d = _less_products(values, places, left, right, j)
            if i > j:
                scale = load(values, right[0] + j)
                a, c = a * scale, c * scale
                link, scale = load(values, right[1] + j), load(values, right[1] + j1)
                b, d = (b - a * link) * scale, (d - c * link) * scale
            else:
                a = _inverse_root(a, load(diagonal, first + j))
                c = c * a
                if j1 > j:
                    d = _inverse_root(d - c * c, load(diagonal, first + j1))
            _put(values, places, (a, b, c, d))


@inlined
def _inverse_root(pivot: Any, diagonal: Any) -> Any:
    return 1.0 / sqrt(if_above(pivot, _PIVOT_FLOOR * diagonal, pivot, np.nan))


@inlined
def _less_products(values: Floats, places: Any, left: Any, right: Any, n: int) -> Any:
    """Return a 2 x 2 tile less the inner products of two `left` rows with two `right` ones.

    That takes one load for each multiply-add, and with its operands fills AVX2's registers.
    """
    a, b = load(values, places[0]), load(values, places[1])
    c, d = load(values, places[2]), load(values, places[3])
    for k in range(n):
        keep_rolled()
        upper, lower = load(values, left[0] + k), load(values, left[1] + k)
        first, second = load(values, right[0] + k), load(values, right[1] + k)
        a, b, c, d = a - upper * first, b - upper * second, c - lower * first, d - lower * second
    return a, b, c, d


@inlined
def _put(values: Floats, places: Any, tile: Any) -> None:
    """Store a tile. Where places coincide, the earlier entry is the one that stays."""
    store(values, places[3], tile[3])
    store(values, places[2], tile[2])
    store(values, places[1], tile[1])
    store(values, places[0], tile[0])


@routine
def substitute(panels: Panels, values: Floats, x: Floats) -> None:
    """Overwrite x, in elimination order, with the solution of ``L @ L.T @ y = x``."""
    n_panels = len(panels.columns) - 1
    for s in range(n_panels):
        _forward(panels, values, s, x)
    for s in range(n_panels - 1, -1, -1):
        _backward(panels, values, s, x)


@inlined
def _forward(panels: Panels, values: Floats, s: int, x: Floats) -> None:
    """Find a panel's own unknowns in ``L @ y = x``, and take their part out of the later rows."""
    first, width, top, height, at = _shape(panels, s)
    for i in range(width):
        total = load(x, first + i)
        for j in range(i):
            keep_rolled()
            prefetch(values, at + j + _AHEAD)
            total -= load(values, at + j) * load(x, first + j)
        store(x, first + i, total * load(values, at + i))
        at += i + 1
    for i in range(width, height, 2):
        step = min(1, height - 1 - i)
        row0, row1 = item(panels.rows, top + i), item(panels.rows, top + i + step)
        total0, total1 = load(x, row0), load(x, row1)
        for j in range(width):
            keep_rolled()
            prefetch(values, at + 2 * j + _AHEAD)
            prefetch(values, at + 2 * j + _AHEAD + 1)
            known = load(x, first + j)
            total0 -= load(values, at + j) * known
            total1 -= load(values, at + step * width + j) * known
        store(x, row0, total0)
        store(x, row1, total1)
        at += 2 * width


@inlined
def _backward(panels: Panels, values: Floats, s: int, x: Floats) -> None:
    """Find a panel's own unknowns in ``L.T @ y = x``; by rows, since that is how L is stored."""
    first, width, top, height, start = _shape(panels, s)
    at = item(panels.starts, s + 1) - width
    for i in range(height - 1, width - 1, -2):
        step = min(1, i - width)
        known0 = load(x, item(panels.rows, top + i))
        known1 = load(x, item(panels.rows, top + i - step)) * float(step)
        for j in range(width):
            keep_rolled()
            prefetch(values, at - 2 * j - _AHEAD)
            prefetch(values, at - 2 * j - _AHEAD - 1)
            total = load(x, first + j) - load(values, at + j) * known0
            store(x, first + j, total - load(values, at - step * width + j) * known1)
        at -= 2 * width
    for i in range(width - 1, -1, -1):
        at = _row(start, width, i)
        known = load(x, first + i) * load(values, at + i)
        store(x, first + i, known)
        for j in range(i):
            keep_rolled()
            prefetch(values, at - j - _AHEAD)
            store(x, first + j, load(x, first + j) - load(values, at + j) * known)
