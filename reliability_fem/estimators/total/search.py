"""A new search for the failure region, once g has been corrected too much for the old density."""

import math
from collections.abc import Sequence

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.estimators.adaptive_is import AdaptiveIS
from reliability_fem.estimators.adaptive_is.cross_entropy import SearchContext
from reliability_fem.estimators.adaptive_is.level_selection import select_level
from reliability_fem.estimators.adaptive_is.sampling import sample_near
from reliability_fem.estimators.base import Level, ProgressCallback
from reliability_fem.estimators.budget import BudgetedLevel, BudgetSpent, RunContext
from reliability_fem.probability.weights import normalize
from reliability_fem.result.estimate import Estimate

_MIN_NOISE_SHARE = 0.02  # below it, the density's own wide components are wide enough


class ShiftedLevel(BudgetedLevel):
    """A level with `shift` added to its limit states, and its cost in units of `unit`."""

    def __init__(self, context: RunContext, level: Level, shift: Floats, unit: float) -> None:
        super().__init__(context, level)
        self.cost, self._shift = level.cost / unit, shift

    def __call__(self, u: Floats) -> Floats:
        """Return the shifted g."""
        return self.reduce(self.outputs(u))

    def outputs(self, u: Floats) -> Floats:
        """Return the shifted limit states, and the responses."""
        outputs = super().outputs(u).copy()
        outputs[:, : outputs.shape[1] - self.n_responses] += self._shift
        return outputs


def search(
    levels: Sequence[Level],
    rng: np.random.Generator,
    progress: ProgressCallback,
    method: AdaptiveIS,
    noise_share: float,
) -> Estimate | None:
    """Estimate as `method` does, where a share of the variance of g cannot be steered.

    That `noise_share` r comes from the part of a field that is cut off. A point u then fails with
    some probability p(u), and the best density is ``phi(u) sqrt(p(u))``, which is wider and nearer
    to the origin than the failures are. For a plane it is close to the law of ``k u + sqrt(1 - k^2)
    z``, for failures u, normal z and ``k = 1 / (1 + r)``. Heavy weights lie on the origin's side,
    so we take 1.5 r.

    Returns
    -------
    Estimate or None
        None if no failure was reached within the method's budget.
    """
    if noise_share < _MIN_NOISE_SHARE:
        return method.run(levels, rng, progress)
    context = SearchContext(levels, rng, progress, method.max_cost)
    try:
        found, design = select_level(context)
    except BudgetSpent:
        return None
    if design is None:
        return None
    u, kept = found.sample.u, 1 / (1 + 1.5 * noise_share)
    return sample_near(
        levels,
        kept * u + math.sqrt(1 - kept**2) * rng.standard_normal(u.shape),
        design.probability * normalize(found.sample.log_weights),
        rng,
        progress,
        target_cov=method.target_cov,
        max_cost=context.left,
    )
