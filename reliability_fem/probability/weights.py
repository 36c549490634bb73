"""Importance weights, kept as logarithms, and resampling by them. A zero weight is ``-inf``."""

import math

import numpy as np

from reliability_fem.arrays import Floats, Ints


def log_mean(log_weights: Floats) -> float:
    """Return the logarithm of the mean weight."""
    top = float(np.max(log_weights))
    if top == -math.inf:
        return top
    return top + math.log(np.mean(np.exp(log_weights - top)))


def normalize(log_weights: Floats) -> Floats:
    """Return weights that sum to 1. At least one must be above zero."""
    weights = np.exp(log_weights - np.max(log_weights))
    return weights / weights.sum()


def weight_cov(log_weights: Floats) -> float:
    """Return the weights' coefficient of variation; inf if all are zero."""
    if np.max(log_weights) == -math.inf:
        return math.inf
    return float(np.std(normalize(log_weights)) * len(log_weights))


def effective_size(weights: Floats) -> float:
    """Return Kish's effective sample size of plain (not logarithmic) weights; 0 if all are zero."""
    top = np.max(weights, initial=0.0)
    if top == 0:
        return 0.0
    scaled = weights / top
    return float(scaled.sum() ** 2 / (scaled @ scaled))


def resample(weights: Floats, n: int, rng: np.random.Generator) -> Ints:
    """Return `n` rising indices by systematic resampling with plain weights.

    Index i appears within one of ``n * weights[i] / sum(weights)`` times, and so often on average.
    """
    cumulative = np.cumsum(weights)
    points = (np.arange(n) + rng.random()) * (cumulative[-1] / n)
    # Rounding can carry the last point past the end, where the weights may be zero.
    return np.minimum(np.searchsorted(cumulative, points, "right"), np.flatnonzero(weights)[-1])
