import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reliability_fem.estimators.total.richardson import diverges, extrapolate

HALVED = 0.5 ** np.arange(4)


def left_after(errors, sizes=HALVED, negligible=0.0, **options):
    steps = np.diff(errors)
    return extrapolate(steps, 0 * steps, sizes[: len(errors)], negligible, **options)


@given(
    order=st.floats(0.5, 4),
    size=st.floats(1e-3, 1e3) | st.floats(-1e3, -1e-3),
    ratios=st.lists(st.floats(1.3, 3), min_size=3, max_size=3),
)
def test_a_power_of_the_cell_size_is_extrapolated_exactly(order, size, ratios):
    sizes = 1 / np.cumprod([1, *ratios])
    errors = size * sizes**order
    found = left_after(errors, sizes)
    assert found.order == pytest.approx(order, abs=1e-4)
    assert found.left == pytest.approx(-errors[-1], rel=1e-3)
    assert found.lower < -errors[-1] < found.upper < found.lower + 0.25 * abs(errors[-1])


@given(share=st.floats(0, 1), n=st.sampled_from([3, 4]))
def test_the_band_holds_any_mixture_of_first_and_second_order(share, n):
    errors = (share * HALVED + (1 - share) * HALVED**2)[:n]
    found = left_after(errors)
    assert found.lower <= -errors[-1] <= found.upper


@given(point=st.floats(0.01, 0.99), n=st.sampled_from([3, 4]))
def test_the_band_holds_a_cellwise_constant_read_anywhere_in_its_cell(point, n):
    errors = ((point / HALVED) % 1 - 0.5)[:n] * HALVED[:n]
    found = left_after(errors, is_erratic=True)
    assert found.lower <= -errors[-1] <= found.upper


@pytest.mark.parametrize("values", [HALVED**-0.45, np.log(HALVED), 1 / HALVED])
def test_a_singular_sequence_has_no_limit(values):
    steps = np.diff(values)
    assert left_after(values) is None and left_after(values[:3]) is None
    assert diverges(steps, 0 * steps, HALVED)


def test_locking_is_not_taken_for_a_singularity():
    steps = np.diff(1 / (1 + 300 * HALVED**2))
    assert extrapolate(steps, 0 * steps, HALVED, 0.0) is None
    assert not diverges(steps, 0 * steps, HALVED)


def test_two_meshes_give_a_limit_only_if_they_agree():
    assert left_after([1.0, 1.1], negligible=0.01) is None
    assert left_after([1.0, 1.001], negligible=0.01).upper == pytest.approx(0.003)


@pytest.mark.parametrize("steps", [[], [1.0, np.nan], [np.inf, 0.1]])
def test_missing_steps_give_no_limit(steps):
    assert extrapolate(np.array(steps), np.zeros(len(steps)), HALVED[: len(steps) + 1], 9.0) is None
