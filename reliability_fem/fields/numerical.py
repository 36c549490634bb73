"""The Karhunen-Loeve expansion of any covariance on any domain, by Nystrom's method.

The eigenproblem is solved on at most a few thousand nodes, however many cells the mesh has. The
covariance itself then carries the modes to any point, so all levels share them, signs included,
and time and memory grow only linearly with the cells.

Each node stands for the field's mean over a window about as wide as the gaps between nodes. With
point values instead, a length shorter than those gaps would give spikes at the nodes, and lose
the smooth modes that a model responds to most.

The terms are exactly those of the field's conditional mean given some sums of these means, so
their variance never exceeds the field's. A second step makes them orthogonal over the domain,
under a finer rule, and gives the variance that each really carries.
"""

import numpy as np
from scipy.linalg import eigh, qr

from reliability_fem.arrays import Floats
from reliability_fem.fields.chunks import in_chunks
from reliability_fem.fields.conditioning import CovarianceKernel
from reliability_fem.fields.domain import Domain, Quadrature

MAX_TERMS = 1000

_NODES_PER_TERM, _MIN_NODES, _MAX_NODES = 5, 600, 4000
_POINTS_PER_NODE = 8  # points of the second, finer rule
_WINDOW_PER_SPACING = 0.5  # a window's deviation, over the distance between neighbouring nodes
_MIN_RELATIVE_EIGENVALUE = 1e-9  # eigenvalues below this share of the first are mostly rounding
_MIN_RELATIVE_GAP = 1e-5  # relative gap below which rounding could mix two modes


class NumericalExpansion:
    """The first `n_terms` eigenpairs of `kernel` on `domain`, from at most `n_nodes` nodes.

    Terms that a very smooth field leaves no variance for are zero.

    For nodes with the weights W and the covariance matrix C, the discrete eigenproblem is

        W^(1/2) C W^(1/2) v = lambda v,

    and the term at any point x is ``C(x, nodes) W^(1/2) v / sqrt(lambda)``. See Betz, Papaioannou
    and Straub, Comput. Methods Appl. Mech. Eng. 271 (2014), for this and other discretisations.

    Attributes
    ----------
    eigenvalues
        ``(n_terms,)``, falling.
    total_variance
        The integral of the kernel's variance over the domain.
    """

    def __init__(
        self, kernel: CovarianceKernel, domain: Domain, n_terms: int, n_nodes: int | None = None
    ) -> None:
        n_nodes = n_nodes or min(max(_NODES_PER_TERM * n_terms, _MIN_NODES), _MAX_NODES)
        fine = domain.quadrature(_POINTS_PER_NODE * n_nodes, kernel.lengths)
        nodes = fine.merged(n_nodes, kernel.lengths)
        self._kernel, self._nodes = kernel, nodes.points
        self._window = _WINDOW_PER_SPACING * nodes.spacing(kernel.lengths)
        self.total_variance = float(fine.weights @ kernel.variance(fine.points))

        coefficients = _solve_on_nodes(kernel, nodes, self._window, n_terms)
        weighted = kernel.times(fine.points, nodes.points, self._window, coefficients)
        weighted *= np.sqrt(fine.weights)[:, None]
        values, rotation = _orthogonalised(weighted, fine)
        coefficients = coefficients @ rotation[:, :n_terms]

        missing = max(n_terms - len(values), 0)
        self.eigenvalues = np.pad(values[:n_terms], (0, missing))
        self._coefficients = np.pad(coefficients, ((0, 0), (0, missing)))

    def terms(self, points: Floats, count: int) -> Floats:
        """Return the first `count` modes at `points`, each times the root of its eigenvalue.

        Returns
        -------
        Floats
            ``(n, count)`` for ``(n, dimension)`` points. Times standard normals, that is the field
            there.
        """
        coefficients = np.ascontiguousarray(self._coefficients[:, :count])
        return self._kernel.times(points, self._nodes, self._window, coefficients)


def _solve_on_nodes(
    kernel: CovarianceKernel, nodes: Quadrature, window: float, n_terms: int
) -> Floats:
    """Return the sums of the nodes' means that vary most: uncorrelated, and of unit variance."""
    roots = np.sqrt(nodes.weights)[:, None]
    windows = (window, window)
    matrix = in_chunks(lambda some: kernel(some, nodes.points, windows), nodes.points, 1024)
    matrix *= roots
    matrix *= roots.T
    values, vectors = _leading(matrix, n_terms)
    return roots * vectors / np.sqrt(values)


def _leading(matrix: Floats, n_terms: int) -> tuple[Floats, Floats]:
    """Return somewhat more than `n_terms` eigenpairs, ending at a clear gap in the spectrum."""
    size = len(matrix)
    count = min(n_terms + n_terms // 4 + 8, size)
    values, vectors = eigh(matrix.T, subset_by_index=(size - count, size - 1), overwrite_a=True)
    values, vectors = values[::-1], vectors[:, ::-1]
    kept = int(np.count_nonzero(values > _MIN_RELATIVE_EIGENVALUE * max(values[0], 0.0)))
    if kept == count > n_terms:
        kept = n_terms + int(np.argmax(values[n_terms - 1 : -1] / values[n_terms:]))
    return values[:kept], vectors[:, :kept]


def _orthogonalised(columns: Floats, rule: Quadrature) -> tuple[Floats, Floats]:
    """Return the rotation that makes `columns` orthogonal, after their falling squared norms.

    LAPACK may return any sign, and for the equal eigenvalues of a symmetric domain any basis of
    their space. So that every machine gets the same, we take the basis that is triangular against
    some fixed functions.
    """
    values, rotation = eigh(columns.T @ columns)
    values, rotation = np.maximum(values[::-1], 0.0), rotation[:, ::-1].copy()
    gaps = np.flatnonzero(values[1:] < (1 - _MIN_RELATIVE_GAP) * values[:-1]) + 1
    groups = np.split(np.arange(len(values)), gaps)
    functions = _test_functions(rule.points, max(map(len, groups)))
    products = (functions * np.sqrt(rule.weights)) @ columns
    for group in groups:
        basis, triangle = qr((products[: len(group)] @ rotation[:, group]).T)
        rotation[:, group] = rotation[:, group] @ basis * np.copysign(1.0, np.diag(triangle))
    return values, rotation


def _test_functions(points: Floats, count: int) -> Floats:
    """Return `count` products of random walks along the axes, one row each.

    They are rough enough to meet every mode, yet continuous, so that a mode keeps its sign when
    the domain is meshed again or more terms are taken.
    """
    walks = np.random.default_rng(0).random((count, 3, 1025)) - 0.5
    values = np.ones((count, len(points)))
    for walk, x in zip(walks.cumsum(axis=2).swapaxes(0, 1), points.T, strict=False):
        ticks = np.linspace(x.min(), x.max(), walk.shape[1])
        values *= [np.interp(x, ticks, heights) for heights in walk]
    return values
