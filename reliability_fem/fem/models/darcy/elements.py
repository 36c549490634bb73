"""RT0/P0 elements with their velocity eliminated, which leaves one unknown on each facet.

A cell's outflows are -A u + g f, and its mean potential is g . u + m f; see `condensation`. A loss
of water in proportion to the cell's head then adds a multiple of g g^T to A, and one through a
facet adds to the diagonal. So storage and leakage keep the system positive definite.

`BatchedElements` scale fixed matrices. `PlainElements` invert each sample's RT0 mass matrices, for
any cell and any K. All arrays here have the samples on their last axis.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy import sparse

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.interface import LevelSpec, SolverKind
from reliability_fem.fem.models.darcy.condensation import BoxCells, LinearCells, coarse_spaces
from reliability_fem.fem.models.darcy.conditions import Conditions
from reliability_fem.fem.models.darcy.conductivity import TensorBasis, Tensors
from reliability_fem.fem.models.darcy.element_kernels import add_outer_products, conduct, fill_heads
from reliability_fem.fem.simd.layout import LANES
from reliability_fem.fem.simd.sparse_map import LaneMap, as_indices
from reliability_fem.fem.solvers import BatchSolver, ElementMatrices
from reliability_fem.fem.stepping.krylov import as_packs

#: ``solve(load, known, slack=1.0)``: the facets' values, from their loads and the known values or
#: None for 0. The slack is that of `solvers.batch.Factorised`.
Solve = Callable[..., Floats]

# Up to this size, Python's time for each stage of one block is more than that of factorising again.
# So blocks are solved side by side, with about so many cells in all, which stay in the cache.
_MAX_CELLS_TO_JOIN, _JOINED_CELLS = 500, 2000


def side_by_side(blocks: Floats) -> Floats:
    """Return a lane array with all its samples on the last axis."""
    return np.moveaxis(blocks, 0, -2).reshape(*blocks.shape[1:-1], len(blocks) * blocks.shape[-1])


def in_blocks(samples: Floats) -> Floats:
    """Undo `side_by_side`; a single sample fills a block."""
    if samples.shape[-1] == 1:
        return samples[None].repeat(LANES, axis=-1)
    blocks = samples.reshape(*samples.shape[:-1], samples.shape[-1] // LANES, LANES)
    return np.ascontiguousarray(blocks.transpose(-2, *range(samples.ndim - 1), -1))


def side_sums(weights: Floats, on_sides: Floats) -> Floats:
    """Return each cell's sum over its sides, in half the time of a product and a sum."""
    return np.einsum("csl,csl->cl", np.broadcast_to(weights, on_sides.shape), on_sides)


class Unknowns:
    """The facets' unknowns, of which a barrier has one on each side.

    Attributes
    ----------
    dofs
        ``(n_cells, n_sides)``: each side's unknown.
    known, leaky
        Those of the sides with a known pressure, and those on a transfer boundary.
    gather, counts
        The sparse matrix that sums the sides of each unknown, and the column of their numbers.
    """

    def __init__(self, conditions: Conditions, facets: Ints) -> None:
        self.dofs = conditions.split_at_barriers(facets)
        flat = self.dofs.ravel()
        self.n = int(flat.max()) + 1
        self.known = flat[conditions.has_pressure]
        self.leaky = np.unique(flat[conditions.has_transfer])
        self.gather = sparse.csr_array((np.ones(len(flat)), (flat, np.arange(len(flat)))))
        self.counts = np.diff(self.gather.indptr)[:, None]

    def sums(self, on_sides: Floats) -> Floats:
        """Return each unknown's sum of ``(n_cells, n_sides, n_samples)`` values."""
        return self.gather @ on_sides.reshape(self.dofs.size, -1)

    def means(self, on_sides: Floats) -> Floats:
        """Return each unknown's mean of the same."""
        return self.sums(on_sides) / self.counts


