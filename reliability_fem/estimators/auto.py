"""The default method: a choice among the others, by what the budget can pay for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from reliability_fem.estimators.adaptive_is.method import DEFAULT_MAX_COST, AdaptiveIS
from reliability_fem.estimators.base import Level, Method, ProgressCallback
from reliability_fem.estimators.lines import method as lines
from reliability_fem.estimators.surrogate import method as surrogate
from reliability_fem.result.estimate import Estimate

# What AdaptiveIS usually needs: coarsest-level solves to search, and finest ones to sample.
_SEARCH_SOLVES, _SAMPLING_SOLVES = 3000, 2000
_MAX_SURROGATE_INPUTS = 20  # with more, kriging takes several hundred solves
_LINE_SOLVES = 6  # for each input: differences find a direction in 2 to 4, and lines must follow
_MIN_LINE_COV = 1e-4  # the tightest target that line sampling takes


@dataclass(frozen=True)
class Auto(Method):
    """The best answer that the budget can buy. It runs when no method is named.

    A budget that pays for a global search gets `AdaptiveIS`, and a smaller one `ActiveLearning`,
    or `LineSampling` if the model has a gradient or many inputs. The result names the
    method that ran, and a stored run goes on with its own.

    Parameters
    ----------
    target_cov
        The run stops at this coefficient of variation. 0.05 gives a 95 % interval of about +-10 %.
    max_cost
        The most that it may spend, in finest-level solves.
    """

    name: ClassVar[str] = "auto"
    choices: ClassVar[tuple[type[Method], ...]] = (
        AdaptiveIS,
        lines.LineSampling,
        surrogate.ActiveLearning,
    )
    target_cov: float = 0.05
    max_cost: float = DEFAULT_MAX_COST

    def __post_init__(self) -> None:
        checked = AdaptiveIS(self.target_cov, self.max_cost)
        object.__setattr__(self, "target_cov", checked.target_cov)
        object.__setattr__(self, "max_cost", checked.max_cost)

    def choose(self, dim: int, coarsest_cost: float, has_gradient: bool) -> Method:
        """Return the method for so many inputs, and such a cost of the coarsest level's solve."""
        if surrogate.MIN_COST <= self.max_cost < _SEARCH_SOLVES * coarsest_cost + _SAMPLING_SOLVES:
            pays_for_slopes = self.max_cost >= _LINE_SOLVES * dim * coarsest_cost
            suits_lines = has_gradient or (dim > _MAX_SURROGATE_INPUTS and pays_for_slopes)
            if not suits_lines and dim <= surrogate.MAX_INPUTS:
                return surrogate.ActiveLearning(self.target_cov, self.max_cost)
            if suits_lines and dim <= lines.MAX_INPUTS:
                return lines.LineSampling(max(self.target_cov, _MIN_LINE_COV), self.max_cost)
        return AdaptiveIS(self.target_cov, self.max_cost)

    def run(
        self, levels: Sequence[Level], rng: np.random.Generator, progress: ProgressCallback
    ) -> Estimate:
        """Run the chosen method. `estimate` chooses beforehand, so that the result can name it."""
        chosen = self.choose(levels[-1].dim, levels[0].cost, levels[-1].has_gradient)
        return chosen.run(levels, rng, progress)
