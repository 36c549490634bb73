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
    ``rf.fem.Quantity``. In a finite element problem or a study, the threshold may be text: an
    input, a field, or a formula of those.

    Examples
    --------
    >>> yields = Criterion("stress", above=235, unit="MPa")
    >>> print(yields, yields.to_g(200.0))
    stress >= 235 MPa 35.0
    """

    quantity: Any
    _: KW_ONLY
    below: float | str | None = None
    above: float | str | None = None
    unit: str = ""

    def __post_init__(self) -> None:
        if (self.below is None) == (self.above is None):
            raise InputError(
                f"Say when {self.quantity} counts as failure: give one of `below` and `above`."
            )
        if not isinstance(self.threshold, str):
            object.__setattr__(self, self.side, check_float(self.side, self.threshold))

    @property
    def side(self) -> str:
        """``"below"`` or ``"above"``."""
        return "below" if self.above is None else "above"

    @property
    def threshold(self) -> Any:
        """The number or the text that was given."""
        return getattr(self, self.side)

    def as_margin(self) -> "Criterion":
        """Return the same criterion with a number for its threshold.

        If that is text, g does not tell the quantity, only its excess over the threshold.

        >>> print(Criterion("stress", above="0.9 * strength").as_margin())
        stress - (0.9 * strength) >= 0
        """
        if not isinstance(text := self.threshold, str):
            return self
        excess = f"{self.quantity} - {text if text.isidentifier() else f'({text})'}"
        return Criterion(excess, unit=self.unit, **{self.side: 0.0})

    def to_g(self, quantity: Any) -> Any:
        """Return the limit state's value for a value of the quantity."""
        return quantity - self._number if self.above is None else self._number - quantity

    def to_quantity(self, g: Any) -> Any:
        """Return the quantity's value for a value of the limit state."""
        return g + self._number if self.above is None else self._number - g

    def __str__(self) -> str:
        threshold = self.threshold if isinstance(self.threshold, str) else f"{self.threshold:g}"
        sign = "<=" if self.above is None else ">="
        return f"{self.quantity} {sign} {threshold} {self.unit}".rstrip()

    @property
    def _number(self) -> float:
        if isinstance(self.threshold, str):
            raise InputError(
                f"{self.side} = {self.threshold!r} has no one value. In a function of your own, "
                "give a number, or subtract that input from the quantity yourself."
            )
        return float(self.threshold)
