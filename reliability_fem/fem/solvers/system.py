"""A symmetric matrix whose entries are a fixed affine map of the coefficients."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.solvers.elements import ElementMatrices

# Entries this far below their diagonals are zeros in disguise, as opposite a right angle.
_ROUNDING = 1e-14


@dataclass(frozen=True)
class System:
    """An n x n symmetric matrix with ``weights @ coefficient + offsets`` in its lower triangle.

    Entry k lies at ``(rows[k], columns[k])``, and the n diagonal entries are always there.
    """

    n: int
    rows: Ints
    columns: Ints
    weights: Any
    offsets: Floats

    @classmethod
    def from_terms(cls, n: int, terms: "Terms") -> Self:
        """Sum the terms that fall in the lower triangle."""
        lower = terms.select(terms.rows >= terms.columns)
        keys = np.concatenate([lower.rows * n + lower.columns, np.arange(n) * (n + 1)])
        keys, entries = np.unique(keys, return_inverse=True)
        weights, offsets = lower.summed(entries[: len(lower.rows)], len(keys))
        return cls(n, keys // n, keys % n, weights, offsets)

    def graph(self) -> Any:
        """Return the full pattern, as a sparse matrix."""
        marks = np.ones(len(self.rows), dtype=bool)
        lower = sparse.csr_array((marks, (self.rows, self.columns)), shape=(self.n, self.n))
        return lower + lower.T

    def renumbered(self, places: Ints) -> Self:
        """Return the matrix with unknown i moved to ``places[i]``; entries keep their order."""
        rows, columns = places[self.rows], places[self.columns]
        rows, columns = np.maximum(rows, columns), np.minimum(rows, columns)
        return type(self)(self.n, rows, columns, self.weights, self.offsets)

    def take(self, entries: Ints) -> Self:
        """Return the matrix with these entries, in this order."""
        parts = (self.rows, self.columns, self.weights, self.offsets)
        return type(self)(self.n, *(part[entries] for part in parts))


@dataclass(frozen=True)
class Terms:
    """Summands ``values * coefficient[sources]`` of a matrix; source `n_sources` stands for 1."""

    rows: Ints
    columns: Ints
    sources: Ints
    values: Floats
    n_sources: int

    @classmethod
    def of(cls, matrices: ElementMatrices) -> Self:
        """Return the terms of element matrices, in the numbering of their degrees of freedom."""
        n_elements = len(matrices.dofs)
        scale = np.sqrt(np.abs(np.einsum("eii->ei", matrices.values)))
        vanishes = np.abs(matrices.values) <= _ROUNDING * scale[:, :, None] * scale[:, None, :]
        element, i, j = np.nonzero(~vanishes)
        constant = sparse.coo_array((1, 1) if matrices.constant is None else matrices.constant)
        return cls(
            np.concatenate([matrices.dofs[element, i], constant.row], dtype=int),
            np.concatenate([matrices.dofs[element, j], constant.col], dtype=int),
            np.concatenate([element, np.full(constant.nnz, n_elements)]),
            np.concatenate([matrices.values[element, i, j], constant.data]),
            n_elements,
        )

    def select(self, chosen: Any) -> Self:
        """Return some of the terms."""
        parts = (self.rows, self.columns, self.sources, self.values)
        rows, columns, sources, values = (part[chosen] for part in parts)
        return type(self)(rows, columns, sources, values, self.n_sources)

    def moved(self, row_places: Ints, column_places: Ints) -> Self:
        """Return the terms renumbered, without those whose new row or column is negative."""
        rows, columns = row_places[self.rows], column_places[self.columns]
        terms = type(self)(rows, columns, self.sources, self.values, self.n_sources)
        return terms.select((rows >= 0) & (columns >= 0))

    def summed(self, entries: Ints, n_entries: int) -> tuple[Any, Floats]:
        """Add term k to entry ``entries[k]``; return the entries' weights and offsets."""
        shape = (n_entries, self.n_sources + 1)
        affine = sparse.csr_array((self.values, (entries, self.sources)), shape=shape)
        return affine[:, :-1], affine[:, [self.n_sources]].toarray().ravel()
