"""The choice between a model's batched solver and its per-sample one, made once for all models."""

from collections.abc import Callable
from typing import TypeVar

from reliability_fem.fem.interface import LevelSpec, SolverKind
from reliability_fem.fem.solvers.direct.symbolic import TooLargeError

Solver = TypeVar("Solver")


class NotBatchableError(Exception):
    """A model cannot be solved in batches; the message is the rest of "..., because"."""


def select_solver(
    spec: LevelSpec, batched: Callable[[], Solver], per_sample: Callable[[SolverKind], Solver]
) -> Solver:
    """Return the batched solver if `spec` allows it and it can be built, or else the other.

    `per_sample` is told why it was chosen, for the result's notes.
    """
    if spec.group is not None:
        return per_sample(SolverKind(False, f"shared by {spec.group.size} ranks"))
    if not spec.batched:
        return per_sample(SolverKind(False))
    try:
        return batched()
    except NotBatchableError as error:
        reason = str(error)
    except TooLargeError:
        reason = "a batch of factors would not fit in memory"
    return per_sample(SolverKind(False, f"because {reason}"))
