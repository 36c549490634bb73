"""Distributions as plain data, for run folders.

================================  ===================================================
A standard normal                 None
One of SciPy's families           ``{"family", "parameters"}``
A constant, or another discrete   ``{"family": "table", "values", "probabilities"}``
A truncation of such a family     ``{"family": "truncated", "parent", "lower", "upper"}``
Any other class                   ``{"family": None, "z", "quantiles"}``
================================  ===================================================

The last is an approximation, since a class cannot be stored without a pickle.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from reliability_fem.errors import InputError
from reliability_fem.inputs.frozen import Frozen, table
from reliability_fem.inputs.marginal import Marginal


def describe_marginal(marginal: Marginal | None) -> dict[str, Any] | None:
    """Return a distribution as plain data."""
    if marginal is None:
        return None
    if marginal.family is not None:
        return {"family": marginal.family, "parameters": _strict(marginal.parameters)}
    family: Any = getattr(marginal.distribution, "dist", None)
    if marginal.steps is not None:
        # A table's own numbers, so that writing what was read changes no digit.
        x, masses = marginal.steps.values, np.exp(marginal.steps.log_masses)
        masses = family.pk if len(getattr(family, "pk", ())) == len(x) else masses
        return {"family": "table", "values": x.tolist(), "probabilities": masses.tolist()}
    if isinstance(getattr(family, "parent", None), Marginal) and family.parent.family:
        bounds = _strict({"lower": family.a, "upper": family.b})
        return {"family": "truncated", "parent": describe_marginal(family.parent), **bounds}
    if hasattr(family, "x_of_z"):
        z, x = family.table
    else:
        z = np.linspace(-10, 10, 1001)
        x = marginal.to_physical(z)
    with np.errstate(invalid="ignore"):
        rise = np.diff(x, prepend=-np.inf)
    kept = np.isfinite(x) & (rise >= 0 if marginal.has_atoms else rise > 0)
    return {"family": None, "z": z[kept].tolist(), "quantiles": x[kept].tolist()}


def rebuild_distribution(description: Mapping[str, Any] | None) -> Frozen | None:
    """Return the frozen distribution that `describe_marginal` wrote down."""
    if description is None:
        return None
    from scipy import stats

    from reliability_fem.inputs.tabulated import tabulated
    from reliability_fem.inputs.truncated import truncate

    name = description["family"]
    if name is None:
        return tabulated(np.array(description["z"]), np.array(description["quantiles"]))
    if name == "table":
        return table(description["values"], description["probabilities"])
    if name == "truncated":
        parent = Marginal(rebuild_distribution(description["parent"]), "")
        return truncate(parent, float(description["lower"]), float(description["upper"]))
    family = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise InputError(
            f"This SciPy has no distribution {name!r}; install the SciPy version that the run "
            "folder names."
        )
    return family(**{key: float(value) for key, value in description["parameters"].items()})


def _strict(numbers: Mapping[str, float]) -> dict[str, float | str]:
    """Write an infinite bound as text, since strict JSON has no infinity."""
    return {key: float(v) if math.isfinite(v) else str(v) for key, v in numbers.items()}
