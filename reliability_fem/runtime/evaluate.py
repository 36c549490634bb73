"""Solving rows in this process, with a failed solve traced to its point."""

import traceback
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.errors import InputError
from reliability_fem.inputs import Inputs

# Two solves of one point may differ by this share: another processor, or an iterative solver.
_TOLERANCE = 1e-6
_MAX_NAMED = 12


@dataclass(frozen=True, eq=False)
class Solved:
    """The outputs of some rows.

    Attributes
    ----------
    values
        ``(n, k)``, with NaN for a failed solve. k is 1 if no row gave any output.
    reason
        Why the first failed solve failed, as the rest of the sentence "The model ...".
    cause
        The exception behind that. It stays in this process, since not every one can be pickled.
    """

    values: Floats
    reason: str = ""
    cause: BaseException | None = None

    @property
    def failed(self) -> Any:
        """Whether each row's solve failed."""
        return np.isnan(self.values).any(axis=1)

    def __reduce__(self) -> tuple[Any, ...]:
        return Solved, (self.values, self.reason)


def solve(function: Callable[[Floats], Floats], rows: Floats, *, give_up: bool) -> Solved:
    """Return `function` at `rows`; a batch that raises is halved until its bad points are found.

    With `give_up`, the rows after the first one that raises are left as NaN. An `InputError` is a
    fault of the problem, not of a point, and passes through.
    """
    try:
        values = function(rows)
    except InputError:
        raise
    except Exception as error:
        whole = Solved(np.full((len(rows), 1), np.nan), f"raised {describe(error)}", error)
    else:
        return Solved(values, "gave NaN" if np.isnan(values).any() else "")
    if len(rows) == 1:
        return whole
    middle = len(rows) // 2
    first = solve(function, rows[:middle], give_up=give_up)
    if give_up and first.reason:
        second = Solved(whole.values[middle:])
    else:
        second = solve(function, rows[middle:], give_up=give_up)
    if give_up and not (first.reason or second.reason):
        reason = f"{whole.reason} on a batch of {len(rows)} points, but not on either half of it,"
        return replace(whole, reason=reason)
    return replace(first if first.reason else second, values=_stack(first.values, second.values))


def describe(error: BaseException) -> str:
    """Return an exception's type and text, and the line that raised it."""
    text = f"{type(error).__name__}: {error}".removesuffix(": ")
    frames = traceback.extract_tb(error.__traceback__)
    return (
        f"{text} ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else text
    )


def name_point(inputs: Inputs, u: Floats) -> str:
    """Return the standard normal point `u` as named inputs in physical units."""
    x = inputs.to_physical(u[None])[0]
    named = [
        f"{name} = {value:.8g}" for name, value in zip(inputs.names, x[:_MAX_NAMED], strict=False)
    ]
    return ", ".join(named) + (
        f" and {len(x) - len(named)} more inputs" if len(x) > len(named) else ""
    )


def agree(old: Floats, new: Floats) -> Any:
    """Return whether each row of two sets of outputs is the same, but for rounding."""
    both_failed = np.isnan(old).any(axis=1) & np.isnan(new).any(axis=1)
    if old.shape != new.shape:
        return both_failed
    # A g near zero is a difference, and carries the rounding of numbers of the usual size.
    usual = np.median(np.where(np.isfinite(old), np.abs(old), 0), axis=0)
    close = np.isclose(old, new, rtol=_TOLERANCE, atol=_TOLERANCE * usual)
    return close.all(axis=1) | both_failed


def widen(values: Floats, width: int) -> Floats:
    """Return `values` with `width` columns. Only rows that all failed can have had fewer."""
    if values.shape[1] == width:
        return values
    if not np.isnan(values).any(axis=1).all():
        raise InputError(
            f"g returned {values.shape[1]} values a point in one call and {width} in another; "
            "it must always return the same number."
        )
    return np.full((len(values), width), np.nan)


def _stack(first: Floats, second: Floats) -> Floats:
    width = max(first.shape[1], second.shape[1])
    return np.vstack([widen(first, width), widen(second, width)])
