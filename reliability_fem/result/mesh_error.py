"""How the probability changes with the mesh, and the error that is left."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class MeshError:
    """The probability on each level, coarse to fine, and what it says of the finest one.

    Attributes
    ----------
    probabilities, standard_errors
        One for each level; NaN where the run has no estimate.
    order
        The observed order: the error falls by ``2**order`` a level. None if it was not observed.
    relative_error
        The estimated ``(finest - limit) / finest``. None if it cannot be estimated.
    """

    probabilities: tuple[float, ...]
    standard_errors: tuple[float, ...]
    order: float | None
    relative_error: float | None