class Elements(ABC):
    """The elements of one mesh, for the conductivity of the samples last `set`: up to `n_lanes`.

    Attributes
    ----------
    shares, mounds
        g, which broadcasts to ``(n_cells, n_sides, n_lanes)``; and m.
    iterates
        Whether multigrid solves, unless a system `is_exact`.
    """

    kind: SolverKind
    n_lanes: int
    unknowns: Unknowns
    shares: Floats
    mounds: Floats
    iterates = False

    @abstractmethod
    def set(self, conductivity: Tensors) -> None:
        """Take the conductivity, which must be valid."""

    @abstractmethod
    def conducted(self, on_sides: Floats) -> Floats:
        """Return A u, from the values u on each cell's sides."""

    def outflows(self, on_facets: Floats, gains: Floats) -> Floats:
        """Return g f - A u, from the facets' values."""
        return self.shares * gains[:, None] - self.conducted(on_facets[self.unknowns.dofs])

    def heads(self, on_facets: Floats, supply: Floats, kept: Floats) -> Floats:
        """Return ``kept * (g . u + m supply)`` in each cell."""
        return kept * (side_sums(self.shares, on_facets[self.unknowns.dofs]) + self.mounds * supply)

    def add_products(self, left: Floats, right: Floats, matrices: Floats) -> None:
        """Add to each cell's matrix the outer product of two vectors on its sides."""
        for side in range(left.shape[1]):
            matrices[:, side] += left[:, side, None] * right

    def spread(self, in_cells: Floats) -> Floats:
        """Return each unknown's sum of g f."""
        return self.unknowns.sums(self.shares * in_cells[:, None])

    @abstractmethod
    def factorised(self, sinks: Floats, conductances: Floats, is_exact: bool = False) -> Solve:
        """Return the solver of the sum of A + `sinks` g g^T, with the leaky facets' diagonal."""


