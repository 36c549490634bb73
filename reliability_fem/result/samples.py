"""The samples that a run keeps."""

from dataclasses import dataclass

from reliability_fem.arrays import Floats


@dataclass(frozen=True, eq=False)
class FailureSamples:
    """Failing points that were solved on the finest level.

    Attributes
    ----------
    x
        ``(n, d)`` inputs: standard normal in an `Estimate`, in physical units in a `Result`.
    g
        The limit state's value at each.
    weights
        They sum to 1, and make the points a sample of the inputs given failure.
    """

    x: Floats
    g: Floats
    weights: Floats


@dataclass(frozen=True, eq=False)
class Draws:
    """The terms of an estimate that is a mean over independent draws: ``sum(y) / n``.

    They let the estimate be reweighted to other inputs, and differentiated.

    Attributes
    ----------
    u
        ``(m, d)`` standard normal points; only those whose term is not zero are kept.
    y
        Each one's term: its importance weight times its failure indicator, or times a multilevel
        estimate of the indicator, which may be negative.
    n
        The number of draws, those left out included.
    """

    u: Floats
    y: Floats
    n: int
