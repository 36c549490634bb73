"""Solving each distinct particle once."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from reliability_fem.estimators.sequential.population import solve_distinct


@given(st.lists(st.tuples(*[st.sampled_from([-1.0, 0.5, 2.0])] * 3), min_size=1, max_size=30))
def test_only_whole_copies_share_a_solve(rows):
    solved = []

    def solve(u):
        solved.extend(map(tuple, u))
        return u @ [1, 10, 100]

    assert np.array_equal(solve_distinct(solve, np.array(rows)), np.array(rows) @ [1, 10, 100])
    assert solved == list(dict.fromkeys(rows))
