"""The sizes of chunks, played through on a clock of our own."""

import heapq

import numpy as np
import pytest

from reliability_fem.runtime.parallel.chunk_size import ChunkSizer


def play(sizer, seconds_of, n_rows, n_workers):
    """Return a batch's duration and its chunks' sizes, each going to the first worker free."""
    free, sizes, start = [(0.0, 0, 0.0)] * n_workers, [], 0
    while start < n_rows:
        now, size, seconds = heapq.heappop(free)
        if size:
            sizer.record(size, seconds)
        sizes.append(sizer.size(n_rows - start, n_rows, n_workers))
        seconds = seconds_of(start, sizes[-1])
        heapq.heappush(free, (now + seconds, sizes[-1], seconds))
        start += sizes[-1]
    for _, size, seconds in free:
        if size:
            sizer.record(size, seconds)
    sizer.end_batch()
    assert sum(sizes) == n_rows
    return max(free)[0], sizes


@pytest.mark.parametrize("block", [1, None])
@pytest.mark.parametrize("order", ["random", "slow first", "slow last"])
@pytest.mark.parametrize(("n_rows", "n_workers"), [(200, 2), (1000, 7), (5000, 64)])
def test_tenfold_uneven_solves_are_balanced(block, order, n_rows, n_workers):
    times = np.random.default_rng(1).choice([0.002, 0.02], n_rows, p=[0.7, 0.3])
    times = {"random": times, "slow first": -np.sort(-times), "slow last": np.sort(times)}[order]
    sizer = ChunkSizer(block)
    for _ in range(4):
        duration, _ = play(
            sizer, lambda start, n: times[start : start + n].sum(), n_rows, n_workers
        )
        assert times.sum() / n_workers / duration > (0.9 if order == "random" else 0.85)


def test_a_model_with_a_high_cost_a_call_gets_one_call_a_rank():
    sizer = ChunkSizer(None)
    batches = [play(sizer, lambda _, n: 0.05 + 1e-5 * n, 4000, 4)[1] for _ in range(10)]
    assert all(sizes == [1000] * 4 for sizes in batches[1:])


@pytest.mark.parametrize("warm_up", [0, 100])
def test_one_process_does_not_pay_a_slow_start_of_a_call_over_and_over(warm_up):
    sizer = ChunkSizer(None)
    first, second = (
        play(sizer, lambda start, n, extra=extra: 5 + 1e-4 * n + extra * (start == 0), 1000, 1)[1]
        for extra in (warm_up, 0)
    )
    assert len(first) < 20 and len(second) <= 2


def test_slow_solves_come_a_few_at_a_time_and_lanes_stay_full():
    assert set(play(ChunkSizer(1), lambda _, n: 60 * n, 100, 1)[1]) == {1}
    assert max(play(ChunkSizer(None), lambda _, n: 60 * n, 100, 1)[1][1:]) <= 4
    assert set(play(ChunkSizer(8), lambda _, n: 60.0, 800, 3)[1]) == {8}
