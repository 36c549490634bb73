"""Two ranks against one on the flow cell: the wall time of `rf.estimate`, after set-up.

The machine's own ceiling is measured with two separate runs side by side, which exchange nothing
but share its caches and memory. "Batches" is the speed-up of the batches of solves alone, messages
included, without the method's own work between them.
"""

import json
import sys
import time

import numpy as np
from _timing import FINEST, QUICK, launch, peak_megabytes

import reliability_fem as rf

METHODS = {
    "monte_carlo": rf.MonteCarlo(n_samples=2000),
    "mlsis": rf.MLSIS(n_samples=1000),
    "adaptive_is": rf.AdaptiveIS(),
}


def measure(world, alone):
    problem = rf.benchmarks.flow_cell(FINEST)
    for level in range(FINEST):
        problem.evaluate(np.zeros((1, problem.dim)), level)

    def seconds(method, comm, n_working):
        world.Barrier()
        start, solving = time.perf_counter(), 0.0
        if world.rank < n_working:
            result = rf.estimate(problem, method, seed=1, comm=comm, report=False)
            solving = sum(result.solve_seconds)
        done = world.Ibarrier()
        while not done.Test():  # A rank that spins would slow the one that works.
            time.sleep(0.002)
        return time.perf_counter() - start, solving

    def best(method):
        ways = ((alone, 1), (world, 2), (alone, 2))
        rounds = [[seconds(method, *way) for way in ways] for _ in range(1 if QUICK else 4)]
        return np.min(rounds, axis=0).tolist()

    times = {name: best(method) for name, method in METHODS.items()}
    return times, max(world.allgather(peak_megabytes()))


def main():
    (times, memory), _ = launch(__file__, *sys.argv[1:], "--rank", ranks=2)
    print("method        one rank s  two ranks s  speed-up  batches  ceiling")
    for name, ((one, solving_one), (two, solving_two), (both, _)) in times.items():
        print(
            f"{name:13} {one:10.2f} {two:12.2f} {one / two:9.2f} "
            f"{solving_one / solving_two:8.2f} {2 * one / both:8.2f}"
        )
    print(f"The larger rank's peak memory is {memory:.0f} MB.")


def take_part():
    from mpi4py import MPI

    figures = measure(MPI.COMM_WORLD, MPI.COMM_SELF)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(figures))


if __name__ == "__main__":
    take_part() if "--rank" in sys.argv else main()
