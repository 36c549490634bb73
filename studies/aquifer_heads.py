"""Make the synthetic heads of aquifer.toml, and show what they do to the failure probability.

    python studies/aquifer_heads.py [KEY=VALUE ...]

Keys change the study, as with `--set`.
"""

import sys
from pathlib import Path

import numpy as np

import reliability_fem as rf

STUDY = Path(__file__).with_name("aquifer.toml")


def synthetic_heads(problem, noise_std):
    """Return the heads of one draw of the field, with noise, to the centimetre."""
    rng = np.random.default_rng(0)
    heads = problem.outputs(rng.standard_normal(problem.dim))[0, 1:]
    return np.round(heads + noise_std * rng.standard_normal(len(heads)), 2).tolist()


def main(*assignments):
    study = rf.read_study(STUDY, assignments)
    problem = study.problem()
    heads = synthetic_heads(problem, study.method().noise_std)
    before = rf.estimate(problem, seed=1)
    after = rf.estimate(problem, study.with_values({"method.measurements": heads}).method(), seed=1)
    print(f"Heads: {heads}", "Without them:", before, "With them:", after, sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
