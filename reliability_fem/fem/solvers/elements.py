"""Element matrices, read once from the form that DOLFINx compiled.

With a cell-wise constant coefficient a, the matrix is ``constant + sum(a[cell] * K[cell])``.
Cells that share no degree of freedom add to different entries, so one assembly with a = 1 on all
cells of a colour gives all their K. That needs no second form, and holds for any element.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.backend import dolfinx
from reliability_fem.fem.solvers.graph import colour

# Probing with a huge power of two keeps the constant part from costing digits, in any units.
_PROBE = 2.0**100


@dataclass(frozen=True)
class ElementMatrices:
    """The symmetric matrix ``constant + sum(coefficient[e] * values[e])``.

    Attributes
    ----------
    dofs
        ``(n_elements, k)``: the rows and columns that each element adds to.
    values
        ``(n_elements, k, k)``: its matrix for a coefficient of one.
    n_dofs
        The size of the matrix.
    constant
        The part that no coefficient scales, as a SciPy sparse matrix.
    """

    dofs: Ints
    values: Floats
    n_dofs: int
    constant: Any = None


def element_matrices(form: Any, *coefficients: Any) -> ElementMatrices:
    """Return the element matrices of a bilinear form that is affine in some DG0 `coefficients`.

    The elements are the cells, once for each coefficient in turn.
    """
    compiled = form if isinstance(form, dolfinx.fem.Form) else dolfinx.fem.form(form)
    dofmap = compiled.function_spaces[0].dofmap
    nodes = dofmap.map().astype(int)
    dofs = cell_dofs(nodes, dofmap.bs)
    n_cells, k = dofs.shape
    matrix = dolfinx.fem.create_matrix(compiled)
    originals = [coefficient.x.array.copy() for coefficient in coefficients]

    def assemble(probed: Any = None, cell_values: Any = 0.0) -> Any:
        for coefficient in coefficients:
            cells = coefficient.function_space.dofmap.list[:, 0]
            coefficient.x.array[cells] = cell_values if coefficient is probed else 0.0
        matrix.data[:] = 0.0
        dolfinx.fem.assemble_matrix(matrix, compiled)
        return sparse.csr_array(matrix.to_scipy(), copy=True)

    try:
        constant = assemble()
        constant.eliminate_zeros()
        values = np.empty((len(coefficients), n_cells, k, k))
        colours = _cell_colours(nodes)
        for shade in range(colours.max() + 1):
            chosen = colours == shade
            rows, columns = np.repeat(dofs[chosen], k, axis=1), np.tile(dofs[chosen], k)
            for own, coefficient in zip(values, coefficients, strict=True):
                part = assemble(coefficient, _PROBE * chosen)
                part = part - constant if constant.nnz else part
                own[chosen] = part[rows.ravel(), columns.ravel()].reshape(-1, k, k) / _PROBE
    finally:
        for coefficient, original in zip(coefficients, originals, strict=True):
            coefficient.x.array[:] = original
    stacked = np.tile(dofs, (len(coefficients), 1)), values.reshape(-1, k, k)
    return ElementMatrices(*stacked, constant.shape[0], constant if constant.nnz else None)


def cell_dofs(nodes: Ints, n_components: int) -> Ints:
    """Return each cell's degrees of freedom, one for each component at each of its `nodes`."""
    return (n_components * nodes[:, :, None] + np.arange(n_components)).reshape(len(nodes), -1)


def _cell_colours(nodes: Ints) -> Ints:
    starts = nodes.shape[1] * np.arange(len(nodes) + 1)
    incidence = sparse.csr_array((np.ones(nodes.size, dtype=bool), nodes.ravel(), starts))
    return colour(incidence @ incidence.T)
