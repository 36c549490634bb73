"""Methods of few solves on many ranks, with a model that sleeps for a second at each point.

    python bench/many_ranks.py [--quick] [learning] [lines] [long_lines] [wavy_lines]

A sleeping model needs no core for each rank. The time on many ranks is that of `rf.estimate`. That
on one is a second for each solve, plus the method's own arithmetic. With its launch, `learning`
takes half a minute, `lines` one, and each of the others two.
"""

import json
import sys
import time

import numpy as np
from _timing import QUICK, launch

import reliability_fem as rf
from reliability_fem.runtime.parallel.communicator import Ranks

SLEEP = 0.01 if QUICK else 1.0


def beam(on_point):
    """The deflection of a beam: a load, a span, a modulus, a width and a depth, all log-normal."""
    powers, spreads = np.array([[1, 4, -1, -1, -3], [0.2, 0.02, 0.06, 0.03, 0.04]])

    def g(u):
        on_point()
        return 3.2 - np.exp(u @ (powers * spreads))

    return rf.Problem(g, 5, vectorized=False)


def wavy(on_point):
    """A bent limit state with a ripple, whose lines take further rounds of a few solves."""

    def g(u):
        on_point()
        return 4 - u[0] + 0.05 * u[1:] @ u[1:] + 0.2 * np.sin(2 * u[1])

    return rf.Problem(g, 10, vectorized=False)


CASES = {
    "learning": (16, rf.ActiveLearning(batch_size=16), beam),
    "lines": (32, rf.LineSampling(), beam),
    "long_lines": (32, rf.LineSampling(target_cov=0.002, max_cost=20_000), beam),
    "wavy_lines": (32, rf.LineSampling(target_cov=0.02), wavy),
}


def take_part(name):
    ranks, problem = Ranks(), CASES[name][2](lambda: time.sleep(SLEEP))
    estimate = rf.estimate  # Importing it belongs to the launch.
    ranks.gather(None)
    start, cpu = time.perf_counter(), time.process_time()
    result = estimate(problem, CASES[name][1], seed=1)
    seconds, cpu = time.perf_counter() - start, ranks.gather(time.process_time() - cpu)
    if ranks.is_root:
        print(json.dumps([result.probability, seconds, max(cpu[1:]) / seconds]))


def measure(name):
    n_ranks, method = 3 if QUICK else CASES[name][0], CASES[name][1]
    solves, start = [], time.process_time()
    alone = rf.estimate(CASES[name][2](lambda: solves.append(1)), method, seed=1)
    one = time.process_time() - start + SLEEP * len(solves)
    (probability, many, busy), _ = launch(__file__, name, "--rank", *sys.argv[1:], ranks=n_ranks)
    assert probability == alone.probability
    print(
        f"{method.name} to {method.target_cov:.1%}, {len(solves)} solves: {one:.0f} s on one rank, "
        f"{many:.1f} s on {n_ranks}.\n  That is {one / many:.1f} times sooner, and "
        f"{one / many / n_ranks:.0%} efficient. A rank other than 0 used {busy:.1%} of a core.",
        flush=True,
    )


if __name__ == "__main__" and "--rank" in sys.argv:
    take_part(sys.argv[1])
elif __name__ == "__main__":
    for name in [word for word in sys.argv[1:] if word != "--quick"] or ["learning", "lines"]:
        measure(name)
