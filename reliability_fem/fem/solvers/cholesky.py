"""Left-looking supernodal Cholesky factorisation, with a sample in each SIMD lane.

All samples share the pattern, so the indexing that dominates a sparse factorisation is paid once
a block, and even the smallest panel fills the vector units.
"""

from typing import NamedTuple

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.lanes import empty_lanes
from reliability_fem.fem.solvers.graph import ranks
from reliability_fem.fem.solvers.lane_map import Rows, add_row_product, as_indices, as_rows
from reliability_fem.fem.solvers.simd import if_above, inlined, kernel, load, spread, sqrt, store
from reliability_fem.fem.solvers.supernodes import MAX_WIDTH, Panels, analyse
from reliability_fem.fem.solvers.system import System

# A pivot that has lost all but this share of its diagonal entry is rounding error.
_PIVOT_FLOOR = 1e-13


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
    """The direct solver of a `System`."""

    def __init__(self, system: System) -> None:
        order, panels = analyse(system.graph())
        system = system.renumbered(ranks(order))
        positions = panels.positions(system.rows, system.columns)
        by_position = np.argsort(positions)
        system, positions = system.take(by_position), positions[by_position]
        self.order = as_indices(order)
        self.factor = Factor(
            panels,
            as_rows(system.weights),
            system.offsets,
            np.searchsorted(positions, panels.starts),
            as_indices(positions),
            # `_update` reads and writes up to four rows past the last panel.
            empty_lanes(panels.starts[-1] + 4 * MAX_WIDTH),
            empty_lanes(system.n),
            np.zeros(system.n, dtype=int),
        )
        self._work = empty_lanes(system.n)

    def solve(self, coefficient: Floats, rhs: Floats) -> Floats:
        """Return the solutions, NaN where there is none. One block of `rhs` may serve all."""
        out = empty_lanes(len(coefficient), len(self.order))
        _solve(self.factor, self.order, coefficient, rhs, self._work, out)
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
    factor: Factor, order: Ints, coefficient: Floats, rhs: Floats, x: Floats, out: Floats
) -> None:
    for block in range(len(coefficient)):
        b, solution = rhs[block % len(rhs)], out[block]
        factorise(factor, coefficient[block])
        for i in range(len(order)):
            store(x, i, load(b, order[i]))
        substitute(factor.panels, factor.values, x)
        zero_or_nan = spread(0.0)
        for i in range(len(order)):
            zero_or_nan += 0.0 * load(x, i)
        for i in range(len(order)):
            store(solution, order[i], load(x, i) + zero_or_nan)


@kernel
def factorise(factor: Factor, coefficient: Floats) -> None:
    """Assemble and factorise one block. A lane that is not positive definite gets NaN."""
    panels, values = factor.panels, factor.values
    for s in range(len(panels.columns) - 1):
        first, start = panels.columns[s], panels.starts[s]
        width = panels.columns[s + 1] - first
        height = panels.row_starts[s + 1] - panels.row_starts[s]
        for k in range(start, panels.starts[s + 1]):
            store(values, k, 0.0)
        for k in range(factor.entry_starts[s], factor.entry_starts[s + 1]):
            entry = add_row_product(spread(factor.offsets[k]), factor.assembly, k, coefficient)
            store(values, factor.positions[k], entry)
        for j in range(width):
            store(factor.diagonal, first + j, load(values, start + j * width + j))
        for i in range(height):
            factor.slots[panels.rows[panels.row_starts[s] + i]] = start + i * width
        for k in range(panels.update_starts[s], panels.update_starts[s + 1]):
            source, low, high = panels.updates[k, 0], panels.updates[k, 1], panels.updates[k, 2]
            _update(factor, source, low, high, MAX_WIDTH, first)
        for j in range(width):
            if j:
                _update(factor, s, j, j + 1, j, first)
            pivot = load(values, start + j * width + j)
            floor = _PIVOT_FLOOR * load(factor.diagonal, first + j)
            scale = 1.0 / sqrt(if_above(pivot, floor, pivot, np.nan))
            store(values, start + j * width + j, scale)
            for i in range(j + 1, height):
                store(values, start + i * width + j, scale * load(values, start + i * width + j))


@inlined
def _update(factor: Factor, source: int, low: int, high: int, depth: int, first: int) -> None:
    """Subtract ``L[low:, :depth] @ L[low:high, :depth].T`` of panel `source` from the open panel.

    Four rows go at a time, for four independent sums that share a load. Rows past the end of the
    source land in the spare entries behind the factor.
    """
    panels, values, slots = factor.panels, factor.values, factor.slots
    width = panels.columns[source + 1] - panels.columns[source]
    start, top = panels.starts[source], panels.row_starts[source]
    height = panels.row_starts[source + 1] - top
    spare = len(values) - MAX_WIDTH
    for i in range(low, height, 4):
        to0 = slots[np.uintp(panels.rows[np.uintp(top + i)])]
        to1 = slots[np.uintp(panels.rows[np.uintp(top + i + 1)])] if i + 1 < height else spare
        to2 = slots[np.uintp(panels.rows[np.uintp(top + i + 2)])] if i + 2 < height else spare
        to3 = slots[np.uintp(panels.rows[np.uintp(top + i + 3)])] if i + 3 < height else spare
        left = start + i * width
        for j in range(low, min(high, i + 4)):
            sum0 = sum1 = sum2 = sum3 = spread(0.0)
            for k in range(min(width, depth)):
                right = load(values, start + j * width + k)
                sum0 += right * load(values, left + k)
                sum1 += right * load(values, left + width + k)
                sum2 += right * load(values, left + 2 * width + k)
                sum3 += right * load(values, left + 3 * width + k)
            column = panels.rows[np.uintp(top + j)] - first
            store(values, to0 + column, load(values, to0 + column) - sum0)
            store(values, to1 + column, load(values, to1 + column) - sum1)
            store(values, to2 + column, load(values, to2 + column) - sum2)
            store(values, to3 + column, load(values, to3 + column) - sum3)


@kernel
def substitute(panels: Panels, values: Floats, x: Floats) -> None:
    """Overwrite x, in elimination order, with the solution of ``L @ L.T @ y = x``."""
    n_panels = len(panels.columns) - 1
    for s in range(n_panels):
        first, top = panels.columns[s], panels.row_starts[s]
        width = panels.columns[s + 1] - first
        for i in range(panels.row_starts[s + 1] - top):
            row, at = panels.rows[np.uintp(top + i)], panels.starts[s] + i * width
            total = load(x, row)
            for k in range(min(i, width)):
                total -= load(values, at + k) * load(x, first + k)
            store(x, row, total * load(values, at + i) if i < width else total)
    for s in range(n_panels - 1, -1, -1):
        first, top = panels.columns[s], panels.row_starts[s]
        width = panels.columns[s + 1] - first
        for i in range(panels.row_starts[s + 1] - top - 1, -1, -1):
            row, at = panels.rows[np.uintp(top + i)], panels.starts[s] + i * width
            known = load(x, row)
            if i < width:
                known *= load(values, at + i)
                store(x, row, known)
            for k in range(min(i, width)):
                store(x, first + k, load(x, first + k) - load(values, at + k) * known)
