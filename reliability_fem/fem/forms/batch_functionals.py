"""Quantities that are linear in the solution, read for a whole batch by sparse maps."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.backend import dolfinx, ufl
from reliability_fem.fem.forms.context import SampleCoefficients
from reliability_fem.fem.forms.functionals import Functional, Integral, Pointwise
from reliability_fem.fem.forms.linearity import monomials
from reliability_fem.fem.interface import Sample
from reliability_fem.fem.simd.layout import LANES
from reliability_fem.fem.solvers import LaneMap
from reliability_fem.fem.solvers.elements import cell_dofs

#: From lane arrays of the solution, the field and the inputs to ``(n_blocks, LANES)`` values.
BatchFunctional = Callable[[Floats, Floats, Floats], Floats]


class AffineInInputs:
    """A vector that is affine in the scalar inputs and free of the field, found by evaluation."""

    def __init__(
        self, sample: SampleCoefficients, scalars: Floats, evaluate: Callable[[], Any]
    ) -> None:
        def at(values: Floats) -> Floats:
            sample.set(sample.field.x.array, values)
            return np.array(evaluate(), dtype=float).ravel()

        # Steps of an input's ordinary size lose no digits against the constant part.
        steps = np.where(scalars == 0, 1.0, scalars)
        self.constant = at(np.zeros_like(steps))
        slopes = [(at(row) - self.constant) / row.sum() for row in np.diag(steps)]
        self._slopes = LaneMap(sparse.csr_matrix(np.transpose(slopes))) if np.any(slopes) else None
        self.is_zero = self._slopes is None and not self.constant.any()

    def __call__(self, scalars: Floats) -> Floats:
        """Return a lane array, or one vector if it is the same for all samples."""
        if self._slopes is None:
            return self.constant
        return self._slopes(scalars) + self.constant[:, None]

    def lanes(self, scalars: Floats) -> Floats:
        """Return what broadcasts against a lane array."""
        values = self(scalars)
        return values[None, :, None] if values.ndim == 1 else values


def in_batches(
    sample: SampleCoefficients, functional: Functional, solution: Any, example: Sample
) -> BatchFunctional | None:
    """Return the batched form of `functional`, if it is ``(A + field B) u + c(inputs)``."""
    if not isinstance(functional, Integral | Pointwise):
        return None
    definition = functional.form if isinstance(functional, Integral) else functional.expression
    found = monomials(definition, sample.symbols(solution))
    if not found <= {"", "s", "u", "ku"} or not found & {"u", "ku"}:
        return None
    solution.x.array[:] = 0
    sample.set(*example)
    if isinstance(functional, Integral):
        return _BatchIntegral(sample, functional, solution, found, example[1])
    return _BatchPointwise(sample, functional, solution, found, example)


class _BatchIntegral:
    def __init__(
        self,
        sample: SampleCoefficients,
        functional: Integral,
        solution: Any,
        found: set[str],
        scalars: Floats,
    ) -> None:
        self._offset = AffineInInputs(sample, scalars, functional)
        space = solution.function_space
        self._alone = self._by_cell = None
        if "u" in found:
            sample.set(0.0, scalars)
            slope = dolfinx.fem.form(
                ufl.derivative(functional.form, solution, ufl.TestFunction(space))
            )
            self._alone = LaneMap(sparse.csr_matrix(dolfinx.fem.assemble_vector(slope).array))
        if "ku" in found:
            slope = ufl.derivative(functional.form, solution, ufl.TrialFunction(space))
            by_field = ufl.TestFunction(sample.field.function_space)
            mixed = dolfinx.fem.form(ufl.derivative(slope, sample.field, by_field))
            matrix = _assembled(mixed)
            self._cells = np.flatnonzero(np.diff(matrix.indptr))
            self._by_cell = LaneMap(matrix[self._cells])

    def __call__(self, solutions: Floats, coefficients: Floats, scalars: Floats) -> Floats:
        total = np.zeros((len(solutions), LANES)) + self._offset.lanes(scalars)[:, 0]
        if self._alone is not None:
            total += self._alone(solutions)[:, 0]
        if self._by_cell is not None:
            total += (self._by_cell(solutions) * coefficients[:, self._cells]).sum(axis=1)
        return total


class _BatchPointwise:
    def __init__(
        self,
        sample: SampleCoefficients,
        functional: Pointwise,
        solution: Any,
        found: set[str],
        example: Sample,
    ) -> None:
        coefficient, scalars = example
        self._signed = functional.signed
        self._cells = functional.points.point_cells
        self._offset = AffineInInputs(sample, scalars, lambda: functional.values().T)
        space = solution.function_space
        slope = ufl.derivative(functional.expression, solution, ufl.TrialFunction(space))
        compiled = dolfinx.fem.Expression(slope, functional.points.nodes, comm=sample.mesh.comm)

        dofs = cell_dofs(space.dofmap.list[functional.points.cells], space.dofmap.bs)

        def matrix_at(field: float) -> Any:
            sample.set(field, scalars)
            local = compiled.eval(sample.mesh, functional.points.cells)
            return _evaluation_matrix(local, dofs, functional, solution)

        alone = matrix_at(0.0)
        self._maps = [(LaneMap(alone), False)] if "u" in found else []
        if "ku" in found:
            size = float(np.abs(coefficient).max()) or 1.0
            self._maps.append((LaneMap((matrix_at(size) - alone) / size), True))

    def __call__(self, solutions: Floats, coefficients: Floats, scalars: Floats) -> Floats:
        shape = (len(solutions), -1, len(self._cells), LANES)  # by component, then by point
        values: Any = None
        for lane_map, times_field in self._maps:
            part = lane_map(solutions).reshape(shape)
            if times_field:
                part *= coefficients.take(self._cells, axis=1)[:, None]
            values = part if values is None else values + part
        if not self._offset.is_zero:
            values.reshape(len(solutions), -1, LANES)[:] += self._offset.lanes(scalars)
        if self._signed:
            return values[:, 0].max(axis=1)
        return np.sqrt(np.square(values, out=values).sum(axis=1).max(axis=1))


def _assembled(form: Any) -> Any:
    # Through PETSc, since DOLFINx's own matrices cannot pair a scalar space with a vector one.
    assembled = dolfinx.fem.petsc.assemble_matrix(form, kind="aij")
    assembled.assemble()
    matrix = sparse.csr_matrix(assembled.getValuesCSR()[::-1], assembled.size)
    assembled.destroy()
    matrix.eliminate_zeros()
    return matrix


def _evaluation_matrix(local: Floats, dofs: Ints, functional: Pointwise, solution: Any) -> Any:
    """Return the map from the solution to the points' values, from each cell's basis functions."""
    n_cells, n_dofs = dofs.shape
    n_nodes = len(functional.points.nodes)
    by_component = np.moveaxis(local.reshape(n_cells, n_nodes, -1, n_dofs), 2, 0)
    columns = np.repeat(dofs, n_nodes, axis=0).ravel()
    starts = np.arange(n_cells * n_nodes + 1) * n_dofs
    shape = (n_cells * n_nodes, len(solution.x.array))
    at_nodes = (sparse.csr_matrix((v.ravel(), columns, starts), shape) for v in by_component)
    return sparse.vstack([functional.points.weights @ matrix for matrix in at_nodes], format="csr")
