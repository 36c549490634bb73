"""What a run folder costs: its share of the flow cell's time, and its growth with the solves.

    python bench/journal.py [--quick] [--cpu]

--cpu counts processor time, not wall time: for a machine that has other work.
The folders are made where the system keeps temporary files; TMPDIR moves them to another disk.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import reliability_fem as rf

QUICK = "--quick" in sys.argv
ROUNDS = range(1 if QUICK else 4)
clock = time.process_time if "--cpu" in sys.argv else time.perf_counter


def seconds(problem, method, out):
    start = clock()
    rf.estimate(problem, method, seed=1, out=out, report=False, progress=False)
    return clock() - start


def share_of_the_flow_cell(scratch):
    problem = rf.benchmarks.flow_cell(2 if QUICK else 6)
    method = rf.AdaptiveIS(target_cov=0.5 if QUICK else 0.05)
    for level in range(problem.n_levels):
        problem.evaluate([0.0] * problem.dim, level)
    outputs, solving = problem.outputs, []

    def timed(*arguments):
        start = clock()
        values = outputs(*arguments)
        solving.append(clock() - start)
        return values

    def whole_and_rest(out):
        solving.clear()
        whole = seconds(problem, method, out)
        return whole, whole - sum(solving)

    problem.outputs = timed
    # The two take turns, so a slow spell hits them alike.
    times = np.array([[whole_and_rest(out) for out in (None, scratch / str(n))] for n in ROUNDS])
    (without, rest_without), (with_folder, rest_with) = times.min(axis=0)
    share = (rest_with - rest_without) / without
    print(f"Flow cell: {without:.2f} s without a folder, {with_folder:.2f} s with one")
    print("  each run:", *(f"{a:.2f} and {b:.2f};" for a, b in times[:, :, 0]))
    # The solves are the same in both, and their times vary by more than the folder costs.
    print(
        f"  outside the solves: {rest_without:.3f} s and {rest_with:.3f} s, which adds {share:.1%}"
    )
    print(f"  resuming the finished run: {seconds(problem, method, scratch / '0'):.2f} s")
    return share < 0.05


def growth(scratch):
    problem, rows = rf.Problem(lambda x: 3 - x[:, 0], 10), []
    print("Monte Carlo on a model that costs nothing:")
    for n in (200, 2000) if QUICK else (200_000, 2_000_000):
        method, folders = rf.MonteCarlo(n_samples=n), [scratch / f"{n}_{i}" for i in ROUNDS]
        fresh, resumed = (min(seconds(problem, method, out) for out in folders) for _ in range(2))
        size = sum(path.stat().st_size for path in folders[0].iterdir())
        rows.append((fresh, resumed, size))
        print(f"  {n:>9,} solves: {fresh:.3f} s, resumed in {resumed:.3f} s, {size / n:.1f} B each")
    fresh, resumed, size = (large / small for small, large in zip(*rows, strict=True))
    print(
        f"  ten times the solves: {fresh:.1f} x time, {resumed:.1f} x to resume, {size:.1f} x disk"
    )
    return fresh < 11 and size < 10.1


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        met = [growth(Path(folder)), share_of_the_flow_cell(Path(folder))]
    sys.exit(0 if QUICK or all(met) else "A target was missed.")
