"""What both batched formulations need: the element matrices of -div(K grad u)."""

from typing import Any

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.fem.backend import dolfinx, ufl
from reliability_fem.fem.mesh import MeshLevel
from reliability_fem.fem.solvers import ElementMatrices, element_matrices


def laplace_matrices(
    level: MeshLevel, family: str, tensors: Floats | None = None
) -> tuple[Any, ElementMatrices]:
    """Return a first-order space, and the element matrices of -div(c B grad u) on it.

    B is the identity, or in turn each of the ``(m, n_cells, dimension, dimension)`` `tensors`. Then
    element ``i * n_cells + cell`` is that cell with its tensor i.
    """
    fem = dolfinx.fem
    space = fem.functionspace(level.mesh, (family, 1))
    c = fem.Function(fem.functionspace(level.mesh, ("DG", 0)))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    if tensors is None:
        return space, element_matrices(c * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx, c)
    tensor = fem.Function(fem.functionspace(level.mesh, ("DG", 0, tensors.shape[2:])))
    form, parts = fem.form(c * ufl.inner(tensor * ufl.grad(u), ufl.grad(v)) * ufl.dx), []
    for values in tensors:
        tensor.x.array[:] = values.ravel()
        parts.append(element_matrices(form, c))
    dofs, matrices = np.vstack([p.dofs for p in parts]), np.vstack([p.values for p in parts])
    return space, ElementMatrices(dofs, matrices, parts[0].n_dofs)
