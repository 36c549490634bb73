"""An update as a `Method`, so that the runtime gives it ranks, a journal and a result."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.special import expit

from reliability_fem.errors import InputError
from reliability_fem.estimators.adaptive_is.method import AdaptiveIS
from reliability_fem.estimators.adaptive_is.sampling import sample_near
from reliability_fem.estimators.base import Level, Method, ProgressCallback
from reliability_fem.estimators.monte_carlo import count_estimate
from reliability_fem.estimators.postprocess.design_points import design_points, on_limit_state
from reliability_fem.estimators.supervision import supervised
from reliability_fem.inference.update.planning import COV_SLACK, Planner
from reliability_fem.inference.update.reuse import add, failures_of, reweight, terms, with_details
from reliability_fem.inputs import Inputs
from reliability_fem.result import Result
from reliability_fem.result.estimate import Estimate, Stage
from reliability_fem.result.records import Change, Draws

_G_TOLERANCE = 0.01  # of the failing values' median; an offset this large moves P by under 1 %
_MAX_KEPT_NUMBERS = 2**22
_FEW_FAILURES = 10
_EARLIER = "Of the earlier run: "


@dataclass(frozen=True, eq=False)
class Update(Method):
    """Bring `result` to new `inputs`; `first_method` made the first run of its line.

    `announce` is told the plan before the first solve. Only `previous_seed` and
    `previous_probability` count as options: they tell one update from another in a run folder.
    """

    name: ClassVar[str] = "update"
    result: Result
    inputs: Inputs
    first_method: Method
    announce: Callable[[str], None]

    @classmethod
    def option_names(cls) -> tuple[str, ...]:
        """Return what a result records of the update."""
        return ("previous_seed", "previous_probability")

    @property
    def needs_smooth_g(self) -> bool:  # type: ignore[override]
        """Whether the first method does."""
        return self.first_method.needs_smooth_g

    @property
    def previous_seed(self) -> int:
        """The old result's seed."""
        return self.result.seed

    @property
    def previous_probability(self) -> float:
        """The old result's estimate."""
        return self.result.probability

    def run(
        self, levels: Sequence[Level], rng: np.random.Generator, progress: ProgressCallback
    ) -> Estimate:
        """Plan, say what it takes, and solve only that."""
        planner = Planner(self.result, self.inputs, self.first_method, rng)
        plan = planner.plan
        self.announce(str(plan))
        progress(Stage(kind="plan", level=levels[-1].index, parameter=plan.cost, done=0.0))
        if plan.strategy == "rerun":
            estimate = supervised(self.first_method).run(levels, planner.rng, progress)
        else:
            _check_model(planner, levels[-1])
            estimate = _finished(planner, _Reuse(planner, levels, progress).estimate(), levels[-1])
        return replace(estimate, change=_next_lineage(planner, estimate))


def _check_model(planner: Planner, finest: Level) -> None:
    u, before = planner.checks
    if len(u) == 0:
        return
    g = failures_of(planner.old).g
    now, tolerance = finest(u), _G_TOLERANCE * np.median(np.abs(g[np.isfinite(g)]))
    for row in np.flatnonzero(~(np.abs(now - before) <= tolerance)):
        raise InputError(
            f"The model has changed: where the old run had g = {before[row]:.6g}, it now gives "
            f"{now[row]:.6g}. An update takes new input distributions only; a new threshold, mesh "
            "or random field needs a new run."
        )


