"""Numbers in the forms that engineers read at a glance."""

import math


def number(probability: float) -> str:
    """Return a probability with three digits, as engineers write it: 4.78e-07, or 0.841."""
    if probability in (0, 1):
        return f"{probability:g}"
    return f"{probability:.2e}" if probability < 0.01 else f"{probability:#.3g}"


def percent(share: float) -> str:
    """Return a share as a percentage, never with an exponent: 4.7 %, 35 % or 1,200 %."""
    return f"{100 * share:.1f} %" if abs(share) < 0.0995 else f"{100 * share:,.0f} %"


def with_error(value: float, error: float, unit: str = "") -> str:
    """Return a value to the second digit of its standard error: 12.35 m (standard error 0.12)."""
    digits = 6
    if value and error > 0:
        digits = 2 + math.floor(math.log10(abs(value))) - math.floor(math.log10(error))
    digits = min(max(digits, 1), 12)
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:.{max(digits, 6)}g}{unit} (standard error {float(f'{error:.2g}'):g})"


def is_large(ratio: float) -> bool:
    """Return whether `ratio` is a factor of 2 or more from 1, where percentages mislead."""
    return not 0.5 < ratio < 2


def difference(ratio: float) -> str:
    """Return how far `ratio` is from 1, either way: "12 %", or "a factor of 2.2" if it is large."""
    if not is_large(ratio):
        return percent(abs(ratio - 1))
    factor = max(ratio, 1 / ratio) if ratio > 0 else math.inf
    if factor >= 1e6:
        return "a factor of a million or more"
    return (
        f"a factor of {factor:.1f}"
        if factor < 9.95
        else f"a factor of {float(f'{factor:.2g}'):,.0f}"
    )
