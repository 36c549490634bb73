"""The steps of a search that draw with inflated variance, to find what g does not point to.

Draws from ``N(0, s^2 I)`` fall into every mode that is as near as the known ones, but too far out
to fit a density to. So s is annealed to 1, and the fit follows their failures inwards.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from reliability_fem.arrays import Floats
from reliability_fem.estimators.adaptive_is.cross_entropy import (
    SearchContext,
    SearchState,
    draw_round,
    refit_until_ess,
)
from reliability_fem.estimators.adaptive_is.tuning import TUNING
from reliability_fem.probability.inflation import inflation_factor, is_unexplained
from reliability_fem.probability.mixtures.gaussian import LowRankMixture
from reliability_fem.probability.mixtures.gaussian_fit import Clusters, fit_clusters
from reliability_fem.probability.weights import effective_size, normalize


def factor_for(state: SearchState) -> float:
    """Return the inflation factor that finds modes as likely as the known ones; 1 needs none."""
    return inflation_factor(max(state.probability, TUNING.min_probability), TUNING.inflated_index)


def inflate_until_failure(context: SearchContext, state: SearchState) -> SearchState:
    """Widen the inputs until something fails: all that is left when g points nowhere.

    Returns
    -------
    SearchState
        With the failures followed inwards by `anneal_inflation`. If even the widest round had none,
        its `has_failures` is false.
    """
    state = replace(state, clusters=None)
    for factor in TUNING.blind_factors:
        wide = LowRankMixture.centred(state.level.dim, factor**2)
        n = max(state.round_size, TUNING.min_blind_size)
        state = draw_round(context, state, wide, n, _min_probability_at(factor))
        if np.count_nonzero(state.sample.g <= 0) >= TUNING.min_blind_failures:
            break
    state = replace(state, sample=state.sample.failures_if_any())
    return anneal_inflation(context, state, factor)[0] if state.sample.threshold == 0 else state


def find_other_modes(context: SearchContext, state: SearchState) -> SearchState:
    """Draw and anneal inflated samples, until one adds nothing that the density had not covered.

    A round has added something if the density from before it would give very large weights to a
    noticeable share of the sample after it. The state must have failures.

    Returns
    -------
    SearchState
        With clusters for the new modes, and its two flags set for `fallback.may_lack_modes`.
    """
    for _ in range(TUNING.max_inflated_rounds):
        if (factor := factor_for(state)) == 1:
            return state
        before, wide = state.density(), LowRankMixture.centred(state.level.dim, factor**2)
        state = draw_round(context, state, wide, TUNING.n_inflated, state.probability)
        state, persisted = anneal_inflation(context, state, factor)
        state, sample = replace(state, has_unresolved_mode=persisted), state.sample
        weights, limit = normalize(sample.log_weights), TUNING.uncovered_weight * sample.probability
        if before.heavy_share(sample.u, weights, limit) < TUNING.max_uncovered_share:
            return state
    return replace(state, was_still_finding_modes=True)


def anneal_inflation(
    context: SearchContext, state: SearchState, factor: float
) -> tuple[SearchState, bool]:
    """Follow the failures that no cluster explains, while the inflation s falls from `factor` to 1.

    1. Weight the unexplained failures as a sample of ``N(0, s^2 I)``.
    2. Stop if their probability is less than a mode that matters would have.
    3. Fit clusters to them, and draw a round with the next, smaller s as its spread. While their
       ESS is too low, first draw more rounds at this s.

    Returns
    -------
    state : SearchState
        With the rounds drawn, and refitted if the failures persisted.
    persisted : bool
        Whether unexplained failures were seen at every s.
    """
    known, fit, dim = state.clusters, None, state.level.dim
    n_steps = 2 ** sum(dim > limit for limit in TUNING.annealing_inputs)
    probability = state.probability if known else _min_probability_at(factor)
    for next_factor in np.geomspace(factor, 1, n_steps + 1)[1:]:
        for rounds_left in reversed(range(TUNING.max_annealing_rounds)):
            u, log_weights = _unexplained_failures(state, factor)
            can_fade = fit and dim > TUNING.max_defended_inputs
            least = _min_unexplained(factor, known, probability) if known and can_fade else 0.0
            if not np.exp(log_weights).sum() > least:
                return state, False
            fit = fit_clusters(u / factor, log_weights, context.rng, fit)
            ess = effective_size(normalize(log_weights))
            moves_on = ess >= dim / TUNING.inputs_per_annealing_point or not rounds_left
            spread = next_factor if moves_on else factor
            density = fit.density().rescaled(means=factor, spread=spread)
            state = draw_round(context, state, density, state.round_size, probability)
            if moves_on:
                break
        factor = next_factor
    return refit_until_ess(context, state), True


def _unexplained_failures(state: SearchState, factor: float) -> tuple[Floats, Floats]:
    """Return the failures that no cluster explains, and their log weights under inflation."""
    u, log_weights = state.sample.u, state.sample.log_weights
    if state.clusters is not None:
        rows = is_unexplained(u, state.clusters.means)
        u, log_weights = u[rows], log_weights[rows]
    log_ratio = 0.5 * (1 - factor**-2) * (u**2).sum(axis=1) - u.shape[1] * math.log(factor)
    return u, log_weights + log_ratio


def _min_unexplained(factor: float, known: Clusters, probability: float) -> float:
    """Return how often inflated inputs would fail unexplained, in the least mode that matters."""
    in_half_space = ndtr(ndtri(TUNING.min_mode_share * probability) / factor)
    near_no_cluster = np.prod(ndtr(0.5 * np.linalg.norm(known.means, axis=1) / factor))
    # The mode may lean towards a known one, or be a corner, which gains less from inflation.
    return float(in_half_space * near_no_cluster / (2 * factor**2))


def _min_probability_at(factor: float) -> float:
    """Return about the least probability that a round with this inflation can find."""
    return math.exp(-0.5 * (TUNING.blind_index * factor) ** 2)
