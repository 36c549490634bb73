"""Many seeds: is the estimate right on average, does its interval hold, and what does it cost?"""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import reliability_fem as rf
from tests.estimators.known_problems import (
    FINITE_ELEMENTS,
    LITERATURE,
    SHAPES,
    either,
    on_finest,
    score,
)
from tests.support import ROOT, run_python

KNOWN = SHAPES | LITERATURE
FALSE_ALARM = 1e-4  # the probability with which a right method fails one side of one check


def test_the_intervals_hold_and_are_no_wider_than_they_need_be():
    """A count of hits shows narrow intervals; the errors' size shows wide ones too."""
    cases = [KNOWN[name]() for name in ("linear_1", "hidden_mode", "convex_20")]
    cases.append(on_finest(order=2, size=1, n_levels=3, dim=4))
    # The truth's distance from the middle of each interval, in logarithms, over the half width.
    offsets = np.empty((len(cases), 30))
    for row, (problem, truth) in enumerate(cases):
        for column in range(30):
            low, high = np.log(rf.estimate(problem, seed=100 * row + column).interval)
            offsets[row, column] = (2 * np.log(truth) - low - high) / (high - low)
    assert np.sum(np.abs(offsets) <= 1) >= stats.binom.ppf(FALSE_ALARM, offsets.size, 0.95)
    for z in 1.96 * offsets, *(1.96 * offsets):  # standard normal, if the intervals are right
        assert FALSE_ALARM < stats.chi2.cdf(np.sum(z**2), z.size) < 1 - FALSE_ALARM


@pytest.mark.verify
@pytest.mark.parametrize(("name", "tolerance"), [("flow_cell", 0.03), ("diffusion_1d", 0.02)])
def test_the_finite_element_benchmarks(name, tolerance):
    found = score(*FINITE_ELEMENTS[name](), range(30))
    assert found.mean == pytest.approx(1, abs=tolerance)
    assert found.work <= 15


@pytest.mark.verify
def test_the_suite():
    scores = {name: score(*make(), range(100)) for name, make in (SHAPES | LITERATURE).items()}
    assert {name: s.coverage for name, s in scores.items() if s.coverage < 0.85} == {}
    assert np.mean([s.coverage for s in scores.values()]) >= 0.92
    assert np.median([s.work for s in scores.values()]) <= 60


@pytest.mark.verify
@pytest.mark.parametrize("seed", range(3))
def test_a_hundred_modes(seed):
    result = rf.estimate(rf.Problem(lambda u: 5 - u.max(axis=1), 100), seed=seed)
    assert abs(np.log(result.probability / either(*[ndtr(-5)] * 100))) < 4 * result.cov


def test_the_benchmark_script_prints_a_row_for_a_problem():
    printed = run_python(ROOT / "bench" / "adaptive.py", "ring", "--seeds", 2).stdout
    assert printed.splitlines()[1].split()[:3] == ["ring", "2", "3.73e-06"]


def test_the_tuning_script_prints_a_row_for_a_constant():
    printed = run_python(ROOT / "bench" / "adaptive_tuning.py", "linear_1", "--seeds", 2).stdout
    assert printed.splitlines()[1].split()[:2] == ["min_round_size", "2"]
