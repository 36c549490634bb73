"""From a standard Gaussian field z to a field of any distribution F: x = F^-1(Phi(z)).

That is a translation field (Grigoriu 1998), the Nataf model at every point. F may vary with the
place, the inputs and other fields, whose values are passed as `known`: a dict of arrays that
broadcast against z. There are three routes, from fast to slow:

1. A normal or log-normal field is m + s z, or its exponential.
2. If F keeps its shape, x = mean + std t(z), and t is read from a table.
3. Otherwise SciPy finds each quantile.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from reliability_fem.arrays import Floats
from reliability_fem.errors import InputError
from reliability_fem.fem.mesh.arrays import format_point
from reliability_fem.inputs.family_table import FAMILIES
from reliability_fem.inputs.marginal import Marginal
from reliability_fem.inputs.standard_normal import from_tails, mass_between, squeeze
from reliability_fem.options import check_float
from reliability_fem.values import Formula

MOMENTS = ("mean", "std", "cov", "log_mean", "log_std")
_PAIRS = (["mean", "std"], ["mean", "cov"], ["log_mean", "log_std"])
_SHAPE_RANGES = {f.scipy_name: f.shape_range for f in FAMILIES.values() if f.shape_range}
# Linear interpolation at this step errs by 2e-6 of the second derivative. Phi(-16) is 1e-57.
_Z_END, _Z_STEP = 16.0, 1 / 256

Known = Mapping[str, Any]


class Translation:
    """The `distribution` with these `keys` of a study's inputs, of which some may be formulas.

    Attributes
    ----------
    formulas
        Key -> formula, for the keys that are no numbers; text until `scope` has parsed it.
    is_known
        Whether it has no variance.
    is_gaussian, is_lognormal
        Whether it is m + s z or exp(m + s z); and whether it is the second.
    """

    def __init__(self, distribution: Any, keys: dict[str, Any]) -> None:
        self._distribution, self._keys = distribution, keys
        self.formulas = {
            key: keys[key]
            for key in (*MOMENTS, "lower", "upper")
            if isinstance(keys.get(key), str | Formula)
        }
        name = distribution if isinstance(distribution, str) else ""
        self._family = FAMILIES[name].scipy_name if name in FAMILIES else name
        self.is_known = any(keys.get(key) == 0 for key in ("std", "cov", "log_std"))
        is_plain = keys.keys() <= {*MOMENTS}
        self.is_gaussian = self.is_known or (is_plain and self._family in ("norm", "lognorm"))
        self.is_lognormal = self.is_gaussian and self._family == "lognorm"
        if self.is_gaussian:
            self._check_moments()
        elif not self.formulas:
            self.is_known = self.marginal({}).is_constant
        elif not name or not {"mean", "log_mean"} & keys.keys():
            raise InputError(
                "Formulas need a distribution that is given by its name and its mean, such as "
                'distribution = "gamma", mean = "2 + y", cov = 0.3.'
            )

    def numbers(self, known: Known) -> dict[str, Any]:
        """Return the keys, with each formula evaluated."""
        return self._keys | {key: value(known) for key, value in self.formulas.items()}

    def marginal(self, known: Known) -> Marginal:
        """Return the distribution at one point and for one set of inputs."""
        from reliability_fem.inputs.families import distribution_from

        keys = self.numbers(known)
        keys |= {key: np.asarray(keys[key]).item() for key in self.formulas}
        return Marginal(distribution_from(self._distribution, keys, "the field"), "the field")

    def check(self, known: Known, title: str, points: Floats) -> None:
        """Refuse formulas that give no distribution at one of the `points` of `known`."""
        if not self.formulas:
            return
        keys = self.numbers(known)
        at = {key: np.broadcast_to(keys[key], (len(points), 1))[:, 0] for key in self.formulas}

        def refuse_if_wrong(row: int, is_wrong: bool) -> None:
            try:
                Translation(self._distribution, keys | {key: x[row] for key, x in at.items()})
                if is_wrong:
                    raise InputError("No such distribution exists.")
            except InputError as error:
                values = " and ".join(f"{key} = {x[row]:g}" for key, x in at.items())
                where = format_point(points[row])
                raise InputError(f"{title} has {values} at {where}. {error}") from None

        refuse_if_wrong(0, False)  # which also finds keys that do not go together
        for row in np.flatnonzero(
            ~np.isfinite(self.to_physical(np.zeros((len(points), 1)), known))
        ):
            refuse_if_wrong(int(row), True)

    def gaussian_moments(self, known: Known) -> tuple[Any, Any]:
        """Return m and s; NaN where the formulas' values are out of range."""
        keys = self.numbers(known)
        with np.errstate(all="ignore"):
            if "log_mean" in keys:
                return keys["log_mean"], _not_negative(keys["log_std"])
            mean = keys["mean"]
            if not self.is_lognormal:
                return mean, _std(keys)
            cov = _not_negative(keys["cov"] if "cov" in keys else keys["std"] / mean)
            if not self.formulas:  # libm rounds alike on more processors than NumPy does
                variance = math.log1p(cov**2)
                return math.log(mean) - variance / 2, math.sqrt(variance)
            variance = np.log1p(np.square(cov))
            return np.log(np.where(mean > 0, mean, np.nan)) - variance / 2, np.sqrt(variance)

    def to_physical(self, z: Floats, known: Known) -> Floats:
        """Return x for `z`, which it may overwrite; NaN where no such distribution exists."""
        with np.errstate(all="ignore"):
            if self.is_gaussian:
                mean, std = self.gaussian_moments(known)
                z *= std
                z += mean
                return np.exp(z, out=z) if self.is_lognormal else z
            if not self._keeps_shape:
                return _Quantiles(self._family, self.numbers(known)).to_physical(z)
            if self._table is None:
                return self._shape.to_physical(z)
            from reliability_fem.fem.coefficients.kernels import interpolate

            z = np.ascontiguousarray(z)
            interpolate(z.reshape(-1), self._table, -_Z_END, _Z_STEP)
            if self.formulas:
                origin, unit = self._frame(known)
                z *= unit
                z += origin
            return z

    def to_standard(self, x: Floats, known: Known) -> Floats:
        """Return the z of `x`; not finite outside the distribution's range."""
        with np.errstate(all="ignore"):
            if self.is_gaussian:
                mean, std = self.gaussian_moments(known)
                return ((np.log(x) if self.is_lognormal else x) - mean) / std
            if not self._keeps_shape:
                return _Quantiles(self._family, self.numbers(known)).to_standard(x)
            origin, unit = self._frame(known) if self.formulas else (0.0, 1.0)
            return self._shape.to_standard((x - origin) / unit)

    @cached_property
    def _keeps_shape(self) -> bool:
        keys, has_bounds = self._keys, bool({"lower", "upper"} & self._keys.keys())
        if not self.formulas or has_bounds or self._family == "beta":
            return not self.formulas
        return self._family not in _SHAPE_RANGES or "cov" in keys.keys() - self.formulas.keys()

    @cached_property
    def _shape(self) -> Marginal:
        """The distribution; with formulas, the one of its shape that `_frame` moves and scales."""
        if not self.formulas:
            return self.marginal({})
        keys = {key: value for key, value in self._keys.items() if key not in MOMENTS}
        if self._is_scaled:
            keys |= {"mean": 1.0} | ({"cov": self._keys["cov"]} if "cov" in self._keys else {})
        else:
            keys |= {"mean": 0.0, "std": 1.0}
        return Translation(self._distribution, keys).marginal({})

    @property
    def _is_scaled(self) -> bool:
        """Whether it starts at 0, and the mean alone sets its size."""
        return self._family in _SHAPE_RANGES or not {"std", "cov"} & self._keys.keys()

    def _frame(self, known: Known) -> tuple[Any, Any]:
        keys = self.numbers(known)
        return (0.0, _not_negative(keys["mean"])) if self._is_scaled else (keys["mean"], _std(keys))

    @cached_property
    def _table(self) -> Floats | None:
        """The quantiles at even steps of z; None if interpolation would blur an atom or a gap."""
        if self._shape.has_steps or self._shape.is_constant:
            return None
        return self._shape.to_physical(np.arange(-_Z_END, _Z_END + _Z_STEP / 2, _Z_STEP))

    def _check_moments(self) -> None:
        given = [key for key in MOMENTS if key in self._keys]
        if given not in _PAIRS:
            raise InputError(
                "A field needs either mean and std (or cov), which are its own, or log_mean and "
                "log_std, which are its logarithm's; it was given "
                f"{' and '.join(given) or 'neither'}. For a known constant, give std = 0."
            )
        if "log_mean" in given and not self.is_lognormal:
            raise InputError(
                f"A {self._distribution} field takes mean and std, not log_mean and log_std."
            )
        keys = {key: self._keys[key] for key in given if key not in self.formulas}
        most: dict[str, Any] = {"log_std": 50, "cov": 1e99}
        if "mean" in keys:
            above = 0.0 if self.is_lognormal else None
            mean = check_float(
                f"The mean of a {self._distribution} field", keys["mean"], above=above
            )
            most["std"] = None if above is None else 1e99 * mean
            if mean == 0 and keys.get("cov"):
                raise InputError("cov times mean must be above 0: give std where the mean is 0.")
        if "log_mean" in keys:
            check_float("log_mean", keys["log_mean"], above=-700, below=700)
        for key in keys.keys() & {"std", "cov", "log_std"}:
            check_float(key, keys[key], at_least=0, at_most=most.get(key))


