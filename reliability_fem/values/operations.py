"""The operators and functions that a formula may use, and their meaning in NumPy.

A comparison is 1 where it holds and 0 elsewhere, and any number but 0 counts as true. So every
operation takes numbers and gives a number, and a formula needs no check of types.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np


class Function(NamedTuple):
    """A function on arrays, and its number of arguments; None for two or more."""

    apply: Callable[..., Any]
    n_arguments: int | None = 1


def _indicator(test: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda left, right: test(left, right).astype(float)


def _erf(x: Any) -> Any:
    from scipy.special import erf

    return erf(x)


FUNCTIONS = {
    "abs": Function(np.abs),
    "sign": Function(np.sign),
    "sqrt": Function(np.sqrt),
    "exp": Function(np.exp),
    "log": Function(np.log),
    "ln": Function(np.log),
    "log10": Function(np.log10),
    "sin": Function(np.sin),
    "cos": Function(np.cos),
    "tan": Function(np.tan),
    "asin": Function(np.arcsin),
    "acos": Function(np.arccos),
    "atan": Function(np.arctan),
    "atan2": Function(np.arctan2, 2),
    "sinh": Function(np.sinh),
    "cosh": Function(np.cosh),
    "tanh": Function(np.tanh),
    "erf": Function(_erf),
    "radians": Function(np.radians),
    "degrees": Function(np.degrees),
    "hypot": Function(lambda *sides: reduce(np.hypot, sides), None),
    "min": Function(lambda *values: reduce(np.minimum, values), None),
    "max": Function(lambda *values: reduce(np.maximum, values), None),
    "where": Function(lambda test, then, otherwise: np.where(test != 0, then, otherwise), 3),
}

COMPARISONS = {
    "<": _indicator(np.less),
    "<=": _indicator(np.less_equal),
    ">": _indicator(np.greater),
    ">=": _indicator(np.greater_equal),
    "==": _indicator(np.equal),
    "!=": _indicator(np.not_equal),
}

#: Every operation of a `Formula`, by its name.
NUMPY: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negative": np.negative,
    "and": _indicator(np.logical_and),
    "or": _indicator(np.logical_or),
    **COMPARISONS,
    **{name: function.apply for name, function in FUNCTIONS.items()},
}
