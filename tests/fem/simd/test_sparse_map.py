import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from reliability_fem.fem.solvers import LaneMap


@given(st.integers(0, 2**32), st.integers(0, 12), st.integers(0, 12), st.floats(0, 1))
def test_the_product_with_rows_of_any_length(seed, m, n, density):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(m, n)) * (rng.random((m, n)) < density)
    lanes = rng.normal(size=(8, n, 3)).T  # not contiguous
    assert LaneMap(sparse.csr_array(matrix))(lanes) == pytest.approx(matrix @ lanes, abs=1e-13)


def test_a_wrong_shape_never_reaches_the_kernel():
    with pytest.raises(ValueError, match=r"\(n_blocks, 3, 8\)"):
        LaneMap(sparse.eye_array(3))(np.ones((1, 2, 8)))


def test_the_longest_vector_is_found_and_nan_is_kept():
    rng = np.random.default_rng(0)
    matrix, owners = sparse.random_array((3 * 7, 5), density=0.6, rng=rng), rng.integers(4, size=7)
    lanes, factors = rng.normal(size=(2, 5, 8)), rng.normal(size=(2, 4, 8))
    factors[1, owners[2], 3] = np.nan
    vectors = (matrix.toarray() @ lanes).reshape(2, 3, 7, 8) * factors[:, None, owners]
    found = LaneMap(matrix).largest_length(lanes, factors, owners)
    np.testing.assert_allclose(found, np.linalg.norm(vectors, axis=1).max(axis=1), rtol=1e-13)
