"""The two ways to turn weighted particles into an even sample of the next density."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.probability.chains import (
    Chains,
    ConditionalSampling,
    Particles,
    Target,
    run_chains,
)
from reliability_fem.probability.vmfn import VMFNMixture, assign_parts, polar_features

_N_FOLDS = 5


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


@dataclass
class IndependenceKernel:
    """Independent proposals from a vMFN mixture that is fitted to the weighted particles.

    A proposal fitted to the very point that it moves is too dense there, so the kernel does not
    keep its target: in 150 dimensions, with 1000 particles, estimates come out a tenth too low.
    Here the distinct points are dealt into folds, and each chain's proposal is fitted without the
    fold of its seed.
    """

    burn_in: int = 0

    def move(
        self,
        target: Target,
        particles: Particles,
        weights: Floats,
        seeds: Ints,
        rng: np.random.Generator,
    ) -> Chains:
        """Solve all proposals in one batch, then walk the chains through them."""
        order = rng.permutation(len(seeds))
        start = particles.take(seeds[order])
        proposals, folds = _fit_without_folds(particles.u, weights, rng)
        n_dropped = self.burn_in * len(seeds)
        # Row i is on chain i % len(seeds); the first rows are the seeds themselves.
        row_folds = np.resize(folds[seeds[order]], len(seeds) + n_dropped + len(particles))
        u = np.empty((len(row_folds), start.u.shape[1]))
        u[: len(seeds)] = start.u
        log_proposal = np.empty(len(u))
        for fold, proposal in enumerate(proposals):
            rows = np.flatnonzero(row_folds == fold)
            fresh = rows[rows >= len(seeds)]
            u[fresh] = proposal.sample(len(fresh), rng)
            log_proposal[rows] = proposal.log_ratio(u[rows])
        values = np.concatenate([start.values, target.solve(u[len(seeds) :])])
        held = _walk(target.log_factor(values) - log_proposal, len(seeds), rng)
        acceptance = float(np.mean((held == np.arange(len(u)))[len(seeds) :]))
        states = Particles(u, values).take(held[-len(particles) :])
        return Chains(states, np.resize(order, len(particles)), acceptance)


def _fit_without_folds(
    u: Floats, weights: Floats, rng: np.random.Generator
) -> tuple[list[VMFNMixture], Ints]:
    """Return a mixture for each fold, fitted to the other folds, and each particle's fold."""
    # Copies of a point share their first coordinate, also after a finer level has added others.
    _, first, copy_of = np.unique(u[:, 0], return_index=True, return_inverse=True)
    features = polar_features(u)
    memberships = assign_parts(features[first], np.bincount(copy_of, weights), rng)
    masses = memberships[:, copy_of] * weights
    folds = rng.integers(_N_FOLDS, size=len(first))[copy_of]
    # A trace of its own fold keeps a part defined when no other fold has a point in it.
    moments = [(masses * np.where(folds == k, 1e-6, 1)) @ features for k in range(_N_FOLDS)]
    return [VMFNMixture.from_moments(sums).widened() for sums in moments], folds


def _walk(log_weights: Floats, n_chains: int, rng: np.random.Generator) -> Ints:
    """Return the row that each row's chain holds once it has been offered that row."""
    held = np.arange(len(log_weights))
    for start in range(n_chains, len(held), n_chains):
        offered = held[start : start + n_chains]
        before = held[start - n_chains :][: len(offered)]
        stay = log_weights[offered] <= log_weights[before] - rng.standard_exponential(len(offered))
        offered[stay] = before[stay]
    return held
