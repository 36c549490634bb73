import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from reliability_fem.estimators.adaptive_is.multilevel import (
    LevelPredictor,
    SamplingDesign,
    choose_design,
    draw,
    fit_predictor,
)
from reliability_fem.estimators.adaptive_is.running_mean import RunningMean
from reliability_fem.estimators.budget import RunContext
from reliability_fem.probability.mixtures.gaussian import Gaussian, LowRankMixture

SHIFTED = LowRankMixture([Gaussian(np.array([3.0, 0]), np.empty((0, 2)), np.empty(0), 1.0)], [1])
TRUTH = ndtr(-3)


class Tilted:
    """A level whose plane is tilted by `error` from the finest one's."""

    dim, system, n_responses = 2, None, 0

    def __init__(self, index, cost, error):
        self.index, self.cost, self.error = index, cost, error

    def outputs(self, u):
        return 3 - u[:, :1] + self.error * u[:, 1:]

    def reduce(self, outputs):
        return outputs[:, 0]


def context(seed):
    levels = [Tilted(0, 1 / 64, 0.5), Tilted(1, 1 / 8, 0.2), Tilted(2, 1.0, 0.0)]
    return RunContext(levels, np.random.default_rng(seed), lambda stage: None, np.inf)


predictors = st.builds(LevelPredictor, st.floats(-8, 8), st.floats(-30, 30))


@given(predictors, predictors, st.floats(0, 1), st.integers(0, 2))
def test_the_terms_are_unbiased_whatever_the_predictors(first, second, allocation, base):
    design = SamplingDesign(SHIFTED, TRUTH, base, (first, second), allocation)
    y = draw(context(0), design, 40).y
    assert abs(y.mean() - TRUTH) < 4.5 * y.std() / np.sqrt(len(y))


def test_the_running_mean_does_not_depend_on_the_batches():
    design = SamplingDesign(SHIFTED, TRUTH, 0, (LevelPredictor(0, -3),) * 2, allocation=0.1)
    batch, pieces, run = draw(context(1), design, 6), RunningMean(TRUTH), context(1)
    whole = RunningMean(TRUTH).with_batch(batch)
    for n_blocks in (1, 3, 2):
        pieces = pieces.with_batch(draw(run, design, n_blocks))
    assert (pieces.probability, pieces.cov) == (whole.probability, whole.cov)
    assert whole.probability == pytest.approx(batch.y.mean())
    assert 1 < whole.cov / (batch.y.std(ddof=1) / batch.y.mean() / np.sqrt(1500)) < 1.5


def test_one_heavy_draw_keeps_a_run_from_stopping():
    batch = draw(context(2), SamplingDesign(SHIFTED, TRUTH, base_level=2), 16)
    mean = RunningMean(TRUTH).with_batch(batch)
    assert mean.is_steady(0.05)
    batch.y[0] = 250 * TRUTH
    mean = mean.with_batch(batch)
    assert mean.cov < 0.065
    assert not mean.is_steady(0.065)


def test_a_predictor_learns_a_coarse_levels_offset_and_scale():
    rng = np.random.default_rng(3)
    finest = rng.standard_normal(200)
    predictor = fit_predictor(1e6 * (finest + 2 + 0.05 * rng.standard_normal(200)), finest)
    assert predictor(1e6 * np.array([1.5, 2.5])) == pytest.approx([1, 0], abs=0.01)


def test_a_level_that_tells_nothing_is_not_built_on():
    rng = np.random.default_rng(4)
    u = SHIFTED.sample(200, 2, rng)
    weights, finest = np.exp(-SHIFTED.log_ratio(u)), 3 - u[:, 0]
    g = np.column_stack([rng.standard_normal(200), finest + 0.02 * u[:, 1], finest])
    design = choose_design(SHIFTED, TRUTH, [0.08, 0.1, 1], weights, g)
    assert design.base_level == 1
    assert design.cost < 0.25
