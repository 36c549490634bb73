"""What both batched formulations need: the element matrices of -div(K grad u) on simplices."""

from typing import Any

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.fem.backend import dolfinx
from reliability_fem.fem.mesh import MeshLevel
from reliability_fem.fem.solvers import ElementMatrices


def laplace_matrices(
    level: MeshLevel, family: str, tensors: Floats | None = None
) -> tuple[Any, ElementMatrices]:
    """Return a first-order space, and the element matrices of -div(c B grad u) on it.

    B is the identity, or in turn each of the ``(m, n_cells, dimension, dimension)`` `tensors`. Then
    element ``i * n_cells + cell`` is that cell with its tensor i.

    The gradients are constant in a cell, so no form need be compiled: a Lagrange function is a
    barycentric coordinate, and a Crouzeix-Raviart function is 1 less the dimension times one.
    """
    space = dolfinx.fem.functionspace(level.mesh, (family, 1))
    corners = level.points[level.cells]
    others = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    gradients = np.concatenate([-others.sum(axis=2, keepdims=True), others], axis=2)
    weights = level.volumes * (1 if family == "Lagrange" else level.dimension**2)
    fluxes = gradients[None] if tensors is None else tensors @ gradients
    values = np.einsum("cxi,mcxj->mcij", weights[:, None, None] * gradients, fluxes)
    dofs = np.tile(space.dofmap.list.astype(int), (len(values), 1))
    n_dofs = space.dofmap.index_map.size_local
    return space, ElementMatrices(dofs, values.reshape(-1, *values.shape[2:]), n_dofs)
