"""Quantities of interest: functionals of one solved sample, evaluated by DOLFINx.

A form is integrated. An expression is evaluated at one point, or at the nodes of a zone, a boundary
or the whole mesh, where its largest value counts.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from reliability_fem.arrays import Floats, Ints
from reliability_fem.errors import InputError
from reliability_fem.fem.backend import basix, dolfinx, ufl
from reliability_fem.fem.forms.context import SampleCoefficients
from reliability_fem.fem.interface import AXES, Quantity
from reliability_fem.fem.mesh.tagged import connectivity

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
        self.expression = expression
        self.points = evaluation_points(sample, quantity, expression)
        self._mesh = sample.mesh
        self._compiled = dolfinx.fem.Expression(expression, self.points.nodes, comm=self._mesh.comm)

    def values(self) -> Floats:
        """Return the expression's ``(n_points, n_components)`` values."""
        at_nodes = self._compiled.eval(self._mesh, self.points.cells)
        return self.points.weights @ at_nodes.reshape(-1, self._compiled.value_size)

    def __call__(self) -> float:
        """Return the quantity for the present solution."""
        values = self.values()
        sizes = values if self.signed else np.sqrt(np.einsum("ij,ij->i", values, values))
        largest = sizes.max(initial=-np.inf)
        # Not MPI.MAX, which may drop a NaN.
        return float(np.max(self._mesh.comm.allgather(largest)))


def make_functional(sample: SampleCoefficients, quantity: Quantity, definition: Any) -> Functional:
    """Return a quantity's functional, from an expression, a form, a function or a number."""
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


@dataclass(frozen=True, eq=False)
class EvaluationPoints:
    """Points in this rank's cells, at which an expression's values are wanted.

    An expression is compiled for fixed `nodes` of the reference cell, so that one compiled kernel
    serves every point and every level. `weights` maps its values at the nodes of `cells`, cell by
    cell, to its values at the points. Point i lies in cell ``point_cells[i]``.
    """

    nodes: Floats
    cells: Ints
    weights: Any
    point_cells: Ints


def evaluation_points(
    sample: SampleCoefficients, quantity: Quantity, expression: Any
) -> EvaluationPoints:
    """Return the evaluation points of a quantity's point, boundary or zone, or else the mesh's."""
    element = _interpolant(sample, expression)
    if quantity.point is not None:
        return _at_point(sample, element, quantity.point)
    if quantity.boundary is not None:
        cells, chosen = _on_boundary(sample, element, quantity.boundary)
    else:
        every = np.arange(sample.n_owned, dtype=np.int32)
        cells = every if quantity.zone is None else sample.part.zone(quantity.zone)
        chosen = np.ones((len(cells), element.dim), dtype=bool)
    rows = np.flatnonzero(chosen)
    weights = sparse.identity(chosen.size, format="csr")[rows]
    return EvaluationPoints(element.points, cells, weights, cells[rows // element.dim])


def _interpolant(sample: SampleCoefficients, expression: Any) -> Any:
    """Return the Lagrange element that holds the expression, or else matches its accuracy."""
    functions = ufl.algorithms.extract_coefficients(expression)
    degrees = [function.ufl_element().embedded_superdegree for function in functions]
    lowered = ufl.algorithms.expand_derivatives(expression)
    degree = min(ufl.algorithms.estimate_total_polynomial_degree(lowered), max([2, *degrees]))
    return basix.create_element(
        basix.ElementFamily.P,
        sample.mesh.basix_cell(),
        degree,
        basix.LagrangeVariant.equispaced,
        discontinuous=degree == 0,
    )


def _at_point(
    sample: SampleCoefficients, element: Any, point: tuple[float, ...]
) -> EvaluationPoints:
    cell = sample.spec.mesh.locate(point)
    cells = np.flatnonzero(sample.serial_cells[: sample.n_owned] == cell).astype(np.int32)
    geometry = sample.mesh.geometry
    weights = np.empty((len(cells), element.dim * len(cells)))
    for ours in cells:  # none, if another rank holds the point
        corners = geometry.x[geometry.dofmaps[0][ours], : len(point)]
        reference = geometry.cmaps[0].pull_back(np.array([point]), corners)
        weights[0] = element.tabulate(0, reference)[0, 0, :, 0]
    return EvaluationPoints(element.points, cells, sparse.csr_matrix(weights), cells)


def _on_boundary(sample: SampleCoefficients, element: Any, boundary: str) -> tuple[Ints, Any]:
    topology = sample.mesh.topology
    facets = connectivity(sample.mesh, topology.dim, topology.dim - 1)
    cells, sides = np.nonzero(np.isin(facets, sample.part.boundary(boundary)))
    nodes_of_side = element.entity_closure_dofs[topology.dim - 1]
    on_side = np.zeros((len(nodes_of_side), element.dim), dtype=bool)
    for side, nodes in enumerate(nodes_of_side):
        on_side[side, nodes or [0]] = True  # a constant has its one node inside the cell
    return cells.astype(np.int32), on_side[sides]
