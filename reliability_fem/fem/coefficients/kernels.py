"""The sum of a field's terms on many cells, for a block of samples at a time."""

import math

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.coefficients.elementary import exp
from reliability_fem.fem.coefficients.mode_table import TermTable
from reliability_fem.fem.simd.intrinsics import broadcast, item, kernel, load, prefetch, store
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
    _fill(out, cells, means, *arrays, *table.scratch, weights, exponentiate)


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
    sums: Floats,
    values: Floats,
    weights: Floats,
    exponentiate: bool,
) -> None:
    n_modes = len(sums)
    for group in range(len(starts) - 1):
        first, last = starts[group], starts[group + 1] - 1
        for block in range(len(out)):
            block_weights, block_out = weights[block], out[block]
            for mode in range(len(sums)):
                store(sums, mode, 0.0)
            for k in range(len(modes)):
                term = across[group, k] * load(block_weights, k)
                store(sums, modes[k], load(sums, modes[k]) + term)
            # Four cells at once hide the latency of the multiply-adds.
            for i in range(first, last + 1, 4):
                p, q = along[item(rows, i)], along[item(rows, min(i + 1, last))]
                r, s = along[item(rows, min(i + 2, last))], along[item(rows, min(i + 3, last))]
                a = b = c = d = broadcast(0.0)
                ahead = (item(rows, i) + _ROWS_AHEAD) * n_modes // 4
                for mode in range(n_modes):
                    prefetch(along, (ahead + mode) >> 1)
                    weight = load(sums, mode)
                    a += item(p, mode) * weight
                    b += item(q, mode) * weight
                    c += item(r, mode) * weight
                    d += item(s, mode) * weight
                store(values, i - first, a)
                store(values, i - first + 1, b)
                store(values, i - first + 2, c)
                store(values, i - first + 3, d)
            for i in range(first, last + 1):
                prefetch(block_out, item(cells, min(i + _ROWS_AHEAD, len(cells) - 1)))
                value = load(values, i - first) + item(means, i)
                store(block_out, item(cells, i), exp(value) if exponentiate else value)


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
