"""Importance sampling in place of lines, where they do badly and the budget allows.

Draws assume nothing of the shape of g. With a gradient and many inputs their density is fitted
near the modes that the wide search has found; otherwise `AdaptiveIS` searches anew.
"""

from dataclasses import replace

from reliability_fem.estimators.adaptive_is.active_subspace import (
    N_FITTING_SOLVES,
    sample_in_active_subspace,
)
from reliability_fem.estimators.adaptive_is.method import AdaptiveIS, usual_cost
from reliability_fem.estimators.base import ProgressCallback
from reliability_fem.estimators.budget import RunContext
from reliability_fem.estimators.lines.directions import Directions
from reliability_fem.estimators.lines.modes import MAX_MODES, Modes
from reliability_fem.result.estimate import Estimate, Stage

_MIN_INPUTS = 20  # with no more, a subspace saves little of a search
_SEARCH_SOLVES, _SEARCH_SOLVES_PER_INPUT = 4000, 200  # about those of AdaptiveIS
# The relative variance of draws on an awkward shape. Each counts as a solve on the finest level:
# where coarse levels do not make lines cheap, they do not make draws cheap either.
_VARIANCE = 15.0


class Unsuited(Exception):
    """Lines do not suit the problem; the text says why, as a clause."""


def hand_over(context: RunContext, reason: str) -> None:
    """Raise `Unsuited`, if what is left of the budget pays well for draws."""
    if context.left >= 2 * usual_cost(context.levels[0].cost):
        raise Unsuited(reason)


def shape_against_lines(modes: Modes) -> str:
    """Return what the search has seen that lines follow badly, as a clause; empty if nothing."""
    if len(modes.distances) == MAX_MODES or modes.n_unexplained:
        return "failure lies in more directions than they can follow"
    return "a failure mode is a jump of g" if modes.n_ragged else ""


def cost_of_draws(found: Directions, target_cov: float) -> float:
    """Return about what `by_draws` would cost."""
    search = _SEARCH_SOLVES + _SEARCH_SOLVES_PER_INPUT * found.level.dim
    fitting = (N_FITTING_SOLVES if _has_subspace(found) else search) * found.level.cost
    return fitting + _VARIANCE / target_cov**2


def by_draws(
    context: RunContext,
    found: Directions | None,
    reason: str,
    target_cov: float,
    progress: ProgressCallback,
) -> Estimate:
    """Return the estimate from draws, with a note that gives the `reason`."""
    estimate, how = None, "importance sampling near the modes that their search had found"
    if found is not None and _has_subspace(found):
        centres = found.modes.directions * found.modes.distances[:, None]
        probability = min(float(found.sampler.probabilities.sum()), 1.0)
        estimate = sample_in_active_subspace(context, found.level, centres, probability, target_cov)
    if estimate is None:

        def go_on(stage: Stage) -> None:
            progress(replace(stage, done=max(stage.done or 0.0, context.done)))

        method, how = AdaptiveIS(target_cov, max(context.left, 1.0)), "AdaptiveIS"
        estimate = method.run(context.levels, context.rng, go_on)
    note = f"Lines did not suit this problem, since {reason}. The estimate is from {how}."
    return replace(estimate, notes=(note, *estimate.notes))


def _has_subspace(found: Directions) -> bool:
    """Return whether a search all around has found every mode, and gradients can guide a fit."""
    is_searched = found.n_wide > 0 and not shape_against_lines(found.modes)
    return is_searched and found.level.has_gradient and found.level.dim > _MIN_INPUTS
