"""Choosing the level to fit on, from the evidence.

The search starts on a cheap level. A pilot sample is then solved on every level, and the search
moves to the cheapest one that agrees with the finest on which points fail. Scouts on the finest
level look for a mode that the coarse levels do not have at all.
"""

import numpy as np

from reliability_fem.arrays import Bools, Floats
from reliability_fem.estimators.adaptive_is.cross_entropy import Search, unexplained
from reliability_fem.estimators.adaptive_is.multilevel import Plan, choose_plan
from reliability_fem.estimators.budget import RunContext, clip_to_box
from reliability_fem.probability.mixtures.gaussian import LowRankMixture

_N_PILOT = 128
_N_SCOUTS = 256
_CHEAP = 1 / 50
_MOST_DISAGREEMENT = 0.27  # of the points that fail on either level


class Ladder:
    """The search over all levels. `searches` holds one for each level tried, the latest last."""

    def __init__(self, context: RunContext) -> None:
        self.context = context
        self.finest = len(context.levels) - 1
        self.home = max((i for i, x in enumerate(context.levels) if x.cost <= _CHEAP), default=0)
        self.searches: list[Search] = []

    @property
    def search(self) -> Search:
        """The latest search."""
        return self.searches[-1]

    def climb(self) -> Plan | None:
        """Return how to draw, or None if the finest level shows no failure."""
        if not self._search_from(self.home, None):
            return None
        while self.home < self.finest:
            density, probability = self.search.density(), self.search.pool.probability
            weights, g = pilot(self.context, density, probability)
            home = self._cheapest_that_agrees(g)
            if home > self.home:
                if not self._search_from(home, self.search):
                    return None
            elif not self._finer_level_has_a_mode_of_its_own():
                return _plan(self.context, density, probability, weights, g)
        return make_plan(self.context, self.search.density(), self.search.pool.probability)

    def _search_from(self, home: int, start: Search | None) -> bool:
        """Search the levels from `home` on, until one shows failure."""
        for index in range(home, self.finest + 1):
            self._move_to(index)
            if self.search.run(start):
                self.search.scout()
                self.search.ripen()
                return True
            start = None
        return False

    def _move_to(self, home: int) -> None:
        self.home = home
        self.searches.append(Search(self.context, self.context.levels[home]))

    def _cheapest_that_agrees(self, g: Floats) -> int:
        if _agree(g[:, self.home] <= 0, g[:, -1] <= 0):
            return self.home
        # Few of the pilot's points may fail on the finest level, so those that come near stand in.
        low = g <= max(np.sort(g[:, -1])[len(g) // 3], 0.0)
        finer = range(self.home + 1, self.finest)
        return next((index for index in finer if _agree(low[:, index], low[:, -1])), self.finest)

    def _finer_level_has_a_mode_of_its_own(self) -> bool:
        """Send scouts to the finest level, and move the search to where they find something."""
        context, coarse, levels = self.context, self.search, self.context.levels
        scale, dim = coarse.scout_scale(), levels[-1].dim
        if scale == 1:
            return False
        u = scale * context.rng.standard_normal((_N_SCOUTS, dim))
        solved = clip_to_box(u, coarse.pool.probability)
        rough = context.solve(coarse.level, solved)
        n_near = min(3 * max(int(np.sum(rough <= 0)), 10), _N_SCOUTS // 3)
        far = (rough > 0) & (rough >= np.sort(rough)[n_near]) & unexplained(u, coarse.clusters)
        found = solved[far][context.solve(levels[-1], solved[far]) <= 0] if far.any() else u[:0]
        if not len(found):
            return False
        home = self.home + 1
        while home < self.finest and (context.solve(levels[home], found) > 0).any():
            home += 1
        self._move_to(home)
        level, wide = levels[home], LowRankMixture.centred(levels[home].dim, scale**2)
        self.search.pool.add(wide, u[:, : level.dim], context.solve(level, solved))
        self.search.run(coarse)
        self.search.follow_scouts(scale, self.search.clusters)
        self.search.scout()
        self.search.ripen()
        return True


def _agree(first: Bools, second: Bools) -> bool:
    return bool(np.sum(first != second) < _MOST_DISAGREEMENT * np.sum(first | second))


def pilot(
    context: RunContext, density: LowRankMixture, probability: float
) -> tuple[Floats, Floats]:
    """Return the weights of a few draws, and their ``(n, n_levels)`` values on every level."""
    u = density.sample(_N_PILOT, context.levels[-1].dim, context.rng)
    weights, u = np.exp(-density.log_ratio(u)), clip_to_box(u, probability)
    context.check_budget(_N_PILOT * sum(level.cost for level in context.levels))
    return weights, np.column_stack([context.solve(x, u[:, : x.dim]) for x in context.levels])


def make_plan(context: RunContext, density: LowRankMixture, probability: float) -> Plan:
    """Return how to draw from `density`; with several levels, that takes a pilot."""
    if len(context.levels) == 1:
        return Plan(density=density, probability=probability)
    return _plan(context, density, probability, *pilot(context, density, probability))


def _plan(
    context: RunContext, density: LowRankMixture, probability: float, weights: Floats, g: Floats
) -> Plan:
    return choose_plan(density, probability, [level.cost for level in context.levels], weights, g)