class BatchedElements(Elements):
    """The `Elements` of whole blocks of samples; `n_solves` is about the loads for each matrix.

    A projection keeps as much for each of its `n_stages` as for a cell.
    """

    kind = SolverKind(True, "by hybridisation")

    def __init__(
        self,
        conditions: Conditions,
        basis: TensorBasis,
        cells: LinearCells | BoxCells,
        spec: LevelSpec,
        n_solves: int,
        n_stages: int = 0,
    ) -> None:
        level, n_sides = conditions.level, conditions.sides.n_sides
        self.unknowns = unknowns = Unknowns(conditions, cells.facets)
        self._cells, self._all = cells, np.arange(level.n_cells)
        self._factors, self._shares = np.empty(0), np.empty(0)
        self._sink_weights = np.ones((1, 1, 1))
        if isinstance(cells, BoxCells):
            sinks, weights = cells.sink_matrices, basis.guides(cells.sink_weights)[0]
        else:
            self.shares, self._moments = cells.shares[..., None], cells.mound_moments(self._all)
            sinks, weights = self.shares * cells.shares[:, None], np.ones(level.n_cells)
            places = unknowns.dofs.ravel(), np.repeat(self._all, n_sides)
            self._shares = cells.shares.flatten()
            self._spread = LaneMap(sparse.csr_array((self._shares, places)))

        n = len(cells.matrices)
        self._matrices, self._dofs = cells.matrices.flatten(), as_indices(unknowns.dofs.ravel())
        self._sides = as_indices(np.arange(unknowns.dofs.size))

        _, firsts = np.unique(unknowns.dofs, return_index=True)
        leaky_cells, leaky_sides = np.divmod(firsts[unknowns.leaky], n_sides)
        picks = np.eye(n_sides)[leaky_sides]
        dofs = unknowns.dofs[np.append(np.resize(self._all, n + len(sinks)), leaky_cells)]
        values = np.vstack([cells.matrices, sinks, picks[:, :, None] * picks[:, None]])
        # For a unit conductivity, these losses are felt about as far as the mesh is wide.
        width = np.ptp(level.points, axis=0).max()
        losses = np.append(
            weights * np.resize(level.volumes, len(sinks)) / width**2,
            level.volumes[leaky_cells] ** (1 - 1 / level.dimension) / width,
        )
        typical, median = basis.guides(cells.coefficients)
        self._solver = BatchSolver(
            ElementMatrices(dofs, values, unknowns.n),
            fixed=unknowns.known,
            prolongations=coarse_spaces(conditions.sides, unknowns.dofs, spec),
            typical=np.append(typical, losses),
            median=np.append(median, 0 * losses),  # Losses join no two places.
            n_solves=n_solves,
        )
        self.iterates = self._solver.iterates
        is_small = level.n_cells <= _MAX_CELLS_TO_JOIN and not self.iterates
        self.n_lanes = LANES * (
            max(_JOINED_CELLS // max(level.n_cells, n_stages), 1) if is_small else 1
        )

    def set(self, conductivity: Tensors) -> None:
        """Take the conductivity of some blocks."""
        cells = self._cells
        self._factors = side_by_side(cells.coefficients(conductivity))
        if isinstance(cells, BoxCells):
            self.shares, self.mounds = map(side_by_side, cells.shares_and_mounds(conductivity))
            weights = side_by_side(cells.sink_weights(conductivity))
            self._sink_weights = weights.reshape(-1, *self.mounds.shape)
        else:
            self.mounds = side_by_side(conductivity.contract(self._all, self._moments))

    def conducted(self, on_sides: Floats) -> Floats:
        """Return A u, from differences, which keeps its digits where u is nearly constant."""
        return self._conducted(self._sides, on_sides, 1.0, on_sides[:0])

    def outflows(self, on_facets: Floats, gains: Floats) -> Floats:
        """Return g f - A u; in one pass, if all samples share g."""
        if isinstance(self._cells, BoxCells):
            return super().outflows(on_facets, gains)
        return self._conducted(self._dofs, on_facets, -1.0, gains)

    def heads(self, on_facets: Floats, supply: Floats, kept: Floats) -> Floats:
        """Return ``kept * (g . u + m supply)``; in one pass, if all samples share g."""
        if isinstance(self._cells, BoxCells):
            return super().heads(on_facets, supply, kept)
        out = np.empty(supply.shape)
        arrays = map(as_packs, (on_facets, self.mounds, supply, kept, out))
        fill_heads(self._dofs, self._shares, *arrays, *self.unknowns.dofs.shape)
        return out

    def spread(self, in_cells: Floats) -> Floats:
        """Return each unknown's sum of g f; by one product, likewise."""
        if isinstance(self._cells, BoxCells):
            return super().spread(in_cells)
        return side_by_side(self._spread(in_blocks(in_cells)))

    def add_products(self, left: Floats, right: Floats, matrices: Floats) -> None:
        """Add to each cell's matrix the outer product of two vectors on its sides."""
        _, n_sides, n_lanes = left.shape
        add_outer_products(*map(as_packs, (left, right, matrices)), n_sides, n_lanes // LANES)

    def factorised(self, sinks: Floats, conductances: Floats, is_exact: bool = False) -> Solve:
        """Return the solver of the samples' systems."""
        parts = [self._factors, *(self._sink_weights * sinks), conductances]
        coefficient = in_blocks(np.vstack(parts))
        kept = self._solver.factorised(coefficient, is_exact) if len(coefficient) == 1 else None

        def solve(loads: Floats, known: Floats | None, slack: Floats | float = 1.0) -> Floats:
            given = in_blocks(loads), None if known is None else in_blocks(known)
            found = kept.solve(*given, slack) if kept else self._solver.solve(coefficient, *given)
            return side_by_side(found)

        return solve

    def _conducted(self, places: Ints, values: Floats, sign: float, gains: Floats) -> Floats:
        out = np.empty((*self.unknowns.dofs.shape, values.shape[-1]))
        arrays = (as_packs(array) for array in (self._factors, values, gains, out))
        shape = *self.unknowns.dofs.shape, values.shape[-1] // LANES
        conduct(places, self._matrices, self._shares, sign, *arrays, *shape)
        return out
