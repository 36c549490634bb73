"""A fixed sparse matrix applied to lane arrays: assembly, loads, point values, stresses."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.lanes import LANES, empty_lanes
from reliability_fem.fem.solvers.simd import inlined, kernel, load, spread, store


class Rows(NamedTuple):
    """Compressed sparse rows as kernels take them; unsigned, so that Numba tests no signs."""

    starts: Ints
    columns: Ints
    weights: Floats


def as_indices(values: Any) -> Ints:
    """Return indices in the one type that all kernels are compiled for."""
    return np.ascontiguousarray(values, dtype=np.uint32)


def as_rows(matrix: Any, dtype: type = np.float64) -> Rows:
    """Return a SciPy sparse matrix as `Rows`."""
    csr = sparse.csr_array(matrix)
    return Rows(as_indices(csr.indptr), as_indices(csr.indices), csr.data.astype(dtype))


def checked_lanes(name: str, lanes: Floats, n: int) -> Floats:
    """Return `lanes` as kernels need it. They check no bounds, so a wrong shape stops here."""
    if np.shape(lanes)[1:] != (n, LANES):
        raise ValueError(f"{name} must have shape (n_blocks, {n}, {LANES}), not {np.shape(lanes)}.")
    return np.require(lanes, np.float64, ["C", "W"])


@inlined
def add_row_product(total: Any, rows: Rows, i: int, x: Floats) -> Any:
    """Return the pack `total` plus row i of the matrix times x."""
    for k in range(rows.starts[i], rows.starts[i + 1]):
        total += rows.weights[np.uintp(k)] * load(x, rows.columns[np.uintp(k)])
    return total


@kernel
def _multiply(rows: Rows, lanes: Floats, out: Floats) -> None:
    for block in range(len(lanes)):
        x, y = lanes[block], out[block]
        for i in range(len(y)):
            store(y, i, add_row_product(spread(0.0), rows, i, x))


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
