"""A fixed sparse matrix applied to lane arrays: assembly, loads, point values, stresses."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.simd.intrinsics import (
    broadcast,
    if_above,
    inlined,
    item,
    keep_rolled,
    kernel,
    load,
    routine,
    store,
)
from reliability_fem.fem.simd.layout import LANES, empty_lanes


class Rows(NamedTuple):
    """Compressed sparse rows as kernels take them: no row has just one entry."""

    starts: Ints
    columns: Ints
    weights: Floats


def as_indices(values: Any) -> Ints:
    """Return indices in the one type that all kernels are compiled for."""
    return np.ascontiguousarray(values, dtype=np.uint32)


def as_rows(matrix: Any, dtype: type = np.float64) -> Rows:
    """Return a SciPy sparse matrix as `Rows`."""
    csr = sparse.csr_array(matrix)
    lengths = np.diff(csr.indptr)
    columns, weights = csr.indices, csr.data.astype(dtype)
    if len(lone := csr.indptr[:-1][lengths == 1]):  # A lone entry becomes two halves.
        weights[lone] /= 2
        columns, weights = (np.insert(array, lone, array[lone]) for array in (columns, weights))
    starts = np.concatenate([[0], np.cumsum(lengths + (lengths == 1))])
    return Rows(as_indices(starts), np.array(columns, dtype=np.uint32), weights)


def checked_lanes(name: str, lanes: Floats, n: int) -> Floats:
    """Return `lanes` as kernels need it. They check no bounds, so a wrong shape stops here."""
    if np.shape(lanes)[1:] != (n, LANES):
        raise ValueError(f"{name} must have shape (n_blocks, {n}, {LANES}), not {np.shape(lanes)}.")
    lanes = np.ascontiguousarray(lanes, np.float64)
    return lanes if lanes.flags.writeable else lanes.copy()


@inlined
def add_row_product(total: Any, rows: Rows, i: int, x: Floats) -> Any:
    """Return the pack `total` plus row i of the matrix times x."""
    starts, columns, weights = rows
    first, end = item(starts, i), item(starts, i + 1)
    if first < end:  # Most rows have two entries, and then no loop is entered.
        total += item(weights, first) * load(x, item(columns, first))
        total += item(weights, first + 1) * load(x, item(columns, first + 1))
        for k in range(first + 2, end):
            keep_rolled()
            total += item(weights, k) * load(x, item(columns, k))
    return total


@kernel
def _multiply(rows: Rows, lanes: Floats, out: Floats) -> None:
    for block in range(len(lanes)):
        _multiply_block(rows, lanes[block], out[block])


@routine
def _multiply_block(rows: Rows, x: Floats, y: Floats) -> None:
    for i in range(len(y)):
        store(y, i, add_row_product(broadcast(0.0), rows, i, x))


@kernel
def _largest_squares(rows: Rows, lanes: Floats, factors: Floats, owners: Ints, out: Floats) -> None:
    n_vectors = len(owners)
    for block in range(len(lanes)):
        x, own_factors = lanes[block], factors[block]
        largest = zero_or_nan = broadcast(0.0)
        for vector in range(n_vectors):
            factor, square, i = load(own_factors, item(owners, vector)), broadcast(0.0), vector
            while i < len(rows.starts) - 1:
                component = factor * add_row_product(broadcast(0.0), rows, i, x)
                square += component * component
                i += n_vectors
            largest = if_above(square, largest, square, largest)
            zero_or_nan += 0.0 * square
        store(out, block, largest + zero_or_nan)


class LaneMap:
    """An ``(m, n)`` sparse matrix that maps lane arrays of n entries to ones of m."""

    def __init__(self, matrix: Any) -> None:
        self.shape = matrix.shape
        self._rows = as_rows(matrix)

    def __call__(self, lanes: Floats) -> Floats:
        """Return the product with every sample."""
        out = empty_lanes(len(lanes), self.shape[0])
        _multiply(self._rows, checked_lanes("lanes", lanes, self.shape[1]), out)
        return out

    def largest_length(self, lanes: Floats, factors: Floats, owners: Ints) -> Floats:
        """Return each sample's longest vector in the product, which is never stored.

        The product holds the first components of all vectors, then the second, and so on. Vector i
        is scaled by row ``owners[i]`` of the lane array `factors`.
        """
        lanes = checked_lanes("lanes", lanes, self.shape[1])
        factors = checked_lanes("factors", factors, max(factors.shape[1], owners.max() + 1))
        squares = np.empty((len(lanes), LANES))
        _largest_squares(self._rows, lanes, factors, as_indices(owners), squares)
        return np.sqrt(squares)
