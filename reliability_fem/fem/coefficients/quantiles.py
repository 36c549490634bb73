"""Distributions whose shape varies from cell to cell or from sample to sample.

SciPy's families take arrays for their parameters, but the user gives moments. `Quantiles` converts
them, for all cells at once. Its quantiles are slow, so where the shape varies only with the place,
`CellQuantiles` tabulates each cell's once.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtr

from reliability_fem.arrays import Floats, Ints
from reliability_fem.inputs.family_table import FAMILIES
from reliability_fem.inputs.standard_normal import from_tails, mass_between, squeeze

#: The families that start at zero, and whose one shape follows from the coefficient of variation.
SHAPE_RANGES = {f.scipy_name: f.shape_range for f in FAMILIES.values() if f.shape_range}
# Of a cell's table, which cubics read to about 5e-5. Few values lie beyond it: SciPy finds those.
_Z_END, _Z_STEP = 5.0, 0.2


class Quantiles:
    """A SciPy family whose mean, deviation and bounds are arrays, read as the inputs' keys are."""

    def __init__(self, name: str, keys: dict[str, Any]) -> None:
        from scipy import stats

        from reliability_fem.inputs.frozen import shape_names

        self._family = family = getattr(stats, "norm" if name == "truncnorm" else name)
        own = {} if keys.get("truncate") else keys  # these bounds are the family's own ends
        origin = own.get("lower", 0.0)
        if "log_mean" in keys:
            self._arguments = [keys["log_std"], origin, np.exp(keys["log_mean"])]
        elif not {"std", "cov"} & keys.keys():  # the exponential
            self._arguments = [origin, keys["mean"] - origin]
        elif all(shape in keys for shape in shape_names(family)):
            shapes = [keys[shape] for shape in shape_names(family)]
            scale = std_of(keys) / family.std(*shapes)
            self._arguments = [*shapes, keys["mean"] - scale * family.mean(*shapes), scale]
        elif name == "beta":
            width, height = own.get("upper", 1.0) - origin, keys["mean"] - origin
            total = (height * (width - height) / np.square(std_of(keys)) - 1) / width
            self._arguments = [height * total, (width - height) * total, origin, width]
        else:
            height, grid = keys["mean"] - origin, np.geomspace(*SHAPE_RANGES[name], 4001)
            covs = np.log(family.std(grid) / family.mean(grid))
            order = np.argsort(covs)[: np.isfinite(covs).sum()]
            logs = np.interp(np.log(std_of(keys) / height), covs[order], np.log(grid[order]))
            self._arguments = [np.exp(logs), origin, height / family.mean(np.exp(logs))]
        self._bounds = keys.get("lower", -np.inf), keys.get("upper", np.inf)
        self._range = [self._index(bound) for bound in self._bounds]

    def ends(self) -> tuple[Floats, Floats]:
        """Return the least and the greatest value."""
        lower, upper = self._family.support(*self._arguments)
        return np.maximum(lower, self._bounds[0]), np.minimum(upper, self._bounds[1])

    def to_physical(self, z: Floats) -> Floats:
        """Return ``F^-1(Phi(z))``.

        The upper half is read from the survival function, since ``Phi(z)`` rounds to 1 far out.
        With bounds, F is the distribution truncated to them. The keys must broadcast to the shape
        of `z`.
        """
        if np.isfinite(self._range[0]).any() or np.isfinite(self._range[1]).any():
            z = squeeze(z, *self._range)
        if self._family.name == "norm":
            return np.clip(self._arguments[0] + self._arguments[1] * z, *self._bounds)
        x, tails = np.empty(z.shape), ndtr(-np.abs(z))
        for half, quantile in ((z > 0, self._family.isf), (~(z > 0), self._family.ppf)):
            arguments = (np.broadcast_to(a, z.shape)[half] for a in self._arguments)
            x[half] = quantile(tails[half], *arguments)
        return np.clip(x, *self._bounds)

    def to_standard(self, x: Floats) -> Floats:
        """Return ``Phi^-1(F(x))``."""
        (low, high), z = self._range, self._index(x)
        mass = mass_between(low, high)
        return from_tails(mass_between(low, z) / mass, mass_between(z, high) / mass)

    def _index(self, x: Floats) -> Floats:
        family = self._family
        return from_tails(family.cdf(x, *self._arguments), family.sf(x, *self._arguments))


class CellQuantiles:
    """`Quantiles` whose keys are numbers or ``(n_cells, 1)`` arrays, from a table for each cell.

    The table holds log((x - lower) / (upper - x)), which is smooth and keeps x between its ends.
    """

    def __init__(self, name: str, keys: dict[str, Any], n_cells: int) -> None:
        self._name, self._keys = name, keys
        self._varying = [key for key, value in keys.items() if np.ndim(value)]
        columns = np.hstack([np.zeros((n_cells, 1)), *(keys[key] for key in self._varying)])
        _, first, self._rows = np.unique(columns, axis=0, return_index=True, return_inverse=True)
        z = np.tile(np.arange(-_Z_END, _Z_END + _Z_STEP / 2, _Z_STEP), (len(first), 1))
        with np.errstate(all="ignore"):
            quantiles = self._on(first)
            lower, upper = (np.broadcast_to(end, (len(z), 1)) for end in quantiles.ends())
            x = quantiles.to_physical(z)
            self._has_ends = np.isfinite([lower, upper]).all(axis=(1, 2))
            logs = np.log([x - lower, upper - x])[self._has_ends]
            self._table = logs[0] - logs[1] if len(logs) == 2 else logs[0] if len(logs) else x
        self._table[~np.isfinite(self._table)] = np.nan
        self._ends = lower[self._rows], upper[self._rows]

    def to_physical(self, z: Floats) -> Floats:
        """Return ``F^-1(Phi(z))`` for a lane array."""
        from reliability_fem.fem.coefficients.kernels import interpolate_rows

        x, (lower, upper) = np.empty(z.shape), self._ends
        interpolate_rows(x, z, self._table, self._rows, -_Z_END, _Z_STEP)
        with np.errstate(all="ignore"):
            if self._has_ends.all():
                x = lower + (upper - lower) / (1 + np.exp(-x))
            elif self._has_ends.any():
                x = lower + np.exp(x) if self._has_ends[0] else upper - np.exp(x)
            if (beyond := np.isnan(x)).any():
                x[beyond] = self._on(np.nonzero(beyond)[1]).to_physical(z[beyond][:, None])[:, 0]
        return x

    def _on(self, cells: Ints) -> Quantiles:
        return Quantiles(self._name, self._keys | {k: self._keys[k][cells] for k in self._varying})


def std_of(keys: Mapping[str, Any]) -> Any:
    """Return the deviation that the keys give, by ``std`` or ``cov``; NaN if it is negative."""
    return not_negative(keys["std"] if "std" in keys else keys["cov"] * np.abs(keys["mean"]))


def not_negative(values: Any) -> Any:
    """Return the values, with NaN for the negative ones."""
    return np.where(np.less(values, 0), np.nan, values)[()]
