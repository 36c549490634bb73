"""Where an expression is read: at one point, or throughout a zone, a boundary or the mesh."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.backend import basix, ufl
from reliability_fem.fem.forms.context import Sample
from reliability_fem.fem.mesh.tagged import connectivity
from reliability_fem.fem.model import Quantity


@dataclass(frozen=True, eq=False)
class Sites:
    """Places of this rank's cells, at which an expression's values are wanted.

    An expression is compiled for fixed `nodes` of the reference cell, so that one compiled kernel
    serves every point and every level. `weights` maps its values at the nodes of `cells`, cell by
    cell, to its values at the sites. Site i lies in cell ``site_cells[i]``.
    """

    nodes: Floats
    cells: Ints
    weights: Any
    site_cells: Ints


def find_sites(sample: Sample, quantity: Quantity, expression: Any) -> Sites:
    """Return the sites of a quantity's point, boundary or zone; of all cells if it has none."""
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
    return Sites(element.points, cells, weights, cells[rows // element.dim])


def _interpolant(sample: Sample, expression: Any) -> Any:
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


def _at_point(sample: Sample, element: Any, point: tuple[float, ...]) -> Sites:
    cell = sample.task.mesh.locate(point)
    cells = np.flatnonzero(sample.serial_cells[: sample.n_owned] == cell).astype(np.int32)
    geometry = sample.mesh.geometry
    weights = np.empty((len(cells), element.dim * len(cells)))
    for ours in cells:  # none, if another rank holds the point
        corners = geometry.x[geometry.dofmaps[0][ours], : len(point)]
        reference = geometry.cmaps[0].pull_back(np.array([point]), corners)
        weights[0] = element.tabulate(0, reference)[0, 0, :, 0]
    return Sites(element.points, cells, sparse.csr_matrix(weights), cells)


def _on_boundary(sample: Sample, element: Any, boundary: str) -> tuple[Ints, Any]:
    topology = sample.mesh.topology
    facets = connectivity(sample.mesh, topology.dim, topology.dim - 1)
    cells, sides = np.nonzero(np.isin(facets, sample.part.boundary(boundary)))
    nodes_of_side = element.entity_closure_dofs[topology.dim - 1]
    on_side = np.zeros((len(nodes_of_side), element.dim), dtype=bool)
    for side, nodes in enumerate(nodes_of_side):
        on_side[side, nodes or [0]] = True  # a constant has its one node inside the cell
    return cells.astype(np.int32), on_side[sides]
