"""The sum of a field's terms on many cells, for a block of samples at a time."""

import math

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.coefficients.elementary import exp
from reliability_fem.fem.coefficients.mode_table import Columns, TermTable
from reliability_fem.fem.simd.intrinsics import (
    broadcast,
    item,
    keep_rolled,
    kernel,
    load,
    prefetch,
    routine,
    store,
)
from reliability_fem.fem.simd.layout import LANES

# A table of all terms streams from main memory, and the processor does not see that in time.
_ROWS_AHEAD = 8


def fill(
    out: Floats, cells: Ints, means: Floats, table: TermTable, weights: Floats, exponentiate: bool
) -> None:
    """Set ``out[:, cells]`` to `means` plus the terms times the lane array `weights`, or its exp.

    `cells` and `means` are in the table's order.
    """
    arrays = (table.starts, table.rows, table.modes, table.along, table.across)
    _fill(out, cells, means, *arrays, table.columns, *table.scratch, weights, exponentiate)


def collect(seeds: Floats, rates: Floats | None, cells: Ints, table: TermTable) -> Floats:
    """Return the transpose of `fill`'s sum, applied to ``seeds * rates`` on the `cells`.

    `seeds` is ``(n_blocks, q, n, LANES)``, `rates` a lane array or None for ones, and the result
    ``(n_blocks, q, n_terms, LANES)``.
    """
    out = np.zeros((*seeds.shape[:2], len(table.modes), LANES))
    seeds = np.require(seeds, float, ["C", "W"])
    factors = seeds[:, 0][:0].copy() if rates is None else np.require(rates, float, ["C", "W"])
    if rates is not None and factors.shape != seeds[:, 0].shape:  # the kernel checks no index
        raise ValueError(f"Lane arrays {seeds.shape} and {factors.shape} do not fit.")
    arrays = (table.starts, table.rows, table.modes, table.along, table.across)
    _collect(out, cells, *arrays, *table.scratch, seeds, factors)
    return out


@kernel
def scatter(
    out: Floats,
    cells: Ints,
    means: Floats,
    std: float,
    values: Floats,
    rows: Ints,
    exponentiate: bool,
) -> None:
    """Set one block's ``out[cells]`` to ``means + std * values[rows]``, or its exp."""
    for i in range(len(cells)):
        value = std * load(values, rows[i]) + means[i]
        store(out, cells[i], exp(value) if exponentiate else value)


@kernel
def interpolate(x: Floats, table: Floats, start: float, step: float) -> None:
    """Replace each `x` by the `table`'s value there, linearly; beyond it, by its end. NaN stays."""
    last = len(table) - 1
    for i in range(len(x)):
        if not math.isnan(x[i]):
            place = min(max((x[i] - start) / step, 0.0), last)
            piece = np.uintp(min(int(place), last - 1))
            x[i] = table[piece] + (place - piece) * (table[piece + np.uintp(1)] - table[piece])


@kernel
def interpolate_rows(
    out: Floats, x: Floats, table: Floats, rows: Ints, start: float, step: float
) -> None:
    """Set cell i of `out` to the cubic through ``table[rows[i]]`` at its `x`; NaN near the ends."""
    for block in range(len(x)):
        for i in range(len(rows)):
            row = table[rows[i]]
            for lane in range(LANES):
                place, value = (x[block, i, lane] - start) / step, math.nan
                if 1 <= place < len(row) - 2:
                    k = int(place)
                    t = place - k
                    outer = (row[k + 2] * (t + 1) - row[k - 1] * (t - 2)) * t * (t - 1) / 6
                    value = outer + (row[k] * (t - 1) - row[k + 1] * t) * (t + 1) * (t - 2) / 2
                out[block, i, lane] = value


