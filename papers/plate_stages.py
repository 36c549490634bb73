"""Plate buckling, with yield stress tests that arrive in five stages (Zhang and Shields, Table 5).

    python papers/plate_stages.py

One Monte Carlo run of 10 000 solves is updated four times: first with the paper's distributions,
then with fits to synthetic data that have the paper's statistics, since its data are unpublished.
Table 5 prints Nakagami parameters in its last four rows, whatever the label; here each is the
labelled family with that Nakagami's mean and scatter.
"""

from pathlib import Path

from scipy import stats

import reliability_fem as rf

N = 10_000
THRESHOLD = 0.58
SIZES = (10, 20, 35, 55, 79)
PAPER = [
    ("gamma", stats.gamma(224.6, scale=0.1565)),
    ("nakagami", stats.nakagami(30.6, scale=1271.3**0.5)),
    ("weibull", stats.weibull_min(11.837, scale=37.546)),
    ("lognormal", stats.lognorm(0.11562, scale=35.420)),
    ("lognormal", stats.lognorm(0.11531, scale=34.563)),
]


def fitted():
    values = rf.read_column(
        Path(__file__).parents[1] / "studies" / "plate_yield_stress.csv", "yield_ksi"
    ).values
    fits = [rf.fit_distribution(values[:size], seed=1) for size in SIZES]
    return [(fit.family, fit.distribution) for fit in fits]


def in_stages(stages, seed):
    first, *later = (rf.benchmarks.plate_buckling(THRESHOLD, each) for _, each in stages)
    results = [rf.estimate(first, rf.MonteCarlo(N), seed=seed)]
    for problem in later:
        results.append(rf.update(results[-1], problem, seed=seed))
    return results


def saving(results):
    return 1 - sum(result.cost for result in results) / (N * len(results))


def main():
    lines_of_runs = []
    for title, stages in (("The paper's distributions", PAPER), ("Synthetic data", fitted())):
        results = in_stages(stages, seed=1)
        lines_of_runs.append(results)
        lines = [title, "  tests  family       strategy  solves  P(strength <= 0.58)"]
        for size, (family, _), result in zip(SIZES, stages, results, strict=True):
            strategy = result.change.plan.strategy if result.change else "first"
            lines.append(
                f"  {size:5}  {family:13}{strategy:9}{result.cost:7.0f}  {result.probability:.4f} "
                f"({result.interval[0]:.4f} to {result.interval[1]:.4f})"
            )
        print(*lines, f"  Saved: {saving(results):.1%} of five fresh runs' solves", sep="\n")
    return lines_of_runs


if __name__ == "__main__":
    main()
