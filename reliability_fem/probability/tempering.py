"""How far a sequence of densities may step while its importance weights stay even.

Equation numbers are those of Wagner, Latz, Papaioannou and Ullmann, "Multilevel sequential
importance sampling for rare event estimation", SIAM J. Sci. Comput. 42 (2020).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import log_ndtr

from reliability_fem.arrays import Floats
from reliability_fem.probability.weights import cov_from_logs

# A width this many times above every |g| leaves Phi(-g / width) flat; as far below, it is a step.
_WIDTH_RANGE = 1e3
_MIN_STEP = 1e-300
_N_BISECTIONS = 8
# The ratio of the two tails' lengths; that of a log-normal variable with a 25 % scatter.
_MIN_SKEW = 1.5
# Equally spaced quantiles of a standard normal variable: -2.33, -1.16 and 0.
_TAIL_PROBABILITIES = (0.01, 0.123, 0.5)
# The outer space over the inner one. A normal sample of 1000 gives 1 +- 0.13.
_MIN_TAIL_RATIO = 1.4


def log_smooth_indicator(g: Floats, width: float) -> Floats:
    """Return ``log Phi(-g / width)``; an infinite width stands for the prior, and gives zeros.

    As the width falls to 0 this tends to the logarithm of ``1[g <= 0]``. Before that, a safe point
    keeps some weight, and more the nearer it is to failure. The result has the shape of `g`,
    ``(n,)``.
    """
    if math.isinf(width):
        return np.zeros(len(g))
    with np.errstate(over="ignore"):
        return log_ndtr(-g / width)


@dataclass(frozen=True)
class LogTransform:
    """A rising map of g that keeps its sign and shortens a long tail towards failure.

    With such a tail, as in ``g = capacity - load`` with a log-normal or Student's t load, the
    smoothed densities have a second peak near failure that no particle sees until it holds all the
    mass, and the estimate comes out far too low. Below the `median` the map is
    ``log((median + scale) / (median + scale - g))``, and above it goes on as a straight line. An
    infinite `scale` stands for the identity.
    """

    median: float = 0.0
    scale: float = math.inf

    @classmethod
    def for_skew(cls, g: Floats) -> Self:
        """Return the map that makes a sample normal if it is shifted log-normal; else none."""
        low, median, high = map(float, np.quantile(g, [0.05, 0.5, 0.95], method="nearest"))
        if not (median > 0 and 0 < _MIN_SKEW * (high - median) < median - low < math.inf):
            return cls()
        return cls(median, (high - median) / (1 - (high - median) / (median - low)))

    def for_tail(self, g: Floats) -> Self:
        """Return a stronger map if this one leaves the sample's lower tail long; else this one.

        The new scale is the width of the sample's bulk, which turns a power law into an exponential
        tail. Once particles fail, there is no unseen peak left to guard against.
        """
        quantiles = np.quantile(g, _TAIL_PROBABILITIES, method="nearest")
        if not 0 < quantiles[0] < quantiles[1] < quantiles[2] < math.inf:
            return self
        (outer, inner), scale = np.diff(self(quantiles)), float(quantiles[2] - quantiles[1])
        if outer <= _MIN_TAIL_RATIO * inner or scale >= self.scale:
            return self
        return type(self)(float(quantiles[2]), scale)

    def __call__(self, g: Floats) -> Floats:
        """Map each value."""
        median, scale = self.median, self.scale
        if math.isinf(scale):
            return g
        # In forms that keep the sign of a tiny g.
        safe, failed = np.clip(g, 0, median), np.minimum(g, 0)
        tail = np.log1p(safe / (median - safe + scale)) - np.log1p(-failed / (median + scale))
        return tail + np.maximum(g - median, 0) / scale


def matching_width(g: Floats, log_factors: Floats) -> float:
    """Return the width at which ``Phi(-g / width)`` is most nearly in proportion to the factors.

    When g is transformed in mid-run, the old width means nothing on the new scale. This finds the
    one to go on from, among 60 within a factor of 30 of the median of `g`. Both arrays are
    ``(n,)``.
    """
    widths = float(np.median(g)) * np.geomspace(1 / 30, 30, 60)
    return float(min(widths, key=lambda w: cov_from_logs(log_smooth_indicator(g, w) - log_factors)))


def next_width(g: Floats, width: float, target_cov: float) -> float:
    """Return the width below `width` at which the weights vary by `target_cov` (Eq. 2.9).

    The points are a sample of the density at `width`. Those with ``g = inf`` have no weight at any
    width, and are left out. If no width makes the weights vary so much, as when all g are equal,
    the result is so small that Phi is a step at every point.

    The weights of a step to the width s are ``Phi(-g / s) / Phi(-g / width)``. They are known for
    any s without a solve, so s is found by bisection.
    """
    base = -log_smooth_indicator(g, width)
    alive = (g < math.inf) & np.isfinite(base)
    g, base = g[alive], base[alive]
    sizes = np.abs(g[np.isfinite(g) & (g != 0)])
    if len(sizes) == 0:
        return min(width, 1.0)
    upper = min(width, float(sizes.max()) * _WIDTH_RANGE, np.finfo(float).max)
    lower = min(upper, max(float(sizes.min()) / _WIDTH_RANGE, np.finfo(float).tiny))
    return _bisect(
        lambda w: cov_from_logs(base + log_smooth_indicator(g, w)) > target_cov, upper, lower
    )


def next_exponent(log_ratio: Floats, exponent: float, target_cov: float) -> float:
    """Return the exponent in ``(exponent, 1]`` at which the weights vary by `target_cov` (Eq. 3.5).

    The weights are ``exp((new - exponent) * log_ratio)``: `log_ratio` is a log-likelihood, or the
    difference between two levels' log-factors. Points where it is ``-inf`` are left out.

    Returns
    -------
    float
        Exactly 1 if the rest of the way can be taken in one step.
    """
    finite = log_ratio[np.isfinite(log_ratio)]
    if len(finite) == 0 or cov_from_logs((1 - exponent) * finite) <= target_cov:
        return 1.0
    step = _bisect(lambda s: cov_from_logs(s * finite) <= target_cov, 1 - exponent, _MIN_STEP)
    return min(1.0, exponent + step)


def _bisect(passed: Callable[[float], bool], upper: float, lower: float) -> float:
    """Return the largest value from `upper` down to `lower` that has `passed`; else `lower`.

    The search halves, then bisects in the logarithm, so the scale does not matter. It only
    compares, so rounding noise in the values leaves the result as it is.
    """
    high = low = upper
    while not passed(low):
        if low <= lower:
            return lower
        high, low = low, low / 2
    for _ in range(_N_BISECTIONS):
        middle = low * math.sqrt(high / low)
        low, high = (middle, high) if passed(middle) else (low, middle)
    return low
