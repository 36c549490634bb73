"""Quantities of interest: functionals of one solved sample, evaluated by DOLFINx.

A form is integrated. An expression is evaluated at one point, or at the nodes of a zone, a boundary
or the whole mesh, where its largest value counts; `Readout` says at which.
"""

from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.errors import InputError
from reliability_fem.fem.backend import dolfinx, ufl
from reliability_fem.fem.forms.sample import SampleCoefficients
from reliability_fem.fem.interface import AXES, Quantity, formula_of, not_pointwise
from reliability_fem.fem.readout import Readout
from reliability_fem.fem.values import as_lanes

Functional = Callable[[], float]


class Integral:
    """The value of a form with no arguments."""

    def __init__(self, sample: SampleCoefficients, form: Any) -> None:
        self.form = form
        self._compiled = dolfinx.fem.form(form)
        self._comm = sample.mesh.comm

    def __call__(self) -> float:
        """Return the integral for the present solution."""
        return float(self._comm.allreduce(dolfinx.fem.assemble_scalar(self._compiled)))


class Pointwise:
    """An expression's value at a point, or its largest over a zone, a boundary or the mesh.

    A vector or tensor counts by its magnitude. So does a vector's component, except at a point: the
    largest downward displacement is wanted, not the least.
    """

    def __init__(self, sample: SampleCoefficients, quantity: Quantity, expression: Any) -> None:
        self.signed = expression.ufl_shape == ()
        if quantity.component is not None:
            if len(expression.ufl_shape) != 1:
                raise InputError(f"{quantity.name!r} is not a vector, so it takes no `component`.")
            expression = expression[AXES.index(quantity.component)]
            self.signed = quantity.point is not None
        self.expression, self._sample = expression, sample
        self.readout = readout = Readout(sample.spec, quantity, _degree(expression))
        self._compiled = dolfinx.fem.Expression(expression, readout.nodes, comm=sample.mesh.comm)
        local = np.full(sample.spec.mesh.n_cells, -1, dtype=np.int32)
        local[sample.serial_cells[: sample.n_owned]] = np.arange(sample.n_owned)
        self._is_ours = local[readout.cells] >= 0
        self._cells = local[readout.cells[self._is_ours]]

    def at_nodes(self) -> Floats:
        """Return the ``(n_cells * n_nodes, n_components)`` values that the readout needs."""
        mesh, size = self._sample.mesh, self._compiled.value_size
        ours = self._compiled.eval(mesh, self._cells).reshape(-1, size)
        if mesh.comm.size == 1:
            return ours
        values = np.zeros((len(self._is_ours) * len(self.readout.nodes), size))
        values[self._is_ours.repeat(len(self.readout.nodes))] = ours
        return mesh.comm.allreduce(values)

    def __call__(self) -> float:
        """Return the quantity for the present solution."""
        values, weights = self.at_nodes(), self.readout.weights
        at_points = values if weights is None else weights @ values
        assert self._sample.current is not None
        lanes = at_points.T[None, :, :, None], *as_lanes(self._sample.current)
        return float(self.readout.reduce(*lanes, self.signed)[0, 0])


def make_functional(sample: SampleCoefficients, quantity: Quantity, definition: Any) -> Functional:
    """Return a quantity's functional, from an expression, a form, a function or a number."""
    if isinstance(definition, ufl.core.expr.Expr):
        return Pointwise(sample, quantity, definition)
    if formula_of(quantity):
        raise not_pointwise(quantity)
    if quantity.qualifiers:
        raise InputError(
            f"The model gives {quantity.name!r} as one number, so it takes no "
            f"`{quantity.qualifiers[0]}`. Remove that, or define the quantity as a UFL expression."
        )
    if isinstance(definition, ufl.Form):
        if definition.arguments():
            raise InputError(f"The form of {quantity.name!r} must not hold a test function.")
        return Integral(sample, definition)
    if callable(definition):
        return lambda: _as_number(quantity, definition())
    return partial(_as_number, quantity, definition)


def _as_number(quantity: Quantity, value: Any) -> float:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(
            f"The model gave {type(value).__name__} for {quantity.name!r}. Expected a number, a "
            "UFL expression or a form."
        )
    return float(value)


def _degree(expression: Any) -> int:
    """Return that of the polynomials that hold the expression, or else match its accuracy."""
    functions = ufl.algorithms.extract_coefficients(expression)
    degrees = [function.ufl_element().embedded_superdegree for function in functions]
    lowered = ufl.algorithms.expand_derivatives(expression)
    return int(min(ufl.algorithms.estimate_total_polynomial_degree(lowered), max([2, *degrees])))
