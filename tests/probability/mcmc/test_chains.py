"""Markov kernels keep their target."""

import numpy as np
import pytest
from scipy import stats

from reliability_fem.probability.mcmc.chains import (
    ComponentWise,
    ConditionalSampling,
    Particles,
    Target,
    run_chains,
)
from reliability_fem.probability.mcmc.kernels import KERNELS

# The normal density times exp(2 u1) is that of N((2, 0, ...), I).
SHIFTED = Target(lambda u: u[:, 0].copy(), lambda first: 2 * first)


def exact_sample(n, dim, rng):
    u = rng.standard_normal((n, dim)) + 2 * np.eye(1, dim)
    return Particles(u, u[:, 0].copy())


def assert_follows_the_target(chains, n_chains):
    u = chains.states.u
    assert np.array_equal(chains.states.values, u[:, 0])
    assert chains.acceptance > 0.2
    for terms, expected in [(u[:, 0], 2), (u[:, 0] ** 2, 5), ((u[:, 1:] ** 2).mean(axis=1), 1)]:
        means = np.bincount(chains.chain, terms) / np.bincount(chains.chain)
        assert len(means) == n_chains
        assert means.mean() == pytest.approx(expected, abs=4 * stats.sem(means))


@pytest.mark.parametrize("proposal", [ConditionalSampling, lambda: ComponentWise(1.0)])
def test_local_chains_reach_the_target_from_afar(proposal):
    rng = np.random.default_rng(0)
    seeds = Particles(np.zeros((300, 3)), np.zeros(300))
    assert_follows_the_target(run_chains(SHIFTED, seeds, 6001, proposal(), rng, burn_in=100), 300)


def test_conditional_sampling_tunes_its_step():
    rng, proposal = np.random.default_rng(0), ConditionalSampling(step=0.01)
    chains = run_chains(SHIFTED, exact_sample(200, 2, rng), 2000, proposal, rng, burn_in=100)
    again = run_chains(SHIFTED, chains.states, 8000, proposal, rng)
    assert again.acceptance == pytest.approx(0.44, abs=0.03)


@pytest.mark.parametrize("dim", [2, 150])
@pytest.mark.parametrize("name", KERNELS)
def test_kernels_keep_the_target(name, dim):
    rng = np.random.default_rng(0)
    particles = exact_sample(3001, dim, rng)
    chains = KERNELS[name](2).move(SHIFTED, particles, np.ones(3001), np.arange(400), rng)
    assert len(chains.states) == 3001
    assert_follows_the_target(chains, 400)


def test_the_independence_kernel_solves_one_batch():
    rng, batches = np.random.default_rng(0), []
    target = Target(lambda u: batches.append(len(u)) or u[:, 0], SHIFTED.log_factor)
    KERNELS["vmfn"](0).move(target, exact_sample(500, 3, rng), np.ones(500), np.arange(50), rng)
    assert batches == [500]
