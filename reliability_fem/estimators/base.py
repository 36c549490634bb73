"""The seam: all that an estimator sees of a problem, and all that the runtime sees of a method."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.options import Options
from reliability_fem.result.estimate import Estimate, Stage


class Level(Protocol):
    """A limit state on one mesh, in standard normal space. Failure is ``g <= 0``.

    Every call is a batch, which the runtime spreads over the ranks, counts and journals. Values
    are never NaN, but may be +-inf: a particle that never leaves, or a failed solve counted as
    safe or as a failure.

    Attributes
    ----------
    index
        Its place among the problem's levels, from 0.
    dim
        How many of the first columns it reads; it ignores further ones.
    cost
        The cost of a solve, in finest-level solves.
    system, n_responses
        As in `Problem`.
    """

    index: int
    dim: int
    cost: float
    system: str | None
    n_responses: int

    def __call__(self, u: Floats) -> Floats:
        """Return g at each row of `u`: ``reduce(outputs(u))``."""

    def outputs(self, u: Floats) -> Floats:
        """Return ``(n, k)`` values: a system's limit states, then the responses."""

    def reduce(self, outputs: Floats) -> Floats:
        """Return g from `outputs`, at no cost."""


ProgressCallback = Callable[[Stage], None]


@dataclass(frozen=True)
class Method(Options):
    """An estimator's options.

    Attributes
    ----------
    name
        What a study calls it.
    stopping_options
        The options that say only how far a run goes, so that a run may be resumed with others.
    sampling
        What its samples are, which decides how an update may reuse them: ``"plain"`` draws of the
        inputs, ``"importance"`` draws after a global search, ``"conditional"`` on measurements, or
        ``"other"``.
    needs_smooth_g
        Whether it follows the slope of g, and so is misled by a discrete input.
    """

    name: ClassVar[str]
    stopping_options: ClassVar[tuple[str, ...]] = ("target_cov", "max_cost")
    sampling: ClassVar[str] = "other"
    needs_smooth_g: ClassVar[bool] = False

    def run(
        self, levels: Sequence[Level], rng: np.random.Generator, progress: ProgressCallback
    ) -> Estimate:
        """Estimate the finest level's failure probability; `levels` run from coarse to fine.

        Rank 0 alone runs this, and a resumed run repeats it, so it must depend on nothing but its
        arguments: no clock, no rank count. It hands each step to `progress`.
        """
        raise NotImplementedError
