"""All that the search has seen on one level, as a single weighted sample."""

import math

import numpy as np

from reliability_fem.arrays import Bools, Floats
from reliability_fem.estimators.base import Level
from reliability_fem.estimators.budget import RunContext, clip_to_box
from reliability_fem.probability.mixtures.gaussian import LowRankMixture
from reliability_fem.probability.weights import effective_size, normalize


class Pool:
    """The points of all rounds with ``g <= threshold``, weighted as draws from one mixture.

    Weighting each point by every round's density (Cornuet et al. 2012) loses no solve, and a point
    where one round's density was thin does not dominate if another round covered it.

    Attributes
    ----------
    u, g, log_weights
        The weights sum to an estimate of ``P(g <= threshold)``.
    threshold
        It falls to 0 as the search goes on.
    """

    def __init__(self, context: RunContext, level: Level) -> None:
        self.context, self.level = context, level
        self.threshold = math.inf
        self.u, self.g, self.log_weights = np.empty((0, level.dim)), np.empty(0), np.empty(0)
        self._rounds: list[tuple[LowRankMixture, int]] = []
        self._units: Floats | None = None

    @property
    def probability(self) -> float:
        """The estimate of ``P(g <= threshold)``."""
        return min(float(np.exp(self.log_weights).sum()), 1.0)

    @property
    def effective_size(self) -> float:
        """The number of equally weighted points that the pool is worth."""
        return effective_size(normalize(self.log_weights)) if len(self.g) else 0.0

    def explore(self, density: LowRankMixture, n: int, probability: float) -> None:
        """Draw and solve a round; `probability` is the least that should be within its reach."""
        u = density.sample(n, self.level.dim, self.context.rng)
        outputs = self.context.outputs(self.level, clip_to_box(u, probability))
        if self._units is None:
            self._units = _units(outputs) if self.level.system else np.ones(1)
        self.add(density, u, self.level.reduce(outputs / self._units))

    def add(self, density: LowRankMixture, u: Floats, g: Floats) -> None:
        """Take in a solved round of draws from `density`."""
        old = np.logaddexp(-self.log_weights, math.log(len(u)) + density.log_ratio(self.u))
        self._rounds.append((density, len(u)))
        kept = g <= self.threshold
        u, g = u[kept], g[kept]
        new = np.logaddexp.reduce([math.log(n) + q.log_ratio(u) for q, n in self._rounds])
        self.u, self.g = np.vstack([self.u, u]), np.concatenate([self.g, g])
        self.log_weights = -np.concatenate([old, new])

    def lower_threshold(self, n_kept: int) -> bool:
        """Keep about the `n_kept` lowest points, or all failing ones; False if ties forbid it."""
        if self.threshold == 0:
            return True
        ordered = np.sort(self.g)
        threshold = ordered[min(n_kept, len(ordered) // 2 + 1) - 1]
        if threshold > 0 and threshold == ordered[-1]:
            if threshold == ordered[0]:
                return False
            threshold = ordered[ordered < threshold][-1]
        self.threshold = max(float(threshold), 0.0)
        self._keep(self.g <= self.threshold)
        return True

    def keep_failures(self) -> bool:
        """Set the threshold to 0 if any point has failed, and say whether one has."""
        found = bool((self.g <= 0).any())
        if found:
            self.threshold = 0.0
            self._keep(self.g <= 0)
        return found

    def _keep(self, rows: Bools) -> None:
        self.u, self.g, self.log_weights = self.u[rows], self.g[rows], self.log_weights[rows]


def _units(outputs: Floats) -> Floats:
    """Return each limit state's spread, so that one in small units does not hide the others."""
    units = np.ones(outputs.shape[1])
    for j, column in enumerate(outputs.T):
        finite = column[np.isfinite(column)]
        if len(finite):
            low, high = np.quantile(finite, [0.02, 0.5])
            size = np.abs([low, high]).max()
            units[j] = high - low if high - low > 1e-9 * size else size or 1.0
    return units
