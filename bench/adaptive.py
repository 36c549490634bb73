"""AdaptiveIS at target_cov=0.05 on problems with known answers: its mean, W and coverage.

    python bench/adaptive.py [flow_cell] [diffusion_1d] [suite] [NAME ...] [--seeds N]

W is the relative mean square error times the mean cost in finest-level solves. The finite element
benchmarks get 30 seeds and the others 100, from 0.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from tests.estimators.known_problems import FINITE_ELEMENTS, LITERATURE, MULTILEVEL, SHAPES, score

SUITE = SHAPES | LITERATURE
PROBLEMS = FINITE_ELEMENTS | SUITE | MULTILEVEL


def measure(name, n_seeds):
    problem, truth = PROBLEMS[name]()
    found = score(problem, truth, range(n_seeds or (30 if name in FINITE_ELEMENTS else 100)))
    print(
        f"{name:22}{problem.dim:7}{truth:10.2e}{found.mean:12.3f}{found.rmse:7.3f}"
        f"{found.cost:8.0f}{found.work:7.1f}{found.coverage:9.0%}",
        flush=True,
    )
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", default=[*FINITE_ELEMENTS, "suite"])
    parser.add_argument("--seeds", type=int)
    args = parser.parse_args()
    if unknown := set(args.names) - {"suite", *PROBLEMS}:
        parser.error(f"unknown: {', '.join(unknown)}; choose from suite, {', '.join(PROBLEMS)}")
    print(f"{'problem':22} inputs     truth  mean/truth   RMSE    cost      W  covered")
    for name in args.names:
        scores = [measure(each, args.seeds) for each in (SUITE if name == "suite" else [name])]
        if name == "suite":
            coverages = [found.coverage for found in scores]
            print(
                f"{len(scores)} problems: covered {np.mean(coverages):.1%} (least "
                f"{min(coverages):.0%}), median W {np.median([found.work for found in scores]):.1f}"
                f", mean/truth {np.mean([found.mean for found in scores]):.3f}"
            )
