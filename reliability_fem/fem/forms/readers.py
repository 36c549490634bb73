"""Quantities read from one solved sample by DOLFINx itself."""

from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.errors import InputError
from reliability_fem.fem.backend import dolfinx, ufl
from reliability_fem.fem.forms.context import Sample
from reliability_fem.fem.forms.sites import find_sites
from reliability_fem.fem.model import AXES, Quantity

Reader = Callable[[], float]


class Integral:
    """The value of a form with no arguments."""

    def __init__(self, sample: Sample, form: Any) -> None:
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

    def __init__(self, sample: Sample, quantity: Quantity, expression: Any) -> None:
        self.signed = expression.ufl_shape == ()
        if quantity.component is not None:
            if len(expression.ufl_shape) != 1:
                raise InputError(f"{quantity.name!r} is not a vector, so it takes no `component`.")
            expression = expression[AXES.index(quantity.component)]
            self.signed = quantity.point is not None
        self.expression = expression
        self.sites = find_sites(sample, quantity, expression)
        self._mesh = sample.mesh
        self._compiled = dolfinx.fem.Expression(expression, self.sites.nodes, comm=self._mesh.comm)

    def values(self) -> Floats:
        """Return the expression's ``(n_sites, n_components)`` values."""
        at_nodes = self._compiled.eval(self._mesh, self.sites.cells)
        return self.sites.weights @ at_nodes.reshape(-1, self._compiled.value_size)

    def __call__(self) -> float:
        """Return the quantity for the present solution."""
        values = self.values()
        sizes = values if self.signed else np.sqrt(np.einsum("ij,ij->i", values, values))
        largest = sizes.max(initial=-np.inf)
        # Not MPI.MAX, which may drop a NaN.
        return float(np.max(self._mesh.comm.allgather(largest)))


def make_reader(sample: Sample, quantity: Quantity, definition: Any) -> Reader:
    """Return what reads a quantity that is defined by an expression, form, function or number."""
    if isinstance(definition, ufl.core.expr.Expr):
        return Pointwise(sample, quantity, definition)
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
