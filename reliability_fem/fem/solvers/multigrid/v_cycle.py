"""The multigrid V-cycle, in single precision: half the memory traffic for as many steps.

With A = D - L - L.T, a forward Gauss-Seidel sweep from zero solves ``(D - L) y = b`` and leaves the
residual ``L.T y``. After the coarse correction e, a backward sweep adds to y the solution of
``(D - L.T) d = L.T y + L e``. So the cycle is symmetric, and only L is stored: a row's entries
serve once as a row and once as a column.
"""

from typing import Any, NamedTuple

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.simd.intrinsics import (
    broadcast,
    inlined,
    item,
    keep_rolled,
    load,
    prefetch,
    routine,
    store,
)
from reliability_fem.fem.simd.sparse_map import Rows, add_row_product
from reliability_fem.fem.solvers.direct.cholesky import Factor, substitute
from reliability_fem.fem.solvers.multigrid.galerkin import Grids

_ZERO = np.float32(0)
_ROWS_A_SUM = 256  # Single precision adds so many terms to six digits.
# The processor's own prefetching falls behind the stream of entries, by a fifth on large meshes.
FORWARD, BACKWARD = np.intp(80), np.intp(-80)


class Cycle(NamedTuple):
    """Lane arrays on all grids. `entries` has 1 / D and L; `rhs` has b going down, e going up.

    `start` is what a cycle's solution is to be added to, and `direction` is for the finest grid's
    `inner` iteration.
    """

    entries: Floats
    rhs: Floats
    residual: Floats
    solution: Floats
    start: Floats
    direction: Floats


@inlined
def no_sum() -> Any:
    """Return an empty sum for `added`. Its two parts are in double and in single precision."""
    return broadcast(0.0), broadcast(_ZERO)


@inlined
def added(parts: Any, term: Any, i: int) -> Any:
    """Add row i's term to a sum. Widening each term would take a quarter of a sweep's time."""
    if i & (_ROWS_A_SUM - 1):
        return parts[0], parts[1] + term
    keep_rolled()  # or both ways are computed
    return parts[0] + parts[1], term


@inlined
def row_product(
    starts: Ints, columns: Ints, entries: Floats, i: int, total: Any, x: Floats, ahead: int
) -> Any:
    """Return `total` plus row i times x, but for the diagonal; the diagonal; and the row itself.

    Every row has two entries left of the diagonal, and most rows of a plane mesh enter no loop.
    The entries that lie `ahead` are fetched for later rows.
    """
    first, end = item(starts, i), item(starts, i + 1)
    prefetch(entries, first + ahead)
    if entries.itemsize == 8:  # Else two entries share a line of the cache.
        prefetch(entries, first + ahead + 1)
    prefetch(entries, first + ahead + 2)
    j1, j2 = item(columns, first + 1), item(columns, first + 2)
    diagonal = load(entries, first)
    entry1, entry2 = load(entries, first + 1), load(entries, first + 2)
    k = first + 3
    while k < end:
        keep_rolled()
        prefetch(entries, k + ahead)
        total += load(entries, k) * load(x, item(columns, k))
        k += 1
    total = total + entry2 * load(x, j2) + entry1 * load(x, j1)
    return total, diagonal, (j1, entry1, j2, entry2, first + 3, end)


@inlined
def add_column(columns: Ints, entries: Floats, row: Any, factor: Any, y: Floats) -> None:
    """Add `factor` times a row from `row_product`, taken as a column, to y."""
    j1, entry1, j2, entry2, k, end = row
    store(y, j1, load(y, j1) + factor * entry1)
    store(y, j2, load(y, j2) + factor * entry2)
    while k < end:
        keep_rolled()
        j = item(columns, k)
        store(y, j, load(y, j) + factor * load(entries, k))
        k += 1


@inlined
def relax_forward(starts: Ints, columns: Ints, cycle: Cycle, i: int, rhs: Any) -> Any:
    """Solve row i on the way down, and return its share of ``y . D y``."""
    entries, _, residual, y, _, _ = cycle
    total, inverse, row = row_product(starts, columns, entries, i, rhs, y, FORWARD)
    own = total * inverse
    store(y, i, own)
    store(residual, i, 0.0)
    add_column(columns, entries, row, own, residual)
    return own * total


