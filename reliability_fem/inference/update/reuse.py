"""Reweighting an estimate, and adding estimates, each with its error.

For any share a(x) between 0 and 1 that is 0 where p is,

    P_q = E_p[1_F a q/p] + E_q[1_F (1 - a)].

The old run estimates the first term, and new solves the second. Reweighting is a = 1, and Zhang and
Shields' mixed strategy is a = min(1, p/q).
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.probability.intervals import critical_value
from reliability_fem.result.estimate import Estimate
from reliability_fem.result.records import Draws, FailureSamples

# Rows -> the same points in the new standard space, and the factor on each one's weight.
Move = Callable[[Floats], tuple[Floats, Floats]]

_MAX_MEAN_OF_ZERO_COUNT = 3.7  # the 97.5 % bound on the mean of a count that came out as 0


def terms(estimate: Estimate) -> tuple[Floats, Floats]:
    """Return an estimate's ``(m, d)`` points, and their m terms, which sum to its probability.

    They are its draws if it has them, whose multilevel terms may be negative, and otherwise its
    failure samples. The points are standard normal.
    """
    if estimate.draws is not None:
        u, weights = estimate.draws.u, estimate.draws.y
    else:
        u, weights = failures_of(estimate).x, failures_of(estimate).weights
    return u, weights * (estimate.probability / (weights.sum() or 1.0))


def failures_of(estimate: Estimate) -> FailureSamples:
    """Return the failure samples of an estimate that is known to have them."""
    assert estimate.failure_samples is not None
    return estimate.failure_samples


def reweight(estimate: Estimate, move: Move) -> Estimate:
    """Return the estimate with each point moved, and its weight multiplied.

    With terms ``t_i`` that sum to the old probability and factors ``f_i`` from `move`, the new
    probability is ``sum t_i f_i``. Its cov is the old one plus what the factors' scatter adds.

    Returns
    -------
    Estimate
        With the old status, and no warnings, design points or mesh error.
    """
    u, old = terms(estimate)
    u, factors = move(u)
    new = old * factors
    probability = max(float(new.sum()), 0.0)
    if probability > 0:
        cov = _reweighted_cov(estimate, old / old.sum(), new / probability)
        interval = _reweighted_interval(estimate, probability, cov)
    else:
        cov, interval = math.inf, estimate.interval
        if estimate.probability > 0:
            interval = (0.0, _MAX_MEAN_OF_ZERO_COUNT * float(old @ old) / estimate.probability)
    draws, failures = estimate.draws, failures_of(estimate)
    if draws is not None:
        draws = Draws(u[new != 0], new[new != 0] * draws.n, draws.n)
        u, factors = move(failures.x)
    return Estimate(
        probability=probability,
        cov=cov,
        interval=interval,
        status=estimate.status,
        failure_samples=failures.reweighted(u, factors),
        draws=draws,
    )


def add(first: Estimate, second: Estimate) -> Estimate:
    """Return the sum of two independent estimates, with the status of the second.

    The intervals' arms add in quadrature, each side on its own (Zou and Donner's MOVER), which
    keeps the skew of small counts and whatever allowance a method made for its own bias.

    For the parts p_1 and p_2 with lower ends l_1 and l_2, the sum's lower end is

        p_1 + p_2 - sqrt((p_1 - l_1)^2 + (p_2 - l_2)^2).

    Returns
    -------
    Estimate
        With both parts' failure samples, and their draws if both have some.
    """
    parts = (first, second)
    probability = first.probability + second.probability
    error = math.hypot(*(part.probability * part.cov for part in parts if part.probability))
    below, above = (math.hypot(*(p.interval[i] - p.probability for p in parts)) for i in (0, 1))
    failures = FailureSamples.joined(list(map(failures_of, parts)), [p.probability for p in parts])
    draws = None
    if first.draws is not None and second.draws is not None:
        n = first.draws.n + second.draws.n
        points, values = zip(*map(terms, parts), strict=True)
        draws = Draws(np.vstack(points), n * np.concatenate(values), n)
    return Estimate(
        probability=probability,
        cov=error / probability if probability else math.inf,
        interval=(max(probability - below, 0.0), probability + above),
        status=second.status,
        failure_samples=failures,
        draws=draws,
    )


def with_details(estimate: Estimate, fresh: Estimate) -> Estimate:
    """Return `estimate` with what only its `fresh` part knows, scaled to its probability."""
    scale, errors = estimate.probability / fresh.probability, fresh.mesh_error
    if errors is not None:
        errors = replace(
            errors,
            probabilities=tuple(scale * p for p in errors.probabilities),
            standard_errors=tuple(scale * error for error in errors.standard_errors),
        )
    return replace(estimate, warnings=fresh.warnings, mesh_error=errors)


def _reweighted_cov(estimate: Estimate, old: Floats, new: Floats) -> float:
    """Return the cov of ``probability * mean factor``, from terms that each sum to 1."""
    shift, variance = new - old, estimate.cov**2
    if estimate.draws is None:
        # Correlated points are worth no more independent ones than the run's own cov says.
        return math.sqrt(variance + (shift @ shift) * max(1.0, variance / (old @ old)))
    # With all draws kept this is their plain variance; a long run keeps only a share of them.
    kept_variance = old @ old - 1 / estimate.draws.n
    share = min(variance / kept_variance, 1.0) if kept_variance > 0 else 0.0
    return math.sqrt(max(variance + shift @ shift + 2 * share * (old @ shift), 0.0))


def _reweighted_interval(estimate: Estimate, probability: float, cov: float) -> tuple[float, float]:
    """Carry the interval over as factors, and widen it by what the weights add."""
    with np.errstate(divide="ignore"):
        arms = np.abs(np.log(np.array(estimate.interval) / estimate.probability))
    if cov >= estimate.cov:
        # A variance that few points make is itself uncertain.
        critical = critical_value(2 + 0.1 / max(cov, 1e-3) ** 2)
        arms = np.hypot(arms, critical * math.sqrt(cov**2 - estimate.cov**2))
    else:
        arms *= cov / estimate.cov
    return probability * math.exp(-arms[0]), probability * math.exp(arms[1])