class _Quantiles:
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
            scale = _std(keys) / family.std(*shapes)
            self._arguments = [*shapes, keys["mean"] - scale * family.mean(*shapes), scale]
        elif name == "beta":
            width, height = own.get("upper", 1.0) - origin, keys["mean"] - origin
            total = (height * (width - height) / np.square(_std(keys)) - 1) / width
            self._arguments = [height * total, (width - height) * total, origin, width]
        else:
            height, grid = keys["mean"] - origin, np.geomspace(*_SHAPE_RANGES[name], 4001)
            covs = np.log(family.std(grid) / family.mean(grid))
            order = np.argsort(covs)[: np.isfinite(covs).sum()]
            logs = np.interp(np.log(_std(keys) / height), covs[order], np.log(grid[order]))
            self._arguments = [np.exp(logs), origin, height / family.mean(np.exp(logs))]
        self._bounds = keys.get("lower", -np.inf), keys.get("upper", np.inf)
        self._range = [self._index(bound) for bound in self._bounds]

    def to_physical(self, z: Floats) -> Floats:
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
        (low, high), z = self._range, self._index(x)
        mass = mass_between(low, high)
        return from_tails(mass_between(low, z) / mass, mass_between(z, high) / mass)

    def _index(self, x: Floats) -> Floats:
        family = self._family
        return from_tails(family.cdf(x, *self._arguments), family.sf(x, *self._arguments))


def _std(keys: Mapping[str, Any]) -> Any:
    return _not_negative(keys["std"] if "std" in keys else keys["cov"] * np.abs(keys["mean"]))


def _not_negative(values: Any) -> Any:
    return np.where(np.less(values, 0), np.nan, values)[()]
