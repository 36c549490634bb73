"""The estimate from batches of terms, and an interval that holds with few of them.

Later batches know more, and weigh as the square root of the terms before them (Owen and Zhou 2019,
The square root rule for adaptive importance sampling). The weights depend on no term's value, so
the mean is unbiased.

The terms are skewed, and a small sample often lacks the large ones. So the variance counts two
that were not seen: one like the furthest from the mean so far, and one as far off as the mean is
from 0. However alike n terms are, their coefficient of variation is then at least about 1 / n.
"""

import math
from dataclasses import dataclass

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.probability.intervals import log_interval
from reliability_fem.result.records import FailureSamples

_MAX_KEPT_NUMBERS = 2**23  # failure samples times inputs: 64 MiB
_MAX_COV = 0.35  # beyond it a few terms make up the mean, and bound nothing
_HEAD_START = 8  # the terms that the search for the directions is worth


@dataclass(frozen=True, eq=False)
class Batch:
    """A batch's `terms`; its failing draws `u`, with `g` and `weights`; its irregular lines."""

    terms: Floats
    u: Floats
    g: Floats
    weights: Floats
    n_irregular: int


class Mean:
    """The weighted mean of the batches so far.

    Attributes
    ----------
    n, n_irregular
        The terms, and those whose line on the finest level showed signs of a second root.
    """

    def __init__(self) -> None:
        self._terms, self._weights = np.empty(0), np.empty(0)
        self._kept: list[tuple[Batch, float]] = []
        self.n = self.n_irregular = 0
        self.probability, self.cov, self.interval = 0.0, math.inf, (0.0, 1.0)

    def add(self, batch: Batch) -> None:
        """Take in a batch, and bring the estimate up to date."""
        weight = math.sqrt(self.n + _HEAD_START)
        if self.n * batch.u.shape[1] < _MAX_KEPT_NUMBERS:
            self._kept.append((batch, weight))
        self._terms = np.append(self._terms, batch.terms)
        self._weights = np.append(self._weights, np.full(len(batch.terms), weight))
        self.n, self.n_irregular = len(self._terms), self.n_irregular + batch.n_irregular
        weights = self._weights / self._weights.sum()
        mean = float(weights @ self._terms)
        self.probability, self.cov, self.interval = 0.0, math.inf, (0.0, 1.0)
        if mean > 0 and any(len(kept.g) for kept, _ in self._kept):
            squares = (weights * (self._terms / mean - 1)) ** 2
            variance = float(squares.sum() + squares.max() + weights @ weights / self.n)
            # Satterthwaite's rule; a normal's fourth moment is three times its squared variance.
            dof = min(3 * variance**2 / max(float(squares @ squares), 1e-300), self.n - 1)
            self.probability, self.cov = min(mean, 1.0), math.sqrt(variance)
            if self.cov <= _MAX_COV:
                self.interval = log_interval(self.probability, self.cov, dof)

    def failure_samples(self) -> FailureSamples:
        """Return the failing draws, as a sample of the inputs given failure."""
        weights = np.concatenate([weight * batch.weights for batch, weight in self._kept])
        u = np.vstack([batch.u for batch, _ in self._kept])
        g = np.concatenate([batch.g for batch, _ in self._kept])
        return FailureSamples(u, g, weights / (weights.sum() or 1.0))
