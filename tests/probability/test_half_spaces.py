import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr

from reliability_fem.probability.half_spaces import intersection, union_terms


@given(st.integers(1, 4), st.floats(-1, 6), st.floats(0, 0.9))
def test_equally_correlated_half_spaces(n, beta, rho):
    normals = np.column_stack([np.full(n, np.sqrt(rho)), np.sqrt(1 - rho) * np.eye(n)])
    common = np.linspace(-14, 14, 2801)
    chance = ndtr((np.sqrt(rho) * common - beta) / np.sqrt(1 - rho))
    weights, rng = 0.01 * stats.norm.pdf(common), np.random.default_rng(0)
    every, some = (
        weights @ chance**n,
        weights @ (chance * ((1 - chance) ** np.arange(n)[:, None]).sum(0)),
    )
    # Four standard errors at the worst corner, n = 4, beta = 6 and rho = 0.6.
    assert intersection(normals, np.full(n, beta), rng) == pytest.approx(every, rel=0.035, abs=0)
    assert union_terms(normals, np.full(n, beta), rng).sum() == pytest.approx(some, rel=0.01, abs=0)


def test_more_half_spaces_than_dimensions():
    normals, betas = np.array([[1.0], [1.0], [-1.0]]), np.array([3, 4, 3.5])
    found = union_terms(normals, betas, np.random.default_rng(0))
    assert found == pytest.approx([ndtr(-3), 0, ndtr(-3.5)], rel=1e-3, abs=1e-9)
