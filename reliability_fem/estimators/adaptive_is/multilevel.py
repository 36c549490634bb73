"""Which draws go on to finer levels, and the unbiased term that each then gives.

Let ``c_l`` be the chance that a draw fails on the finest level, as predicted from its g on level l
(on the finest level itself, 0 or 1), and ``r_l`` the probability that it is solved on level l. Then

    y = w (c_base + sum over the further levels solved of (c_l - c_l-1) / r_l)

has the mean ``w 1[g_finest <= 0]`` whatever the predictions are worth (Rhee & Glynn 2015). The
product of variance and cost is least for ``r_l`` in proportion to ``w sqrt(c (1 - c) / cost_l)``.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from reliability_fem.arrays import Bools, Floats
from reliability_fem.estimators.budget import RunContext, clip_to_box
from reliability_fem.probability.mixtures.gaussian import LowRankMixture

_LEAST_REACH = 0.06  # of the finest level: the check on predictions that are sure but wrong
_LEAST_DRAW_COST = 1 / 50  # drawing and weighting a point is not free either
_SURE = 0.01
_TABLE_SHARE = 0.04  # of the cost, for the levels below the base

# Points are drawn and summed in blocks, so that they do not depend on how they are batched.
BLOCK = 250


@dataclass(frozen=True)
class Forecast:
    """A level's prediction: the log-odds of failure on the finest level are ``a + b g``."""

    a: float = 0.0
    b: float = 0.0

    def chance(self, g: Floats) -> Floats:
        """Return the predicted chance of failure."""
        if self.b == 0:
            return np.full(len(g), expit(self.a))
        with np.errstate(over="ignore"):
            return expit(self.a + self.b * g)


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    """How to draw.

    Attributes
    ----------
    density, probability
        The importance density, and a rough answer, to scale its weights by.
    base
        The level on which every draw is solved.
    forecasts
        One for each level below the finest.
    effort
        Scales a draw's chance of going on to a finer level.
    cost
        The expected cost of a draw.
    """

    density: LowRankMixture
    probability: float
    base: int = 0
    forecasts: tuple[Forecast, ...] = ()
    effort: float = 0.0
    cost: float = 1.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Batch:
    """Independent draws.

    Attributes
    ----------
    u, weights, y
        The points, their importance weights and their terms.
    g, reach
        ``(n, n_levels)``: the values, NaN where not solved, and the probability of the solve.
    failing
        ``(n, m)``: where each limit state was seen to fail on the finest level, with the system.
    """

    u: Floats
    weights: Floats
    y: Floats
    g: Floats
    reach: Floats
    failing: Bools

    def blocks(self) -> Iterator["Batch"]:
        """Yield the draws, `BLOCK` at a time."""
        for start in range(0, len(self.y), BLOCK):
            yield Batch(**{name: x[start : start + BLOCK] for name, x in vars(self).items()})


def draw(context: RunContext, plan: Plan, n_blocks: int) -> Batch:
    """Draw points, and solve each on as many levels as the plan asks for."""
    levels, n = context.levels, n_blocks * BLOCK
    u, weights, coins = np.empty((n, levels[-1].dim)), np.empty(n), np.empty(n)
    for block in (slice(start, start + BLOCK) for start in range(0, n, BLOCK)):
        points = plan.density.sample(BLOCK, levels[-1].dim, context.rng)
        u[block], coins[block] = clip_to_box(points, plan.probability), context.rng.random(BLOCK)
        weights[block] = np.exp(-plan.density.log_ratio(points))
    g, reach = np.full((n, len(levels)), np.nan), np.ones((n, len(levels)))
    terms, before, failing = np.zeros(n), np.zeros(n), np.zeros((n, 1), dtype=bool)
    rows = np.arange(n)
    for index in range(plan.base, len(levels)):
        level = levels[index]
        rows = rows[coins[rows] < reach[rows, index]]
        if not len(rows):
            break
        outputs = context.outputs(level, u[rows, : level.dim])
        g[rows, index] = values = level.reduce(outputs)
        if level is levels[-1]:
            chance = (values <= 0).astype(float)
            failing = np.zeros((n, outputs.shape[1] - level.n_responses), dtype=bool)
            failing[rows] = (outputs[:, : failing.shape[1]] <= 0) & (values <= 0)[:, None]
        else:
            chance = plan.forecasts[index].chance(values)
            wanted = _reach(
                chance, weights[rows] / plan.probability, plan.effort, levels[index + 1].cost
            )
            reach[rows, index + 1] = np.minimum(reach[rows, index], wanted)
            chance = _rounded(chance)
        terms[rows] += (chance - before[rows]) / reach[rows, index]
        before[rows] = chance
    # The levels below the base serve only the table of levels, so they get a small allowance.
    for index, level in enumerate(levels[: plan.base]):
        reach[:, index] = min(1.0, _TABLE_SHARE * plan.cost / level.cost / plan.base)
        rows = np.flatnonzero(coins < reach[:, index])
        if len(rows):
            g[rows, index] = context.solve(level, u[rows, : level.dim])
    terms[np.abs(terms) < 1e-12] = 0.0  # a sum that telescopes to zero
    return Batch(u=u, weights=weights, y=weights * terms, g=g, reach=reach, failing=failing)


