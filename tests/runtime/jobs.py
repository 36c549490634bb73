"""What the runtime's tests share: a small problem, every method, and jobs to start and stop."""

import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np

import reliability_fem as rf
from reliability_fem.runtime.storage.serialize import to_json
from tests.support import ROOT, environment, launcher

METHODS = {
    "monte_carlo": lambda: rf.MonteCarlo(n_samples=1001),
    "sus": lambda: rf.SuS(n_samples=1001),
    "mlsus": lambda: rf.MLSuS(n_samples=1001),
    "sis": lambda: rf.SIS(n_samples=1001, kernel="acs"),
    "mlsis": lambda: rf.MLSIS(n_samples=1001),
    "mmc": lambda: rf.MMC(n_samples=1001),
    "smmc": lambda: rf.SMMC(n_samples=1001),
    "adaptive_is": lambda: rf.AdaptiveIS(),
    "line_sampling": lambda: rf.LineSampling(target_cov=0.004),  # so that its batches have parts
    "active_learning": lambda: rf.ActiveLearning(target_cov=0.2, max_cost=60),
    "form": lambda: rf.FORM(),
    "sorm": lambda: rf.SORM(),
}


def two_levels(touch=lambda x: x):
    """A curved limit state whose every batch passes through `touch`."""

    def coarse(x):
        x = touch(x)
        return 2.6 - x[:, 0] - 0.1 * x[:, 1] ** 2

    def fine(x):
        return coarse(x) + 0.1 + 0.1 * x[:, 2]

    def slopes(x):
        return np.column_stack([0 * x[:, 0] - 1, -0.2 * x[:, 1]])

    return rf.Problem([coarse, fine], 3, gradient=[slopes, None], costs=[1, 4], dims=[2, 3])


def far_tail():
    """A run whose model cannot be solved at inputs too unlikely to matter."""
    problem = rf.Problem(lambda x: np.where(x[:, 0] > 5.5, np.nan, 3 - x[:, 0]), 2)
    return rf.estimate(problem, seed=1)


def answer(result):
    """All that must not depend on how a run was carried out."""
    names = "probability cov interval status warnings n_evaluations cost n_failed_solves history"
    samples = result.failure_samples
    fields = [getattr(result, name) for name in names.split()]
    return to_json([*fields, samples.x.sum(), samples.g.sum()])


@contextmanager
def started(*arguments, ranks=None, cwd=ROOT, env=None):
    """Start Python in the background, and leave nothing of it running."""
    process = subprocess.Popen(
        [*launcher(ranks), sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=environment(**(env or {})),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
    try:
        yield process
    finally:
        process.kill()
        process.communicate(timeout=120)  # the pipes close once every rank is dead


def wait_until(condition, process):
    deadline = time.monotonic() + 240
    while not condition():
        assert process.poll() is None or condition(), process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.003)
