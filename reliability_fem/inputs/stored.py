"""Distributions as plain data, for run folders.

A standard normal is None. One of SciPy's families is ``{"family", "parameters"}``. Any other class
cannot be stored without a pickle, so it is kept as ``{"family": None, "z", "quantiles"}``.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtr

from reliability_fem.arrays import Floats
from reliability_fem.errors import InputError
from reliability_fem.inputs.marginal import Marginal


def describe_marginal(marginal: Marginal | None) -> dict[str, Any] | None:
    """Return a distribution as plain data."""
    if marginal is None:
        return None
    if marginal.family is not None:
        # Strict JSON has no infinity, which a truncated normal may have for a bound.
        parameters = {k: v if math.isfinite(v) else str(v) for k, v in marginal.parameters.items()}
        return {"family": marginal.family, "parameters": parameters}
    if hasattr(getattr(marginal.distribution, "dist", None), "table"):
        z, x = marginal.distribution.dist.table
    else:
        z = np.linspace(-10, 10, 1001)
        x = marginal.to_physical(z)
    rising = np.isfinite(x) & (np.diff(x, prepend=-np.inf) > 0)
    return {"family": None, "z": z[rising].tolist(), "quantiles": x[rising].tolist()}


def rebuild_distribution(description: Mapping[str, Any] | None) -> Any:
    """Return the frozen distribution that `describe_marginal` wrote down."""
    if description is None:
        return None
    from scipy import stats

    if description["family"] is None:
        return _tabulated(np.array(description["z"]), np.array(description["quantiles"]))
    family = getattr(stats, description["family"], None)
    if not isinstance(family, stats.rv_continuous):
        raise InputError(
            f"This SciPy has no distribution {description['family']!r}; install the SciPy version "
            "that the run folder names."
        )
    return family(**{key: float(value) for key, value in description["parameters"].items()})


def _tabulated(z: Floats, x: Floats) -> Any:
    from scipy import interpolate, stats

    x_of_z, z_of_x = interpolate.PchipInterpolator(z, x), interpolate.PchipInterpolator(x, z)

    class Tabulated(stats.rv_continuous):
        table = (z, x)

        def _pdf(self, value: Floats) -> Floats:
            return stats.norm.pdf(z_of_x(value)) * z_of_x(value, 1)

        def _cdf(self, value: Floats) -> Floats:
            return ndtr(z_of_x(value))

        def _sf(self, value: Floats) -> Floats:
            return ndtr(-z_of_x(value))

        def _ppf(self, q: Floats) -> Floats:
            return x_of_z(np.clip(stats.norm.ppf(q), z[0], z[-1]))

        def _isf(self, q: Floats) -> Floats:
            return x_of_z(np.clip(stats.norm.isf(q), z[0], z[-1]))

    return Tabulated(a=x[0], b=x[-1], name="tabulated")()
