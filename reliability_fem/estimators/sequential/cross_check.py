"""A cheap second opinion on a run of Markov chains, which may have missed a failure mode.

Chains follow g downhill. A mode whose g stays high until just before failure, such as the limit
state with the larger units in a series system, attracts none of them, and nothing in the run shows
that it is there. *Scouts*, draws with inflated inputs, fall into every mode that is as near as the
known ones. Rays through them lead to the failure surface, and importance sampling around those
points gives an independent estimate. That estimate may miss much, but it is unbiased and so is
seldom far too high: only a higher one counts against the chains.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri

from reliability_fem.arrays import Floats
from reliability_fem.estimators.base import Level
from reliability_fem.probability.intervals import log_interval
from reliability_fem.result.estimate import Estimate

_N_SCOUTS = 100
_N_RAYS = 12
_N_BISECTIONS = 4
_N_DRAWS = 150
# A mode as likely as the estimate looks this near to the scouts, so a tenth of them fall into it.
_SCOUT_INDEX = 1.3
# A mode below this share of the estimate is not looked for.
_SMALLEST_SHARE = 0.2
# Plain draws, with which every run starts, find a mode that is this likely.
_COMMON = 0.02
_MIN_STRAYS = 3
_MAX_GRADIENT_INPUTS = 1000
_DIFFERENCE_STEP = 0.05
_MAX_COV = 0.5


def cross_checked(estimate: Estimate, level: Level, rng: np.random.Generator) -> Estimate:
    """Return `estimate`, with a warning and a wider interval if the second opinion is higher."""
    if not 0 < estimate.probability < _COMMON or estimate.failure_samples is None:
        return estimate
    known = estimate.failure_samples.weights @ estimate.failure_samples.x
    centres = _find_surface(level, estimate.probability, known, rng)
    if len(centres) == 0:
        return estimate
    probability, cov = _sample_around(level, centres, rng)
    if cov > _MAX_COV:
        return estimate
    lower, upper = log_interval(probability, cov)
    if lower <= estimate.interval[1]:
        return estimate
    warning = (
        f"An independent check gave about {probability:.1e}, which is higher: the Markov chains "
        "have probably missed a failure mode, or a part of one. The interval spans both results. "
        "Use AdaptiveIS, which searches for such modes."
    )
    return replace(
        estimate,
        interval=(estimate.interval[0], upper),
        # The two also fall just apart by chance, in a few runs of a thousand.
        status="not_converged" if lower > 3 * estimate.interval[1] else estimate.status,
        warnings=(warning, *estimate.warnings),
    )


def _find_surface(
    level: Level, probability: float, known: Floats, rng: np.random.Generator
) -> Floats:
    """Return points of the failure surface near enough to matter; `known` is the mean failure."""
    # No input goes further out than a mode that matters could lie, since that may break the model.
    reach = float(-ndtri(_SMALLEST_SHARE * probability))
    scale = float(-ndtri(probability)) / _SCOUT_INDEX
    scouts = np.clip(scale * rng.standard_normal((_N_SCOUTS, level.dim)), -reach, reach)
    scouts = scouts[level(scouts) <= 0]
    if len(scouts) == 0:
        return scouts
    ends = scouts[np.argsort(np.linalg.norm(scouts, axis=1), kind="stable")[:_N_RAYS]]
    # With many inputs a scout's own direction is mostly noise, but g's gradient there is not.
    strays = scouts[scouts @ known < 0.5 * known @ known]
    if len(strays) >= _MIN_STRAYS and level.dim <= _MAX_GRADIENT_INPUTS:
        ends = np.vstack([ends, reach * _downhill(level, strays[np.argmin(strays @ known)])])
    ends *= np.minimum(1, reach / np.linalg.norm(ends, axis=1, keepdims=True))
    return _bisect(level, ends[level(ends) <= 0])


def _downhill(level: Level, u: Floats) -> Floats:
    """Return the direction in which g falls at `u`, as one row; none if g is flat or infinite."""
    g = level(np.vstack([u, u + _DIFFERENCE_STEP * np.eye(len(u))]))
    if not np.isfinite(g).all() or np.ptp(g) == 0:
        return np.empty((0, len(u)))
    fall = (g[0] - g[1:]) / np.ptp(g)
    return fall[None] / np.linalg.norm(fall)


def _bisect(level: Level, failing: Floats) -> Floats:
    """Return points where the rays from the origin to the `failing` rows enter failure."""
    if len(failing) == 0:
        return failing
    fraction, step = np.ones((len(failing), 1)), 0.25
    for _ in range(_N_BISECTIONS):
        fraction[level((fraction - step) * failing) <= 0] -= step
        step /= 2
    return fraction * failing


def _sample_around(level: Level, centres: Floats, rng: np.random.Generator) -> tuple[float, float]:
    """Return the probability and its coefficient of variation, from unit Gaussians at `centres`."""
    distances = np.linalg.norm(centres, axis=1)
    shares = np.sqrt(ndtr(-distances))
    shares /= shares.sum()
    u = centres[rng.choice(len(centres), _N_DRAWS, p=shares)]
    u += rng.standard_normal(u.shape)
    log_ratios = logsumexp(u @ centres.T - distances**2 / 2, b=shares, axis=1)
    terms = np.where(level(u) <= 0, np.exp(-log_ratios), 0.0)
    mean = float(terms.mean())
    return mean, float(np.std(terms / mean)) / math.sqrt(_N_DRAWS) if mean else math.inf