def choose_plan(
    density: LowRankMixture, probability: float, costs: Sequence[float], weights: Floats, g: Floats
) -> Plan:
    """Return the cheapest plan for an accuracy, judged by a pilot that was solved on all levels."""
    forecasts = tuple(fit_forecast(column, g[:, -1]) for column in g.T[:-1])
    relative, failed = weights / probability, g[:, -1] <= 0
    # So small a pilot misses the heavy weights, and would make the variance look too small.
    floor = 1.0 if probability < 0.3 else 0.1
    variance = max(float(np.var(relative * failed)), floor)
    chances = [forecast.chance(column) for forecast, column in zip(forecasts, g.T, strict=False)]
    best = Plan(density=density, probability=probability, base=len(costs) - 1, forecasts=forecasts)
    least_work = variance
    for base in range(len(costs) - 1):
        cost = max(costs[base], _LEAST_DRAW_COST)
        effort, reach, extra = math.sqrt(cost / variance), np.ones(len(g)), 0.0
        for chance, next_cost in zip(chances[base:], costs[base + 1 :], strict=True):
            earlier, reach = reach, np.minimum(reach, _reach(chance, relative, effort, next_cost))
            doubt = np.maximum(chance * (1 - chance), (failed - chance) ** 2)
            extra += float(np.mean(relative**2 * doubt * (1 / reach - 1 / earlier)))
            cost += next_cost * float(reach.mean())
        if (variance + extra) * cost < least_work:
            least_work = (variance + extra) * cost
            best = Plan(
                density=density,
                probability=probability,
                base=base,
                forecasts=forecasts,
                effort=effort,
                cost=cost,
            )
    return best


def fit_forecast(coarse: Floats, finest: Floats) -> Forecast:
    """Regress the finest g on a coarse one, near where the coarse one parts failure from safety."""
    finite = np.isfinite(coarse) & np.isfinite(finest)
    if finite.sum() < 20:
        return Forecast()
    order = np.argsort(coarse[finite], kind="stable")
    x, y = coarse[finite][order], finest[finite][order]
    half = len(x) // 2
    first = min(max(int(np.count_nonzero(y <= 0)) - half // 2, 0), len(x) - half)
    near = slice(first, first + half)
    if np.ptp(x[near]) > 1e-9 * np.abs(x[near]).max():
        x, y = x[near], y[near]
    x_unit, y_unit = np.abs(x).max(), np.abs(y).max()
    if np.ptp(x) <= 1e-9 * x_unit or y_unit == 0:
        return Forecast()
    x, y = x / x_unit, y / y_unit
    slope = float(np.mean((x - x.mean()) * y) / np.var(x))
    offset = float(y.mean() - slope * x.mean())
    # A logistic of this width has the residuals' spread, and a quarter more for safety.
    width = max(0.7 * float(np.std(y - offset - slope * x)), 1e-3 * float(np.std(y)), 1e-9)
    return Forecast(-offset / width, -slope / width / x_unit)


def _reach(chance: Floats, relative_weights: Floats, effort: float, cost: float) -> Floats:
    wanted = effort * relative_weights * np.sqrt(chance * (1 - chance))
    least = _LEAST_REACH * np.clip(relative_weights, 0.5, 2.0) / 2
    return np.minimum((2 * wanted + least) / math.sqrt(cost), 1.0)


def _rounded(chance: Floats) -> Floats:
    """Make a nearly sure prediction sure, so that a heavy point far from failure adds nothing."""
    return np.clip((chance - _SURE) / (1 - 2 * _SURE), 0.0, 1.0)
