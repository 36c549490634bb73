"""The estimate from batches of terms, and an interval that holds with few of them.

Later batches know more, and weigh as the square root of the terms before them (Owen and Zhou 2019,
The square root rule for adaptive importance sampling). A group of more lines weighs more, too.
No term's weight depends on its own value.

The terms are skewed, and a small sample often lacks the large ones. So the variance counts two
that were not seen: one like the furthest from the mean so far, and one as far off as the mean is
from 0. However alike n terms are, their coefficient of variation is then at least about 1 / n.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.estimators.adaptive_is.tuning import TUNING
from reliability_fem.probability.intervals import log_interval
from reliability_fem.result.records import Draws, FailureSamples, MeshError

_MAX_KEPT_NUMBERS = 2**22  # points times inputs: 32 MiB
_MAX_COV = 0.35  # beyond it a few terms make up the mean, and bound nothing
_HEAD_START = 8  # the terms that the search for the directions is worth


@dataclass(frozen=True, kw_only=True, eq=False)
class Batch:
    """Groups of lines.

    Attributes
    ----------
    terms, cost
        Each group's term, and what one solve on each of a group's lines costs.
    u, g, weights, n_irregular
        The failing draws on the finest level, and its lines that showed signs of a second root.
    points, masses, n_lines
        The terms spread over points of the groups' lines. A correction's mass may be negative.
    pairs
        ``(steps, 2, groups)``: the probability before and after each step between two levels,
        on the same lines.
    """

    terms: Floats
    cost: float
    u: Floats
    g: Floats
    weights: Floats
    n_irregular: int
    points: Floats
    masses: Floats
    n_lines: int
    pairs: Floats


class Mean:
    """The weighted mean of the batches so far.

    Attributes
    ----------
    n, n_irregular
        The terms, and those whose line on the finest level showed signs of a second root.
    cost
        That of one solve on each of their lines.
    """

    def __init__(self) -> None:
        self._terms, self._weights = np.empty(0), np.empty(0)
        self._kept: list[tuple[Batch, float]] = []
        self.n = self.n_irregular = self._n_numbers = 0
        self.cost = 0.0
        self.probability, self.cov, self.interval = 0.0, math.inf, (0.0, 1.0)

    @property
    def room(self) -> int:
        """For how many more numbers there is room among the points that are kept."""
        return _MAX_KEPT_NUMBERS - self._n_numbers

    def add(self, batch: Batch, n_before: int) -> None:
        """Take in a batch that was drawn with what `n_before` terms had taught."""
        weight = math.sqrt(n_before + _HEAD_START) * batch.cost
        if self.room > 0 and len(batch.points):
            self._kept.append((batch, weight))
            self._n_numbers += batch.points.size
        self.cost += len(batch.terms) * batch.cost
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
            # Most samples show too little of a heavy tail, as they do in importance sampling.
            excess = max(variance - TUNING.light_tail_variance / self.n, 0.0)
            variance += TUNING.heavy_tail_margin * excess
            self.probability, self.cov = min(mean, 1.0), math.sqrt(variance)
            if self.cov <= _MAX_COV:
                self.interval = log_interval(self.probability, self.cov, dof)

    def failure_samples(self) -> FailureSamples:
        """Return the failing draws, as a sample of the inputs given failure."""
        weights = np.concatenate([weight * batch.weights for batch, weight in self._kept])
        u = np.vstack([batch.u for batch, _ in self._kept])
        g = np.concatenate([batch.g for batch, _ in self._kept])
        return FailureSamples(u, g, weights / (weights.sum() or 1.0))

    def draws(self) -> Draws | None:
        """Return the estimate as a sum over points, which other inputs can reweight."""
        masses = np.concatenate([weight * batch.masses for batch, weight in self._kept])
        n, u = sum(b.n_lines for b, _ in self._kept), np.vstack([b.points for b, _ in self._kept])
        n = max(n, len(u))
        return (
            Draws(u, masses * (n * self.probability / masses.sum()), n)
            if masses.sum() > 0
            else None
        )

    def mesh_error(self, solved: Sequence[int], n_levels: int) -> MeshError:
        """Return the probability on each level that was `solved`, by steps from the finest."""
        pairs = np.concatenate([weight * batch.pairs for batch, weight in self._kept], axis=2)
        with np.errstate(all="ignore"):
            sums = pairs.sum(axis=2, keepdims=True)
            ratios = np.cumprod((sums[:, 0, 0] / sums[:, 1, 0])[::-1])[::-1]
            influences = np.cumsum(np.diff(pairs / sums, axis=1)[::-1, 0], axis=0)[::-1]
        covs = np.hypot(np.append(np.linalg.norm(influences, axis=1), 0.0), self.cov)
        values = np.minimum(self.probability * np.append(ratios, 1.0), 1.0)
        values[:-1][~(covs[:-1] <= _MAX_COV)] = np.nan
        probabilities, errors = np.full((2, n_levels), np.nan)
        probabilities[solved], errors[solved] = values, values * covs
        return MeshError(
            probabilities=tuple(probabilities.tolist()),
            standard_errors=tuple(errors.tolist()),
            order=None,
            relative_error=None,
        )
