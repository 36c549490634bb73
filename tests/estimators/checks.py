"""What the tests of the sampling methods share."""

import math

from scipy.special import ndtr

import reliability_fem as rf
from tests.estimators.known_problems import rotated

PLANE, ON_PLANE = rotated(lambda a: 3.5 - a, 1, 5), ndtr(-3.5)


def run(problem, method, seed=1):
    return rf.estimate(problem, method, seed=seed)


def assert_right(result, truth, max_cov=0.8):
    assert result.status == "converged"
    assert result.cov < max_cov
    assert abs(math.log(result.probability / truth)) < 4 * result.cov
