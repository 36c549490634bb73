"""OpenTURNS' subset sampling: its time an evaluation, and its time to 5 % on the flow cell.

The second is an extrapolation. Its error and its number of solves are measured over many seeds on
the tuned flow cell at h = 1/32. The error falls with the root of that number, and each solve is
priced as a plain one at h = 1/128.
"""

import numpy as np
import openturns as ot
from _timing import QUICK, best_times, plain_flow_seconds

import reliability_fem as rf

N_INPUTS, P0 = 100, 0.1
FLOW_CELL_4 = 4.25e-7


def plane(x):
    return 4 - x.sum(axis=1) / np.sqrt(N_INPUTS)


def vectorised(g, dim):
    return ot.PythonFunction(dim, 1, func_sample=lambda x: g(np.asarray(x))[:, None])


def subset_sampling(function, n_samples, seed):
    """Return OpenTURNS' estimate and number of evaluations. All chains advance in one call."""
    ot.RandomGenerator.SetSeed(seed)
    inputs = ot.RandomVector(ot.Normal(function.getInputDimension()))
    event = ot.ThresholdEvent(ot.CompositeRandomVector(function, inputs), ot.Less(), 0.0)
    algorithm = ot.SubsetSampling(event)
    algorithm.setConditionalProbability(P0)
    algorithm.setBlockSize(round(P0 * n_samples))
    algorithm.setMaximumOuterSampling(round(1 / P0))
    before = function.getEvaluationCallsNumber()
    algorithm.run()
    n_evaluations = function.getEvaluationCallsNumber() - before
    return algorithm.getResult().getProbabilityEstimate(), n_evaluations


def time_an_evaluation(n_samples):
    terms = "+".join(f"x{i}" for i in range(N_INPUTS))
    compiled = ot.SymbolicFunction([f"x{i}" for i in range(N_INPUTS)], [f"4 - ({terms}) / 10"])
    problem, counts = rf.Problem(plane, N_INPUTS), np.zeros(3)

    def ours():
        counts[0] = rf.estimate(problem, rf.SuS(n_samples=n_samples, p0=P0), seed=1).cost

    def numpy_function():
        counts[1] = subset_sampling(vectorised(plane, N_INPUTS), n_samples, 1)[1]

    def own_formula():
        counts[2] = subset_sampling(compiled, n_samples, 1)[1]

    times = 1e6 * best_times(ours, numpy_function, own_formula, rounds=2) / counts
    print(f"{n_samples:7} {times[0]:8.1f} {times[1]:22.1f} {times[2]:28.1f}")


def time_to_five_percent(n_samples, n_seeds):
    cell = rf.benchmarks.flow_cell(n_levels=4)
    function = vectorised(cell.evaluate, cell.dim)
    runs = [subset_sampling(function, n_samples, seed) for seed in range(1, n_seeds + 1)]
    estimates, counts = np.transpose(runs)
    error = np.sqrt(np.mean((estimates / FLOW_CELL_4 - 1) ** 2))
    needed = counts.mean() * (error / 0.05) ** 2
    print(
        f"Flow cell, {n_seeds} seeds with {n_samples} samples: mean {estimates.mean():.2e}, "
        f"relative RMSE {error:.2f} from {counts.mean():.0f} solves.\n"
        f"Extrapolated to 5 %: {needed:.2g} plain solves, or "
        f"{needed * plain_flow_seconds() / 3600:.1f} hours on one core."
    )


def main():
    ot.TBB.Disable()
    print(f"Microseconds an evaluation, {N_INPUTS} inputs; OpenTURNS {ot.__version__}")
    print("samples  rf.SuS  OpenTURNS, NumPy function  OpenTURNS, its own formula")
    for n_samples in (1000,) if QUICK else (1000, 10_000):
        time_an_evaluation(n_samples)
    time_to_five_percent(2000, 2 if QUICK else 20)


if __name__ == "__main__":
    main()
