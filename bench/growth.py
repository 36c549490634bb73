"""The flow cell from h = 1/128 to 1/512: time a sample, and peak memory above the idle process.

Each size runs in a new process. Idle is that process after it has solved the flow cell at
h = 1/32, with all libraries and kernels loaded.
"""

import json
import sys

import numpy as np
from _timing import FINEST, best_times, launch, peak_megabytes

import reliability_fem as rf


def measure(n_levels):
    u = np.random.default_rng(1).normal(size=(32, 150))
    rf.benchmarks.flow_cell(4).evaluate(u[:, :80])
    idle = peak_megabytes()
    problem = rf.benchmarks.flow_cell(n_levels)
    rounds = min(3 * 3 ** (8 - n_levels), 27)
    (seconds,) = best_times(lambda: problem.evaluate(u[:, : problem.dim]), rounds=rounds)
    return seconds / len(u), peak_megabytes() - idle


def main():
    print("h          ms  growth      MB  growth")
    first = None
    for n_levels in range(FINEST, FINEST + 3):
        (seconds, memory), _ = launch(__file__, n_levels)
        first = first or (seconds, max(memory, 1))
        print(
            f"1/{2 << n_levels:<3} {seconds * 1e3:7.2f} {seconds / first[0]:7.1f} {memory:7.0f} "
            f"{memory / first[1]:7.1f}"
        )


if __name__ == "__main__":
    if sys.argv[-1].isdigit():
        print(json.dumps(measure(int(sys.argv[-1]))))
    else:
        main()
