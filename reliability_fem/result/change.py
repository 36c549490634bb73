"""How a result was brought up to date from an earlier run."""

from dataclasses import dataclass
from typing import Any

from reliability_fem.inputs import Inputs


@dataclass(frozen=True, kw_only=True, eq=False)
class Change:
    """What `rf.update` did, and what the next update must know of the runs before it.

    Attributes
    ----------
    strategy
        ``"reweight"``, ``"mixed"``, ``"top_up"``, ``"search"`` or ``"rerun"``.
    previous_probability
        The estimate that was updated.
    method, options, cost
        Those of the first run in the line of updates.
    target_cov
        The precision that updates keep, so that a long line of them does not wear it down.
    searched_inputs, searched_probability
        The inputs under which failure was last searched for, and the estimate then. Many small
        changes add up to a large one, so each is measured from here.
    """

    strategy: str
    previous_probability: float
    method: str
    options: dict[str, Any]
    cost: float
    target_cov: float
    searched_inputs: Inputs
    searched_probability: float
