"""The running mean of independent draws, and the estimate that they make."""

import math

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.estimators.adaptive_is.multilevel import Batch
from reliability_fem.estimators.postprocess.mesh_error import mesh_error, mesh_warnings
from reliability_fem.probability.intervals import binomial_interval, log_interval
from reliability_fem.result.estimate import Estimate
from reliability_fem.result.records import Draws, FailureSamples

_KEPT_NUMBERS = 2**23
_LEAST_EFFECTIVE_SIZE = 60
_MOST_VARIANCE_FROM_ONE = 0.2
_EVEN = 4.0  # a relative variance that weights reach without a heavy tail
_UNSEEN_TAIL = 0.5  # of the variance above that


class Tally:
    """Sums over all batches of one plan. Only the first are kept whole, so memory is bounded."""

    def __init__(self, unit: float) -> None:
        self.n = 0
        self._unit = unit  # terms are summed in this unit, so that their squares do not underflow
        self._sum = self._squares = self._largest = 0.0
        self._binary = True
        self._component_sums = np.zeros(1)
        self._failing_sum = 0.0
        self._batches: list[Batch] = []

    def add(self, batch: Batch) -> None:
        """Count a batch."""
        for block in batch.blocks():
            self._add(block)

    def _add(self, batch: Batch) -> None:
        if self.n * batch.u.shape[1] < _KEPT_NUMBERS:
            self._batches.append(batch)
        y = batch.y / self._unit
        self.n += len(y)
        self._sum += float(y.sum())
        self._squares += float(y @ y)
        self._largest = max(self._largest, float(np.abs(y).max()))
        self._binary &= bool(((batch.y == 0) | (batch.y == 1)).all())
        weights = batch.weights / batch.reach[:, -1]
        self._component_sums = self._component_sums + weights @ batch.failing
        self._failing_sum += float(weights @ batch.failing.any(axis=1))

    @property
    def probability(self) -> float:
        """The mean term, cut to [0, 1]."""
        return min(max(self._unit * self._sum / max(self.n, 1), 0.0), 1.0)

    @property
    def relative_variance(self) -> float:
        """A single term's variance in the sample, over the squared mean."""
        return max(self.n * self._squares / self._sum**2 - 1, 0.0) if self._sum > 0 else math.inf

    @property
    def cov(self) -> float:
        """The mean's coefficient of variation."""
        return math.sqrt(self._cautious_variance / max(self.n - 1, 1))

    @property
    def _cautious_variance(self) -> float:
        """A large variance comes from rare heavy terms, and most samples show too few of those."""
        variance = self.relative_variance
        return variance if self._binary else variance + _UNSEEN_TAIL * max(variance - _EVEN, 0.0)

    def is_steady(self, target_cov: float) -> bool:
        """Return whether the mean rests on so many draws that its variance can be believed.

        No draw may carry more than a fifth of the variance, or of what the target allows.
        """
        if self.n / (1 + self.relative_variance) < _LEAST_EFFECTIVE_SIZE:
            return False
        allowed = max(self._squares, (target_cov * self._sum) ** 2)
        return self._largest**2 <= _MOST_VARIANCE_FROM_ONE * allowed

    def n_needed(self, target_cov: float) -> float:
        """Return how many draws in all would meet the target, if the variance stays as it is."""
        least = _LEAST_EFFECTIVE_SIZE * (1 + self.relative_variance)
        return max(self._cautious_variance / target_cov**2, least)

    def draws(self) -> Draws:
        """Return the kept draws whose term is not zero, scaled to the mean of all."""
        u = np.vstack([batch.u[batch.y != 0] for batch in self._batches])
        y = self._joined("y")
        scale = self.probability / y.mean() if len(y) < self.n and y.mean() > 0 else 1.0
        return Draws(u, scale * y[y != 0], len(y))

    def estimate(self, status: str, system: str | None) -> Estimate:
        """Return the estimate, with all that the draws tell beside it."""
        probability, draws = self.probability, self.draws()
        weights, g, reach = map(self._joined, ("weights", "g", "reach"))
        errors, warnings = None, []
        if g.shape[1] > 1 and probability > 0:
            errors = mesh_error(weights, g, reach, probability, self.cov)
            warnings = mesh_warnings(errors, self.cov)
        shares = self._component_sums / self._failing_sum if self._failing_sum else np.empty(0)
        return Estimate(
            probability=probability,
            cov=self.cov,
            interval=self._interval(),
            status=status,
            warnings=tuple(warnings),
            failure_samples=self._failure_samples(weights / reach[:, -1], g[:, -1]),
            draws=draws,
            mesh_error=errors,
            component_probabilities=tuple((probability * shares).tolist()) if system else (),
        )

    def _interval(self) -> tuple[float, float]:
        if self._binary and self._sum > 0:
            return binomial_interval(round(self._unit * self._sum), self.n)
        return mean_interval(self.probability, self.cov)

    def _joined(self, name: str) -> Floats:
        return np.concatenate([getattr(batch, name) for batch in self._batches])

    def _failure_samples(self, weights: Floats, g: Floats) -> FailureSamples:
        u = np.vstack([batch.u[batch.g[:, -1] <= 0] for batch in self._batches])
        failed = g <= 0
        return FailureSamples(u, g[failed], weights[failed] / (weights[failed].sum() or 1.0))


def mean_interval(probability: float, cov: float) -> tuple[float, float]:
    """Return the 95 % interval of a mean of skewed terms, which are worth ``1 / cov^2`` draws."""
    if not (probability > 0 and math.isfinite(cov)):
        return 0.0, 1.0
    return log_interval(probability, cov, dof=min(0.1 / max(cov, 1e-3) ** 2, 1e6) + 2)
