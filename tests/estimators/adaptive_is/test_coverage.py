"""Many seeds: is the estimate right on average, does its interval hold, and what does it cost?"""

import numpy as np
import pytest
from scipy.special import ndtr

import reliability_fem as rf
from tests.estimators.known_problems import FINITE_ELEMENTS, LITERATURE, SHAPES, either, score
from tests.support import ROOT, run_python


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
