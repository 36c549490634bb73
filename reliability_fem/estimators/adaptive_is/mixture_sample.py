"""All rounds of a search as one weighted sample: the deterministic mixture of AMIS.

After rounds of ``n_k`` draws from densities ``q_k``, a point has the weight

    w(u) = phi(u) / sum_k n_k q_k(u),

whichever round drew it (Cornuet et al. 2012). No solve is lost, and a point where one round's
density was thin does not dominate if another round covered it.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.probability.mixtures.gaussian import LowRankMixture
from reliability_fem.probability.weights import effective_size, normalize


@dataclass(frozen=True, eq=False)
class MixtureSample:
    """The points of all rounds with ``g <= threshold``.

    Attributes
    ----------
    u, g, log_weights
        ``(n, dim)``, ``(n,)`` and ``(n,)``. The weights sum to an estimate of
        ``P(g <= threshold)``.
    threshold
        It falls as the search goes on, and is 0 once the sample holds failures alone.
    rounds
        Each round's density and number of draws.
    """

    u: Floats
    g: Floats
    log_weights: Floats
    threshold: float = math.inf
    rounds: tuple[tuple[LowRankMixture, int], ...] = ()

    @property
    def probability(self) -> float:
        """The estimate of ``P(g <= threshold)``."""
        return min(float(np.exp(self.log_weights).sum()), 1.0)

    @property
    def ess(self) -> float:
        """The effective sample size."""
        return effective_size(normalize(self.log_weights)) if len(self.g) else 0.0

    def with_round(self, density: LowRankMixture, u: Floats, g: Floats) -> Self:
        """Return the sample with a solved round of draws from `density`, and all weights anew.

        The old points' denominators gain the term ``n q(u)``, and the new points' are summed over
        all rounds. Of the ``(n, dim)`` draws `u`, only those with ``g <= threshold`` are kept.
        """
        old = np.logaddexp(-self.log_weights, math.log(len(u)) + density.log_ratio(self.u))
        rounds, kept = (*self.rounds, (density, len(u))), g <= self.threshold
        u, g = u[kept], g[kept]
        new = np.logaddexp.reduce([math.log(n) + q.log_ratio(u) for q, n in rounds])
        u, g = np.vstack([self.u, u]), np.concatenate([self.g, g])
        return replace(self, u=u, g=g, log_weights=-np.concatenate([old, new]), rounds=rounds)

    def elite(self, n: int) -> Self | None:
        """Return about the `n` lowest points, or all failing ones; None if all g tie above 0.

        The threshold falls to the n-th lowest value, or the median if that is lower, and never
        below 0. The weights stay as they are, so they sum to the probability of the new subset.
        """
        ordered = np.sort(self.g)
        threshold = ordered[min(n, len(ordered) // 2 + 1) - 1]
        if threshold > 0 and threshold == ordered[-1]:
            if threshold == ordered[0]:
                return None
            threshold = ordered[ordered < threshold][-1]
        return self._below(max(float(threshold), 0.0))

    def failures_if_any(self) -> Self:
        """Return the failing points, with a threshold of 0; if there are none, the whole sample."""
        return self._below(0.0) if (self.g <= 0).any() else self

    def _below(self, threshold: float) -> Self:
        rows = self.g <= threshold
        u, g, log_weights = self.u[rows], self.g[rows], self.log_weights[rows]
        return type(self)(u, g, log_weights, threshold, self.rounds)
