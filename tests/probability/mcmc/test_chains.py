"""Markov kernels keep their target, and the genealogy and WHAM give its error."""

import numpy as np
import pytest
from scipy import stats

from reliability_fem.estimators.multicanonical.wham import Wham
from reliability_fem.probability.genealogy import Product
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


def test_independent_draws_have_the_binomial_error():
    product = Product(1000)
    product.multiply(np.arange(1000) < 100)
    assert product.log_value == pytest.approx(np.log(0.1))
    assert product.spread().log_std == pytest.approx(np.sqrt(0.9 / 100), rel=1e-3)


def test_chains_that_never_move_add_no_information():
    """Two stages of copies are plain Monte Carlo, which a sum over stages would not see."""
    values, product = np.arange(10_000), Product(10_000)
    product.multiply(values < 1000)
    chain = np.arange(10_000) % 1000
    product.descend(np.arange(1000), chain)
    product.multiply(values[chain] < 100)
    assert product.log_value == pytest.approx(np.log(0.01))
    assert product.spread().log_std == pytest.approx(np.sqrt(0.99 / 100), rel=0.01)


TRUTH = np.array([1e-9, 1e-6, 1e-3, 1 - 1e-3 - 1e-6 - 1e-9])
LOG_BIASES = np.log([[1, 1, 1, 1], [1e3, 1e3, 1e3, 1], [1e9, 1e6, 1e3, 1]])
SHARES = TRUTH * np.exp(LOG_BIASES) / (np.exp(LOG_BIASES) @ TRUTH)[:, None]


def test_wham_recovers_the_bins_from_expected_counts_and_a_poor_guess():
    wham = Wham(1000 * SHARES, LOG_BIASES, np.array([0.0, 9.0, -9.0]))
    assert wham.probabilities == pytest.approx(TRUTH, rel=1e-6)


def test_whams_influence_is_the_derivative_of_its_estimate():
    event, counts = np.arange(4) == 0, 1000 * SHARES
    wham = Wham(counts, LOG_BIASES, np.zeros(3))
    counts[2, :2] += [0.01, -0.01]
    moved = Wham(counts, LOG_BIASES, np.zeros(3))
    change = np.log(moved.probabilities[0] / wham.probabilities[0])
    assert change == pytest.approx(0.01 * np.subtract(*wham.influence(event)[:2]), rel=1e-3)
