"""Two ranks on the flow cell: the serial share of a run to 5 %, and the speed-up of a long one.

    python bench/two_ranks.py [--quick] [METHOD]

All times are of `rf.estimate`, with the total error, once the levels are set up. The serial share
is rank 0's time outside the batches, over the time of the run on one rank. The other rank may have
announced solves to do meanwhile.

Two separate runs side by side exchange nothing, but share the machine's caches and memory, so their
speed-up is its ceiling. Two ranks reach the share ``t_separate / (2 t_together)`` of that.
"""

import json
import math
import sys
import time

from _timing import FINEST, QUICK, launch, peak_megabytes

import reliability_fem as rf
from reliability_fem.runtime.methods import method_class

NAME = next((word for word in sys.argv[1:] if not word.startswith("--")), "auto")
# The target at which a method takes one rank somewhat over 20 s.
LONG = 0.03 if QUICK else 0.015 if NAME == "adaptive_is" else 0.01


def measure(world, alone):
    problem = rf.benchmarks.flow_cell(FINEST)

    def run(target_cov, comm, n_working):
        """Return the seconds in all and outside the batches, and the method's name."""
        world.Barrier()
        start, solving, name = time.perf_counter(), math.nan, ""
        if world.rank < n_working:
            method = method_class(NAME)(target_cov=target_cov, max_cost=1e6)
            result = rf.estimate(problem, method, seed=1, comm=comm, report=False)
            solving, name = sum(result.solve_seconds), result.method
        done = world.Ibarrier()
        while not done.Test():  # A rank that spins would slow the one that works.
            time.sleep(0.002)
        return (seconds := time.perf_counter() - start), seconds - solving, name

    run(0.05, world, 2)
    short = run(0.05, alone, 1), run(0.05, world, 2)
    long = run(LONG, alone, 2), run(LONG, world, 2)
    return short, long, max(world.allgather(peak_megabytes()))


def main():
    (short, long, memory), _ = launch(__file__, *sys.argv[1:], "--rank", ranks=2)
    ((one, _, name), (two, serial, _)), ((separate, _, _), (together, rest, _)) = short, long
    print(f"{name} to 5 %: {one:.2f} s on one rank and {two:.2f} s on two, {one / two:.2f} times.")
    print(f"  The serial share is {serial / one:.1%}.")
    print(f"To {LONG:.1%}: {separate:.1f} s for separate runs, and {together:.1f} s for two ranks.")
    print(f"  They reach {separate / together / 2:.1%} of the speed-up of separate runs.")
    print(f"  The serial share is {rest / separate:.1%}.")
    print(f"The larger rank's peak memory is {memory:.0f} MB.")


def take_part():
    from mpi4py import MPI

    figures = measure(MPI.COMM_WORLD, MPI.COMM_SELF)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(figures))


if __name__ == "__main__":
    take_part() if "--rank" in sys.argv else main()
