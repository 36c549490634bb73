"""SIS and MLSIS on known answers, and what their options do."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import reliability_fem as rf
from tests.estimators.checks import PLANE, assert_right, run
from tests.estimators.known_problems import SHAPES, converging, normal_mean


def test_mlsis_drops_a_coarse_level_that_is_blind_to_half_of_the_failures():
    def coarse(u):
        return np.where(u[:, 1] > 0, np.inf, 3 - u[:, 0])

    result = run(rf.Problem([coarse, lambda u: 3 - u[:, 0]], 2, costs=[1, 4]), rf.MLSIS(500))
    assert_right(result, ndtr(-3))
    assert "started again without level 1" in result.warnings[0]


def test_mlsis_tempers_on_coarse_levels_that_agree_with_the_finest():
    problem, truths, _ = converging(order=2, size=0.1)
    multilevel, single = run(problem, rf.MLSIS(500)), run(problem, rf.SIS(500))
    assert_right(multilevel, truths[-1])
    assert multilevel.cost < 0.4 * single.cost
    assert single.n_evaluations[:-1] == (0,) * 4


def test_mlsis_can_end_on_a_level_that_agrees_with_the_next():
    levels = [lambda u, c=c: c - u[:, 0] for c in (3.2, 3.001, 3, 3)]
    problem = rf.Problem(levels, 4, costs=[1, 2, 4, 8], dims=[1, 2, 3, 4])
    result = run(problem, rf.MLSIS(500, level_tolerance=0.1))
    assert result.n_evaluations[-1] == 0
    assert "ended on level 2" in result.warnings[0]
    assert result.failure_samples.x.shape[1] == 4
    assert_right(result, ndtr(-3.001))


def test_a_smaller_target_weight_cov_takes_more_steps():
    coarse, fine = (run(PLANE, rf.SIS(300, cov, "acs")) for cov in (1.0, 0.25))
    assert len(fine.history) > 2 * len(coarse.history)


@pytest.mark.parametrize("name", ["linear_100", "two_sided_100", "lognormal_product", "infinite"])
def test_sis_on_other_shapes(name):
    problem, truth = SHAPES[name]()
    assert_right(run(problem, rf.SIS()), truth, max_cov=0.25)


@pytest.mark.parametrize(("dof", "capacity"), [(3, 60), (4, 20)])
def test_sis_follows_a_load_with_a_power_law_tail(dof, capacity):
    load = stats.t(dof)
    problem = rf.Problem(lambda x: capacity - x[:, 0] + x[:, 1], [load, stats.norm()])
    truth = normal_mean(lambda v: load.sf(capacity + v))
    results = [run(problem, rf.SIS(500, cross_check=False), seed) for seed in range(3)]
    for result in results:
        assert_right(result, truth, max_cov=0.2)


def test_mlsis_bridges_early_whatever_its_target():
    """Long steps must not put the bridges off until the densities are nearly indicators."""
    problem, _, _ = converging(order=1, size=0.6, n_levels=2)
    short, long = (
        next(s.probability for s in run(problem, rf.MLSIS(500, cov)).history if s.level == 1)
        for cov in (0.5, 1.0)
    )
    assert long > short / 8  # one long step
