"""Choosing the level to fit on, from the evidence.

A coarse level is cheap to search, but may fail elsewhere than the finest does, or lack one of its
modes. A pilot sample on every level shows the first, and inflated draws on the finest the second.
"""

import numpy as np

from reliability_fem.arrays import Bools, Floats
from reliability_fem.estimators.adaptive_is.cross_entropy import (
    SearchContext,
    SearchState,
    add_round,
    iterate_to_failure,
    refit_until_ess,
    resample_small_clusters,
)
from reliability_fem.estimators.adaptive_is.inflation import (
    anneal_inflation,
    factor_for,
    find_other_modes,
    inflate_until_failure,
)
from reliability_fem.estimators.adaptive_is.multilevel import (
    SamplingDesign,
    choose_design,
    design_for,
    solve_pilot,
)
from reliability_fem.estimators.adaptive_is.tuning import TUNING
from reliability_fem.estimators.budget import clip_to_box
from reliability_fem.probability.inflation import is_unexplained
from reliability_fem.probability.mixtures.gaussian import LowRankMixture


def select_level(context: SearchContext) -> tuple[SearchState, SamplingDesign | None]:
    """Search the cheapest level that can stand in for the finest.

    1. Search a cheap level; if nothing fails there, the next.
    2. Solve a pilot from its density on every level. If the level disagrees with the finest,
       search the cheapest that agrees, and repeat.
    3. Solve inflated draws on the finest level. If they find a further mode, search the cheapest
       level that has it, and repeat from 2.

    Returns
    -------
    state : SearchState
        Of the last level searched.
    design : SamplingDesign or None
        How to draw; None if no point has failed on the finest level.
    """
    levels, costs = context.levels, [level.cost for level in context.levels]
    first = max((i for i, cost in enumerate(costs) if cost <= TUNING.min_draw_cost), default=0)
    state = _search_from(context, first, None)
    while state.level is not levels[-1]:
        density, fit_level = state.density(), levels.index(state.level)
        weights, g = solve_pilot(context, density, state.probability)
        if (agreeing := _cheapest_that_agrees(g, fit_level)) > fit_level:
            state = _search_from(context, agreeing, state)
        elif finer := _search_mode_of_finer_level(context, state):
            state = finer
        else:
            return state, choose_design(density, state.probability, costs, weights, g)
    if not state.has_failures:
        return state, None
    return state, design_for(context, state.density(), state.probability)


def _search_from(context: SearchContext, first: int, start: SearchState | None) -> SearchState:
    """Search the levels from `first` on, until one shows failure; `start` guides the first."""
    attempts = [(context.levels[first], start)] if start else []
    # The finest level is never given up without a search from the prior, as `start` may mislead.
    rest = context.levels[first + len(attempts) :] or context.levels[-1:]
    for level, guide in [*attempts, *((level, None) for level in rest)]:
        state = iterate_to_failure(context, SearchState.empty(level), guide)
        if not state.has_failures:
            state = inflate_until_failure(context, state)
        if state.has_failures:
            state = find_other_modes(context, refit_until_ess(context, state))
            return resample_small_clusters(context, state)
    return state


def _cheapest_that_agrees(g: Floats, fit_level: int) -> int:
    """Return the first level from `fit_level` on that fails where the finest does, in a pilot."""
    if _agree(g[:, fit_level] <= 0, g[:, -1] <= 0):
        return fit_level
    low = g <= max(np.sort(g[:, -1])[int(TUNING.near_fraction * len(g))], 0.0)
    finest = g.shape[1] - 1
    return next((i for i in range(fit_level + 1, finest) if _agree(low[:, i], low[:, -1])), finest)


def _agree(first: Bools, second: Bools) -> bool:
    return bool(np.sum(first != second) < TUNING.max_disagreement * np.sum(first | second))


def _search_mode_of_finer_level(context: SearchContext, coarse: SearchState) -> SearchState | None:
    """Return the search of the cheapest level with a mode that `coarse` lacks; None if none has."""
    levels, factor, n = context.levels, factor_for(coarse), TUNING.n_finest_inflated
    if factor == 1:
        return None
    u = factor * context.rng.standard_normal((n, levels[-1].dim))
    boxed = clip_to_box(u, coarse.probability)
    g = context.solve(coarse.level, boxed)
    n_near = TUNING.near_failure_factor * max(int(np.sum(g <= 0)), TUNING.min_coarse_failures)
    n_near = min(n_near, int(TUNING.near_fraction * n))
    assert coarse.clusters is not None
    far = boxed[(g > 0) & (g >= np.sort(g)[n_near]) & is_unexplained(u, coarse.clusters.means)]
    if not len(far) or not len(found := far[context.solve(levels[-1], far) <= 0]):
        return None
    between = levels[levels.index(coarse.level) + 1 : -1]
    level = next((x for x in between if (context.solve(x, found) <= 0).all()), levels[-1])
    wide, state = LowRankMixture.centred(level.dim, factor**2), SearchState.empty(level)
    state = add_round(context, state, wide, u[:, : level.dim], context.solve(level, boxed))
    state = refit_until_ess(context, iterate_to_failure(context, state, coarse))
    state = find_other_modes(context, anneal_inflation(context, state, factor)[0])
    return resample_small_clusters(context, state)
