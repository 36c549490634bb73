"""What the scripts that compare methods share: runs over many seeds, divided among the ranks."""

import argparse

from mpi4py import MPI

import numpy as np

import reliability_fem as rf

WORLD = MPI.COMM_WORLD
COLUMNS = f"{'cost':>8} {'mean/truth':>11} {'rel. RMSE':>10} {'rel. MSE':>17} {'held':>6}"


def count(text):
    if int(text) < 2:
        raise argparse.ArgumentTypeError("must be at least 2")
    return int(text)


def argument_parser(description):
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--runs", type=count, default=100, help="seeds for each row (default: 100)")
    parser.add_argument("--quick", action="store_true", help="two small runs for each row")
    return parser


def say(text):
    if WORLD.rank == 0:
        print(text, flush=True)


def run_alone(problem, method, seed):
    return rf.estimate(problem, method, seed=seed, comm=MPI.COMM_SELF, progress=False)


def measure(problem, truth, method, n_runs):
    """Return the mean cost over seeds 1 to `n_runs`, and a row of figures under `COLUMNS`."""
    own = []
    for seed in range(1 + WORLD.rank, n_runs + 1, WORLD.size):
        result = run_alone(problem, method, seed)
        held = result.interval[0] <= truth <= result.interval[1]
        own.append((seed, result.cost, result.probability / truth, held))
    rows = sorted(row for part in WORLD.allgather(own) for row in part)
    _, costs, ratios, held = np.array(rows).T
    squares = (ratios - 1) ** 2
    mse = f"{squares.mean():.3g} +- {squares.std(ddof=1) / np.sqrt(n_runs):.2g}"
    return costs.mean(), (
        f"{costs.mean():8.0f} {ratios.mean():11.2f} {np.sqrt(squares.mean()):10.2f} "
        f"{mse:>17} {held.mean():6.0%}"
    )
