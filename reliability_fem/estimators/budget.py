"""A budget for any method: the levels, the generator and what may be spent on solves.

A method solves through a `RunContext`, or hands a `BudgetedLevel` to code that knows nothing of
budgets. A batch that cannot be paid for raises `BudgetSpent` before any of it is solved, and the
method catches that where it can still report an estimate. Costs are in finest-level solves.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtri

from reliability_fem.arrays import Floats
from reliability_fem.estimators.ahead import announce
from reliability_fem.estimators.base import Level, ProgressCallback, least_step
from reliability_fem.result.estimate import Stage

MIN_TOTAL_LINES = 12  # each takes two finest solves, and one on each of the last four meshes
_MAX_TOTAL_SHARE = 0.35
_NEGLECTED_SHARE = 1e-6  # of the probability: the tightest `target_cov` that may be asked for


class BudgetSpent(Exception):
    """The next batch would take the run past its budget."""


class RunContext:
    """A run's levels, generator, progress report and budget.

    Neither the budget nor the target changes which points are drawn, only where the run ends. So a
    longer run asks for the same points first, and finds them in the journal.
    """

    def __init__(
        self,
        levels: Sequence[Level],
        rng: np.random.Generator,
        progress: ProgressCallback,
        max_cost: float,
    ) -> None:
        self.levels, self.rng, self.max_cost = levels, rng, max_cost
        self.spent = 0.0
        self._progress = progress
        self.done = 0.0

    def outputs(self, level: Level, u: Floats) -> Floats:
        """Solve a batch, or raise `BudgetSpent` if it cannot be paid for."""
        self.check_budget(len(u) * level.cost)
        self.spent += len(u) * level.cost
        return level.outputs(u)

    def solve(self, level: Level, u: Floats) -> Floats:
        """Return g for a batch, or raise `BudgetSpent`."""
        return level.reduce(self.outputs(level, u))

    def gradient(self, level: Level, u: Floats) -> Floats:
        """Return the gradients for a batch, or raise `BudgetSpent`."""
        self.check_budget(cost := level.gradient_cost(len(u)))
        self.spent += cost
        return level.gradient(u)

    def announce(self, batches: Sequence[tuple[Level, Floats]]) -> None:
        """Say that these batches are the next to be solved, if all can be paid for; see `ahead`."""
        if sum(len(u) * level.cost for level, u in batches) <= self.left:
            announce(batches)

    @property
    def left(self) -> float:
        """What remains of the budget."""
        return self.max_cost - self.spent

    def check_budget(self, cost: float) -> None:
        """Raise `BudgetSpent` unless `cost` is left."""
        if cost > self.left:
            raise BudgetSpent

    def progress(self, kind: str, level: Level, cost_to_go: float, **facts: float | None) -> None:
        """Report a step, with a guess of the cost that is still to come."""
        done = self.spent / max(min(self.spent + cost_to_go, self.max_cost), self.spent, 1e-300)
        self.done = max(self.done, done)
        self._progress(Stage(kind=kind, level=level.index, done=self.done, **facts))


class BudgetedLevel:
    """A level that is paid for from the run's budget, for code that knows nothing of budgets."""

    def __init__(self, context: RunContext, level: Level) -> None:
        self._context, self._level = context, level
        self.index, self.dim, self.cost = level.index, level.dim, level.cost
        self.system, self.n_responses = level.system, level.n_responses
        self.has_gradient = getattr(level, "has_gradient", False)
        self.least_step = least_step(level)

    def __call__(self, u: Floats) -> Floats:
        """Return g for a batch, or raise `BudgetSpent`."""
        return self._context.solve(self._level, u)

    def outputs(self, u: Floats) -> Floats:
        """Solve a batch, or raise `BudgetSpent`."""
        return self._context.outputs(self._level, u)

    def announce(self, u: Floats, is_gradient: bool = False) -> None:
        """Pass the hint on; see `ahead`."""
        getattr(self._level, "announce", lambda *_: None)(u, is_gradient)

    def meanwhile(self, chores: Iterator[object]) -> None:
        """Pass the hint on; see `ahead`."""
        getattr(self._level, "meanwhile", lambda _: None)(chores)

    def reduce(self, outputs: Floats) -> Floats:
        """Return g from `outputs`."""
        return self._level.reduce(outputs)

    def gradient(self, u: Floats) -> Floats:
        """Return the gradients for a batch, or raise `BudgetSpent`."""
        return self._context.gradient(self._level, u)

    def gradient_cost(self, n: int) -> float:
        """Return the most that `n` further gradients may cost."""
        return self._level.gradient_cost(n)


def kept_for_total(levels: Sequence[Level], max_cost: float) -> float:
    """Return what a method of few solves leaves for the total error; 0 if that would starve it."""
    cost = MIN_TOTAL_LINES * (2 + sum(level.cost for level in levels[-4:]))
    return cost if len(levels) > 2 and cost <= _MAX_TOTAL_SHARE * max_cost else 0.0


def clip_to_box(u: Floats, probability: float, out: Floats | None = None) -> Floats:
    """Return `u` cut to the box outside which lies a millionth of `probability`.

    Wide densities would otherwise ask for inputs, such as a modulus twelve standard deviations
    below its mean, that cannot matter to the answer but can break the model.
    """
    tail = _NEGLECTED_SHARE * min(probability, 1.0) / (2 * u.shape[1])
    bound = -ndtri(max(tail, math.ulp(0.0)))
    return np.clip(u, -bound, bound, out=out)
