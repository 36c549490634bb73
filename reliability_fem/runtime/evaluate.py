"""The outcome of some solves, and how to compare and describe it."""

import traceback
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from reliability_fem.arrays import Bools, Floats
from reliability_fem.errors import InputError, SolveError
from reliability_fem.inputs import Inputs

# Two solves of one point may differ by this share: another processor, or an iterative solver.
_RELATIVE_TOLERANCE = 1e-6
_MAX_NAMED = 12


class SolveFailed(SolveError):
    """One solve of an outside program has failed. The text is a clause that says why."""


class ProgramLost(SolveError):
    """An outside program can solve nothing more, so the run ends whatever `on_error` says."""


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
    n_repeated
        The rows of calls that raised and were made again in parts.
    warning
        A doubt about the model that these solves have raised.
    remedy
        What to do, if the fault is known to lie in how g is called and not in any point.
    n_stored
        How many of the rows the journal has taken, if it had them before the method asked.
    """

    values: Floats
    reason: str = ""
    cause: BaseException | None = None
    n_repeated: int = 0
    warning: str = ""
    remedy: str = ""
    n_stored: int | None = None

    @property
    def failed(self) -> Bools:
        """Whether each row's solve failed."""
        return np.isnan(self.values).any(axis=1)

    def __reduce__(self) -> tuple[Any, ...]:
        return Solved, tuple((vars(self) | {"cause": None}).values())


def describe(error: BaseException) -> str:
    """Return an exception's type and text, and the line that raised it."""
    text = f"{type(error).__name__}: {error}".removesuffix(": ")
    frames = traceback.extract_tb(error.__traceback__)
    return (
        f"{text} ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else text
    )


def name_point(inputs: Inputs, x: Floats) -> str:
    """Return a point in physical units as ``name = value, ...``."""
    named = [
        f"{name} = {value:.8g}" for name, value in zip(inputs.names, x[:_MAX_NAMED], strict=False)
    ]
    return ", ".join(named) + (
        f" and {len(x) - len(named)} more inputs" if len(x) > len(named) else ""
    )


def agree(old: Floats, new: Floats, roughness: float = 0.0) -> Bools:
    """Return whether each row of two ``(n, k)`` outputs is the same, but for rounding.

    Values agree if ``|old - new| <= 1e-6 (|new| + median |old|)``, or if both solves failed.
    They may differ by a further share `roughness` of their own size, which changes no sign.
    """
    both_failed = np.isnan(old).any(axis=1) & np.isnan(new).any(axis=1)
    if old.shape != new.shape:
        return both_failed
    # A g near zero is a difference, and carries the rounding of numbers of the usual size.
    usual = np.median(np.where(np.isfinite(old), np.abs(old), 0), axis=0)
    close = np.isclose(
        old, new, rtol=_RELATIVE_TOLERANCE + roughness, atol=_RELATIVE_TOLERANCE * usual
    )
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
