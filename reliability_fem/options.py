"""Checks that refuse a bad option by name, before any solve."""

import dataclasses
import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any, Self

from reliability_fem.errors import InputError, UnknownOptionError

_N_LISTED = 40


@dataclasses.dataclass(frozen=True)
class Options:
    """Base of frozen option records: a misspelt keyword is refused with the nearest valid one.

    A record's fields are also its keys in a study file. Subclasses check values in
    ``__post_init__``.
    """

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:  # noqa: D102
        check_keys(kwargs, cls.option_names(), f"option of {cls.__name__}")
        return super().__new__(cls)

    @classmethod
    def option_names(cls) -> tuple[str, ...]:
        """Return the keywords that the record takes."""
        return tuple(field.name for field in dataclasses.fields(cls) if field.init)


def suggest(name: object, valid: Iterable[str]) -> str:
    """Return a sentence that lists the valid names, led by the nearest if one is near."""
    valid = list(valid)
    if not valid:
        return "There are none to choose from."
    by_lower = {key.lower(): key for key in valid}
    near = difflib.get_close_matches(str(name).lower(), by_lower, n=1, cutoff=0.5)
    hint = f"Did you mean {by_lower[near[0]]!r}? " if near else ""
    more = f", and {len(valid) - _N_LISTED} more" if len(valid) > _N_LISTED else ""
    return f"{hint}Choose from: {', '.join(valid[:_N_LISTED])}{more}."


def check_keys(given: Iterable[str], valid: Iterable[str], what: str) -> None:
    """Refuse the first name in `given` that is not `valid`; `what` reads like "key in [mesh]"."""
    valid = list(valid)
    for key in given:
        if key not in valid:
            raise UnknownOptionError(f"Unknown {what}: {key!r}. {suggest(key, valid)}")


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is not one of `choices`."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} cannot be {value!r}. {suggest(value, choices)}")


def check_flag(name: str, value: object) -> None:
    """Refuse anything but true or false."""
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}.")


def check_int(name: str, value: Any, *, at_least: int = 0, at_most: int | None = None) -> int:
    """Return `value` as an int. A whole float such as 1e6 is taken, since people write it so."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole:
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    if value < at_least:
        raise InputError(f"{name} must be at least {at_least}, not {value}.")
    if at_most is not None and value > at_most:
        raise InputError(f"{name} must be at most {at_most}, not {value}.")
    return int(value)


def check_float(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
) -> float:
    """Return `value` as a finite float within the bounds."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    number = float(value)
    for words, bound, holds in (
        ("above", above, number.__gt__),
        ("at least", at_least, number.__ge__),
        ("below", below, number.__lt__),
        ("at most", at_most, number.__le__),
    ):
        if bound is not None and not holds(bound):
            raise InputError(f"{name} must be {words} {bound:g}, not {number:g}.")
    return number
