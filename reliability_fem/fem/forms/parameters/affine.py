"""Loads and fixed values that are affine in the parameters, read for a batch by sparse maps.

Each map is found once, by having DOLFINx evaluate the form or its derivative. That overwrites the
functions and constants of the sample. An adjoint uses the same maps, transposed.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.backend import dolfinx, ufl
from reliability_fem.fem.forms.parameters.sample import Batch, Parameters, functions_in
from reliability_fem.fem.forms.parameters.seeds import Seeds
from reliability_fem.fem.simd.layout import LANES
from reliability_fem.fem.solvers import LaneMap


class TwoWayMap(LaneMap):
    """A `LaneMap` that can be read backwards."""

    @cached_property
    def transposed(self) -> LaneMap:
        """The map of the transposed matrix."""
        starts, columns, weights = self._rows
        return LaneMap(sparse.csr_array((weights, columns, starts), self.shape).T)

    def entries_of(self, rows: Ints) -> tuple[Ints, Ints, Floats]:
        """Return for each entry of some rows which of them it is in, its column and its weight."""
        starts, columns, weights = self._rows
        first = starts[rows].astype(int)
        counts = starts[rows + 1] - first
        owners = np.repeat(np.arange(len(rows)), counts)
        entries = np.arange(len(owners)) + (first + counts - np.cumsum(counts))[owners]
        return owners, columns[entries], weights[entries]


class AffineInConstants:
    """A vector that is affine in the constants, with the functions as they are.

    Attributes
    ----------
    reads
        The numbers of the constants that it depends on.
    """

    def __init__(self, parameters: Parameters, example: Batch, evaluate: Callable[[], Any]) -> None:
        def at(values: Floats) -> Floats:
            for constant, value in zip(parameters.constants, values, strict=True):
                constant.value = value
            return np.array(evaluate(), dtype=float).ravel()

        # Steps of a constant's ordinary size lose no digits against the constant part.
        steps = np.where(example.constants[0, :, 0] == 0, 1.0, example.constants[0, :, 0])
        self.constant = at(np.zeros_like(steps))
        slopes = [(at(row) - self.constant) / row.sum() for row in np.diag(steps)]
        self._by_constants = sparse.csr_array(np.reshape(slopes, (len(steps), len(self.constant))))
        self._slopes = LaneMap(self._by_constants.T) if np.any(slopes) else None
        self.reads = np.flatnonzero(np.diff(self._by_constants.indptr))
        self.is_random = self._slopes is not None
        self.is_zero = self._slopes is None and not self.constant.any()

    def __call__(self, batch: Batch) -> Floats:
        """Return a lane array, or one vector if it is the same for all samples."""
        if self._slopes is None:
            return self.constant
        return self._slopes(batch.constants) + self.constant[:, None]

    def lanes(self, batch: Batch) -> Floats:
        """Return what broadcasts against a lane array."""
        values = self(batch)
        return values[None, :, None] if values.ndim == 1 else values

    def pull_back(self, seed: Floats, seeds: Seeds) -> None:
        """Add the derivatives by the constants, from a lane array of those by the vector."""
        for by_constants, block in zip(
            seeds.by_constants, seed if self.is_random else (), strict=False
        ):
            by_constants[: self._by_constants.shape[0]] += self._by_constants @ block


class BatchLoad:
    """A linear form that is affine in the constants and the functions together."""

    def __init__(
        self, parameters: Parameters, example: Batch, form: Any, assemble: Callable[[], Floats]
    ) -> None:
        parameters.clear_functions()
        self._affine = AffineInConstants(parameters, example, assemble)
        self.constants_read = self._affine.reads
        self._maps = []
        for index, function in functions_in(form, parameters).items():
            by_cell = ufl.TrialFunction(function.function_space)
            self._maps.append(
                (index, TwoWayMap(sparse_matrix(ufl.derivative(form, function, by_cell))))
            )

    def __call__(self, batch: Batch) -> Floats:
        """Return a lane array, or one vector if it is the same for all samples."""
        if not self._maps:
            return self._affine(batch)
        parts = (lane_map(batch.coefficients[index]) for index, lane_map in self._maps)
        return sum(parts, self._affine.lanes(batch))

    def pull_back(self, seed: Floats, seeds: Seeds) -> None:
        """Add the derivatives by the parameters, from a lane array of those by the load."""
        self._affine.pull_back(seed, seeds)
        for index, lane_map in self._maps:
            seeds.add(index, lane_map.transposed(seed))


class BatchFixedValues:
    """The values of the fixed degrees of freedom, which `read` gives for the present sample."""

    def __init__(self, parameters: Parameters, example: Batch, read: Callable[[], Floats]) -> None:
        self._affine = AffineInConstants(parameters, example, read)
        self.constants_read = self._affine.reads
        # Where boundaries meet, one condition wins. Numbering a condition's values shows where.
        self._nodal = []
        for vector, dofs, values in parameters.nodal:
            vector.array[dofs] = 0.0
            without = read()
            vector.array[dofs] = 1 + np.arange(len(dofs))
            sources = (read() - without).astype(int) - 1
            self._nodal.append((np.flatnonzero(sources >= 0), sources[sources >= 0], values))
        self.is_random = self._affine.is_random or any(n.values.is_random for n in parameters.nodal)

    def __call__(self, batch: Batch) -> Floats | None:
        """Return a lane array, or one vector for all samples, or None for zeros."""
        if not self._nodal:
            return None if self._affine.is_zero else self._affine(batch)
        fixed = self._affine.lanes(batch) + np.zeros((len(batch.scalars), 1, LANES))
        for places, sources, values in self._nodal:
            fixed[:, places] = values(batch.fields, batch.scalars)[:, sources]
        return fixed

    def pull_back(self, seed: Floats, seeds: Seeds) -> None:
        """Add the derivatives by the parameters, from a lane array of those by the fixed values."""
        self._affine.pull_back(seed, seeds)
        for places, sources, values in self._nodal:
            by_nodes = np.zeros((len(seed), values.n_points, seed.shape[2]))
            # Components that are fixed to one formula share its values.
            np.add.at(by_nodes.swapaxes(0, 1), sources, seed[:, places].swapaxes(0, 1))
            values.pull_back(by_nodes, seeds.into)


def sparse_matrix(form: Any) -> sparse.csr_matrix:
    """Return the matrix of a bilinear form."""
    # Through PETSc, since DOLFINx's own matrices cannot pair a scalar space with a vector one.
    assembled = dolfinx.fem.petsc.assemble_matrix(dolfinx.fem.form(form), kind="aij")
    assembled.assemble()
    matrix = sparse.csr_matrix(assembled.getValuesCSR()[::-1], assembled.size)
    assembled.destroy()
    matrix.eliminate_zeros()
    return matrix
