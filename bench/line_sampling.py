"""The cost and coverage of line sampling, and FORM's cost, on problems with known answers."""

import sys
from pathlib import Path

import numpy as np

import reliability_fem as rf

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.estimators.engineering_problems import HARD, SMOOTH
from tests.estimators.known_problems import LITERATURE, SHAPES

# The problems, `max_cost`, and the number of seeds.
GROUPS = {
    "smooth": (SMOOTH, 1000, 6),
    "hard": (HARD, 1000, 2),
    "deceptive": (SHAPES | LITERATURE, 8000, 1),
}


def main():
    for title, (problems, max_cost, n_seeds) in GROUPS.items():
        runs = []
        for name, make in problems.items():
            problem, truth = make()
            for seed in range(100, 100 + n_seeds):
                result = rf.estimate(problem, rf.LineSampling(max_cost=max_cost), seed=seed)
                held = result.interval[0] <= truth <= result.interval[1]
                ratio = result.probability / truth
                runs.append((result.cost, result.status == "converged", held, ratio))
                if not held:
                    print(f"  {name}: {ratio:.2f} of the truth, {result.status}")
        costs, converged, held, ratios = np.transpose(runs)
        print(
            f"{title}: {len(runs)} runs, median cost {np.median(costs):.0f}, {converged.sum():.0f} "
            f"converged, {held.sum():.0f} held, mean ratio {ratios[converged > 0].mean():.3f}"
        )
    costs = [rf.estimate(make()[0], rf.FORM()).cost for make in SMOOTH.values()]
    print(f"FORM, smooth: {min(costs):.0f} to {max(costs):.0f}, median {np.median(costs):.0f}")


if __name__ == "__main__":
    main()
