"""The sampling stage: independent draws from a fixed density, until the target is met.

If the weights show that the density is poor, it is fitted again to the draws so far, and the count
starts afresh. The answer thus always comes from draws that had no part in choosing their density.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.estimators.adaptive_is.context import BudgetSpent, Context
from reliability_fem.estimators.adaptive_is.fallback import (
    cross_checked,
    repeat_subsets,
    subset_work,
)
from reliability_fem.estimators.adaptive_is.ladder import make_plan
from reliability_fem.estimators.adaptive_is.refinement import Plan, draw
from reliability_fem.estimators.adaptive_is.tally import Tally
from reliability_fem.estimators.seam import Level, Report
from reliability_fem.probability.importance_density import Clusters, fit_clusters
from reliability_fem.result.estimate import Estimate

_FIRST_BATCH = 500
_BATCH_NUMBERS = 2**21
_FIRST_REVIEW = 2000
_POOR = 15.0  # a relative variance that is worth a new fit
_MAX_REFITS = 6


def sample_near(
    levels: Sequence[Level],
    u: Floats,
    weights: Floats,
    rng: np.random.Generator,
    report: Report,
    *,
    target_cov: float,
    max_cost: float,
) -> Estimate | None:
    """Estimate with no search, from a density fitted to failing points that are already known.

    `weights` are the points' terms over the number of draws, so they sum to about the probability;
    those that are not positive are ignored. Returns None if `max_cost` pays for no batch.
    """
    context, kept = Context(levels, rng, report, max_cost), weights > 0
    clusters = fit_clusters(u[kept], np.log(weights[kept]), rng)
    try:
        plan = make_plan(context, clusters.density(), min(float(weights[kept].sum()), 1.0))
    except BudgetSpent:
        return None
    return Sampling(context, plan, clusters, target_cov).run()


class Sampling:
    """One run's sampling stage."""

    def __init__(
        self, context: Context, plan: Plan, clusters: Clusters | None, target_cov: float
    ) -> None:
        self.context, self.plan, self.clusters = context, plan, clusters
        self.target_cov = target_cov
        self.tally = self._earlier = Tally(plan.probability)
        self._next_review, self._tried_subsets = _FIRST_REVIEW, False
        self._variances: list[float] = []  # of the plans that were given up

    def run(self) -> Estimate | None:
        """Draw until the target is met or the budget is spent; None if it paid for no batch."""
        try:
            while not (self.tally.cov <= self.target_cov and self.tally.is_steady):
                if self._wants_refit():
                    self._refit()
                elif self._is_hopeless():
                    self._tried_subsets = True
                    if subsets := repeat_subsets(self.context, self.target_cov):
                        return cross_checked(self._explained(subsets), self._estimate("converged"))
                self._draw_batch()
        except BudgetSpent:
            self.tally = min(self.tally, self._earlier, key=lambda tally: (tally.cov, -tally.n))
            return self._explained(self._estimate("budget_exhausted")) if self.tally.n else None
        return self._estimate("converged")

    def _estimate(self, status: str) -> Estimate:
        return self.tally.estimate(status, self.context.levels[-1].system, self.context.rng)

    def _draw_batch(self) -> None:
        context, tally, finest = self.context, self.tally, self.context.levels[-1]
        n = max(min(tally.n // 4, _BATCH_NUMBERS // finest.dim), _FIRST_BATCH)
        context.check_budget(0.5 * n * self.plan.cost)
        tally.add(draw(context, self.plan, n))
        wanted = min(tally.relative_variance, 1e6) / self.target_cov**2
        context.report(
            "sampling",
            finest,
            cost_to_go=max(wanted - tally.n, 0) * self.plan.cost,
            probability=tally.probability,
            cov=tally.cov,
        )

    def _wants_refit(self) -> bool:
        variance = self.tally.relative_variance
        if self.tally.n < self._next_review or len(self._variances) == _MAX_REFITS:
            return False
        if not _POOR < variance < math.inf:
            return False
        # Give up when two fits running, each on twice the draws, have not helped.
        return len(self._variances) < 2 or not 0.6 < variance / self._variances[-2] < 3

    def _is_hopeless(self) -> bool:
        """Whether new fits have stopped helping, and subset simulation would be cheaper."""
        if self._tried_subsets or self.tally.n < max(self._next_review, 10_000):
            return False
        # Heavy-tailed weights show only a part of their variance, and are not to be trusted.
        work = self.tally.relative_variance * (self.plan.cost if self.tally.is_steady else 4)
        return work > subset_work(self.plan.probability)

    def _refit(self) -> None:
        draws = self.tally.draws()
        kept = draws.y > 0
        if not kept.any():
            return
        rng = self.context.rng
        self.clusters = fit_clusters(draws.u[kept], np.log(draws.y[kept]), rng, self.clusters)
        self.plan = make_plan(self.context, self.clusters.density(), self.tally.probability)
        self._variances.append(self.tally.relative_variance)
        self._next_review = 2 * self.tally.n
        self._earlier, self.tally = self.tally, Tally(self.plan.probability)

    def _explained(self, estimate: Estimate) -> Estimate:
        """Return the estimate with a warning if the budget has cut it short."""
        if estimate.status != "budget_exhausted":
            return estimate
        budget = f"The budget (max_cost = {self.context.max_cost:g}) ran out"
        needed = 1.2 * self.context.spent * max(estimate.cov / self.target_cov, 1) ** 2
        warning = (
            f"{budget} at a coefficient of variation of {estimate.cov:.2g}. The target of "
            f"{self.target_cov:g} needs a max_cost of up to about {needed:.2g}."
        )
        if estimate.draws is not None and not self.tally.is_steady:
            warning = (
                f"{budget} while a few heavy draws still ruled the estimate, so the interval may "
                "be too narrow and too low. Raise max_cost, or compare with SuS."
            )
        return replace(estimate, warnings=(warning, *estimate.warnings))
