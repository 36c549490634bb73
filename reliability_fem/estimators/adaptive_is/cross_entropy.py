"""The state of a search on one level, and the steps that draw from its own fit.

The cross-entropy method (Rubinstein & Kroese 2004) fits a density to the lowest points so far and
draws the next round from it. It reads only the order of the values, so their scale, jumps and
infinities do not matter. It misses a mode that g does not point to; `inflation` looks for those.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.estimators.adaptive_is.mixture_sample import MixtureSample
from reliability_fem.estimators.adaptive_is.tuning import TUNING
from reliability_fem.estimators.base import Level
from reliability_fem.estimators.budget import RunContext, clip_to_box
from reliability_fem.probability.mixtures.gaussian import LowRankMixture
from reliability_fem.probability.mixtures.gaussian_fit import Clusters, fit_clusters

_MIN_FLOAT = 1e-280  # leaves room for ratios of weights


@dataclass(frozen=True, eq=False)
class SearchState:
    """What a search knows about one level.

    Attributes
    ----------
    sample, clusters
        The points that it has kept, and the latest fit to them.
    scales
        What each limit state of a system is divided by; the first round sets them.
    has_unresolved_mode
        Whether the last inflated sample had failures that no cluster explained, and that did not
        fade as the inflation was annealed.
    was_still_finding_modes
        Whether the inflated samples ran out while each still added to the probability.
    """

    level: Level
    sample: MixtureSample
    clusters: Clusters | None = None
    scales: Floats | None = None
    has_unresolved_mode: bool = False
    was_still_finding_modes: bool = False

    @classmethod
    def empty(cls, level: Level) -> Self:
        """Return the state before the first round."""
        return cls(level, MixtureSample(np.empty((0, level.dim)), np.empty(0), np.empty(0)))

    @property
    def has_failures(self) -> bool:
        """Whether the sample has reached the failure region, with weights that do not underflow."""
        return self.sample.threshold == 0 and self.probability > _MIN_FLOAT

    @property
    def probability(self) -> float:
        """The rough estimate of ``P(g <= threshold)``."""
        return self.sample.probability

    @property
    def round_size(self) -> int:
        """Several draws for each entry of each cluster's mean."""
        n_clusters = 1.0 if self.clusters is None else 1 / np.sum(self.clusters.weights**2)
        growth = n_clusters**TUNING.round_cluster_exponent
        size = TUNING.min_round_size + TUNING.round_size_per_input * self.level.dim * growth
        return round(min(size, TUNING.max_round_size))

    def density(self) -> LowRankMixture:
        """Return the density to estimate with."""
        if self.clusters is None or self.probability > TUNING.common_probability:
            return LowRankMixture.centred(self.level.dim)
        return self.clusters.density()


class SearchContext(RunContext):
    """A run's context, which also holds the last state in which a point had failed.

    The budget may end inside any step, and that state is then all that can be reported.
    """

    last_with_failures: SearchState | None = None


def add_round(
    context: SearchContext, state: SearchState, density: LowRankMixture, u: Floats, g: Floats
) -> SearchState:
    """Take in a solved round of draws from `density`.

    Parameters
    ----------
    u, g
        The ``(n, dim)`` draws as `density` gave them, before any clipping, and their ``(n,)``
        values. Safe ones belong here too, since n enters every weight.

    Returns
    -------
    SearchState
        With the larger sample, and the old clusters.
    """
    state = replace(state, sample=state.sample.with_round(density, u, g))
    if (state.sample.g <= 0).any():
        context.last_with_failures = state
    return state


def draw_round(
    context: SearchContext, state: SearchState, density: LowRankMixture, n: int, probability: float
) -> SearchState:
    """Draw and solve `n` points, in the box that a failure of this `probability` needs.

    A system's limit states are divided by their `scales` before they are reduced to g. That changes
    no sign, and so no failure, but lets each of them lead the search.

    Returns
    -------
    SearchState
        With the round added, but not yet refitted.
    """
    level = state.level
    u = density.sample(n, level.dim, context.rng)
    outputs = context.outputs(level, clip_to_box(u, probability))
    if state.scales is None:
        state = replace(state, scales=_scales(outputs) if level.system else np.ones(1))
    return add_round(context, state, density, u, level.reduce(outputs / state.scales))