@routine
def correct_coarsely(
    grids: Grids, factor: Factor, cycle: Cycle, coarsest: Floats, scale: Any
) -> Any:
    """Do all between the finest grid's two sweeps, which gives its e.

    The product of b and the cycle's solution is the sum of ``y . D y`` over the grids, and of that
    product on the coarsest. Return it, less the finest grid's share.
    """
    bounds = grids.bounds
    _transfer(grids.restriction, item(bounds, 1), item(bounds, 2), cycle.residual, cycle.rhs)
    product = _cycle(grids, factor, cycle, coarsest, scale, np.intp(1))
    _transfer(grids.prolongation, np.intp(0), item(bounds, 1), cycle.solution, cycle.rhs)
    return product


@routine
def full_multigrid(
    grids: Grids, factor: Factor, cycle: Cycle, coarsest: Floats, scale: Any
) -> None:
    """Solve for the finest grid's `residual` from the coarsest grid up, with a cycle on each.

    The finest gets only a backward sweep. For a smooth load that leaves an error of about 1 %,
    like two whole cycles, for the price of half of one (Brandt, 1977). The `solution` must be zero.
    """
    bounds, starts, columns = grids.bounds, grids.starts, grids.columns
    entries, b, residual, z, start, _ = cycle
    last = len(bounds) - 2
    for g in range(1, last + 1):
        _transfer(
            grids.restriction, item(bounds, g), item(bounds, g + 1), b if g > 1 else residual, b
        )
    _cycle(grids, factor, cycle, coarsest, scale, last)
    for g in range(last - 1, 0, -1):
        first, end = item(bounds, g), item(bounds, g + 1)
        _transfer(grids.prolongation, first, end, z, start)
        for i in range(first, end):
            total, inverse, row = row_product(
                starts, columns, entries, i, load(b, i), start, FORWARD
            )
            store(b, i, total - load(start, i) / inverse)
            add_column(columns, entries, row, load(start, i), b)
        _cycle(grids, factor, cycle, coarsest, scale, g)
        for i in range(first, end):
            keep_rolled()
            store(z, i, load(z, i) + load(start, i))
    _go_up(grids, cycle, np.intp(0))


@routine
def _cycle(
    grids: Grids, factor: Factor, cycle: Cycle, coarsest: Floats, scale: Any, top: int
) -> Any:
    """Make a V-cycle for b on grid `top`, and return the product of b and its solution."""
    bounds, starts, columns = grids.bounds, grids.starts, grids.columns
    _, b, residual, z, _, _ = cycle
    last = len(bounds) - 2
    parts = no_sum()
    for g in range(top, last):
        for i in range(item(bounds, g), item(bounds, g + 1)):
            parts = added(parts, relax_forward(starts, columns, cycle, i, load(b, i)), i)
        _transfer(grids.restriction, item(bounds, g + 1), item(bounds, g + 2), residual, b)
    first, product = item(bounds, last), parts[0] + parts[1]
    for i in range(len(coarsest)):
        keep_rolled()
        store(coarsest, i, load(b, first + i) / scale)
    substitute(factor.panels, factor.values, coarsest)
    for i in range(len(coarsest)):
        keep_rolled()
        store(z, first + i, load(coarsest, i))
        product += load(b, first + i) * load(coarsest, i)
    for g in range(last - 1, top - 1, -1):
        _go_up(grids, cycle, g)
    return product


@routine
def _transfer(rows: Rows, first: int, end: int, x: Floats, y: Floats) -> None:
    for i in range(first, end):
        store(y, i, add_row_product(broadcast(_ZERO), rows, i, x))


@routine
def _go_up(grids: Grids, cycle: Cycle, g: int) -> None:
    """Interpolate the next grid's solution to grid g, and sweep backward."""
    starts, columns = grids.starts, grids.columns
    entries, e, residual, z, _, _ = cycle
    first, end = item(grids.bounds, g), item(grids.bounds, g + 1)
    _transfer(grids.prolongation, first, end, z, e)
    for i in range(end - 1, first - 1, -1):
        total, inverse, row = row_product(
            starts, columns, entries, i, load(residual, i), e, BACKWARD
        )
        change = total * inverse
        store(z, i, load(z, i) + change)
        add_column(columns, entries, row, change, residual)
