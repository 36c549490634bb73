"""The factor itself, entry by entry, against LAPACK's."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from reliability_fem.fem.simd.layout import LANES
from reliability_fem.fem.solvers.direct.cholesky import Cholesky
from reliability_fem.fem.solvers.direct.symbolic import MAX_WIDTH
from reliability_fem.fem.solvers.system import System, Terms
from tests.fem.solvers.systems import assembled, random_matrices


@given(st.integers(0, 2**32), st.integers(1, 4 * MAX_WIDTH), st.integers(1, 2 * MAX_WIDTH + 2))
def test_panels_of_any_shape_hold_the_whole_factor(seed, n, k):
    rng = np.random.default_rng(seed)
    matrices = random_matrices(rng, n, k, 1 + n // k)
    direct = Cholesky(System.from_terms(n, Terms.of(matrices, np.greater_equal)), np.arange(n))
    coefficient = rng.lognormal(size=(1, len(matrices.dofs), LANES))
    direct.solve(coefficient, np.ones((1, n, LANES)))

    matrix = assembled(matrices, coefficient[0, :, -1]).toarray()
    expected = np.linalg.cholesky(matrix[np.ix_(direct.order, direct.order)])
    np.fill_diagonal(expected, 1 / expected.diagonal())
    where = np.nonzero(expected)
    stored = np.zeros(len(direct.factor.values))
    stored[direct.factor.panels.positions(*where)] = expected[where]
    assert np.count_nonzero(stored) == len(where[0])
    np.testing.assert_allclose(direct.factor.values[:, -1], stored, atol=1e-9)
