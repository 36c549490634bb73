"""The failure criterion in an engineer's terms."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from reliability_fem.errors import InputError
from reliability_fem.options import Options, check_float


@dataclass(frozen=True)
class Criterion(Options):
    """What g means to an engineer: failure is `quantity` `below` or `above` a threshold.

    g is ``quantity - below`` or ``above - quantity``. Summaries and plots use it to speak of the
    quantity in its `unit`, not of g. It is a name, or for a finite element model also an
    ``rf.fem.Quantity``.

    Examples
    --------
    >>> yields = Criterion("stress", above=235, unit="MPa")
    >>> print(yields, yields.to_g(200.0))
    stress >= 235 MPa 35.0
    """

    quantity: Any
    _: KW_ONLY
    below: float | None = None
    above: float | None = None
    unit: str = ""

    def __post_init__(self) -> None:
        if (self.below is None) == (self.above is None):
            raise InputError(
                f"Say when {self.quantity} counts as failure: give one of `below` and `above`."
            )
        side = "below" if self.above is None else "above"
        object.__setattr__(self, side, check_float(side, getattr(self, side)))

    def to_g(self, quantity: Any) -> Any:
        """Return the limit state's value for a value of the quantity."""
        return quantity - self.below if self.above is None else self.above - quantity

    def to_quantity(self, g: Any) -> Any:
        """Return the quantity's value for a value of the limit state."""
        return g + self.below if self.above is None else self.above - g

    def __str__(self) -> str:
        side = f"<= {self.below:g}" if self.above is None else f">= {self.above:g}"
        return f"{self.quantity} {side} {self.unit}".rstrip()