@kernel
def _fill(
    out: Floats,
    cells: Ints,
    means: Floats,
    starts: Ints,
    rows: Ints,
    modes: Ints,
    along: Floats,
    across: Floats,
    columns: Columns,
    sums: Floats,
    values: Floats,
    weights: Floats,
    exponentiate: bool,
) -> None:
    # The blocks share each reading of a large table, but the columns' sums hold only one.
    n_passes, at_once = (len(out), 1) if len(columns.sums) else (1, len(out))
    for first_block in range(n_passes):
        if len(columns.sums):
            _add_by_columns(columns, modes, along, weights[first_block])
        for group in range(len(starts) - 1):
            first, end = starts[group], starts[group + 1]
            for block in range(first_block, first_block + at_once):
                block_weights, block_out = weights[block], out[block]
                for mode in range(columns.n_modes):
                    store(sums, mode, 0.0)
                for k in range(len(modes)):
                    if item(columns.kinds, k) < 0:
                        term = item(across, (group, k)) * load(block_weights, k)
                        store(sums, item(modes, k), load(sums, item(modes, k)) + term)
                _add_group(rows[first:end], along, sums, columns, group, values)
                for i in range(first, end):
                    prefetch(block_out, item(cells, min(i + _ROWS_AHEAD, len(cells) - 1)))
                    value = load(values, i - first) + item(means, i)
                    store(block_out, item(cells, i), exp(value) if exponentiate else value)


@routine
def _add_by_columns(columns: Columns, modes: Ints, along: Floats, weights: Floats) -> None:
    kinds, factors, _, sums = columns
    for i in range(len(sums)):
        keep_rolled()
        store(sums, i, 0.0)
    for k in range(len(modes)):
        if kinds[k] >= 0:
            weight, mode, at = load(weights, k), modes[k], kinds[k]
            for row in range(len(along)):
                keep_rolled()
                store(sums, at, load(sums, at) + item(along, (row, mode)) * weight)
                at += factors.shape[1]


@routine
def _add_group(
    rows: Ints, along: Floats, sums: Floats, columns: Columns, group: int, values: Floats
) -> None:
    """Fill in a group's `values`. Four at once hide the latency of the multiply-adds."""
    last, n_kinds = len(rows) - 1, columns.factors.shape[1]
    for i in range(0, len(rows), 4):
        p, q = item(rows, i), item(rows, min(i + 1, last))
        r, s = item(rows, min(i + 2, last)), item(rows, min(i + 3, last))
        a = b = c = d = broadcast(0.0)
        ahead = (p + _ROWS_AHEAD) * along.shape[1] // 4
        for mode in range(columns.n_modes):
            keep_rolled()
            prefetch(along, (ahead + mode) >> 1)
            weight = load(sums, mode)
            a += item(along, (p, mode)) * weight
            b += item(along, (q, mode)) * weight
            c += item(along, (r, mode)) * weight
            d += item(along, (s, mode)) * weight
        for kind in range(n_kinds):
            keep_rolled()
            factor = item(columns.factors, (group, kind))
            a += factor * load(columns.sums, p * n_kinds + kind)
            b += factor * load(columns.sums, q * n_kinds + kind)
            c += factor * load(columns.sums, r * n_kinds + kind)
            d += factor * load(columns.sums, s * n_kinds + kind)
        store(values, i, a)
        store(values, i + 1, b)
        store(values, i + 2, c)
        store(values, i + 3, d)


@kernel
def _collect(
    out: Floats,
    cells: Ints,
    starts: Ints,
    rows: Ints,
    modes: Ints,
    along: Floats,
    across: Floats,
    sums: Floats,
    values: Floats,
    seeds: Floats,
    rates: Floats,
) -> None:
    for group in range(len(starts) - 1):
        first, last = starts[group], starts[group + 1] - 1
        for block in range(len(out)):
            for column in range(out.shape[1]):
                own_seeds, own_out = seeds[block, column], out[block, column]
                for i in range(first, last + 1):
                    store(values, i - first, load(own_seeds, cells[i]))
                if len(rates):
                    own_rates = rates[block]
                    for i in range(first, last + 1):
                        store(
                            values, i - first, load(values, i - first) * load(own_rates, cells[i])
                        )
                for i in range(last + 1, last + 4):
                    store(values, i - first, 0.0)
                for mode in range(len(sums)):
                    store(sums, mode, 0.0)
                for i in range(first, last + 1, 4):
                    p, q = np.uintp(rows[i]), np.uintp(rows[min(i + 1, last)])
                    r, s = np.uintp(rows[min(i + 2, last)]), np.uintp(rows[min(i + 3, last)])
                    a, b = load(values, i - first), load(values, i - first + 1)
                    c, d = load(values, i - first + 2), load(values, i - first + 3)
                    for mode in range(len(sums)):
                        total = load(sums, mode) + along[p, mode] * a + along[q, mode] * b
                        store(sums, mode, total + along[r, mode] * c + along[s, mode] * d)
                for k in range(len(modes)):
                    store(own_out, k, load(own_out, k) + across[group, k] * load(sums, modes[k]))
