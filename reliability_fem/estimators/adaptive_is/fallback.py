"""Subset simulation, repeated to the target: for a failure region that no fitted density covers.

Hundreds of modes in a hundred dimensions, as in a vibration's first passage, take more points to
fit than to count. Markov chains need no fit, and independent repeats give an honest interval.
"""

import math
from dataclasses import replace

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.estimators.adaptive_is.context import BudgetSpent, Context
from reliability_fem.estimators.subset import SuS
from reliability_fem.probability.intervals import log_interval
from reliability_fem.result.estimate import Estimate
from reliability_fem.result.samples import FailureSamples

_N_SAMPLES = 3000
_LEAST_REPEATS = 8
_KEPT_REPEATS = 20


class _Metered:
    """The finest level, paid for from the run's budget."""

    def __init__(self, context: Context) -> None:
        self._context, self._level = context, context.levels[-1]
        self.index, self.dim, self.cost = self._level.index, self._level.dim, self._level.cost
        self.system, self.n_responses = self._level.system, self._level.n_responses

    def __call__(self, u: Floats) -> Floats:
        return self.reduce(self.outputs(u))

    def outputs(self, u: Floats) -> Floats:
        return self._context.outputs(self._level, u)

    def reduce(self, outputs: Floats) -> Floats:
        return self._level.reduce(outputs)


def subset_work(probability: float) -> float:
    """Return about subset simulation's relative variance times its cost."""
    return 50 + 15 * math.log10(probability) ** 2


def repeat_subsets(context: Context, target_cov: float) -> Estimate | None:
    """Return the mean of independent runs; None if the budget pays for too few, or all fail."""
    level, spent_before = _Metered(context), context.spent
    values: list[float] = []
    kept: list[Estimate] = []
    cov, status = math.inf, "converged"
    try:
        while len(values) < _LEAST_REPEATS or target_cov < cov < math.inf:
            run = SuS(_N_SAMPLES).run([level], context.rng, lambda stage: None)
            values.append(run.probability)
            kept += [run] * (len(kept) < _KEPT_REPEATS and run.probability > 0)
            if len(values) > 1 and any(values):
                cov = float(np.std(np.divide(values, np.mean(values)), ddof=1)) / len(values) ** 0.5
            factor = max(_LEAST_REPEATS / len(values), min(cov / target_cov, 10) ** 2)
            to_go = (context.spent - spent_before) * (factor - 1)
            context.report("subset", level, to_go, probability=float(np.mean(values)), cov=cov)
    except BudgetSpent:
        status = "budget_exhausted"
    if len(values) < 3 or not kept:
        return None
    probability = float(np.mean(values))
    return Estimate(
        probability=probability,
        cov=cov,
        interval=log_interval(probability, cov, dof=len(values) - 1),
        status=status,
        warnings=(
            "No importance density fitted the failure region, so the estimate is the mean of "
            f"{len(values)} runs of subset simulation on the finest level. They can miss a mode "
            "that g does not point to.",
        ),
        failure_samples=_pooled(kept),
    )


def cross_checked(subsets: Estimate, draws: Estimate) -> Estimate:
    """Return `subsets`, unless the importance sampling that was given up contradicts it.

    A poor density errs on the low side, so only a higher result counts against the chains.
    """
    if draws.interval[0] <= subsets.interval[1]:
        return subsets
    warning = (
        f"Importance sampling gave {draws.probability:.2g}, which is higher: the chains have "
        "probably missed a failure mode. The interval spans both results."
    )
    return replace(
        subsets,
        interval=(subsets.interval[0], draws.interval[1]),
        status="not_converged",
        warnings=(*subsets.warnings, warning),
    )


def _pooled(runs: list[Estimate]) -> FailureSamples:
    samples = [(run.failure_samples, run.probability) for run in runs if run.failure_samples]
    weights = np.concatenate([part.weights * probability for part, probability in samples])
    return FailureSamples(
        np.vstack([part.x for part, _ in samples]),
        np.concatenate([part.g for part, _ in samples]),
        weights / weights.sum(),
    )
