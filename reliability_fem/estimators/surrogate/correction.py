"""The correction of a surrogate by real solves, and the error that is left.

The probability is the surrogate's, plus the mean over fresh solves of ``weight x (fails - is
predicted to fail) / (chance of being drawn)``: the difference of two levels, and unbiased whatever
the surrogate. Its variance is least if points are drawn in proportion to their weight times the
root of their chance of a wrong sign.

A few solves that find no wrong sign do not show that there is none. So the variance is never taken
below what the surrogate's own doubt predicts, and the solves' values test that doubt.
"""

import math

import numpy as np
from scipy.special import ndtr

from reliability_fem.arrays import Floats
from reliability_fem.estimators.budget import RunContext, clip_to_box
from reliability_fem.estimators.surrogate.model import Surrogate
from reliability_fem.estimators.surrogate.pool import Pool
from reliability_fem.probability.intervals import critical_value
from reliability_fem.probability.weights import resample
from reliability_fem.result.records import Draws, FailureSamples

# Of the checks, drawn from the whole failure region: they test where the surrogate has no doubt,
# and are the run's failure samples.
_INTERIOR_SHARE = 0.25
MAX_ERROR = 6.0  # standard deviations; a larger error shows something that the surrogate lacks
_TINY = 1e-300


def checks_needed(pool: Pool, cov: float) -> float:
    """Return how many checks would give `cov`, if the surrogate judges its own doubt well."""
    if pool.probability == 0:
        return math.inf
    spread = min(float(pool.weights @ np.sqrt(pool.doubt)) / pool.probability, 1e100)
    return (spread / cov) ** 2 / (1 - _INTERIOR_SHARE)


class Correction:
    """The checks of one surrogate on one pool, which must both stay as they are meanwhile.

    Attributes
    ----------
    batches
        The points solved so far and their outputs, for the surrogate to learn from afterwards.
    """

    def __init__(self, surrogate: Surrogate, pool: Pool) -> None:
        self._surrogate, self.pool = surrogate, pool
        doubtful, failing = pool.weights * np.sqrt(pool.doubt), pool.expected_terms
        chances = sum(
            share * (part + _TINY) / (part + _TINY).sum()
            for share, part in ((1 - _INTERIOR_SHARE, doubtful), (_INTERIOR_SHARE, failing))
        )
        self._chances: Floats = np.maximum(chances, _TINY)
        self._rows, self._g, self._errors = np.empty(0, int), np.empty(0), np.empty(0)
        self._points = pool.u[:0]
        self.batches: list[tuple[Floats, Floats]] = []

    def add(self, context: RunContext, n: int) -> None:
        """Make `n` more checks, in one batch."""
        # Drawn systematically along the margin, they fall evenly on both sides of the limit state.
        order = np.argsort(self.pool.margin)
        rows = order[resample(self._chances[order], n, context.rng)]
        distinct, places = np.unique(rows, return_inverse=True)
        u = clip_to_box(self.pool.u[distinct], float(self.pool.expected_terms.sum()))
        outputs = context.outputs(self._surrogate.level, u)
        self.batches.append((u, outputs))
        self._rows, self._points = np.append(self._rows, rows), np.vstack([self._points, u[places]])
        self._g = np.append(self._g, self._surrogate.level.reduce(outputs)[places])
        self._errors = np.append(self._errors, self._surrogate.errors(u, outputs))

    @property
    def n(self) -> int:
        """The number of checks."""
        return len(self._rows)

    @property
    def has_seen_failure(self) -> bool:
        """Whether any solve has failed, a check or one that the surrogate learnt from."""
        return bool((self._g <= 0).any()) or self._surrogate.least_g <= 0

    @property
    def n_wrong(self) -> int:
        """The checks at which the surrogate had the wrong sign."""
        return int(np.count_nonzero(self._signs))

    @property
    def overconfidence(self) -> float:
        """The surrogate's root mean square error in its own standard deviations, if above 1."""
        squares = np.minimum(np.abs(self._errors[~np.isnan(self._errors)]), MAX_ERROR) ** 2
        return math.sqrt(max(squares.sum() / max(len(squares), 1), 1.0))

    @property
    def probability(self) -> float:
        """The corrected estimate; if negative, the checks' own, or else the surrogate's."""
        if not self.has_seen_failure:
            return 0.0
        corrected = self.pool.probability + float(self._sizes @ self._signs)
        alone = float(self._sizes @ (self._g <= 0))
        return min(corrected if corrected > 0 else alone or self.pool.probability, 1.0)

    @property
    def standard_error(self) -> float:
        """That of the checks, of the pool, and of the doubt that the surrogate failed to have."""
        pool = self.pool
        seen = float(self._sizes**2 @ self._signs**2)
        predicted = float((pool.weights**2 * pool.doubt / self._chances).sum()) / self.n
        unchecked = pool.weights @ (ndtr(-np.abs(pool.margin) / self.overconfidence) - pool.doubt)
        return math.sqrt(max(seen, predicted) + unchecked**2 + pool.variance)

    @property
    def cov(self) -> float:
        """The coefficient of variation."""
        return self.standard_error / self.probability if self.probability > 0 else math.inf

    @property
    def interval(self) -> tuple[float, float]:
        """The 95 % interval. Its upper arm is up to twice the lower, since the terms are skewed."""
        if not (probability := self.probability):
            return 0.0, 1.0
        arm = critical_value(self.n) * self.standard_error
        skew = min(1 + arm / probability / 2, 2.0)
        return max(probability - arm, 0.0), min(probability + skew * arm, 1.0)

    def failure_samples(self) -> FailureSamples:
        """Return the checks that failed, weighted as a sample of the inputs given failure."""
        failed = self._g <= 0
        x, first, places = np.unique(
            self._points[failed], axis=0, return_index=True, return_inverse=True
        )
        weights = np.bincount(places.ravel(), self._sizes[failed], len(x))
        return FailureSamples(x, self._g[failed][first], weights / (weights.sum() or 1.0))

    def draws(self) -> Draws | None:
        """Return the pool's terms with the corrections among them, if they sum to the estimate."""
        terms, n = self.pool.terms.copy(), len(self.pool.u)
        np.add.at(terms, self._rows, self._sizes * self._signs)
        if not (self.probability > 0 and math.isclose(terms.sum(), self.probability)):
            return None
        return Draws(self.pool.u[terms != 0], n * terms[terms != 0], n)

    @property
    def _sizes(self) -> Floats:
        """The probability that each check stands for."""
        return self.pool.weights[self._rows] / self._chances[self._rows] / self.n

    @property
    def _signs(self) -> Floats:
        """1 for a failure that the surrogate missed, -1 for one that it made up, and else 0."""
        return (self._g <= 0).astype(float) - (self.pool.margin[self._rows] <= 0)
