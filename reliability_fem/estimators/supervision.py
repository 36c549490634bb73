"""What any method gets without asking: its budget is kept, and its answer is checked."""

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, cast

import numpy as np

from reliability_fem.errors import InputError
from reliability_fem.estimators.base import Level, Method, ProgressCallback
from reliability_fem.estimators.budget import BudgetedLevel, BudgetSpent, RunContext
from reliability_fem.options import check_choice, check_float, check_int
from reliability_fem.probability.intervals import log_interval
from reliability_fem.result.estimate import Estimate, Stage
from reliability_fem.result.records import FailureSamples

_STATUSES = ("converged", "budget_exhausted", "no_failure_found", "not_converged")


def supervised(method: Method) -> Method:
    """Return a user's `method` with its `run` supervised; the package's own need none."""
    run = type(method).run
    is_ours = run is not Method.run and run.__module__.startswith("reliability_fem.")
    return method if is_ours else cast(Method, _Supervised(method))


class _Supervised:
    """A method's stand-in, which has all its attributes."""

    def __init__(self, method: Method) -> None:
        self._method, self._title = method, type(method).__name__

    def __getattr__(self, name: str) -> Any:
        return getattr(self._method, name)

    def run(
        self, levels: Sequence[Level], rng: np.random.Generator, progress: ProgressCallback
    ) -> Estimate:
        """Run the method, and end it before the batch that its option `max_cost` cannot pay for."""
        max_cost = getattr(self._method, "max_cost", None)
        is_limited = max_cost not in (None, math.inf)
        max_cost = check_float("max_cost", max_cost, above=0) if is_limited else math.inf
        context, last = RunContext(levels, rng, progress, max_cost), None

        def take(stage: Stage) -> None:
            nonlocal last
            if not isinstance(stage, Stage):
                raise InputError(f"{self._title} must give progress an rf.Stage, not {stage!r}.")
            check_int("Stage.level", stage.level, at_most=len(levels) - 1)
            if stage.probability and stage.level == levels[-1].index:
                last = stage
            progress(stage)

        try:
            estimate = self._method.run(
                [BudgetedLevel(context, each) for each in levels], rng, take
            )
        except BudgetSpent:
            estimate = _cut_short(last, max_cost)
        try:
            return _checked(estimate, levels[-1].dim)
        except InputError as error:
            raise InputError(f"{self._title}.run returned a bad estimate: {error}") from None


def _cut_short(last: Stage | None, max_cost: float) -> Estimate:
    """Return the last estimate that a method reported before its budget ran out."""
    probability, cov, interval = 0.0, math.inf, (0.0, 1.0)
    outcome = "it had reported no estimate, so nothing is known"
    if last is not None and last.probability:
        probability, outcome = last.probability, "this is the last estimate that it reported"
        if last.cov is not None and 0 < last.cov < math.inf and probability > 0:
            cov, interval = last.cov, log_interval(probability, last.cov)
    warning = f"The budget (max_cost = {max_cost:g}) ran out before the method's end: {outcome}."
    return Estimate(
        probability=probability,
        cov=cov,
        interval=interval,
        status="budget_exhausted",
        warnings=(warning,),
    )


def _checked(estimate: Any, dim: int) -> Estimate:
    """Return the estimate in plain numbers and tuples, or refuse it by the field at fault."""
    if not isinstance(estimate, Estimate):
        raise InputError(
            "it must be an rf.Estimate(probability=..., cov=..., interval=..., status=...), not "
            f"{estimate!r}."
        )
    probability = check_float("probability", estimate.probability, at_least=0, at_most=1)
    if not isinstance(estimate.cov, Real) or estimate.cov < 0:
        raise InputError(f"cov must be at least 0, or NaN if it is unknown, not {estimate.cov!r}.")
    ends = np.ravel(np.array(estimate.interval, dtype=object))
    if len(ends) != 2:
        raise InputError(f"interval must be a pair (lower, upper), not {estimate.interval!r}.")
    lower = check_float("interval's lower end", ends[0], at_most=probability)
    upper = check_float("interval's upper end", ends[1], at_least=probability)
    check_choice("status", estimate.status, _STATUSES)
    if probability == 0 and estimate.status == "converged":
        estimate = replace(estimate, status="no_failure_found")
    for key in ("warnings", "notes"):
        texts = getattr(estimate, key)
        if not isinstance(texts, tuple | list) or not all(isinstance(t, str) for t in texts):
            raise InputError(f"{key} must be a tuple of sentences, not {texts!r}.")
    samples = estimate.failure_samples
    return replace(
        estimate,
        probability=probability,
        cov=float(estimate.cov),
        interval=(max(lower, 0.0), min(upper, 1.0)),
        warnings=tuple(estimate.warnings),
        failure_samples=None if samples is None else _checked_samples(samples, dim),
    )


def _checked_samples(samples: Any, dim: int) -> FailureSamples:
    if not isinstance(samples, FailureSamples):
        raise InputError("failure_samples must be an rf.FailureSamples(x, g, weights).")
    x, g, weights = (np.asarray(a, dtype=float) for a in (samples.x, samples.g, samples.weights))
    if x.shape != (g.size, dim) or g.ndim != 1 or weights.shape != g.shape:
        raise InputError(
            f"failure_samples needs x of shape (n, {dim}), and g and weights of shape (n,), not "
            f"{x.shape}, {g.shape} and {weights.shape}."
        )
    is_weighted = (weights >= 0).all() and (len(g) == 0 or 0 < weights.sum() < math.inf)
    if not (is_weighted and np.isfinite(x).all() and (g <= 0).all()):
        raise InputError("failure_samples must be finite points with g <= 0 and positive weights.")
    return replace(samples, x=x, g=g, weights=weights / (weights.sum() or 1.0))
