"""Each limit state's share of a system's failures, with an interval.

A component's probability is the system's times the weighted share of the failure samples in which
it fails. The share gets Korn and Graubard's interval: Clopper and Pearson's for the number of
independent failures that would give the same variance. So a component that was seen once, with a
heavy weight, counts as one failure, and one that was never seen is bounded and not called zero.

Korn and Graubard (1998), Confidence intervals for proportions with small expected number of
positive counts estimated from survey data, Survey Methodology 24.
"""

import math

import numpy as np
from scipy.special import betaincinv

from reliability_fem.arrays import Bools, Floats
from reliability_fem.probability.intervals import TAIL
from reliability_fem.result.estimate import Estimate

_MAX_UNKNOWN_SHARE = 0.8
# Failures are worth no more independent ones than 1 / cov^2. Markov chains seldom cross between
# modes, so theirs are worth less: without this, SIS's bound on a lost mode held in 77 % of runs.
_CHAIN_PENALTY = 3.0

# A probability, and the two ends of its 95 % interval.
Bounded = tuple[float, float, float]


def from_failures(estimate: Estimate, weights: Floats, failing: Bools) -> list[Bounded]:
    """Return each component's probability and interval; nothing if the samples do not tell.

    A share s with the variance v is worth ``s (1 - s) / v`` independent points, but no more than
    the sample's effective size, or than the system's own coefficient of variation allows.

    Parameters
    ----------
    estimate
        The system's.
    weights, failing
        As in `FailureSamples`. Points whose components are not known count towards every upper
        end, and towards no lower one.

    Returns
    -------
    list
        For each of the m columns of `failing`: the probability, and the two ends of its interval.
    """
    probability, (lower, upper) = estimate.probability, estimate.interval
    known = failing.any(axis=1)
    unknown = float(weights[~known].sum())
    if not (probability > 0 and known.any() and unknown < _MAX_UNKNOWN_SHARE):
        return []
    weights = weights[known] / weights[known].sum()
    variance = max(estimate.cov, 1e-9) ** 2 * (_CHAIN_PENALTY if estimate.draws is None else 1)
    most = min(1 / (weights @ weights), 1 / variance) or 1.0
    # What the interval allows above beyond its arm below is for failures that the run may not
    # have seen, and those may belong to any component.
    unseen = max(upper - probability**2 / lower, 0.0) if lower > 0 else upper - probability
    below = math.log(probability / lower) if lower > 0 else math.inf
    above = math.log((upper - unseen) / probability)
    found = []
    for column in failing[known].T:
        share = min(float(weights @ column), 1.0)
        low, high = _share_interval(share, float(weights**2 @ (column - share) ** 2), most)
        # The errors of the share and of the system's probability add in quadrature, as factors.
        if share > 0 and low > 0:
            low = share * math.exp(-math.hypot(math.log(share / low), below))
            high = share * math.exp(math.hypot(math.log(high / share), above))
        low, high = (1 - unknown) * low, (1 - unknown) * high + unknown * math.exp(above)
        high = min(high * probability + unseen, upper)
        found.append((share * probability, low * probability, high))
    return found


def _share_interval(share: float, variance: float, most: float) -> tuple[float, float]:
    """Return the interval of a weighted share, which is worth at `most` so many equal points."""
    n = min(share * (1 - share) / variance, most) if 0 < share < 1 and variance > 0 else most
    low = betaincinv(n * share, n * (1 - share) + 1, TAIL) if share > 0 else 0.0
    high = betaincinv(n * share + 1, n * (1 - share), 1 - TAIL) if share < 1 else 1.0
    return float(np.nan_to_num(low)), float(high)
