"""What drives failure: the inputs' importance, and the most likely failure points."""

from dataclasses import dataclass

from reliability_fem.arrays import Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Sensitivity:
    """One value for each input.

    Attributes
    ----------
    importance
        Shares that sum to 1.
    d_mean, d_std
        Derivatives of the probability with respect to the input's mean and standard deviation.
    """

    importance: Floats
    d_mean: Floats
    d_std: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class DesignPoint:
    """The most likely failure point of one mode, and that mode's `share` of the probability.

    `u` is in standard normal space. `x`, in physical units, is None only in an `Estimate`.
    """

    u: Floats
    share: float
    x: Floats | None = None
