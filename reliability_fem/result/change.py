"""How a result is brought up to date from an earlier run."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, kw_only=True)
class UpdatePlan:
    """What an update will do, known before its first solve.

    Attributes
    ----------
    strategy
        ``"reweight"``, ``"mixed"``, ``"top_up"``, ``"search"`` or ``"rerun"``.
    cost
        The new solves, in finest-level solves.
    exact
        Whether `cost` is a count; if not, it is a forecast, since the method stops by itself.
    reason
        Why nothing cheaper will do.
    """

    strategy: str
    cost: float
    exact: bool
    reason: str

    def __str__(self) -> str:
        count = f"{self.cost:,.0f}" if self.exact else f"about {float(f'{self.cost:.2g}'):,.0f}"
        return f"The update needs {count} new solves ({self.strategy}): {self.reason}."


@dataclass(frozen=True, kw_only=True, eq=False)
class Change:
    """What `rf.update` did, and what the next update must know of the runs before it.

    Attributes
    ----------
    plan, previous_probability
        What was announced, and the estimate that was updated.
    n_updates
        How many lie between the first run and this result.
    method, options, cost
        Those of the first run.
    n_failed_solves
        In the earlier runs whose samples are still in use.
    target_cov
        The precision that updates keep, so that a long line of them does not wear it down.
    searched_inputs, searched_probability
        The inputs, as plain data, under which failure was last searched for, and the estimate
        then. Many small changes add up to a large one, so each is measured from here as well.
    """

    plan: UpdatePlan
    previous_probability: float
    n_updates: int
    method: str
    options: dict[str, Any]
    cost: float
    n_failed_solves: int
    target_cov: float
    searched_inputs: dict[str, Any]
    searched_probability: float
