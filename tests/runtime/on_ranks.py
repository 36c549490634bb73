"""Many runs in one launch, for test_scheduler.py. Rank 0 prints what every rank got, as JSON."""

import json
import sys
import time
from pathlib import Path
from unittest.mock import patch

from mpi4py import MPI

import numpy as np

import reliability_fem as rf
from reliability_fem.runtime.parallel import scheduler
from reliability_fem.runtime.parallel.communicator import Ranks
from reliability_fem.runtime.parallel.map import parallel_map
from tests.runtime.jobs import METHODS, answer, far_tail, two_levels

world = MPI.COMM_WORLD
few = rf.MonteCarlo(n_samples=200)


def first(ranks):
    """The communicator of the first so many ranks; None on the others."""
    comm = world.Split(0 if world.rank < ranks else MPI.UNDEFINED)
    return None if comm == MPI.COMM_NULL else comm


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
    batch_map,
    batch_map_that_raises,
]

if __name__ == "__main__":
    ranks, got = Ranks(), {}
    for size in (2, 3, 7):
        comm = first(size)
        got[f"methods on {size}"] = ranks.on_all(lambda comm=comm: comm and every_method(comm))
    with patch.object(scheduler, "MANY_GROUPS", 7):
        got["methods with a dispatcher"] = every_method(world)
        got["failed solve with a dispatcher"] = outcome(first_failed_solve)
    got |= {check.__name__: outcome(check) for check in CHECKS}
    everyone = ranks.gather(got)
    if ranks.is_root:
        print(json.dumps({name: [each[name] for each in everyone] for name in got}), flush=True)
    # Last, an error that nobody catches.
    run(lambda x: 1 / 0 if world.rank == 5 else linear(x))