class _Reuse:
    """The strategies that build on the old run's samples."""

    def __init__(
        self, planner: Planner, levels: Sequence[Level], progress: ProgressCallback
    ) -> None:
        self.planner, self.levels, self.progress = planner, levels, progress
        self.max_cost = planner.lineage.options.get("max_cost", AdaptiveIS().max_cost)

    def estimate(self) -> Estimate:
        planner = self.planner
        if planner.plan.strategy == "mixed":
            return self._mix()
        if planner.plan.strategy == "search":
            return self._search()
        estimate = planner.carried
        if planner.plan.strategy == "top_up":
            estimate = self._join(self._draw_near(estimate))
        lower, upper = estimate.interval
        upper += planner.unseen_share * estimate.probability
        return replace(estimate, interval=(lower, upper))

    def _mix(self) -> Estimate:
        """Weight the old draws by min(1, q/p), which is the paper's filtering without its noise."""
        planner, finest = self.planner, self.levels[-1]
        points, values = [np.empty((0, finest.dim))], [np.empty(0)]
        n_failures, n_solved, reported = 0, 0, 0.0
        for u in filter(len, planner.additions()):
            g = finest(u)
            if n_failures * finest.dim < _MAX_KEPT_NUMBERS:
                points.append(u[g <= 0])
                values.append(g[g <= 0])
            n_failures, n_solved = n_failures + int(np.sum(g <= 0)), n_solved + len(u)
            if (done := n_solved / planner.plan.cost) > reported + 0.01:
                self.progress(Stage(kind="sampling", level=finest.index, done=(reported := done)))
        u, n = np.vstack(points), planner.lineage.options["n_samples"]
        added = count_estimate(n_failures, n, u, np.concatenate(values))
        kept = planner.reweighted(lambda log_ratio: np.exp(np.minimum(log_ratio, 0)))
        estimate = add(kept, replace(added, draws=Draws(u, np.ones(len(u)), n)))
        count = n * estimate.probability
        few = (
            f"The failures are worth only {count:.2g} of the {n} draws, so little is known but "
            f"that the probability is below {estimate.interval[1]:.2g}. Use a rare-event method."
        )
        status = "converged" if count else "no_failure_found"
        return replace(estimate, status=status, warnings=(few,) if count < _FEW_FAILURES else ())

    def _search(self) -> Estimate:
        """Search as a first run does, but draw only what the old draws no longer give."""
        planner = self.planner
        method = AdaptiveIS(planner.missing_cov(planner.carried), self.max_cost)
        fresh = method.run(self.levels, planner.rng, self.progress)
        if fresh.status != "converged":
            return fresh
        estimate = self._join(fresh)
        if estimate.cov <= COV_SLACK * planner.lineage.target_cov:
            return estimate
        more = self._draw_near(estimate)  # a new failure region has outweighed the old draws
        if more is None or more.probability == 0:
            return _out_of_budget(estimate)
        share = more.cov**2 / (more.cov**2 + estimate.cov**2)
        return with_details(add(_scaled(estimate, share), _scaled(more, 1 - share)), more)

    def _draw_near(self, estimate: Estimate) -> Estimate | None:
        return sample_near(
            self.levels,
            *terms(estimate),
            self.planner.rng,
            self.progress,
            target_cov=self.planner.missing_cov(estimate),
            max_cost=self.max_cost,
        )

    def _join(self, fresh: Estimate | None) -> Estimate:
        """Share each point between the old run and `fresh` by how densely each samples it.

        A run is taken to be ``1 / cov^2`` draws of its own inputs given failure. This is the
        balance heuristic of multiple importance sampling; it bounds the old points' weights.
        """
        old, change = self.planner.old, self.planner.change
        if fresh is None or fresh.probability == 0:
            return _out_of_budget(self.planner.carried)
        if old.cov == 0 or fresh.cov == 0:
            return fresh
        odds = math.log(old.probability / fresh.probability) + 2 * math.log(old.cov / fresh.cov)
        kept = self.planner.reweighted(lambda log_ratio: math.exp(-odds) * expit(log_ratio + odds))
        added = reweight(fresh, lambda u: (u, expit(change.log_ratio(u) + odds)))
        return with_details(add(kept, added), fresh)


def _scaled(estimate: Estimate, share: float) -> Estimate:
    return reweight(estimate, lambda u: (u, np.full(len(u), share)))


def _out_of_budget(estimate: Estimate) -> Estimate:
    warning = "The first run's max_cost does not pay for the new draws that its precision needs."
    return replace(estimate, status="budget_exhausted", warnings=(*estimate.warnings, warning))


def _finished(planner: Planner, estimate: Estimate, finest: Level) -> Estimate:
    """Cut the estimate to a probability, and add the old run's doubts and the design points."""
    points = estimate.design_points
    if planner.old.design_points and estimate.draws is not None and not points:
        failing = failures_of(estimate).x
        modes = design_points(*terms(estimate), planner.rng) if len(failing) else ()
        points = on_limit_state(modes, failing, finest, n_solves=0)
    lower, upper = estimate.interval
    return replace(
        estimate,
        probability=min(estimate.probability, 1.0),
        interval=(min(lower, 1.0), min(upper, 1.0)),
        warnings=tuple(dict.fromkeys([*estimate.warnings, *_inherited_warnings(planner)])),
        design_points=points,
    )


def _inherited_warnings(planner: Planner) -> Iterator[str]:
    if planner.plan.strategy in ("reweight", "top_up"):
        yield from (_EARLIER + warning.removeprefix(_EARLIER) for warning in planner.old.warnings)
    elif planner.n_failed_solves:
        yield f"{_EARLIER}{planner.n_failed_solves:,} solves failed, and count as they did then."
    if len(planner.checks[1]) == 0:
        yield "The old run has no failing point by which to check that the model is the same."


def _next_lineage(planner: Planner, estimate: Estimate) -> Change:
    old, strategy = planner.lineage, planner.plan.strategy
    change = replace(
        old,
        plan=planner.plan,
        previous_probability=planner.old.probability,
        n_updates=old.n_updates + 1,
        n_failed_solves=0 if strategy == "rerun" else planner.n_failed_solves,
    )
    if strategy in ("mixed", "rerun"):
        change = replace(change, target_cov=max(estimate.cov, old.options.get("target_cov", 0.0)))
    # Mixing gives draws of the new inputs only if the old ones were draws of theirs.
    if strategy in ("search", "rerun") or (strategy == "mixed" and planner.old_was_searched):
        searched = planner.inputs.describe()
        change = replace(
            change, searched_inputs=searched, searched_probability=estimate.probability
        )
    return change
