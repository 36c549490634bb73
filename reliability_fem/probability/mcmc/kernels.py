"""The two ways to turn weighted particles into an even sample of the next density.

After a change of density the weights are uneven. Resampling evens them but leaves copies, and
Markov chains that keep the new density spread the copies out again.

`ConditionalKernel` needs no fit, but its states stay correlated with their seeds.
`IndependenceKernel` draws candidates v from a fitted density q, and accepts one in place of u with
probability ``min(1, w(v) / w(u))``, where w is the target over q. Its candidates do not depend on
the chains, so a whole stage is one batch of solves.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.probability.mcmc.chains import (
    Chains,
    ConditionalSampling,
    Particles,
    Target,
    run_chains,
)
from reliability_fem.probability.mixtures.vmfn import (
    VMFNMixture,
    assign_components,
    polar_features,
    shrink_directions,
)
from reliability_fem.probability.weights import effective_size

_N_FOLDS = 5
# The scatter of log(target / proposal) at which small steps mix better than independent ones.
_MAX_MISFIT = 1.5
# That scatter misses proposals that fall outside the target; a low acceptance shows them.
_MIN_ACCEPTANCE = 0.15
_N_FALLBACK_STEPS = 3


class Kernel(Protocol):
    """A Markov kernel for `Target` densities. It may learn as it goes, so use one for each run."""

    def move(
        self,
        target: Target,
        particles: Particles,
        weights: Floats,
        seeds: Ints,
        rng: np.random.Generator,
    ) -> Chains:
        """Return as many states as there are `particles`, from chains that start at rows `seeds`.

        With their `weights`, the particles are a sample of `target`.

        Parameters
        ----------
        target, particles, weights
            The new density, n points that were solved before, and their ``(n,)`` plain weights.
        seeds
            ``(n_chains,)`` rows of `particles`, resampled by those weights.

        Returns
        -------
        Chains
            n evenly weighted states. Its `chain` indexes `seeds`, for the `Genealogy`.
        """


@dataclass
class ConditionalKernel:
    """Adaptive conditional sampling: small steps that work for any shape of target."""

    burn_in: int = 0
    proposal: ConditionalSampling = field(default_factory=ConditionalSampling)

    def move(
        self,
        target: Target,
        particles: Particles,
        weights: Floats,
        seeds: Ints,
        rng: np.random.Generator,
    ) -> Chains:
        """Take one batch of solves for each step of the chains."""
        start = particles.take(seeds)
        return run_chains(target, start, len(particles), self.proposal, rng, burn_in=self.burn_in)


class IndependenceKernel:
    """Independent proposals from a vMFN mixture that is fitted to the weighted particles.

    A proposal fitted to the very point that it moves is too dense there, so the kernel does not
    keep its target: in 150 dimensions, with 1000 particles, estimates come out a tenth too low.
    Here each point has a random label for life, the labels fall into folds, and a chain's proposal
    is fitted without the fold of its seed. So `particles` must be the last move's states, in order.

    Where the mixture fits so badly that the chains would stick, conditional sampling moves them.
    """

    def __init__(self, burn_in: int = 0) -> None:
        self._burn_in = burn_in
        self._fallback = ConditionalKernel(burn_in)
        self._n_fallback_steps = 0
        self._labels: Ints | None = None
        self._directions: dict[int, Floats] = {}

    def move(
        self,
        target: Target,
        particles: Particles,
        weights: Floats,
        seeds: Ints,
        rng: np.random.Generator,
    ) -> Chains:
        """Solve all proposals in one batch, then walk the chains through them."""
        labels = _new_labels(len(particles), rng) if self._labels is None else self._labels
        proposals = self._fit(particles.u, weights, labels, rng)
        log_weights = target.log_factor(particles.values)
        log_weights = log_weights - _log_ratios(proposals, labels % _N_FOLDS, particles.u)
        if self._n_fallback_steps or _weighted_std(log_weights, weights) > _MAX_MISFIT:
            chains = self._fallback.move(target, particles, weights, seeds, rng)
            self._labels = _new_labels(len(seeds), rng)[chains.chain]
            self._n_fallback_steps = max(self._n_fallback_steps - 1, 0)
            return chains
        order = rng.permutation(len(seeds))
        seeds = seeds[order]
        # Proposal i is offered to chain i % len(seeds).
        folds = np.resize(labels[seeds] % _N_FOLDS, self._burn_in * len(seeds) + len(particles))
        u = np.empty((len(folds), particles.u.shape[1]))
        for fold, proposal in enumerate(proposals):
            u[folds == fold] = proposal.sample(int(np.sum(folds == fold)), rng)
        values = target.solve(u)
        offered = target.log_factor(values) - _log_ratios(proposals, folds, u)
        held = _walk(np.concatenate([log_weights[seeds], offered]), len(seeds), rng)
        acceptance = float(np.mean((held == np.arange(len(held)))[len(seeds) :]))
        self._n_fallback_steps = _N_FALLBACK_STEPS if acceptance < _MIN_ACCEPTANCE else 0
        held = held[-len(particles) :]
        self._labels = np.concatenate([labels[seeds], _new_labels(len(u), rng)])[held]
        states = particles.take(seeds).join(Particles(u, values)).take(held)
        return Chains(states, np.resize(order, len(particles)), acceptance)

    def _fit(
        self, u: Floats, weights: Floats, labels: Ints, rng: np.random.Generator
    ) -> list[VMFNMixture]:
        """Return a mixture for each fold, fitted to the other folds."""
        lineages = np.unique(labels, return_inverse=True)[1]
        features = polar_features(u)
        masses = assign_components(features, weights, lineages, rng) * weights
        proposals = []
        for fold in range(_N_FOLDS):
            # A trace of its own fold keeps a component defined when no other has a point in it.
            others = masses * np.where(labels % _N_FOLDS == fold, 1e-6, 1)
            moments = others @ features
            if fold in self._directions:
                sizes = np.array([effective_size(np.bincount(lineages, row)) for row in others])
                moments = shrink_directions(moments, sizes, self._directions[fold])
            mixture = VMFNMixture.from_moments(moments)
            self._directions[fold] = mixture.directions
            proposals.append(mixture.widened())
        return proposals


KERNELS: dict[str, Callable[[int], Kernel]] = {"vmfn": IndependenceKernel, "acs": ConditionalKernel}


def _new_labels(n: int, rng: np.random.Generator) -> Ints:
    return rng.integers(2**62, size=n)


def _log_ratios(proposals: list[VMFNMixture], folds: Ints, u: Floats) -> Floats:
    """Return each row's log-density ratio under the proposal of its fold."""
    log_ratios = np.empty(len(u))
    for fold, proposal in enumerate(proposals):
        log_ratios[folds == fold] = proposal.log_ratio(u[folds == fold])
    return log_ratios


def _weighted_std(values: Floats, weights: Floats) -> float:
    values, weights = values[weights > 0], weights[weights > 0]
    deviations = values - np.average(values, weights=weights)
    return float(np.sqrt(np.average(deviations**2, weights=weights)))


def _walk(log_weights: Floats, n_chains: int, rng: np.random.Generator) -> Ints:
    """Return the row that each row's chain holds once it has been offered that row."""
    held = np.arange(len(log_weights))
    for start in range(n_chains, len(held), n_chains):
        offered = held[start : start + n_chains]
        before = held[start - n_chains :][: len(offered)]
        stay = log_weights[offered] <= log_weights[before] - rng.standard_exponential(len(offered))
        offered[stay] = before[stay]
    return held
