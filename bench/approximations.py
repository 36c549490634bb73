"""How often FORM and SORM warn when they are wrong, and when they are right.

The problems are those of tests/estimators/known_problems.py that have one level, and paraboloids
and quartics over a range of curvatures. All have exact answers.
"""

import itertools
import sys
from pathlib import Path

import numpy as np
from scipy import stats
from scipy.special import ndtr

import reliability_fem as rf

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.estimators import known_problems

CLASSES = {"within 1.5": (1, 1.5), "1.5 to 3": (1.5, 3), "off by over 3": (3, np.inf)}


def curved(beta, curvature, dim, power):
    """Return g = beta - u1 + curvature / 2 * |the others|^power / dim^(power/2 - 1), and its P."""

    def rise(squares):
        return curvature / 2 * squares ** (power / 2) / dim ** (power / 2 - 1)

    squares = np.linspace(0, 25, 20001)[1:] ** 2
    mass = np.diff(stats.chi2(dim - 1).cdf(squares), prepend=0)
    problem = rf.Problem(lambda u: beta - u[:, 0] + rise((u[:, 1:] ** 2).sum(axis=1)), dim)
    return problem, mass @ ndtr(-beta - rise(squares))


def main():
    cases = {name: make() for name, make in known_problems.SHAPES.items()}
    curvatures = (-0.2, -0.1, -0.03, -0.01, 0.01, 0.03, 0.1, 0.3, 1, 5)
    for key in itertools.product((2.5, 4.5), curvatures, (2, 5, 20), (2, 4)):
        cases[key] = curved(*key)
    for method in rf.FORM(), rf.SORM():
        runs = []
        for name, (problem, truth) in cases.items():
            if problem.dim <= 100 and problem.n_levels == 1:
                result = rf.estimate(problem, method)
                ratio = float(max(result.probability, 1e-300) / truth)
                runs.append((name, max(ratio, 1 / ratio), bool(result.warnings), result.cost))
        print(f"{method.name}: {len(runs)} problems, median cost {np.median([r[3] for r in runs])}")
        for label, (low, high) in CLASSES.items():
            warned = [has_warning for _, error, has_warning, _ in runs if low <= error < high]
            print(f"  {label:14} warned on {sum(warned)} of {len(warned)}")
        print("  missed:", [(n, round(e, 1)) for n, e, warned, _ in runs if e >= 3 and not warned])
        print("  needless:", [n for n, e, warned, _ in runs if e < 1.5 and warned])


if __name__ == "__main__":
    main()
