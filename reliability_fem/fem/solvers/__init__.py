"""Symmetric positive definite systems, assembled once and solved eight samples at a time."""

from reliability_fem.fem.simd.sparse_map import LaneMap
from reliability_fem.fem.solvers.batch import BatchSolver
from reliability_fem.fem.solvers.direct.symbolic import TooLargeError
from reliability_fem.fem.solvers.elements import ElementMatrices, element_matrices
from reliability_fem.fem.solvers.multigrid.transfer import prolongations

__all__ = [
    "BatchSolver",
    "ElementMatrices",
    "LaneMap",
    "TooLargeError",
    "element_matrices",
    "prolongations",
]
