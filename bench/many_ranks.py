"""The flow cell's serial share, the efficiency that it predicts, and a check on 16 ranks.

    python bench/many_ranks.py [--quick]

One process runs the flow cell, and times each batch and the method's own work between them. The
prediction deals each batch's blocks of 8 solves evenly to the ranks. The check plays the same
batches through the real runtime under mpirun, with a model and a method that sleep for those
times, so it needs no core for each rank. Sleeping 30 times as long makes the messages, which
do need a core and which the prediction leaves out, count for less.
"""

import json
import math
import subprocess
import sys
import time
from dataclasses import dataclass
from functools import partial

import reliability_fem as rf
from reliability_fem.estimators.base import Method
from reliability_fem.result.estimate import Estimate
from reliability_fem.runtime.parallel.communicator import Ranks
from reliability_fem.runtime.parallel.scheduler import MANY_GROUPS

QUICK = "--quick" in sys.argv
BLOCK = 8
RANKS = (2, 16, 64, 1024)
CHECKED = 2 if QUICK else 16
SLOWDOWNS = (1,) if QUICK else (1, 30)


def blocks(n_rows):
    return math.ceil(n_rows / BLOCK)


def record(cell, method):
    """Return a run's batches as (seconds before it, level, rows), and each level's block time."""
    batches, solving, mark = [], [0.0] * cell.n_levels, time.process_time()

    def g(level, u):
        nonlocal mark
        start = time.process_time()
        batches.append((start - mark, level, len(u)))
        values = cell.evaluate(u, level)
        mark = time.process_time()
        solving[level] += mark - start
        return values

    levels = [partial(g, level) for level in range(cell.n_levels)]
    rf.estimate(rf.Problem(levels, cell.dim, costs=cell.costs, dims=cell.dims), method, seed=1)
    batches.append((time.process_time() - mark, 0, 0))
    counts = [sum(blocks(n) for _, at, n in batches if at == level) for level in range(len(levels))]
    block_seconds = [
        seconds / max(count, 1) for seconds, count in zip(solving, counts, strict=True)
    ]
    return {"batches": batches, "block_seconds": block_seconds, "dims": cell.dims}


def slowed(run, *, method=1, solves=1):
    batches = [(before * method, level, n_rows) for before, level, n_rows in run["batches"]]
    return run | {"batches": batches, "block_seconds": [t * solves for t in run["block_seconds"]]}


def predicted(run, ranks):
    solving = ranks - (ranks >= MANY_GROUPS)
    return sum(
        before + math.ceil(blocks(n_rows) / solving) * run["block_seconds"][level]
        for before, level, n_rows in run["batches"]
    )


def efficiency(run, ranks):
    return predicted(run, 1) / predicted(run, ranks) / ranks


@dataclass(frozen=True)
class Replay(Method):
    name = "replay"
    batches: list

    def run(self, levels, rng, report):
        u = rng.standard_normal((max(n for _, _, n in self.batches), levels[-1].dim))
        start = time.perf_counter()
        for before, level, n_rows in self.batches:
            time.sleep(before)
            levels[level](u[:n_rows])
        print(time.perf_counter() - start)
        return Estimate(probability=0.5, cov=0.0, interval=(0.5, 0.5), status="converged")


class Sleeper:
    """Stands for the finite element model, with its blocks."""

    moment_scores = term_mixings = field_names = ()

    def __init__(self, block_seconds):
        self.block_seconds = block_seconds

    def g(self, level, x):
        time.sleep(blocks(len(x)) * self.block_seconds[level])
        return x[:, 0]

    def block_size(self, level):
        return BLOCK

    def prepare(self, level, group):
        pass

    def notes(self):
        return ()

    warnings = notes


def replay():
    ranks = Ranks()
    run = ranks.on_root(lambda: json.load(sys.stdin))
    sleeper, n_levels = Sleeper(run["block_seconds"]), len(run["dims"])
    levels = [partial(sleeper.g, level) for level in range(n_levels)]
    problem = rf.Problem(
        levels, run["dims"][-1], costs=[1] * n_levels, dims=run["dims"], simulator=sleeper
    )
    rf.estimate(problem, Replay(run["batches"]), seed=1, report=False, progress=False)


def measured(run, ranks):
    command = ["mpirun", "-n", str(ranks), sys.executable, __file__, "--replay"]
    return float(subprocess.check_output(command, input=json.dumps(run), text=True))


def main():
    cell = rf.benchmarks.flow_cell(2 if QUICK else 6)
    for level in range(cell.n_levels):
        cell.evaluate([0.0] * cell.dim, level)
    methods = [rf.MLSIS(n_samples=100)] if QUICK else [rf.AdaptiveIS(), rf.MLSIS(n_samples=1000)]
    for method in methods:
        run = record(cell, method)
        one = predicted(run, 1)
        share = sum(before for before, _, _ in run["batches"]) / one
        print(f"{method.name}: {one:.2f} s, {len(run['batches']) - 1} batches, {share:.1%} serial")
        print("  ranks  Amdahl's law  by the batches  with solves 100 times dearer")
        for ranks in RANKS:
            amdahl, dearer = 1 / (share * ranks + 1 - share), slowed(run, solves=100)
            print(
                f"  {ranks:5} {amdahl:13.1%} {efficiency(run, ranks):15.1%} "
                f"{efficiency(dearer, ranks):29.1%}"
            )
        for factor in SLOWDOWNS:
            played = slowed(run, method=factor, solves=factor)
            found, foreseen = measured(played, CHECKED), predicted(played, CHECKED)
            print(
                f"  asleep {factor} x on {CHECKED} ranks: {found:.2f} s, predicted {foreseen:.2f} s"
            )


if __name__ == "__main__":
    replay() if "--replay" in sys.argv else main()
