from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

from reliability_fem.estimators.adaptive_is.multilevel import SamplingDesign
from reliability_fem.estimators.adaptive_is.sampling import sample_to_target, start_sampling
from reliability_fem.estimators.budget import RunContext
from reliability_fem.probability.mixtures.gaussian import Gaussian, LowRankMixture
from reliability_fem.result.estimate import Estimate


class Plane:
    """The level 3 - u1."""

    index, dim, cost, system, n_responses = 0, 2, 1.0, None, 0

    def outputs(self, u):
        return 3 - u[:, :1]

    def reduce(self, outputs):
        return outputs[:, 0]


def sample(centre, max_cost=np.inf, **known):
    mean = np.array([centre, 0.0])
    density = LowRankMixture([Gaussian(mean, np.empty((0, 2)), np.empty(0), 1.0)], [1])
    state = start_sampling(
        SamplingDesign(density, ndtr(-3)), None, (np.array([[3.2, 0]]), np.zeros(1))
    )
    context = RunContext([Plane()], np.random.default_rng(0), lambda stage: None, max_cost)
    return sample_to_target(context, replace(state, **known), 0.05)


def test_a_poor_density_is_refitted_to_its_draws():
    estimate = sample(0.3, max_cost=12_000)  # it would take some 120 000 draws
    assert estimate.status == "converged"
    assert abs(np.log(estimate.probability / ndtr(-3))) < 4 * estimate.cov


@pytest.mark.parametrize(("factor", "status"), [(0.3, "converged"), (3, "not_converged")])
def test_subset_simulation_that_was_given_up_still_counts_if_it_is_higher(factor, status):
    p = factor * ndtr(-3)
    subsets = Estimate(probability=p, cov=0.1, interval=(0.8 * p, 1.2 * p), status="not_converged")
    estimate = sample(3, tried_subsets=True, subsets=subsets)
    assert estimate.status == status
    assert (estimate.interval[1] == 1.2 * p) == (len(estimate.warnings) == 1) == (factor > 1)


def test_draws_with_no_failure_bound_nothing_and_say_so():
    estimate = sample(-3, max_cost=1000)
    assert (estimate.status, estimate.interval) == ("budget_exhausted", (0, 1))
    assert "before the draws had shown any failure" in estimate.warnings[0]
