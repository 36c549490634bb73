"""The samplers' own time, on a limit state of 100 inputs that costs almost nothing.

    python bench/samplers.py [--quick]

Prints each method's time for ten times the samples, and subset simulation's time for a solve
beside that of OpenTURNS, if it is installed.
"""

import sys
from importlib.util import find_spec

import numpy as np
from _timing import best_times

import reliability_fem as rf

DIM = 100
N_SAMPLES = {
    rf.MonteCarlo: 20_000,
    rf.SuS: 1000,
    rf.MLSuS: 1000,
    rf.SIS: 1000,
    rf.MLSIS: 1000,
    rf.MMC: 1000,
    rf.SMMC: 1000,
}


def g(u):
    return 4 - u.sum(axis=1) / np.sqrt(DIM)


PROBLEM = rf.Problem([lambda u: g(u) - 0.1, g], DIM, costs=[1, 4])


def ours(method):
    return sum(rf.estimate(PROBLEM, method, seed=1, progress=False).n_evaluations)


def openturns_subsets(n_samples):
    """Return the solves of a run with one block for each subset and a vectorised function."""
    import openturns as ot

    ot.TBB.Disable()
    ot.RandomGenerator.SetSeed(1)
    function = ot.PythonFunction(DIM, 1, func_sample=lambda u: g(np.asarray(u))[:, None])
    output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(DIM)))
    algorithm = ot.SubsetSampling(ot.ThresholdEvent(output, ot.LessOrEqual(), 0.0))
    algorithm.setBlockSize(n_samples)
    algorithm.setMaximumOuterSampling(1)
    algorithm.run()
    return function.getEvaluationCallsNumber()


def timed(jobs, rounds):
    """Return the seconds and the solves of jobs that return their solves."""
    solves = {}
    calls = [lambda job=job: solves.update({job: job()}) for job in jobs]
    return best_times(*calls, rounds=rounds), np.array([solves[job] for job in jobs])


def main(quick):
    shrink, rounds = (10, 1) if quick else (1, 2)
    print(f"{'method':11} {'n_samples':>9} {'us a solve':>11} {'x 10: us a solve':>17}  time ratio")
    for kind, n in N_SAMPLES.items():
        methods = kind(n // shrink), kind(10 * n // shrink)
        seconds, solves = timed([lambda m=m: ours(m) for m in methods], rounds)
        small, large = 1e6 * seconds / solves
        print(
            f"{kind.__name__:11} {n // shrink:9} {small:11.2f} {large:17.2f} "
            f"{seconds[1] / seconds[0]:11.1f}"
        )
    if find_spec("openturns") is None:
        print("OpenTURNS is not installed; `make bench` adds it.")
        return
    for n in (1000 // shrink, 10_000 // shrink):
        seconds, solves = timed(
            [lambda n=n: ours(rf.SuS(n)), lambda n=n: openturns_subsets(n)], rounds
        )
        own, other = 1e6 * seconds / solves
        print(f"Subset simulation, N = {n}: {own:.2f} us a solve; OpenTURNS {other:.2f} us")


if __name__ == "__main__":
    main(quick="--quick" in sys.argv)
