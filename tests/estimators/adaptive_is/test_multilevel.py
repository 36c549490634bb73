import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from reliability_fem.estimators.adaptive_is.multilevel import (
    Forecast,
    Plan,
    choose_plan,
    draw,
    fit_forecast,
)
from reliability_fem.estimators.adaptive_is.running_mean import Tally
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


forecasts = st.builds(Forecast, st.floats(-8, 8), st.floats(-30, 30))


@given(forecasts, forecasts, st.floats(0, 1), st.integers(0, 2))
def test_the_terms_are_unbiased_whatever_the_forecasts(first, second, effort, base):
    plan = Plan(
        density=SHIFTED, probability=TRUTH, base=base, forecasts=(first, second), effort=effort
    )
    y = draw(context(0), plan, 40).y
    assert abs(y.mean() - TRUTH) < 4.5 * y.std() / np.sqrt(len(y))


def test_the_tally_does_not_depend_on_the_batches():
    plan = Plan(density=SHIFTED, probability=TRUTH, forecasts=(Forecast(0, -3),) * 2, effort=0.1)
    whole, pieces, run = Tally(TRUTH), Tally(TRUTH), context(1)
    whole.add(batch := draw(context(1), plan, 6))
    for n_blocks in (1, 3, 2):
        pieces.add(draw(run, plan, n_blocks))
    assert (pieces.probability, pieces.cov) == (whole.probability, whole.cov)
    assert whole.probability == pytest.approx(batch.y.mean())
    assert 1 < whole.cov / (batch.y.std(ddof=1) / batch.y.mean() / np.sqrt(1500)) < 1.5


def test_one_heavy_draw_keeps_a_run_from_stopping():
    tally, batch = (
        Tally(TRUTH),
        draw(context(2), Plan(density=SHIFTED, probability=TRUTH, base=2), 16),
    )
    tally.add(batch)
    assert tally.is_steady(0.05)
    batch.y[0] = 250 * TRUTH
    tally.add(batch)
    assert tally.cov < 0.065
    assert not tally.is_steady(0.065)


def test_a_forecast_learns_a_coarse_levels_offset_and_scale():
    rng = np.random.default_rng(3)
    finest = rng.standard_normal(200)
    forecast = fit_forecast(1e6 * (finest + 2 + 0.05 * rng.standard_normal(200)), finest)
    assert forecast.chance(1e6 * np.array([1.5, 2.5])) == pytest.approx([1, 0], abs=0.01)


def test_a_level_that_tells_nothing_is_not_built_on():
    rng = np.random.default_rng(4)
    u = SHIFTED.sample(200, 2, rng)
    weights, finest = np.exp(-SHIFTED.log_ratio(u)), 3 - u[:, 0]
    g = np.column_stack([rng.standard_normal(200), finest + 0.02 * u[:, 1], finest])
    plan = choose_plan(SHIFTED, TRUTH, [0.08, 0.1, 1], weights, g)
    assert plan.base == 1
    assert plan.cost < 0.25
