"""Which strategy an update takes, and what it will cost, decided with no solve.

Old points can say nothing of a failure region that they missed, and any run may miss one that holds
a small share of its probability. That is harmless until the change of inputs magnifies the region.
So the old run stands alone only if no region at all can gain much on the failure probability; if
one can, failure is searched for again.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.estimators.adaptive_is.method import MAX_INPUTS
from reliability_fem.estimators.base import Method
from reliability_fem.inference.densities import Density
from reliability_fem.inference.update.density_ratio import survey_ratio
from reliability_fem.inference.update.input_change import InputChange, standard_rows
from reliability_fem.inference.update.measure_change import reweighting_suffices
from reliability_fem.inference.update.reuse import failures_of, reweight
from reliability_fem.inputs import Inputs
from reliability_fem.result import Result
from reliability_fem.result.estimate import Estimate
from reliability_fem.result.records import Change, UpdatePlan

COV_SLACK = 1.1  # how far a result's cov may drift above the target before new solves are made
_MIN_BIASING_SHARE = 0.05  # a region with this share of the new probability would bias the result
# The share of its probability that a run may never see, and how much such a region may gain before
# it must be searched for. Importance sampling keeps minor modes; resampled chains lose them.
_MISSED_BY_IMPORTANCE, _MISSED_BY_CHAINS = (0.005, 20.0), (0.03, 6.0)
_MAX_COV_OF_COUNT = 0.2  # fewer Monte Carlo failures are too few to reweight
_MAX_COV_OF_NEW_DRAWS = 0.15  # of new draws, which must carry an interval of their own
_N_CHECKS = 3
_MIN_DRAWS, _RELATIVE_VARIANCE = 500, 4.0  # of importance sampling, for the forecast
_CHUNK_NUMBERS = 2**20


def lineage(result: Result) -> Change:
    """Return what a result knows of its first run, which may be itself.

    An update of an update still aims at the first run's precision, and measures the change of
    inputs from where failure was last searched for. This record carries both along.
    """
    if result.change is not None:
        return result.change
    return Change(
        plan=UpdatePlan(strategy="rerun", cost=result.cost, exact=True, reason="it is the first"),
        previous_probability=math.nan,
        n_updates=0,
        method=result.method,
        options=result.options,
        cost=result.cost,
        n_failed_solves=0,
        target_cov=max(result.cov, result.options.get("target_cov", 0.0)),
        searched_inputs=result.inputs.describe(),
        searched_probability=result.probability,
    )


class Planner:
    """An old result, seen from new inputs; `first_method` made the first run of its line.

    Attributes
    ----------
    old
        The old result in its own standard space.
    n_failed_solves
        In it, and in the runs that it rests on.
    rng
        The update's generator. It differs from the old run's and from every earlier update's even
        under the same seed, because new points must be independent of the old ones.
    """

    def __init__(
        self, result: Result, inputs: Inputs, first_method: Method, rng: np.random.Generator
    ) -> None:
        self.lineage, self.inputs = lineage(result), inputs
        self.change = InputChange(result.inputs, inputs)
        self.n_failed_solves = self.lineage.n_failed_solves + result.n_failed_solves
        self._sampling = first_method.sampling
        by_importance = self._sampling == "importance" and result.draws is not None
        missed = _MISSED_BY_IMPORTANCE if by_importance else _MISSED_BY_CHAINS
        self._missed_share, self._max_gain = missed
        failures = result.failure_samples
        standard = replace(failures, x=standard_rows(result.inputs, failures.x))
        self.old: Result = replace(result, failure_samples=standard)
        seeds = np.random.SeedSequence([int(rng.integers(2**62)), self.lineage.n_updates]).spawn(3)
        self.rng, self._own_rng = map(np.random.default_rng, seeds[:2])
        self._additions_seed = seeds[2]

    @cached_property
    def plan(self) -> UpdatePlan:
        """The cheapest strategy that is sound.

        The strategies are:

            reweight   the old points alone, with the weights q/p
            mixed      for plain draws, new ones where q exceeds p
            top_up     new draws near the old failures, until the target is met again
            search     a new search for failure, joined with the old draws
            rerun      the first method again, with nothing reused
        """
        if self.change.obstacle:  # a constant has changed, say, so there is no density ratio
            return self._afresh(self.change.obstacle)
        if self.old.status == "not_converged":
            return self._afresh("the old run did not converge")
        if self._sampling == "plain" and "n_samples" in self.lineage.options:
            return self._plan_for_counts()
        if self._sampling == "conditional":
            return self._afresh("new priors change the posterior as well")
        if self.lineage.options.get("level_tolerance"):
            return self._afresh("the old samples may be of a coarse level")
        if not (len(self.old.failure_samples.g) and math.isfinite(self.old.cov)):
            return self._afresh("the old run has no samples to reuse")
        if not self._is_covered():
            reason = "the new inputs may open a failure region that the old run never saw"
            return self._afresh(reason, "search" if self._sampling == "importance" else "rerun")
        if self.carried.cov <= COV_SLACK * self.lineage.target_cov:
            return self._reweighting()
        reason = f"reweighting alone leaves a coefficient of variation of {self.carried.cov:.2g}"
        if self.inputs.dim > MAX_INPUTS:
            return self._afresh(reason)
        cost = self._cost_of_top_up()
        return UpdatePlan(strategy="top_up", cost=cost, exact=False, reason=reason)

    @cached_property
    def carried(self) -> Estimate:
        """The old estimate, reweighted to the new inputs."""
        return self.reweighted(np.exp)

    def reweighted(self, factor: Callable[[Floats], Floats]) -> Estimate:
        """Return the old estimate in the new space, with its weights times ``factor(log q/p)``."""

        def move(u: Floats) -> tuple[Floats, Floats]:
            carried, log_ratio = self.change.carry(u)
            return carried, factor(log_ratio)

        return reweight(self.old, move)

    @property
    def unseen_share(self) -> float:
        """What this change may add to the probability in regions that no run has seen."""
        step, total = self._gains
        return (
            self._missed_share * max(total, step) * (1 - 1 / step) if 1 < step < math.inf else 0.0
        )

    @cached_property
    def _gains(self) -> tuple[float, float]:
        """The most that a region's share can have grown in this step, and since the last search."""
        step = self._gain(self.change, self.old.probability)
        if self.old_was_searched or step > self._max_gain:
            return step, step
        return step, self._gain(self.since_search, self.lineage.searched_probability)

    @cached_property
    def since_search(self) -> InputChange:
        """The change from the inputs under which failure was last searched for."""
        return InputChange(self._searched_inputs, self.inputs)

    @cached_property
    def _searched_inputs(self) -> Inputs:
        return Inputs.from_description(self.lineage.searched_inputs)

    @cached_property
    def old_was_searched(self) -> bool:
        """Whether the old result's own inputs are those of the last search."""
        return len(InputChange(self._searched_inputs, self.old.inputs).columns) == 0

    @cached_property
    def checks(self) -> tuple[Floats, Floats]:
        """A few old failure points in the new standard space, and the g that they must give."""
        failures = failures_of(self.old)
        u, log_ratio = self.change.carry(failures.x)
        # Far out in the new tails a point does not map back to where it was.
        rows = np.flatnonzero(np.isfinite(failures.g + log_ratio) & (np.abs(u).max(axis=1) < 8))
        picked = self._own_rng.choice(rows, min(len(rows), _N_CHECKS), replace=False)
        return u[picked], failures.g[picked]

    def additions(self) -> Iterator[Floats]:
        """Yield the mixed strategy's new points: the draws of q that lie above p (Eq. 28)."""
        rng, n = np.random.default_rng(self._additions_seed), self.lineage.options["n_samples"]
        points, columns = rng.spawn(1)[0], self.change.columns
        chunk = max(1, _CHUNK_NUMBERS // self.inputs.dim)
        for start in range(0, n if len(columns) else 0, chunk):
            changed = rng.standard_normal((min(chunk, n - start), len(columns)))
            log_ratio = self.change.log_ratio_of_part(changed)
            changed = changed[log_ratio > rng.standard_exponential(len(changed))]
            u = points.standard_normal((len(changed), self.inputs.dim))
            u[:, columns] = changed
            yield u

    def missing_cov(self, estimate: Estimate) -> float:
        """Return the cov that new draws need, to bring `estimate` to the target with them.

        The precisions of independent estimates add, so that is ``(target^-2 - cov^-2)^(-1/2)``. It
        is capped, since the new draws must be enough to carry an interval of their own.
        """
        missing = self.lineage.target_cov**-2 - max(estimate.cov, 1e-9) ** -2
        return max(missing, max(_MAX_COV_OF_NEW_DRAWS, self.lineage.target_cov) ** -2) ** -0.5

    def _plan_for_counts(self) -> UpdatePlan:
        if len(self.change.columns) == 0:
            return self._reweighting()
        if self.carried.cov <= min(COV_SLACK * self.lineage.target_cov, _MAX_COV_OF_COUNT):
            change = self.since_search
            even = len(change.columns) == 0 or reweighting_suffices(
                survey_ratio(Density(change.q, "q"), Density(change.p, "p"))
            )
            if even and self._is_covered():
                return self._reweighting()
        cost = len(self.checks[1]) + sum(map(len, self.additions()))
        reason = "they stand in for the old draws that the new inputs make less likely"
        return UpdatePlan(strategy="mixed", cost=cost, exact=True, reason=reason)

    def _reweighting(self) -> UpdatePlan:
        reason = "the old samples suffice, and these only check that the model is the same"
        return UpdatePlan(strategy="reweight", cost=len(self.checks[1]), exact=True, reason=reason)

    def _afresh(self, reason: str, strategy: str = "rerun") -> UpdatePlan:
        """Return a plan that costs about as much as the first run."""
        return UpdatePlan(strategy=strategy, cost=self.lineage.cost, exact=False, reason=reason)

    def _cost_of_top_up(self) -> float:
        n_draws = max(_MIN_DRAWS, _RELATIVE_VARIANCE / self.missing_cov(self.carried) ** 2)
        if len(self.old.n_evaluations) == 1:
            return n_draws
        first_draws = _RELATIVE_VARIANCE / self.lineage.target_cov**2
        return n_draws * min(1.0, self.lineage.cost / first_draws)

    def _is_covered(self) -> bool:
        return max(self._gains) <= self._max_gain

    def _gain(self, change: InputChange, probability_before: float) -> float:
        """Return the most by which a region's share of the failure probability can have grown."""
        probability = self.carried.probability
        if len(change.columns) == 0:
            return 1.0
        if not (probability > 1e-100 and probability_before > 0):
            return math.inf
        region = _MIN_BIASING_SHARE * min(probability, 1.0)
        return change.magnification(region, self._own_rng) * probability_before / probability
