"""The distribution of the limit state's value, as far as a run has seen it."""

from dataclasses import dataclass

from reliability_fem.arrays import Floats


@dataclass(frozen=True, eq=False)
class OutputDistribution:
    """``probability[i]`` is P(g <= ``g[i]``), for rising ``g``."""

    g: Floats
    probability: Floats
