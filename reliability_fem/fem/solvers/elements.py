"""Element matrices, read once from the form that DOLFINx compiled.

With a cell-wise constant coefficient a, the matrix is ``constant + sum(a[cell] * K[cell])``.
On a copy of the space whose cells share no degree of freedom, the matrix is block diagonal,
so one assembly with a = 1 gives every K. That compiles no second form, and holds for any element.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.backend import dolfinx, ufl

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
    space = form.arguments()[0].ufl_function_space()
    dofs = cell_dofs(space.dofmap.list.astype(int), space.dofmap.bs)
    n_cells, k = dofs.shape
    originals = [coefficient.x.array.copy() for coefficient in coefficients]
    values = np.zeros((len(coefficients), n_cells, k, k))
    try:
        for coefficient in coefficients:
            coefficient.x.array[:] = 0.0
        whole = dolfinx.fem.assemble_matrix(dolfinx.fem.form(form))
        constant = sparse.csr_array(whole.to_scipy(), copy=True)
        constant.eliminate_zeros()
        del whole
        if coefficients:
            blocks = _Blocks(form, space)
            unscaled = blocks.assemble().copy() if constant.nnz else 0.0
        for own, coefficient in zip(values, coefficients, strict=True):
            coefficient.x.array[:] = _PROBE
            own[blocks.cells] = ((blocks.assemble() - unscaled) / _PROBE).reshape(-1, k, k)
            coefficient.x.array[:] = 0.0
    finally:
        for coefficient, original in zip(coefficients, originals, strict=True):
            coefficient.x.array[:] = original
    stacked = np.tile(dofs, (len(coefficients), 1)), values.reshape(-1, k, k)
    return ElementMatrices(*stacked, constant.shape[0], constant if constant.nnz else None)


def cell_dofs(nodes: Ints, n_components: int) -> Ints:
    """Return each cell's degrees of freedom, one for each component at each of its `nodes`."""
    return (n_components * nodes[:, :, None] + np.arange(n_components)).reshape(len(nodes), -1)


class _Blocks:
    """A form on a copy of its `space` whose cells share nothing, and the `cells` that it covers."""

    def __init__(self, form: Any, space: Any) -> None:
        nodes, size, cpp = space.dofmap.list, space.dofmap.bs, dolfinx.cpp
        own = cpp.graph.AdjacencyList_int32(np.arange(nodes.size, dtype="i4").reshape(nodes.shape))
        numbers = dolfinx.common.IndexMap(space.mesh.comm, nodes.size)
        dofmap = cpp.fem.DofMap(space.dofmap.dof_layout, numbers, size, own, size)
        parts = space.mesh._cpp_object, space.element._cpp_object, dofmap
        broken = type(space)(space.mesh, space.ufl_element(), cpp.fem.FunctionSpace_float64(*parts))
        # An interior facet couples two cells. If a coefficient scales it, the batches' check fails.
        within = ufl.Form([x for x in form.integrals() if x.integral_type() != "interior_facet"])
        arguments = {x: ufl.Argument(broken, x.number(), x.part()) for x in form.arguments()}
        self._form = dolfinx.fem.form(ufl.replace(within, arguments))
        self._matrix = dolfinx.fem.create_matrix(self._form)
        self._shape = -1, nodes.shape[1], nodes.shape[1], size, size
        self.cells = np.diff(self._matrix.indptr)[:: nodes.shape[1]] > 0

    def assemble(self) -> Floats:
        """Return a view of the matrices, by cell, node, component, node and component."""
        self._matrix.data[:] = 0.0
        dolfinx.fem.assemble_matrix(self._matrix, self._form)
        return self._matrix.data.reshape(self._shape).transpose(0, 1, 3, 2, 4)
