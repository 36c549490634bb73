"""The flow cell from h = 1/128 to 1/512: time a sample, and peak memory above the idle process.

The sizes take turns, with as many cells in all, so that each has the same chance of a quiet spell.
Memory is that of a new process for each size. Idle is that process after it has solved the flow
cell at h = 1/32, with all libraries and kernels loaded.
"""

import json
import sys
from functools import partial

import numpy as np
from _timing import FINEST, best_times, launch, peak_megabytes

import reliability_fem as rf

SIZES = range(FINEST, FINEST + 3)


def job(n_levels, n_samples):
    problem = rf.benchmarks.flow_cell(n_levels)
    return partial(problem.evaluate, np.random.default_rng(1).normal(size=(n_samples, problem.dim)))


def megabytes(n_levels):
    job(4, 32)()
    idle = peak_megabytes()
    job(n_levels, 32)()
    return peak_megabytes() - idle


def main():
    memory = np.maximum([launch(__file__, n_levels)[0] for n_levels in SIZES], 1)
    counts = [16 * 4 ** (SIZES[-1] - n_levels) for n_levels in SIZES]
    seconds = best_times(*map(job, SIZES, counts), rounds=10) / counts
    print("h          ms  growth      MB  growth")
    for n_levels, time, size in zip(SIZES, seconds, memory, strict=True):
        print(
            f"1/{2 << n_levels:<3} {time * 1e3:7.2f} {time / seconds[0]:7.1f} {size:7.0f} "
            f"{size / memory[0]:7.1f}"
        )


if __name__ == "__main__":
    if sys.argv[-1].isdigit():
        print(json.dumps(megabytes(int(sys.argv[-1]))))
    else:
        main()
