"""Uncertain inputs, and the map between their physical units and standard normal space.

Every method works on independent standard normal variables u. Two steps lead from there to the
inputs x that a model reads (the Nataf model; Liu & Der Kiureghian 1986)::

    z = L u                     correlated standard normals      (`nataf`)
    x_i = F_i^-1(Phi(z_i))      one input at a time              (`marginal`)

The second step needs only that ``F_i^-1`` never falls. So a discrete input is a staircase in z and
a constant is a single step, and no method needs a special case for either.

`Inputs` (`joint`) is the whole map. A `Marginal` hands its work to `continuous`, whose far tails
come from `tail`, or to `discrete`; `frozen` checks what the user passed. `families` makes
those of `family_table` from means, standard deviations and bounds (`truncated`). `stored` writes
distributions down for run folders, a user's own class as its quantiles (`tabulated`).
"""

from reliability_fem.inputs.joint import Inputs, InputsLike
from reliability_fem.inputs.nataf import CorrelationLike

__all__ = ["CorrelationLike", "Inputs", "InputsLike"]
