"""Importance weights: their mean, how even they are, and resampling by them.

Weights are ``(n,)`` arrays that need not sum to 1. They are computed as logarithms, where a zero
weight is ``-inf``, since those of a rare event underflow. `log_mean`, `normalize` and
`cov_from_logs` take such `log_weights`. `effective_size` and `resample` take plain `weights`, as
`normalize` returns them. The two measures of evenness are tied by ``size = n / (1 + cov^2)``.

Chopin and Papaspiliopoulos, "An Introduction to Sequential Monte Carlo" (2020), chapters 8 and 9.
"""

import math

import numpy as np

from reliability_fem.arrays import Floats, Ints


def log_mean(log_weights: Floats) -> float:
    """Return the logarithm of the mean weight.

    With m the largest of the ``(n,)`` `log_weights`, that is ``m + log(mean(exp(log_weights -
    m)))``, which neither overflows nor underflows. It is ``-inf`` if all weights are zero.
    """
    top = float(np.max(log_weights))
    if top == -math.inf:
        return top
    return top + math.log(np.mean(np.exp(log_weights - top)))


def normalize(log_weights: Floats) -> Floats:
    """Return weights that sum to 1. At least one must be above zero.

    They are ``w_i / sum(w)``, for ``w = exp(log_weights)``. A constant added to all logarithms
    cancels, so densities need be known only up to a factor.

    Returns
    -------
    Floats
        ``(n,)`` plain weights: ``normalize(log_weights) @ f`` estimates the target's mean of f.
    """
    weights = np.exp(log_weights - np.max(log_weights))
    return weights / weights.sum()


def cov_from_logs(log_weights: Floats) -> float:
    """Return ``std(w) / mean(w)`` for ``w = exp(log_weights)``; inf if all are zero.

    Its square estimates the chi-squared divergence of the target from the density that was sampled.
    So it measures the length of a step between two densities, and `tempering` holds it fixed.
    """
    if np.max(log_weights) == -math.inf:
        return math.inf
    return float(np.std(normalize(log_weights)) * len(log_weights))


def effective_size(weights: Floats) -> float:
    """Return ``sum(w)^2 / sum(w^2)`` of plain weights; 0 if all are zero.

    So many equally weighted points would give a mean as precise (Kish, "Survey Sampling", 1965).
    """
    top = np.max(weights, initial=0.0)
    if top == 0:
        return 0.0
    scaled = weights / top
    return float(scaled.sum() ** 2 / (scaled @ scaled))


def resample(weights: Floats, n: int, rng: np.random.Generator) -> Ints:
    """Return `n` rising indices by systematic resampling with plain weights.

    Index i appears within one of ``n * weights[i] / sum(weights)`` times, and so often on average.

    One uniform number U places all the points ``(k + U) / n`` on the cumulative weights, so this
    adds less noise than `n` independent draws usually do (Kitagawa, J. Comput. Graph. Stat. 5,
    1996).

    Returns
    -------
    Ints
        ``(n,)`` rows, which are an evenly weighted sample. A row of weight zero is never among
        them.
    """
    cumulative = np.cumsum(weights)
    points = (np.arange(n) + rng.random()) * (cumulative[-1] / n)
    # Rounding can carry the last point past the end, where the weights may be zero.
    return np.minimum(np.searchsorted(cumulative, points, "right"), np.flatnonzero(weights)[-1])
