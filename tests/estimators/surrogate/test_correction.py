"""The correction of a surrogate that is wrong, on a plane whose probability is known."""

import math

import numpy as np
from scipy.special import ndtr

from reliability_fem.estimators.budget import RunContext
from reliability_fem.estimators.surrogate.correction import Correction
from reliability_fem.estimators.surrogate.model import Surrogate
from reliability_fem.estimators.surrogate.pool import Sampler


class Plane:
    index, dim, cost, system, n_responses = 0, 2, 1.0, None, 0

    def outputs(self, u):
        return 4 - u[:, :1]

    def reduce(self, outputs):
        return outputs[:, 0]


def corrections(shift, noise, n_runs, n_checks):
    """Checks of a surrogate that has learnt from shifted and noisy values of g."""
    rng, level = np.random.default_rng(1), Plane()
    u, surrogate, sampler = 3 * rng.standard_normal((30, 2)), Surrogate(level, 2), Sampler(2, rng)
    surrogate.learn(u, level.outputs(u) + rng.normal(shift, noise, (30, 1)))
    small = sampler.follow(surrogate)
    for _ in range(n_runs):
        correction = Correction(surrogate, sampler.fill(surrogate, small, 0.1))
        correction.add(RunContext([level], rng, lambda _: None, math.inf), n_checks)
        yield correction


def test_a_wrong_surrogate_does_not_bias_the_estimate():
    runs = list(corrections(shift=0.5, noise=0.25, n_runs=60, n_checks=30))
    own, corrected = np.transpose([(c.pool.probability, c.probability) for c in runs]) / ndtr(-4)
    assert own.mean() < 0.8
    assert abs(corrected.mean() - 1) < 4 * corrected.std() / len(runs) ** 0.5
    held = np.mean([c.interval[0] <= ndtr(-4) <= c.interval[1] for c in runs])
    assert held > 0.95 - 3 * (0.05 * 0.95 / len(runs)) ** 0.5


def test_checks_that_find_no_wrong_sign_still_add_to_the_error():
    clean = [c for c in corrections(shift=0.0, noise=0.02, n_runs=10, n_checks=3) if not c.n_wrong]
    assert clean
    assert all(c.standard_error**2 > c.pool.variance for c in clean)
