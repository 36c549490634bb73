"""Which of the default method's constants matter: each halved and doubled, on the suite.

    python bench/adaptive_tuning.py [NAME ...] [--seeds N]

One at a time would take hours, so every run varies a random fifth of the constants at once. A
constant's effect is the mean difference between the runs that varied it and those that did not,
within each problem and among the runs that read it, after a ridge regression has taken out the
effects of the others. It prints the change in log cost and in the squared error over the squared
`cov`, each with its standard error. A constant that few runs read, or that guards against a rare
event, can matter without showing it here.
"""

import argparse
import sys
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import reliability_fem as rf
from reliability_fem.estimators.adaptive_is.tuning import TUNING
from tests.estimators.known_problems import LITERATURE, MULTILEVEL, SHAPES

PROBLEMS = SHAPES | LITERATURE | MULTILEVEL
VALUES = {
    (record, field.name): getattr(record, field.name)
    for record in (TUNING, TUNING.fit)
    for field in fields(record)
    if field.name != "fit"
}
# A tuple's entries are varied one by one.
CONSTANTS = [
    (record, name, entry)
    for (record, name), value in VALUES.items()
    for entry in (range(len(value)) if isinstance(value, tuple) else [None])
]
# These are factors of at least 1, and only their excess over 1 is varied.
VARIED_ABOVE_ONE = "blind_factors batch_margin batch_cost_margin medium_factor upper_edge_margin"


def varied(name, value, factor):
    if name in VARIED_ABOVE_ONE.split():
        return 1 + factor * (value - 1)
    if name.endswith("fraction"):
        return min(factor * value, 0.95)
    return round(factor * value) if isinstance(value, int) else factor * value


@contextmanager
def tuning(factors):
    """Multiply the constants for a while, and yield the set of the names that are read."""
    read, values = set(), dict(VALUES)
    for (record, name, entry), factor in zip(CONSTANTS, factors, strict=True):
        value = values[record, name]
        if factor != 1 and entry is None:
            values[record, name] = varied(name, value, factor)
        elif factor != 1:
            changed = varied(name, value[entry], factor)
            values[record, name] = (*value[:entry], changed, *value[entry + 1 :])
    by_name = {name: value for (_, name), value in values.items()}

    def get(record, name):
        read.add(name)
        return by_name[name] if name in by_name else object.__getattribute__(record, name)

    for record in TUNING, TUNING.fit:
        type(record).__getattribute__ = get
    try:
        yield read
    finally:
        for record in TUNING, vars(TUNING)["fit"]:
            del type(record).__getattribute__


def runs(n_seeds, names):
    """Yield each run's problem, factors, constants read, log cost and squared error."""
    problems = [PROBLEMS[name]() for name in names]
    for seed in range(n_seeds):
        for index, (problem, truth) in enumerate(problems):
            rng = np.random.default_rng([seed, index])
            factors = rng.choice([0.5, 1, 2], len(CONSTANTS), p=[0.1, 0.8, 0.1]).tolist()
            with tuning(factors) as read:
                result = rf.estimate(problem, rf.AdaptiveIS(max_cost=1e5), seed=seed)
            was_read = [name in read for _, name, _ in CONSTANTS]
            # Cut at four standard errors, so that a missed mode counts as a miss and no more.
            error = min(((result.probability / truth - 1) / max(result.cov, 1e-9)) ** 2, 16)
            yield index, factors, was_read, np.log(result.cost), error


def effects(problems, factors, read, response):
    """Return the effects of halving and of doubling, and their standard errors."""
    x = np.hstack([(factors == 0.5) & read, (factors == 2) & read]) - 0.1 * np.tile(read, 2)
    y = response - (np.bincount(problems, response) / np.bincount(problems))[problems]
    inverse = np.linalg.inv(x.T @ x + np.eye(x.shape[1]))
    slopes = inverse @ x.T @ y
    scatter = np.sum((y - x @ slopes) ** 2) / max(len(y) - x.shape[1], 1)
    return slopes.reshape(2, -1), np.sqrt(scatter * np.diag(inverse)).reshape(2, -1)


def report(rows):
    problems, factors, read, cost, error = map(np.array, zip(*rows, strict=True))
    tables = [effects(problems, factors, read, response) for response in (cost, error)]
    print(f"{len(rows)} runs{'read by':>32}  cost: halved      doubled  error: halved      doubled")
    for i, (_, name, entry) in enumerate(CONSTANTS):
        cells = (f"{x[j, i]:+8.2f} {s[j, i]:.2f}" for x, s in tables for j in (0, 1))
        label = name if entry is None else f"{name}[{entry}]"
        print(f"{label:34}{read[:, i].sum():6}  {''.join(cells)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", default=list(PROBLEMS))
    parser.add_argument("--seeds", type=int, default=20)
    args = parser.parse_args()
    report(list(runs(args.seeds, args.names)))
