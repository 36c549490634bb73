"""A quick check that intervals are neither too narrow nor too wide.

Each run gives a score: the logarithm of truth / estimate, over that of the interval's end on the
truth's side, times 1.96. For honest 95 % intervals the scores are about standard normal. Their root
mean square over n runs is then 1 with a standard error of ``1 / sqrt(2 n)`` in its logarithm.
Halved intervals give 2 and tripled ones 1/3. That tells them apart in far fewer runs than the share
of intervals that hold the truth. test_many_seeds.py has the long checks.
"""

import math

import numpy as np
import pytest
from scipy.special import ndtr

import reliability_fem as rf

PLANE = rf.Problem(lambda u: 2.5 - u.sum(axis=1) / 2**0.5, 2), ndtr(-2.5)
TWO_LEVELS = (
    rf.Problem([lambda u: 2.6 - u[:, 0], lambda u: 2.5 - u[:, 0]], 2, costs=[1, 4]),
    ndtr(-2.5),
)
# Given u1 + noise = 1 with unit noise, u1 + u2 has the mean 1/2 and the variance 3/2.
MEASURED = (
    rf.Problem(lambda u: np.column_stack([3 - u.sum(axis=1), u[:, 0]]), 2, n_responses=1),
    ndtr(-2.5 / 1.5**0.5),
)
CASES = [
    (rf.MonteCarlo(10_000), PLANE),
    (rf.SuS(500), PLANE),
    (rf.MLSuS(500), TWO_LEVELS),
    (rf.SIS(300, 1.0), PLANE),
    (rf.MLSIS(300, 1.0, "acs"), TWO_LEVELS),
    (rf.MMC(500, kernel="acs"), PLANE),
    (rf.SMMC(500, kernel="acs"), PLANE),
    (rf.Posterior(measurements=1, noise_std=1, n_samples=300, seed_fraction=0.2), MEASURED),
]
N_RUNS = 40


@pytest.mark.parametrize(("method", "known"), CASES, ids=[method.name for method, _ in CASES])
def test_intervals_are_as_wide_as_the_errors(method, known):
    problem, truth = known
    scores = []
    for seed in range(N_RUNS):
        result = rf.estimate(problem, method, seed=seed)
        end = result.interval[1 if truth > result.probability else 0]
        scores.append(
            1.96 * math.log(truth / result.probability) / math.log(end / result.probability)
        )
    size = math.sqrt(np.mean(np.square(scores)))
    print(f"{method.name}: root mean square score {size:.2f}")
    # Intervals from few chains or few failures are cautious by about a tenth: 0.9 is the centre.
    assert abs(math.log(size / 0.9)) < 4 / math.sqrt(2 * N_RUNS)
