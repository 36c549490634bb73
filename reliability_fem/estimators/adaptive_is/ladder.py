"""Choosing the level to fit on, from the evidence.

The search starts on a cheap level. A pilot sample is then solved on every level, and the search
moves to the cheapest one that agrees with the finest on which points fail. Scouts on the finest
level look for a mode that the coarse levels do not have at all.
"""

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.estimators.adaptive_is.context import Context, within_reach
from reliability_fem.estimators.adaptive_is.refinement import Plan, choose_plan
from reliability_fem.estimators.adaptive_is.search import N_SCOUTS, Search, unexplained
from reliability_fem.probability.low_rank import LowRankMixture

_N_PILOT = 160
_CHEAP = 1 / 15
_MOST_DISAGREEMENT = 0.4


class Ladder:
    """The search over all levels. `search` is the latest one, also after `BudgetSpent`."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self.finest = len(context.levels) - 1
        self.home = max((i for i, x in enumerate(context.levels) if x.cost <= _CHEAP), default=0)
        self.search = Search(context, context.levels[self.home])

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
            elif not self._finest_has_a_mode_of_its_own():
                return _plan(self.context, density, probability, weights, g)
        return make_plan(self.context, self.search.density(), self.search.pool.probability)

    def _search_from(self, home: int, start: Search | None) -> bool:
        """Search the levels from `home` on, until one shows failure."""
        for self.home in range(home, self.finest + 1):  # noqa: B020
            self.search = Search(self.context, self.context.levels[self.home])
            if self.search.run(start):
                self.search.scout()
                return True
            start = None
        return False

    def _cheapest_that_agrees(self, g: Floats) -> int:
        failed = g <= 0
        for index in range(self.home, self.finest):
            n_either = np.count_nonzero(failed[:, index] | failed[:, -1])
            n_one = np.count_nonzero(failed[:, index] != failed[:, -1])
            if n_one <= _MOST_DISAGREEMENT * n_either and (n_either or index > self.home):
                return index
        return self.finest

    def _finest_has_a_mode_of_its_own(self) -> bool:
        """Send scouts to the finest level, and move the search there if they find something."""
        context, coarse, level = self.context, self.search, self.context.levels[-1]
        scale = coarse.scout_scale()
        if scale == 1:
            return False
        wide = LowRankMixture.centred(level.dim, scale**2)
        u = wide.sample(N_SCOUTS, level.dim, context.rng)
        solved = within_reach(u, coarse.pool.probability)
        g, rough = context.solve(level, solved), context.solve(coarse.level, solved)
        n_near = min(3 * max(np.count_nonzero(rough <= 0), 10), N_SCOUTS // 2)
        far = rough >= np.sort(rough)[n_near]
        if not np.any((g <= 0) & (rough > 0) & far & unexplained(u, coarse.clusters)):
            return False
        self.home, self.search = self.finest, Search(context, level)
        self.search.pool.add(wide, u, g)
        self.search.run(coarse)
        self.search.follow_scouts(scale, self.search.clusters)
        return True


def pilot(context: Context, density: LowRankMixture, probability: float) -> tuple[Floats, Floats]:
    """Return the weights of a few draws, and their ``(n, n_levels)`` values on every level."""
    u = density.sample(_N_PILOT, context.levels[-1].dim, context.rng)
    weights, u = np.exp(-density.log_ratio(u)), within_reach(u, probability)
    context.check_budget(_N_PILOT * sum(level.cost for level in context.levels))
    return weights, np.column_stack([context.solve(x, u[:, : x.dim]) for x in context.levels])


def make_plan(context: Context, density: LowRankMixture, probability: float) -> Plan:
    """Return how to draw from `density`; with several levels, that takes a pilot."""
    if len(context.levels) == 1:
        return Plan(density=density, probability=probability)
    return _plan(context, density, probability, *pilot(context, density, probability))


def _plan(
    context: Context, density: LowRankMixture, probability: float, weights: Floats, g: Floats
) -> Plan:
    return choose_plan(density, probability, [level.cost for level in context.levels], weights, g)
