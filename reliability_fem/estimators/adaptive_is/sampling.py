"""The sampling stage: independent draws from a fixed density, until the target is met.

If the weights show that the density is poor, it is fitted again to the draws so far, and the count
starts afresh. The answer thus always comes from draws that had no part in choosing their density.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.estimators.adaptive_is.fallback import (
    cross_checked,
    repeat_subsets,
    subset_work,
)
from reliability_fem.estimators.adaptive_is.level_selection import make_plan
from reliability_fem.estimators.adaptive_is.multilevel import BLOCK, Plan, draw
from reliability_fem.estimators.adaptive_is.running_mean import Tally
from reliability_fem.estimators.base import Level, ProgressCallback
from reliability_fem.estimators.budget import BudgetedLevel, BudgetSpent, RunContext
from reliability_fem.estimators.postprocess.design_points import (
    SOLVES_PER_MODE,
    design_points,
    on_limit_state,
)
from reliability_fem.probability.mixtures.gaussian_fit import Clusters, fit_clusters
from reliability_fem.probability.weights import normalize
from reliability_fem.result.estimate import Estimate

_LEAST_DRAWS = 2 * BLOCK
_FIRST_REVIEW = 8 * BLOCK  # and again whenever the count has doubled
_BATCH_NUMBERS = 2**22
_MARGIN = 1.1  # so that a batch aimed at the target seldom needs another
_GOOD = 2.5  # a relative variance that few densities beat
_POOR = 60.0  # one that is worth a new fit
_POOR_IN_A_LONG_RUN = 15.0
_LONG_RUN = 32 * _FIRST_REVIEW
_MAX_REFITS = 6


def sample_near(
    levels: Sequence[Level],
    u: Floats,
    weights: Floats,
    rng: np.random.Generator,
    progress: ProgressCallback,
    *,
    target_cov: float,
    max_cost: float,
) -> Estimate | None:
    """Estimate with no search, from a density fitted to failing points that are already known.

    `weights` are the points' terms over the number of draws, so they sum to about the probability;
    those that are not positive are ignored. Returns None if `max_cost` pays for no batch.
    """
    context, kept = RunContext(levels, rng, progress, max_cost), weights > 0
    known = u[kept], np.log(weights[kept])
    clusters = fit_clusters(*known, rng)
    try:
        plan = make_plan(context, clusters.density(), min(float(weights[kept].sum()), 1.0))
    except BudgetSpent:
        return None
    return Sampling(context, plan, clusters, known, target_cov).run()


class Sampling:
    """One run's sampling stage.

    `known` holds the failing points that `clusters` were fitted to, and their log weights.
    """

    def __init__(
        self,
        context: RunContext,
        plan: Plan,
        clusters: Clusters | None,
        known: tuple[Floats, Floats],
        target_cov: float,
    ) -> None:
        self.context, self.plan, self.clusters, self.known = context, plan, clusters, known
        self.target_cov = target_cov
        self.tally = self._earlier = Tally(plan.probability)
        self._next_review, self._tried_subsets = _FIRST_REVIEW, False
        self._variances: list[float] = []  # of the plans that were given up

    def run(self, *, covered: bool = True) -> Estimate | None:
        """Draw until the target is met or the budget is spent; None if it paid for no batch.

        If the density is known not to cover the failure region, the draws only check the fallback.
        """
        try:
            estimate = self._to_target() if covered else self._by_subsets(math.inf)
        except BudgetSpent:
            self.tally = min(self.tally, self._earlier, key=lambda tally: (tally.cov, -tally.n))
            estimate = self._estimate("budget_exhausted") if self.tally.n and covered else None
        return estimate and self._with_modes(self._explained(estimate))

    def _to_target(self) -> Estimate:
        while not (self.tally.cov <= self.target_cov and self.tally.is_steady(self.target_cov)):
            if self.tally.n >= self._next_review:
                self._next_review = 2 * self.tally.n
                if self._is_hopeless():
                    self._tried_subsets = True
                    subsets = self._by_subsets(most_work=self._work())
                    # Draws that contradict the chains have found more, and should go on.
                    if subsets and subsets.status != "not_converged":
                        return subsets
                elif self._wants_refit():
                    self._refit()
            self._draw(self._n_wanted())
        return self._estimate("converged")

    def _by_subsets(self, most_work: float) -> Estimate | None:
        if not self.tally.n:
            self._draw(_FIRST_REVIEW)
        subsets = repeat_subsets(self.context, self.target_cov, most_work)
        return subsets and cross_checked(subsets, self._estimate("converged"))

    def _estimate(self, status: str) -> Estimate:
        return self.tally.estimate(status, self.context.levels[-1].system)

    def _n_wanted(self) -> float:
        """Return the size of the next batch: few and large ones keep many ranks busy."""
        tally = self.tally
        if tally.n:
            n = max(_MARGIN * tally.n_needed(self.target_cov) - tally.n, tally.n / 8)
        else:
            n = max(min(_GOOD, 1 / self.plan.probability - 1) / self.target_cov**2, _LEAST_DRAWS)
        return min(n, self._next_review - tally.n)

    def _draw(self, n: float) -> None:
        context, tally, finest = self.context, self.tally, self.context.levels[-1]
        # With several levels a batch's cost is random, and one that overdraws would be lost whole.
        cost = self.plan.cost * (1.0 if len(context.levels) == 1 else 1.5)
        n_paid_for = (context.left - 2 * SOLVES_PER_MODE) / cost
        if n_paid_for < BLOCK:
            raise BudgetSpent
        n_blocks = math.ceil(min(n, _BATCH_NUMBERS / finest.dim) / BLOCK)
        tally.add(draw(context, self.plan, min(n_blocks, int(n_paid_for / BLOCK))))
        context.progress(
            "sampling",
            finest,
            cost_to_go=max(tally.n_needed(self.target_cov) - tally.n, 0) * self.plan.cost,
            probability=tally.probability,
            cov=tally.cov,
        )

    def _wants_refit(self) -> bool:
        variance = self.tally.relative_variance
        # To drop the draws lightly, for one that is heavy, would bias the answer low.
        poor = _POOR if self.tally.n < _LONG_RUN else _POOR_IN_A_LONG_RUN
        if len(self._variances) == _MAX_REFITS or not poor < variance < math.inf:
            return False
        # Give up when two fits running, each on twice the draws, have not helped.
        return len(self._variances) < 2 or not 0.6 < variance / self._variances[-2] < 3

    def _is_hopeless(self) -> bool:
        """Whether new fits have had their chance, and subset simulation would be cheaper."""
        is_due = not self._tried_subsets and self.tally.n >= 8 * _FIRST_REVIEW
        return is_due and self._work() > subset_work(self.plan.probability)

    def _work(self) -> float:
        """Return the draws' relative variance times their cost."""
        # Heavy-tailed weights show only a part of their variance, and are not to be trusted.
        return self.tally.relative_variance * (self.plan.cost if self.tally.is_steady(0) else 2)

    def _refit(self) -> None:
        """Fit the density to the draws and to the points known before, with half the say each."""
        draws, rng, (u, log_weights) = self.tally.draws(), self.context.rng, self.known
        kept = draws.y > 0
        if not kept.any():
            return
        unread = rng.standard_normal((len(u), draws.u.shape[1] - u.shape[1]))  # by a coarse level
        shares = np.concatenate([normalize(log_weights), draws.y[kept] / draws.y[kept].sum()])
        u = np.vstack([np.hstack([u, unread]), draws.u[kept]])
        rows = shares > 1e-12
        self.known = u[rows], np.log(shares[rows])
        self.clusters = fit_clusters(*self.known, rng, self.clusters)
        self.plan = make_plan(self.context, self.clusters.density(), self.tally.probability)
        self._variances.append(self.tally.relative_variance)
        self._earlier, self.tally = self.tally, Tally(self.plan.probability)

    def _with_modes(self, estimate: Estimate) -> Estimate:
        """Return the estimate with each mode's most likely failure point."""
        context, draws, samples = self.context, estimate.draws, estimate.failure_samples
        if samples is None or not len(samples.g):
            return estimate
        u, weights = (samples.x, samples.weights) if draws is None else (draws.u, draws.y)
        points = design_points(u, weights, context.rng)
        level = BudgetedLevel(context, context.levels[-1])
        return replace(
            estimate, design_points=on_limit_state(points, samples.x, level, context.left)
        )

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
        if estimate.draws is not None and not self.tally.is_steady(0):
            warning = (
                f"{budget} while a few heavy draws still ruled the estimate, so the interval may "
                "be too narrow and too low. Raise max_cost, or compare with SuS."
            )
        return replace(estimate, warnings=(warning, *estimate.warnings))
