"""The samplers' own time, and its growth with ten times the samples, on 100 cheap inputs."""

import numpy as np
from _timing import QUICK, best_times

import reliability_fem as rf

DIM = 100
N_SAMPLES = {
    rf.MonteCarlo: 20_000,
    **dict.fromkeys([rf.SuS, rf.MLSuS, rf.SIS, rf.MLSIS, rf.MMC, rf.SMMC], 1000),
}


def g(u):
    return 4 - u.sum(axis=1) / np.sqrt(DIM)


def compare(problem, kind, n_samples):
    solves = np.zeros(2)

    def run(power):
        result = rf.estimate(problem, kind(n_samples * 10**power), seed=1, progress=False)
        solves[power] = sum(result.n_evaluations)

    seconds = best_times(lambda: run(0), lambda: run(1), rounds=1 if QUICK else 2)
    small, large = 1e6 * seconds / solves
    ratio = seconds[1] / seconds[0]
    print(f"{kind.__name__:11} {n_samples:9} {small:11.2f} {large:17.2f} {ratio:11.1f}")


def main():
    problem = rf.Problem([lambda u: g(u) - 0.1, g], DIM, costs=[1, 4])
    print(f"{'method':11} {'n_samples':>9} {'us a solve':>11} {'x 10: us a solve':>17}  time ratio")
    for kind, n_samples in N_SAMPLES.items():
        compare(problem, kind, n_samples // 10 if QUICK else n_samples)


if __name__ == "__main__":
    main()
