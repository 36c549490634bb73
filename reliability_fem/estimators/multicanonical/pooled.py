"""The default multicanonical scheme, in which every iteration's samples count.

It differs from Chen and Li's in four ways. All iterations are pooled by WHAM, where theirs keeps
the last alone. Theta is the probability of a bin *and all beyond it*, held constant where samples
are still few, so that an empty bin does no harm. Seeds are resampled from the last sample under the
new density, so the chains need no burn-in. And they move by the kernels of SIS.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from reliability_fem.arrays import Floats, Ints
from reliability_fem.estimators.base import Level
from reliability_fem.estimators.monte_carlo import count_estimate
from reliability_fem.estimators.multicanonical.wham import Wham
from reliability_fem.estimators.sequential.outcome import acceptance_warnings, make_estimate
from reliability_fem.probability.genealogy import Genealogy, LogStandardError
from reliability_fem.probability.mcmc.chains import Particles, Target
from reliability_fem.probability.mcmc.kernels import Kernel
from reliability_fem.probability.weights import normalize, resample
from reliability_fem.result.distribution import OutputDistribution
from reliability_fem.result.estimate import Estimate
from reliability_fem.result.records import FailureSamples

_CHAIN_LENGTH = 40
_MIN_CHAINS = 25
_FRONTIER_SHARE = 0.1
_BIN_RATIO = 0.7
_N_COV_POINTS = 12


@dataclass(frozen=True, eq=False)
class Bias:
    """A step function of g: ``exp(log_values[i])`` for ``edges[i - 1] < g <= edges[i]``."""

    edges: Floats
    log_values: Floats

    def __call__(self, g: Floats) -> Floats:
        """Return its logarithm at each value."""
        return self.log_values[np.searchsorted(self.edges, g)]


@dataclass(frozen=True, eq=False)
class _Iteration:
    bias: Bias
    g: Floats
    chains: Ints


class PooledHistogram:
    """Samples of flat-histogram densities, and the distribution of g that they give together.

    Attributes
    ----------
    particles, acceptances
        The last iteration's sample, and each iteration's share of accepted moves.
    edges
        The rising upper edges of the bins in use, up to inf. The first is the *frontier*: the least
        that enough samples have passed. It ends at 0.
    """

    def __init__(
        self, level: Level, n: int, bins: Floats | None, kernel: Kernel, rng: np.random.Generator
    ) -> None:
        self._level, self._n, self._rng = level, n, rng
        self._given = np.empty(0) if bins is None else bins[bins > 0]
        self._kernel = kernel
        self._genealogy = Genealogy(n)
        self._iterations: list[_Iteration] = []
        self._failed: Particles | None = None
        self._n_needed = _FRONTIER_SHARE * n
        self.acceptances: list[float] = []
        self.edges = np.array([math.inf])
        u = rng.standard_normal((n, level.dim))
        self._add(Bias(self.edges, np.zeros(1)), Particles(u, level(u)), np.arange(n), np.zeros(1))

    @property
    def frontier(self) -> float:
        """The least value of g down to which the distribution is known."""
        return float(self.edges[0])

    def probability(self, edge: float) -> float:
        """Return the estimate of P(g <= `edge`), for one of the `edges` or 0."""
        return min(1.0, float(self._wham.probabilities[self._bins <= edge].sum()))

    def iterate(self, upper: float) -> None:
        """Sample ``g <= upper`` evenly in the logarithm of its distribution function.

        With no `upper` bound and failure not yet reached, the part beyond the frontier gets as many
        samples as all the rest.

        The bias of a bin is one over the estimated probability of g up to its upper edge.
        """
        tails = np.cumsum(self._wham.probabilities)[np.searchsorted(self._bins, self.edges)]
        log_values = np.where(self.edges <= upper, -np.log(tails), -np.inf)
        if math.isinf(upper) and self.frontier > 0:
            log_values[0] += math.log(max(1.0, np.sum(np.diff(tails) / tails[1:])))
        bias = Bias(self.edges, log_values)
        last = self._iterations[-1]
        weights = normalize(bias(last.g) - last.bias(last.g))
        n_chains = max(self._n // _CHAIN_LENGTH, min(_MIN_CHAINS, self._n // 5))
        seeds = resample(weights, n_chains, self._rng)
        target = Target(self._level, bias)
        chains = self._kernel.move(target, self.particles, weights, seeds, self._rng)
        self.acceptances.append(chains.acceptance)
        guess = logsumexp(bias(self._bins), b=self._wham.probabilities)
        numbers = self._genealogy.add_stage(last.chains[seeds], chains.chain)
        self._add(bias, chains.states, numbers, np.append(self._wham.log_normalizers, guess))

    def estimate(self) -> Estimate | None:
        """Return the estimate from all iterations; None if no sample has failed."""
        if self._failed is None:
            return None
        u, g = self._failed.u, self._failed.values
        if self.acceptances:
            estimate = make_estimate(
                math.log(self.probability(0)),
                self._log_error(0),
                # Every bias is constant over the failure domain.
                FailureSamples(u, g, np.full(len(g), 1 / len(g))),
                acceptance_warnings(self.acceptances),
            )
        else:
            estimate = count_estimate(len(g), self._n, u, g)
        return replace(estimate, distribution=self._curve())

    def _add(self, bias: Bias, particles: Particles, chains: Ints, guess: Floats) -> None:
        """Take in an iteration, move the frontier, and solve WHAM again from the `guess`."""
        self.particles = particles
        if particles.values.min() <= 0:
            self._failed = particles.take(particles.values <= 0)
        self._iterations.append(_Iteration(bias, particles.values, chains))
        self._advance_frontier()
        self._bins = np.union1d(self.edges, 0.0)
        self._bin_of = np.searchsorted(self._bins, [done.g for done in self._iterations])
        counts = [np.bincount(row, minlength=len(self._bins)) for row in self._bin_of]
        log_biases = [done.bias(self._bins) for done in self._iterations]
        self._wham = Wham(np.array(counts), np.array(log_biases), guess)

    def _advance_frontier(self) -> None:
        """Add the given edges that enough samples have passed, or failing that, find some."""
        beyond = np.sort(np.concatenate([it.g[it.g <= self.frontier] for it in self._iterations]))
        n_needed = math.ceil(self._n_needed)
        # The next chains start from the last sample, so they could not fill a bin below all of it.
        least = self.particles.values.min()
        passed = max(beyond[min(n_needed, len(beyond)) - 1], least)
        new = self._given[(self._given >= passed) & (self._given < self.frontier)]
        if len(new) == 0:
            # The weights are even beyond the frontier, so ranks there are probabilities.
            n_bins = math.ceil(math.log(n_needed / len(beyond), _BIN_RATIO))
            ranks = np.geomspace(n_needed, len(beyond), max(n_bins, 0), endpoint=False)
            new = beyond[np.round(ranks).astype(int) - 1]
        new = np.append(new[(new > 0) & (new >= least)], [0.0] if passed <= 0 else [])
        # On a plateau, fewer and fewer samples must do.
        moved = np.any(new < self.frontier)
        self._n_needed = _FRONTIER_SHARE * self._n if moved else self._n_needed / 2
        self.edges = np.union1d(self.edges, new)

    def _log_error(self, edge: float) -> LogStandardError:
        influence = self._wham.influence(self._bins <= edge)
        terms = influence[self._bin_of]
        terms -= terms.mean(axis=1, keepdims=True)
        chains = np.concatenate([it.chains for it in self._iterations])
        return self._genealogy.log_error(chains, terms.ravel())

    def _curve(self) -> OutputDistribution | None:
        g = np.concatenate([it.g for it in self._iterations])
        picks = np.linspace(0, len(self._bins) - 1, _N_COV_POINTS).round().astype(int)
        edges = self._bins[np.unique(picks)]
        cov_at = np.array([(self.probability(e), self._log_error(e).log_std) for e in edges])
        weights = self._wham.weights[self._bin_of.ravel()]
        return OutputDistribution.from_samples(g, weights, cov_at)
