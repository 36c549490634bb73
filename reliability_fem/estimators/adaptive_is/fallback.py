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
    """Return whether there may be more modes than the search can find one by one.

    The signs are a mode that stayed unresolved, rounds that each found another, or very many
    clusters. With few inputs they do not count, since the defensive components then reach
    everywhere.
    """
    n_clusters = len(search.clusters.weights) if search.clusters else 0
    has_signs = search.has_unresolved_mode or search.was_still_finding_modes
    has_signs |= n_clusters > TUNING.max_trusted_clusters
    return has_signs and search.level.dim > TUNING.max_defended_inputs


def covers(context: RunContext, level: Level, design: SamplingDesign) -> bool | None:
    """Return whether the design would draw the failures that Markov chains find on their own.

    None if they find no failure, as on a plateau of g, and so cannot tell.

    One short run of subset simulation on `level` gives failures that owe nothing to the fit. The
    density covers them unless those with very large importance weights hold more than
    `max_uncovered_share` of the probability.
    """
    run = _subsets(context, level, TUNING.n_check_samples)
    if (samples := run.failure_samples) is None or run.probability == 0:
        return None
    limit = TUNING.uncovered_weight * max(design.probability, run.probability)
    share = design.density.heavy_share(samples.x, samples.weights, limit)
    share *= min(run.probability / design.probability, 1.0)
    return bool(share <= TUNING.max_uncovered_share)


def _subsets(context: RunContext, level: Level, n_samples: int) -> Estimate:
    method = SuS(n_samples, cross_check=False)  # the search and the draws do that
    return method.run([BudgetedLevel(context, level)], context.rng, lambda stage: None)


def repeat_subsets(context: RunContext, target_cov: float, max_work: float) -> Estimate | None:
    """Return the mean of independent runs on the finest level, with the interval of their scatter.

    None if those that are paid for find no failure. They are given up, as ``"not_converged"``, if
    their relative variance times their cost turns out to exceed `max_work`.

    For R runs with the estimates p_r, the coefficient of variation is ``std(p_r) / (mean(p_r)
    sqrt(R))``, with R - 1 degrees of freedom. It needs no assumption about the correlation within a
    run.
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
                status = "not_converged"
                break
            to_go = spent * (factor - 1)
            context.progress("subset", level, to_go, probability=float(np.mean(values)), cov=cov)
    except BudgetSpent:
        status = "budget_exhausted"
    if not kept:
        return None
    probability, dof = float(np.mean(values)), len(values) - 1
    if len(values) < TUNING.min_runs_for_scatter:  # too few to show their own scatter
        cov, dof = max(run.cov for run in kept) / math.sqrt(len(kept)), 5
    samples = [run.failure_samples for run in kept if run.failure_samples]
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
        failure_samples=FailureSamples.joined(samples, [run.probability for run in kept]),
    )


def check_against(estimate: Estimate, other: Estimate | RunningMean, source: str) -> Estimate:
    """Return `estimate`, unless the `other` result, from `source`, is higher beyond doubt.

    A poor density and chains that miss a mode both err on the low side, so only a higher result
    counts against an estimate.

    Returns
    -------
    Estimate
        If the whole of the other interval lies above its own: the same probability, with the status
        ``"not_converged"``, a warning, and an interval up to the other's end.
    """
    if other.interval[0] <= estimate.interval[1]:
        return estimate
    warning = (
        f"{source} gave {other.probability:.2g}, which is higher: the estimate has probably missed "
        "a failure mode. The interval spans both results."
    )
    return replace(
        estimate,
        interval=(estimate.interval[0], other.interval[1]),
        status="not_converged",
        warnings=(*estimate.warnings, warning),
    )


def with_unresolved_modes(estimate: Estimate, search: SearchState) -> Estimate:
    """Return the draws' `estimate`, with a warning of modes that no step could resolve.

    The search's own rough estimate counts its inflated draws in those modes, so it is the check.
    """
    warning = (
        "The search saw signs of more failure modes than it could resolve, and Markov chains could "
        "not rule them out, so the estimate may be too low. If g is the minimum of several limit "
        "states, give them as a series system; if it is flat, make it vary with the distance from "
        "failure."
    )
    estimate = replace(estimate, warnings=(*estimate.warnings, warning))
    if not estimate.probability:
        return estimate
    upper = min(search.probability * estimate.interval[1] / estimate.probability, 1.0)
    rough = replace(estimate, probability=search.probability, interval=(search.probability, upper))
    return check_against(estimate, rough, "The search")
