"""The entries of all grids for one block of samples, in double and in single precision."""

from typing import Any

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.fem.simd.intrinsics import (
    broadcast,
    if_above,
    item,
    keep_rolled,
    load,
    prefetch,
    routine,
    store,
)
from reliability_fem.fem.simd.sparse_map import add_row_product
from reliability_fem.fem.solvers.multigrid.galerkin import Grids
from reliability_fem.fem.solvers.multigrid.v_cycle import FORWARD


@routine
def assemble(grids: Grids, coefficient: Floats, entries: Floats, rounded: Floats) -> Any:
    """Fill the entries of all grids, and return the scale of `rounded` and the contrast."""
    scale = 1.0 / add_row_product(broadcast(grids.offsets[0]), grids.assembly, 0, coefficient)
    minus_scale = -1.0 * scale
    least = most = broadcast(1.0)
    for g in range(len(grids.bounds) - 2):
        source = coefficient if g < grids.n_assembled else entries
        for i in range(grids.bounds[g], grids.bounds[g + 1]):
            first = item(grids.starts, i)
            for k in range(first, item(grids.starts, i + 1)):
                keep_rolled()
                entry = add_row_product(
                    broadcast(item(grids.offsets, k)), grids.assembly, k, source
                )
                prefetch(entries, k + FORWARD)
                store(entries, k, entry)
                store(rounded, k, minus_scale * entry)
            diagonal = scale * load(entries, first)
            store(rounded, first, 1.0 / if_above(diagonal, 0.0, diagonal, np.nan))
            if i < grids.n_untied:
                least = if_above(least, diagonal, diagonal, least)
                most = if_above(diagonal, most, diagonal, most)
    return scale, most / least
