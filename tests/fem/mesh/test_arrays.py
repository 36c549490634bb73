import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from reliability_fem.fem.mesh.arrays import find_sets


@given(st.lists(st.frozensets(st.integers(0, 300_000), min_size=4, max_size=4), unique=True))
def test_sets_of_points_are_found_in_any_order(sets):
    rows = np.array([sorted(points) for points in sets], dtype=np.int32).reshape(-1, 4)
    expected = [index // 2 if index % 2 == 0 else -1 for index in range(len(rows))]
    assert find_sets(rows[::2], rows[:, ::-1]).tolist() == expected
