"""Inputs that earlier releases knew as a standard normal term.

A field that is one number is an input in its own units, such as ``modulus``. Programs and stored
runs may know it as ``kl_1``, the normal variable z of that input. This translates for them.
"""

from typing import Any, NamedTuple

import numpy as np

from reliability_fem.inputs.frozen import table
from reliability_fem.inputs.marginal import Marginal


class FormerTerm(NamedTuple):
    """The term's `name`, the `field` that maps it to the input, and its `own` distribution."""

    name: str
    field: Marginal
    own: Marginal | None = None

    def carried(self) -> Marginal:
        """Return the distribution of the input; the term is a standard normal if it has no own."""
        if self.own is None:
            return self.field
        if (steps := self.own.steps) is not None:
            masses = np.exp(steps.log_masses)
            return Marginal(table(self.field.to_physical(steps.values), masses), self.name)

        from reliability_fem.inputs.tabulated import tabulated

        z = np.linspace(-10, 10, 2001)
        return Marginal(tabulated(z, self.field.to_physical(self.own.to_physical(z))), self.name)


def is_standard_normal(given: Any) -> bool:
    """Return whether an entry of a list of inputs is a standard normal."""
    if given is None or getattr(getattr(given, "dist", None), "name", None) != "norm":
        return given is None
    return bool(given.mean() == 0 and given.std() == 1)