def refit(context: RunContext, state: SearchState) -> SearchState:
    """Fit the clusters to the sample as it is, and report the progress.

    This is the cross-entropy update: the density of the family that is nearest, in Kullback-Leibler
    divergence, to the prior given ``g <= threshold``.
    """
    sample, level = state.sample, state.level
    clusters = fit_clusters(sample.u, sample.log_weights, context.rng, state.clusters)
    state = replace(state, clusters=clusters)
    to_go = 4 * state.round_size * level.cost + 1000  # a guess, for the progress display alone
    context.progress(
        "fitting", level, to_go, parameter=sample.threshold, probability=sample.probability
    )
    return state


def iterate_to_failure(
    context: SearchContext, state: SearchState, start: SearchState | None
) -> SearchState:
    """Lower the threshold to 0 by cross-entropy iterations.

    1. Draw a round: at first from the prior, or from the density of `start` on a coarser level.
    2. Lower the threshold to the round's elite quantile, unless the ESS was too small to fit.
    3. Stop if it is 0. Otherwise fit the clusters to the points below it, and repeat.

    Returns
    -------
    SearchState
        It holds the failures alone if any point has failed. None may have, on a plateau of g.
    """
    density = LowRankMixture.centred(state.level.dim) if start is None else start.density()
    probability, n_repeats = 1.0 if start is None else start.probability, 0
    for _ in range(TUNING.max_iterations):
        n, has_low_ess = state.round_size, 0 < state.sample.ess < TUNING.min_fit_ess
        state = draw_round(context, state, density, n, probability)
        n_repeats = n_repeats + 1 if has_low_ess and n_repeats < TUNING.max_repeated_rounds else 0
        sample = state.sample if n_repeats else state.sample.elite(round(TUNING.elite_fraction * n))
        if sample is None or sample.threshold == 0:
            break
        state = refit(context, replace(state, sample=sample))
        if (probability := state.probability) < TUNING.min_probability:
            break
        assert state.clusters is not None
        density = state.clusters.density()
    return replace(state, sample=state.sample.failures_if_any())


def refit_until_ess(context: SearchContext, state: SearchState) -> SearchState:
    """Fit the failures, and draw further rounds until their ESS is enough for the clusters.

    For K clusters in d inputs the effective sample size sought is

        base_ess + d + K (cluster_ess + d),

    and more on a cheap level, where a better density costs little.

    Returns
    -------
    SearchState
        Fitted to its whole sample, also if the rounds ran out first.
    """
    state, dim = refit(context, state), state.level.dim
    factor = math.sqrt(TUNING.cheap_level_cost) / math.sqrt(state.level.cost)
    factor = min(max(factor, 1.0), TUNING.max_ess_factor)
    for _ in range(TUNING.max_refit_rounds):
        assert state.clusters is not None
        wanted = TUNING.base_ess + dim + len(state.clusters.weights) * (TUNING.cluster_ess + dim)
        if state.sample.ess >= factor * wanted or state.probability > TUNING.common_probability:
            break
        n = min(round(state.round_size * factor**0.5), TUNING.max_round_size)
        state = refit(context, draw_round(context, state, state.density(), n, state.probability))
    return state


def resample_small_clusters(context: SearchContext, state: SearchState) -> SearchState:
    """Draw further rounds from the clusters with a low ESS, and from those alone.

    A mode that was found late is known from inflated draws. They put it too far out, and
    understate its weight many times over, so the density would all but leave it out.
    """
    wanted = TUNING.small_cluster_factor * (TUNING.cluster_ess + state.level.dim)
    for _ in range(TUNING.max_refit_rounds):
        assert state.clusters is not None
        low_ess = state.clusters.ess < wanted
        if not low_ess.any() or state.probability > TUNING.common_probability:
            break
        n = min(TUNING.draws_per_effective_point * wanted * int(low_ess.sum()), state.round_size)
        density = state.clusters.only(low_ess).density()
        state = refit(context, draw_round(context, state, density, n, state.probability))
    return state


def _scales(outputs: Floats) -> Floats:
    """Return each limit state's spread, so that one in small units does not hide the others."""
    scales = np.ones(outputs.shape[1])
    for j, column in enumerate(outputs.T):
        if len(finite := column[np.isfinite(column)]):
            low, high = np.quantile(finite, [TUNING.scale_quantile, 0.5])
            size = np.abs([low, high]).max()
            scales[j] = high - low if high - low > 1e-9 * size else size or 1.0
    return scales
