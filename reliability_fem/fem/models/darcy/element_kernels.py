"""The loops over cells of `elements.BatchedElements`, each in one pass over its arrays.

A cell has k sides. Arrays of samples are `stepping.krylov.as_packs`, of `step` blocks.
"""

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.simd.intrinsics import broadcast, item, keep_rolled, kernel, load, store


@kernel
def fill_heads(
    dofs: Ints,
    shares: Floats,
    facets: Floats,
    mounds: Floats,
    supply: Floats,
    kept: Floats,
    out: Floats,
    n_cells: int,
    k: int,
) -> None:
    """Fill `out` with ``kept * (g . u + m supply)``; u is ``facets[dofs]``."""
    step = len(out) // n_cells
    for block in range(step):
        for cell in range(n_cells):
            at = cell * step + block
            total = load(mounds, at) * load(supply, at)
            for side in range(cell * k, (cell + 1) * k):
                keep_rolled()
                total += item(shares, side) * load(facets, item(dofs, side) * step + block)
            store(out, at, load(kept, at) * total)


@kernel
def add_outer_products(left: Floats, right: Floats, out: Floats, k: int, step: int) -> None:
    """Add to each cell's matrix in `out` the outer product of its `left` and `right`."""
    for block in range(step):
        for first in range(0, len(left) // step, k):
            for i in range(first, first + k):
                factor = load(left, i * step + block)
                for j in range(k):
                    keep_rolled()
                    at = (i * k + j) * step + block
                    store(out, at, load(out, at) + factor * load(right, (first + j) * step + block))


@kernel
def conduct(
    places: Ints,
    matrices: Floats,
    shares: Floats,
    sign: float,
    factors: Floats,
    values: Floats,
    gains: Floats,
    out: Floats,
    n_cells: int,
    k: int,
    step: int,
) -> None:
    """Fill `out` with ``sign * A u``, plus g f if there are `gains`; u is ``values[places]``."""
    for block in range(step):
        for cell in range(n_cells):
            datum = load(values, item(places, cell * k) * step + block)
            for i in range(k):
                total = broadcast(0.0)
                if len(gains):
                    total = item(shares, cell * k + i) * load(gains, cell * step + block)
                e = cell
                while e * step < len(factors):
                    part = broadcast(0.0)
                    for j in range(1, k):
                        keep_rolled()
                        rise = load(values, item(places, cell * k + j) * step + block) - datum
                        part += item(matrices, (e * k + i) * k + j) * rise
                    total += sign * load(factors, e * step + block) * part
                    e += n_cells
                store(out, (cell * k + i) * step + block, total)
