"""Many runs in one launch, for test_scheduler.py. Rank 0 prints what every rank got, as JSON."""

import json
import re
import signal
import sys
import time
from functools import partial
from pathlib import Path
from unittest.mock import patch

from mpi4py import MPI

import numpy as np

import reliability_fem as rf
from reliability_fem.estimators.ahead import announce
from reliability_fem.runtime.parallel import scheduler
from reliability_fem.runtime.parallel.communicator import Ranks
from reliability_fem.runtime.parallel.map import parallel_map
from tests.runtime.jobs import METHODS, answer, far_tail, two_levels

world = MPI.COMM_WORLD
few = rf.MonteCarlo(n_samples=200)


def linear(x):
    return 1 - x[:, 0]


def run(g, method=few, **keywords):
    return rf.estimate(rf.Problem(g, 2), method, **{"seed": 1} | keywords)


def every_method(comm):
    return {
        name: answer(rf.estimate(two_levels(), method(), seed=1, comm=comm))
        for name, method in METHODS.items()
    }


def more_ranks_than_points():
    return answer(run(linear, rf.MonteCarlo(n_samples=2)))


def drawn_seed():
    return run(linear, seed=None).seed


def failed_solves():
    problem = rf.Problem(lambda x: raises_beyond_two(x[None])[0], 2, vectorized=False)
    return answer(rf.estimate(problem, few, seed=1, on_error="failure"))


def far_failed_solves():
    return answer(far_tail())


def mixed_rows():
    run(lambda x: 2 - x[:, 0] - np.max(x[:, 1]), rf.MonteCarlo(n_samples=2000))


def g_of_one_point():
    run(lambda x: 2 - x[0] - x[1])


def raises_beyond_two(x):
    if (x[:, 0] > 2).any():
        raise ArithmeticError("diverged")
    return linear(x)


def first_failed_solve():
    run(raises_beyond_two)


def raises_on_one_rank_at_once():
    run(lambda x: 1 / 0 if world.rank == 2 else linear(x), on_error="safe")


def raises_on_one_rank_later():
    class Local(Exception):  # cannot be pickled
        pass

    calls = iter(range(2))

    def g(x):
        if world.rank == 2 and next(calls, None) is None:
            raise Local("out of memory")
        return linear(x)

    run(g)


def wrong_shape():
    run(lambda x: x)


def other_models():
    run(lambda x: linear(x) + 1e-3 * (world.rank == 3))


def other_last_bits():
    return run(lambda x: linear(x) * (1 + 1e-15 * world.rank)).probability


def noisy_model():
    rng = np.random.default_rng(world.rank)
    return run(lambda x: linear(x) + rng.standard_normal(len(x))).warnings


def other_seeds():
    run(linear, seed=world.rank)


def a_run_on_each():
    return run(linear, seed=world.rank, comm=MPI.COMM_SELF).seed


def one_slow_rank():
    """Rank 1 is stuck in its first chunk until the others have solved most of the batch."""
    solved, everyones = [], Path(sys.argv[1])

    def g(x):
        while world.rank == 1 and len(solved) == 1 and everyones.stat().st_size < 630:
            time.sleep(0.01)
        solved.append(len(x))
        with everyones.open("ab") as file:
            file.write(b"." * len(x))
        return linear(x)

    run(g, rf.MonteCarlo(n_samples=700))
    return sum(solved)


class Script(rf.Method):
    """A method that does with its levels what `steps` says."""

    steps = None

    def run(self, levels, rng, progress):
        Script.steps(levels, lambda n: rng.standard_normal((n, 1)))
        return rf.Estimate(probability=0.5, cov=0.1, interval=(0.4, 0.6), status="converged")


class Simulator:
    """It notes what this rank builds and solves."""

    moment_scores = term_mixings = field_names = ()

    def __init__(self):
        self.built, self.solved = [], [0, 0]

    def prepare(self, level, group):
        self.built.append(level)

    def block_size(self, level):
        return 1

    def notes(self):
        return ()

    warnings = notes

    def g(self, level, x):
        self.solved[level] += len(x)
        time.sleep(0.02)  # so slow that each point is a chunk
        return x[:, 0]

    def run(self, steps, **keywords):
        Script.steps, levels = steps, [partial(self.g, 0), partial(self.g, 1)]
        problem = rf.Problem(levels, 1, costs=[1, 2], simulator=self)
        rf.estimate(problem, Script(), seed=1, report=False, **keywords)
        return self.built, self.solved


def one_point_for_each_rank():
    return Simulator().run(lambda levels, draw: [levels[0](draw(n)) for n in (1, 7)])[1][0]


def a_level_for_one_point():
    return Simulator().run(lambda levels, draw: [level(draw(1)) for level in levels])[0]


def a_level_for_more_points_later():
    return Simulator().run(lambda x, draw: [x[0](draw(1)), x[1](draw(1)), x[1](draw(9))])[0]


def stopped_before_an_announced_batch():
    """Return this rank's solves of that batch, and how many solves the journal holds."""
    model, out = Simulator(), Path(sys.argv[1]).with_name("run")

    def steps(levels, draw):
        first, second = draw(2), draw(40)
        announce([(levels[0], first), (levels[1], second)])
        levels[0](first)
        signal.raise_signal(signal.SIGUSR1)
        levels[1](second)

    try:
        model.run(steps, out=out)
    except rf.RunStopped as error:
        return model.solved[1] - 1, int(re.search(r"(\d+) solves are stored", str(error))[1])


def batch_map():
    x = np.arange(202.0).reshape(101, 2)
    return parallel_map(lambda mapped: mapped(x).tolist(), lambda rows: rows[:, 1])


def batch_map_that_raises():
    parallel_map(
        lambda mapped: mapped(np.ones((50, 1))), lambda x: {}["x"] if world.rank else x[:, 0]
    )


def outcome(check):
    try:
        return check()
    except Exception as error:
        return f"{type(error).__name__}: {error}"


CHECKS = [
    more_ranks_than_points,
    drawn_seed,
    failed_solves,
    far_failed_solves,
    mixed_rows,
    g_of_one_point,
    first_failed_solve,
    raises_on_one_rank_at_once,
    raises_on_one_rank_later,
    wrong_shape,
    other_models,
    other_last_bits,
    noisy_model,
    other_seeds,
    a_run_on_each,
    one_slow_rank,
    a_level_for_one_point,
    a_level_for_more_points_later,
    stopped_before_an_announced_batch,
    batch_map,
    batch_map_that_raises,
]

if __name__ == "__main__":
    ranks, got = Ranks(), {}
    two_or_five = world.Split(int(world.rank < 2))
    got["methods on 2 and on 5"] = ranks.on_all(lambda: every_method(two_or_five))
    with patch.object(scheduler, "MANY_GROUPS", 7):
        got["methods with a dispatcher"] = every_method(world)
        got["failed solve with a dispatcher"] = outcome(first_failed_solve)
        got["one point for each rank"] = outcome(one_point_for_each_rank)
    got |= {check.__name__: outcome(check) for check in CHECKS}
    everyone = ranks.gather(got)
    if ranks.is_root:
        print(json.dumps({name: [each[name] for each in everyone] for name in got}), flush=True)
    # Last, an error that nobody catches.
    run(lambda x: 1 / 0 if world.rank == 5 else linear(x))
