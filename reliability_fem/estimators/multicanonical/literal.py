"""The multicanonical scheme as Chen and Li print it, for comparison with their paper.

Each iteration's histogram replaces Theta (Eq. 4.13), and one chain starts from each occupied bin
and moves coordinate by coordinate (Appendix A). The paper leaves three things open. An empty bin
takes the Theta of the nearest visited one on its safe side, and counts as zero in the estimate. The
proposal's standard deviation is 0.6. Where very few bins are left, seeds are used more than once,
since an error estimate needs several chains.
"""

import math
from dataclasses import replace

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.estimators.base import Level
from reliability_fem.estimators.monte_carlo import count_estimate
from reliability_fem.estimators.multicanonical.pooled import Bias
from reliability_fem.estimators.sequential.outcome import MIN_CHAINS, SubsetCDF, make_estimate
from reliability_fem.probability.genealogy import NormalizingConstant
from reliability_fem.probability.mcmc.chains import ComponentWise, Particles, Target, run_chains
from reliability_fem.probability.weights import normalize
from reliability_fem.result.estimate import Estimate
from reliability_fem.result.records import FailureSamples

_N_BINS = 100
_PROPOSAL = ComponentWise(step=0.6)
_WARNING = (
    "The literal scheme starts its chains out of equilibrium, so its estimate is biased, often "
    "low, and the interval does not allow for that. The pooled scheme is the one to rely on."
)


class LiteralHistogram:
    """The last iteration's sample, and Theta; the attributes are those of `PooledHistogram`."""

    def __init__(self, level: Level, n: int, bins: Floats | None, rng: np.random.Generator) -> None:
        self._level, self._n, self._rng = level, n, rng
        u = rng.standard_normal((n, level.dim))
        self.particles = Particles(u, level(u))
        self.acceptances: list[float] = []
        if bins is None:
            g = self.particles.values
            bins = np.linspace(0, np.max(g[np.isfinite(g)], initial=0), _N_BINS + 1)
        self.edges = np.union1d(bins, [0.0, math.inf])
        self._log_theta = np.zeros(len(self.edges))
        self._upper = math.inf
        self._constant = NormalizingConstant(n)
        self._cdf = SubsetCDF()

    @property
    def frontier(self) -> float:
        """The upper edge of the lowest occupied bin, or 0 if that fails."""
        return max(0.0, float(self.edges[self._bins().min()]))

    def probability(self, edge: float) -> float:
        """Return the estimate of P(g <= `edge`), within the present interval."""
        share = self._weights() @ (self.particles.values <= edge)
        return min(1.0, math.exp(self._constant.log_value) * float(share))

    def iterate(self, upper: float) -> None:
        """Update Theta, and sample ``g <= upper`` under it.

        A bin with H of the n samples has its Theta multiplied by H / n, so one that was visited too
        often is visited less in the next iteration.
        """
        if upper < self._upper:
            self._cdf.add(self.particles.values, self._weights(), upper, self._constant)
            self._upper = upper
        bins = self._bins()
        visited, counts = np.unique(bins, return_counts=True)
        nearest = np.minimum(np.searchsorted(visited, np.arange(len(self.edges))), len(visited) - 1)
        self._log_theta = (self._log_theta[visited] + np.log(counts / self._n))[nearest]
        bias = Bias(self.edges, np.where(self.edges <= upper, -self._log_theta, -np.inf))

        rows = self._rng.permutation(np.flatnonzero(self.particles.values <= upper))
        seeds = rows[np.unique(bins[rows], return_index=True)[1]]
        seeds = np.resize(seeds, max(len(seeds), MIN_CHAINS))
        start = self.particles.take(seeds)
        chains = run_chains(Target(self._level, bias), start, self._n, _PROPOSAL, self._rng)
        self._constant.advance(seeds, chains.chain)
        self.particles = chains.states
        self.acceptances.append(chains.acceptance)

    def estimate(self) -> Estimate | None:
        """Return the estimate; None if no sample of the last iteration has failed."""
        g, weights = self.particles.values, self._weights()
        failed = g <= 0
        if not failed.any():
            return None
        self._cdf.add(g, weights, 0.0, self._constant)
        u, constant = self.particles.u[failed], self._constant
        if self.acceptances:
            failures = FailureSamples(u, g[failed], weights[failed] / weights[failed].sum())
            estimate = make_estimate(constant.log_value, constant.log_error(), failures, [_WARNING])
        else:
            estimate = count_estimate(len(u), self._n, u, g[failed])
        return replace(estimate, distribution=self._cdf.curve())

    def _bins(self) -> Ints:
        return np.searchsorted(self.edges, self.particles.values)

    def _weights(self) -> Floats:
        return normalize(self._log_theta[self._bins()])
