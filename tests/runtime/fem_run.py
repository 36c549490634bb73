"""A finite element run, for test_workers.py:  python -m tests.runtime.fem_run SOLVER GROUP."""

import json
import sys

import reliability_fem as rf
from reliability_fem.runtime.ranks import is_root


def run(solver, **keywords):
    problem = rf.fem.problem(
        rf.fem.mesh_hierarchy("rectangle", divisions=3, refinements=1),
        rf.fem.Field(
            log_mean=0, log_std=1, covariance="separable_exponential", length=0.5, n_terms=4
        ),
        rf.fem.Darcy(pressure={"left": 1.0, "right": 0.0}, release=(0.0, 0.4)),
        rf.Criterion("travel_time", below=0.3),
        solver=solver,
    )
    return rf.estimate(problem, rf.MLSIS(n_samples=50), seed=1, **keywords)


def figures(result):
    return [
        result.probability,
        *result.n_evaluations,
        *result.snapshots["failure"].quantities.values(),
    ]


if __name__ == "__main__":
    results = [run(sys.argv[1], group_size=int(size)) for size in sys.argv[2:]]
    if is_root():
        print(json.dumps([figures(result) for result in results]))
