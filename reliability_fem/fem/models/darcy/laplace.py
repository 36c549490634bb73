"""What both batched formulations need: a Laplacian's element matrices, and its loads."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from reliability_fem.arrays import Floats
from reliability_fem.fem.backend import dolfinx, ufl
from reliability_fem.fem.interface import Scalar
from reliability_fem.fem.mesh import MeshLevel
from reliability_fem.fem.simd.layout import to_lanes
from reliability_fem.fem.solvers import ElementMatrices, LaneMap, element_matrices


def laplace_matrices(level: MeshLevel, family: str) -> tuple[Any, ElementMatrices]:
    """Return a first-order space, and the element matrices of -div(c grad u) on it."""
    space = dolfinx.fem.functionspace(level.mesh, (family, 1))
    c = dolfinx.fem.Function(dolfinx.fem.functionspace(level.mesh, ("DG", 0)))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    return space, element_matrices(c * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx, c)


class LoadMap:
    """A linear map of the loading: a lane array, of one shared block if it reads no input."""

    def __init__(self, matrix: sparse.sparray, loading: Sequence[Scalar]) -> None:
        self._map = LaneMap(matrix)
        is_random = any(isinstance(loading[column], str) for column in set(matrix.nonzero()[1]))
        numbers = np.array([0.0 if isinstance(value, str) else value for value in loading])
        self._shared = None if is_random else self._map(to_lanes(numbers[None]))

    def __call__(self, loading: Floats) -> Floats:
        """Apply the map to a lane array of load parameters."""
        return self._map(loading) if self._shared is None else self._shared
