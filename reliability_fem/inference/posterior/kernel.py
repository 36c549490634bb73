"""Crank-Nicolson moves that stay large when measurements pin some directions down.

Plain pCN is robust to the dimension, but its one step size must suit the tightest direction, so
precise measurements stall it in all the others. Here the step is taken about a density that is
fitted to the particles (after Cui, Law and Marzouk, J. Comput. Phys. 304, 2016). A poor fit costs
steps, not correctness.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.inference.posterior.subspace import ReferenceDensity, fit_reference
from reliability_fem.probability.mcmc.chains import Chains, ConditionalSampling, Particles, Target

_N_FOLDS = 4
_WANTED_MIXING = 2.0  # correlation times, after weights whose coefficient of variation is 1
_MAX_THINNING = 10
# Failure is reached from the population's fringe, where the fit is poorest. So the slowest chains
# set the number of steps, and some steps are short enough to be taken there.
_SLOW_SHARE = 0.05
_SHORT_SHARE, _SHORT_STEP = 0.4, 0.3


@dataclass
class InformedKernel:
    """A `Kernel` of likelihood-informed pCN steps, for responses measured with `noise_std`.

    A density fitted to the very point that it moves is too high there, which biases the estimate.
    So the last stage's chains are split into folds, and a seed's density is fitted to the others.

    Attributes
    ----------
    mixing
        For each move so far, the share of the wanted correlation times that its slow chains ran,
        up to 1. Where steps have to be short, a chain takes several for each state that it keeps.
    """

    noise_std: Floats
    mixing: list[float] = field(default_factory=list)
    _tuner: ConditionalSampling = field(default_factory=ConditionalSampling)
    _rate: float = 1.0  # correlation times a step, in the last move

    def move(
        self,
        target: Target,
        particles: Particles,
        weights: Floats,
        seeds: Ints,
        rng: np.random.Generator,
    ) -> Chains:
        """Take one batch of solves for each step of the chains."""
        n, n_chains = len(particles), len(seeds)
        folds = np.arange(n) % n_chains % _N_FOLDS  # row i lies on chain i % n_chains
        order = rng.permutation(n_chains)
        groups = [
            (self._fit(particles.take(folds != k), weights[folds != k]), folds[seeds[order]] == k)
            for k in range(_N_FOLDS)
        ]
        walkers = _Walkers(target, particles.take(seeds[order]), groups)
        length = math.ceil(n / n_chains)
        # Even weights, as between two fine levels, leave the chains little to catch up on.
        wanted = _WANTED_MIXING * float(np.clip(weights.var() / weights.mean() ** 2, 0.01, 1))
        thinning = min(math.ceil(wanted / (length * self._rate)), _MAX_THINNING)
        states, accepted = [], []
        for step in range(1, length * thinning + 1):
            short = rng.random(n_chains) < _SHORT_SHARE
            accepted.append(walkers.step(self._tuner.step * np.where(short, _SHORT_STEP, 1), rng))
            self._tuner.adapt(accepted[-1], step)
            if step % thinning == 0:
                states.append((walkers.now.u.copy(), walkers.now.values.copy()))
        reached = float(np.quantile(walkers.mixing, _SLOW_SHARE))
        self.mixing.append(min(reached / wanted, 1.0))
        self._rate = max(reached / len(accepted), 1e-9)
        u, values = (np.concatenate(arrays)[:n] for arrays in zip(*states, strict=True))
        return Chains(Particles(u, values), np.resize(order, n), float(np.mean(accepted)))

    def _fit(self, particles: Particles, weights: Floats) -> ReferenceDensity:
        values = particles.values
        outputs = values if values.ndim == 2 else values[:, -1]  # a bridge holds two levels'
        return fit_reference(particles.u, outputs, weights, self.noise_std)


class _Walkers:
    """Each chain's state `now`, and that state `v` whitened by the reference of its group."""

    def __init__(
        self, target: Target, start: Particles, groups: list[tuple[ReferenceDensity, Floats]]
    ) -> None:
        self.target, self.now, self.groups = target, start, groups
        self.v = np.empty_like(start.u)
        for reference, rows in groups:
            self.v[rows] = reference.whiten(start.u[rows])
        self.log_ratio = self._log_ratio(start, self.v)
        self.mixing = np.zeros(len(start))

    def step(self, sizes: Floats, rng: np.random.Generator) -> float:
        """Offer each chain a step of its size, and return the share that takes it."""
        u, v = np.empty_like(self.v), np.empty_like(self.v)
        for reference, rows in self.groups:
            v[rows] = reference.propose(self.v[rows], sizes[rows, None], rng)
            u[rows] = reference.colour(v[rows])
        trial = Particles(u, self.target.solve(u))
        log_ratio = self._log_ratio(trial, v)
        moved = log_ratio > self.log_ratio - rng.standard_exponential(len(v))
        self.now.u[moved], self.now.values[moved] = u[moved], trial.values[moved]
        self.v[moved], self.log_ratio[moved] = v[moved], log_ratio[moved]
        self.mixing += moved * (1 - np.sqrt(1 - sizes**2))
        return float(moved.mean())

    def _log_ratio(self, particles: Particles, v: Floats) -> Floats:
        """Return the log of the target over the reference."""
        log_ratio = self.target.log_factor(particles.values) - 0.5 * (particles.u**2).sum(axis=1)
        for reference, rows in self.groups:
            log_ratio[rows] -= reference.log_density(v[rows])
        return log_ratio
