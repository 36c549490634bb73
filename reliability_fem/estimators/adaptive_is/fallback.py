"""Subset simulation, repeated to the target: for a failure region that no fitted density covers.

Hundreds of modes in a hundred dimensions, as in a vibration's first passage, take more points to
fit than to count. Markov chains need no fit, and independent repeats give an honest interval.
"""

import math
from dataclasses import replace

import numpy as np

from reliability_fem.estimators.adaptive_is.cross_entropy import SearchState
from reliability_fem.estimators.adaptive_is.multilevel import SamplingDesign
from reliability_fem.estimators.adaptive_is.running_mean import RunningMean
from reliability_fem.estimators.adaptive_is.tuning import TUNING
from reliability_fem.estimators.base import Level
from reliability_fem.estimators.budget import BudgetedLevel, BudgetSpent, RunContext
from reliability_fem.estimators.sequential.subset import SuS
from reliability_fem.probability.intervals import log_interval
from reliability_fem.result.estimate import Estimate
from reliability_fem.result.records import FailureSamples

_MAX_KEPT_NUMBERS = 2**22  # samples times inputs: 32 MiB


def may_lack_modes(search: SearchState) -> bool:
    """Return whether there may be more modes than the search can find one by one."""
    n_clusters = len(search.clusters.weights) if search.clusters else 0
    has_signs = n_clusters > TUNING.max_trusted_clusters or search.has_unresolved_mode
    return has_signs and search.level.dim > TUNING.max_defended_inputs


def covers(context: RunContext, level: Level, design: SamplingDesign) -> bool:
    """Return whether the design would draw the failures that Markov chains find on their own."""
    run = _subsets(context, level, TUNING.n_check_samples)
    if (samples := run.failure_samples) is None or run.probability == 0:
        return True
    limit = math.log(TUNING.undrawn_weight * max(design.probability, run.probability))
    share = samples.weights @ (-design.density.log_ratio(samples.x) > limit)
    return bool(share * min(run.probability / design.probability, 1.0) <= TUNING.max_undrawn_share)


def _subsets(context: RunContext, level: Level, n_samples: int) -> Estimate:
    method = SuS(n_samples, cross_check=False)  # the search and the draws do that
    return method.run([BudgetedLevel(context, level)], context.rng, lambda stage: None)


def repeat_subsets(context: RunContext, target_cov: float, max_work: float) -> Estimate | None:
    """Return the mean of independent runs on the finest level, with the interval of their scatter.

    None if those that are paid for find no failure, or if their relative variance times their cost
    turns out to exceed `max_work`.
    """
    level, spent_before, n = context.levels[-1], context.spent, TUNING.n_subset_samples
    values: list[float] = []
    kept: list[Estimate] = []
    cov, status = math.inf, "converged"
    try:
        while len(values) < TUNING.min_runs or target_cov < cov < math.inf:
            run = _subsets(context, level, n)
            values.append(run.probability)
            if run.probability > 0 and len(kept) * n * level.dim < _MAX_KEPT_NUMBERS:
                kept.append(run)
            if len(values) > 1 and any(values):
                cov = float(np.std(np.divide(values, np.mean(values)), ddof=1)) / len(values) ** 0.5
            factor = max(TUNING.min_runs / len(values), min(cov / target_cov, 10) ** 2)
            spent = context.spent - spent_before
            if len(values) >= TUNING.min_runs_for_scatter and cov**2 * spent > max_work:
                return None
            to_go = spent * (factor - 1)
            context.progress("subset", level, to_go, probability=float(np.mean(values)), cov=cov)
    except BudgetSpent:
        status = "budget_exhausted"
    if not kept:
        return None
    probability, dof = float(np.mean(values)), len(values) - 1
    if len(values) < TUNING.min_runs_for_scatter:  # too few to show their own scatter
        cov, dof = max(run.cov for run in kept) / math.sqrt(len(kept)), 5
    return Estimate(
        probability=probability,
        cov=cov,
        interval=log_interval(probability, cov, dof),
        status=status,
        warnings=(
            "No importance density fitted the failure region, so the estimate is the mean of "
            f"{len(values)} run(s) of subset simulation on the finest level. They can miss a mode "
            "that g does not point to, and give no mesh error.",
        ),
        failure_samples=_pooled(kept),
    )


def check_by_draws(subsets: Estimate, draws: RunningMean) -> Estimate:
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
