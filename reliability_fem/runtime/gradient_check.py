"""The check of a user's gradient against differences of g.

One central difference along a direction that moves every input takes two solves, however many
inputs there are. It is made at a point in general position, since a wrong term often vanishes at
the median. Noise or a kink can spoil one difference, so only three misses refuse a gradient.
"""

from collections.abc import Callable

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.errors import InputError
from reliability_fem.inputs import Inputs
from reliability_fem.runtime.evaluate import name_point

_STEPS = (1e-2, 1e-1, 1e-4)  # in standard deviations: for most models, noisy ones, and rough ones
MAX_CHECK_COST = 3 * len(_STEPS)  # in solves; a right gradient of a smooth g takes 3
_TOLERANCE = 0.01  # of the gradient's length; so small an error does not move a design point
_MAX_NAMED = 20  # inputs that are differenced one by one, to name the wrong one


def check_gradient(
    g: Callable[[Floats], Floats],
    gradient: Callable[[Floats], Floats],
    inputs: Inputs,
    dim: int,
    where: str,
) -> None:
    """Raise `InputError` if `gradient` is not that of `g`.

    They map standard normal rows to ``(n, m)`` and ``(n, m, dim)``. `where` names the level.
    """
    rng, misses = np.random.default_rng(0), []
    for step in _STEPS:
        u = 0.5 * rng.standard_normal(dim)
        direction = rng.choice([-1, 1], dim) * rng.uniform(0.7, 1.3, dim)
        found, given = _central(g, u, direction[None], step / dim**0.5)[0], gradient(u[None])[0]
        if not (np.isfinite(found).all() and np.isfinite(given).all()):
            continue
        if len(given) != len(found):
            raise InputError(
                f"gradient returned {len(given)} limit state(s){where}, but g has {len(found)}."
            )
        errors = np.abs(given @ direction - found) - _TOLERANCE * np.linalg.norm(given, axis=1)
        if (errors <= 0).all():
            return
        misses.append((u, given, int(errors.argmax())))
    if len(misses) < len(_STEPS):
        return
    u, given, k = misses[0]
    found = _central(g, u, np.eye(min(dim, _MAX_NAMED), dim), _STEPS[0])[:, k]
    errors = np.nan_to_num(np.abs(found - given[k, : len(found)]))
    j, culprit = int(errors.argmax()), ""
    if errors[j] > _TOLERANCE * np.linalg.norm(given[k]) / dim**0.5:
        others = " and the inputs correlated with it" if inputs.correlated[j] else ""
        culprit = (
            f" By {inputs.names[j]}{others} it gives {given[k, j]:.4g} a standard deviation, and "
            f"differences give {found[j]:.4g}."
        )
    which = f" of limit state {k + 1}" if len(given) > 1 else ""
    raise InputError(
        f"The gradient{which} does not match differences of g{where} at "
        f"{name_point(inputs, inputs.to_physical(u[None])[0])}.{culprit} It must hold the "
        "derivatives of g by the inputs, in their order and their physical units. Mend it, or "
        "leave gradient out."
    )


def _central(g: Callable[[Floats], Floats], u: Floats, directions: Floats, step: float) -> Floats:
    ahead, behind = np.split(g(u + step * np.vstack([directions, -directions])), 2)
    with np.errstate(invalid="ignore"):
        return (ahead - behind) / (2 * step)
