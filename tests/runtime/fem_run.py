"""A small run for test_workers.py:  python -m tests.runtime.fem_run GROUP_SIZE [diffusion]."""

import json
import sys

import reliability_fem as rf
from reliability_fem.runtime.parallel.communicator import is_root


def run(group_size=1, kind="darcy"):
    model = rf.fem.Darcy(pressure={"left": 1.0, "right": 0.0}, release=(0.0, 0.4))
    failure = rf.Criterion("travel_time", below=0.7)
    if kind == "diffusion":  # which compiles forms even on the tuned path
        model = rf.fem.Diffusion(value={"left": 0.0}, source=1.0)
        failure = rf.Criterion("maximum", above=1.0)
    problem = rf.fem.problem(
        rf.fem.mesh_hierarchy("rectangle", divisions=3, refinements=1),
        rf.fem.Field(
            log_mean=0, log_std=1, covariance="separable_exponential", length=0.5, n_terms=4
        ),
        model,
        failure,
    )
    result = rf.estimate(problem, rf.MLSIS(n_samples=50), seed=1, group_size=group_size)
    pictured = result.snapshots["failure"].quantities.values()
    return [result.probability, *result.n_evaluations, *pictured]


if __name__ == "__main__":
    figures = run(int(sys.argv[1]), *sys.argv[2:])
    if is_root():
        print(json.dumps(figures))
