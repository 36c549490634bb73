"""The Karhunen-Loeve expansion of any covariance on any domain, by Nystrom's method.

The eigenproblem is solved on a few thousand nodes, however many cells the mesh has. The covariance
itself then carries the modes to any point, so all levels share them, signs included, and time
and memory grow only linearly with the cells.

Nystrom's terms are exactly those of the field's conditional mean given some sums over the nodes,
so their variance never exceeds the field's. But their eigenvalues overstate it, as the nodes alias
what they cannot resolve. A second step therefore makes the terms orthogonal under a finer rule,
and reports the variance that they really carry.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh, qr

from reliability_fem.arrays import Floats
from reliability_fem.fields.covariance import Kernel
from reliability_fem.fields.domain import Domain

MAX_TERMS = 1000

_NODES_A_TERM, _FEWEST_NODES, _MOST_NODES = 10, 1000, 5000
_FINER = 8  # points of the second rule for each node
_NEGLIGIBLE = 1e-9  # eigenvalues below this share of the first are mostly rounding
_EQUAL = 1e-5  # relative gap below which rounding could mix two modes
_CHUNK = 256  # points whose covariances with the nodes are held at once


class NumericalExpansion:
    """The first `n_terms` eigenpairs of `kernel` on `domain`, from at most `n_nodes` nodes.

    Terms that a very smooth field leaves no variance for are zero.
    """

    def __init__(
        self, kernel: Kernel, domain: Domain, n_terms: int, n_nodes: int | None = None
    ) -> None:
        n_nodes = n_nodes or min(max(_NODES_A_TERM * n_terms, _FEWEST_NODES), _MOST_NODES)
        fine = domain.quadrature(_FINER * n_nodes, kernel.lengths)
        nodes = fine.merged(n_nodes, kernel.lengths)
        self._kernel, self._nodes = kernel, nodes.points
        self.total_variance = float(fine.weights @ in_chunks(kernel.variance, fine.points))

        roots = np.sqrt(nodes.weights)[:, None]
        matrix = kernel(nodes.points, nodes.points)
        matrix *= roots
        matrix *= roots.T
        values, vectors = _leading(matrix, n_terms)
        self._coefficients = roots * vectors / np.sqrt(values)

        weighted = np.sqrt(fine.weights)[:, None] * self.terms(fine.points, len(values))
        values, rotation = eigh(weighted.T @ weighted)
        values, rotation = values[::-1], rotation[:, ::-1]
        modes = weighted @ rotation / np.sqrt(np.maximum(values, 1e-300))
        coefficients = self._coefficients @ rotation @ _fixed_orientation(values, modes)

        missing = max(n_terms - len(values), 0)
        self.eigenvalues = np.pad(values[:n_terms], (0, missing))
        self._coefficients = np.pad(coefficients[:, :n_terms], ((0, 0), (0, missing)))

    def terms(self, points: Floats, count: int) -> Floats:
        """Return the first `count` modes at `points`, each times the root of its eigenvalue."""
        coefficients = np.ascontiguousarray(self._coefficients[:, :count])
        return in_chunks(lambda some: self._kernel(some, self._nodes) @ coefficients, points)


def in_chunks(function: Callable[[Floats], Floats], points: Floats) -> Floats:
    """Return ``function(points)``, computed a few rows at a time to bound its memory."""
    first = function(points[:_CHUNK])
    values = np.empty((len(points), *first.shape[1:]))
    values[:_CHUNK] = first
    for start in range(_CHUNK, len(points), _CHUNK):
        values[start : start + _CHUNK] = function(points[start : start + _CHUNK])
    return values


def _leading(matrix: Floats, n_terms: int) -> tuple[Floats, Floats]:
    """Return somewhat more than `n_terms` eigenpairs, ending at a clear gap in the spectrum."""
    size = len(matrix)
    count = min(n_terms + n_terms // 10 + 8, size)
    values, vectors = eigh(matrix.T, subset_by_index=(size - count, size - 1), overwrite_a=True)
    values, vectors = values[::-1], vectors[:, ::-1]
    kept = int(np.count_nonzero(values > _NEGLIGIBLE * max(values[0], 0.0)))
    if kept == count > n_terms:
        kept = n_terms + int(np.argmax(values[n_terms - 1 : -1] / values[n_terms:]))
    return values[:kept], vectors[:, :kept]


def _fixed_orientation(values: Floats, modes: Floats) -> Floats:
    """Return the rotation that makes orthonormal `modes` the same on every machine.

    LAPACK may return any sign, and for the equal eigenvalues of a symmetric domain any basis of
    their space. We take the basis that is triangular against some fixed random vectors.
    """
    rotation = np.zeros((len(values), len(values)))
    gaps = np.flatnonzero(values[1:] < (1 - _EQUAL) * values[:-1]) + 1
    groups = np.split(np.arange(len(values)), gaps)
    probes = np.random.default_rng(0).random((max(map(len, groups)), len(modes)))
    for group in groups:
        basis, triangle = qr((probes[: len(group)] @ modes[:, group]).T)
        rotation[np.ix_(group, group)] = basis * np.copysign(1.0, np.diag(triangle))
    return rotation
