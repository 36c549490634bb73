"""From a standard Gaussian field z to a field of any distribution F: x = F^-1(Phi(z)).

That is a translation field (Grigoriu 1998), the Nataf model at every point. F may vary with the
place, the inputs and other fields, whose values are passed as `known`: a dict of arrays that
broadcast against z. There are three routes, from fast to slow:

1. A normal or log-normal field is m + s z, or its exponential.
2. If F keeps its shape, x = mean + std t(z), and t is read from a table.
3. Otherwise SciPy finds each quantile (`quantiles`), or under a fixed trend, a table for each cell.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.errors import InputError
from reliability_fem.fem.coefficients.quantiles import (
    SHAPE_RANGES,
    CellQuantiles,
    Quantiles,
    not_negative,
    std_of,
)
from reliability_fem.fem.mesh.arrays import format_point
from reliability_fem.inputs.family_table import FAMILIES
from reliability_fem.inputs.marginal import Marginal
from reliability_fem.options import check_float, suggest
from reliability_fem.values import Formula

MOMENTS = ("mean", "std", "cov", "log_mean", "log_std")
_PAIRS = (["mean", "std"], ["mean", "cov"], ["log_mean", "log_std"])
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
        for key in keys.keys() & {*MOMENTS} - self.formulas.keys():
            check_float(key, keys[key])
        name = distribution if isinstance(distribution, str) else ""
        self._family = FAMILIES[name].scipy_name if name in FAMILIES else name
        self.is_known = any(keys.get(key) == 0 for key in ("std", "cov", "log_std"))
        is_plain = keys.keys() <= {*MOMENTS}
        self.is_gaussian = self.is_known or (is_plain and self._family in ("norm", "lognorm"))
        self.is_lognormal = self.is_gaussian and self._family == "lognorm"
        if self.is_gaussian:
            self._check_moments()
            if not self.formulas and self._family not in ("norm", "lognorm"):
                self.marginal({})  # which refuses an unknown name
        elif not self.formulas:
            self.is_known = self.marginal({}).is_constant
        elif not {"mean", "log_mean"} & keys.keys() or not _is_continuous(self._family):
            raise InputError(
                "Formulas need a continuous distribution, given by its name and its mean, such as "
                'distribution = "gamma", mean = "2 + y", cov = 0.3. '
                + ("" if not name or name in FAMILIES else suggest(name, FAMILIES))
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
        medians = self.to_physical(np.zeros((len(points), 1)), known)
        for row in np.flatnonzero(~np.isfinite(medians)):
            refuse_if_wrong(int(row), True)

    def gaussian_moments(self, known: Known) -> tuple[Any, Any]:
        """Return m and s; NaN where the formulas' values are out of range.

        For a normal field they are its mean and deviation. For a log-normal one,

            s^2 = log(1 + cov^2),    m = log(mean) - s^2 / 2.

        Each is a number, or with formulas an array that broadcasts as those in `known` do.
        """
        keys = self.numbers(known)
        with np.errstate(all="ignore"):
            if "log_mean" in keys:
                return keys["log_mean"], not_negative(keys["log_std"])
            mean = keys["mean"]
            if not self.is_lognormal:
                return mean, std_of(keys)
            cov = not_negative(keys["cov"] if "cov" in keys else keys["std"] / mean)
            if not self.formulas:  # libm rounds alike on more processors than NumPy does
                variance = math.log1p(cov**2)
                return math.log(mean) - variance / 2, math.sqrt(variance)
            variance = np.log1p(np.square(cov))
            return np.log(np.where(mean > 0, mean, np.nan)) - variance / 2, np.sqrt(variance)

    def to_physical(self, z: Floats, known: Known) -> Floats:
        """Return x for `z`, which it may overwrite; NaN where no such distribution exists.

        The map rises with z, so it keeps the rank correlation of the Gaussian field. The linear
        correlation of two points is no larger in size than that of their z.
        """
        with np.errstate(all="ignore"):
            if self.is_gaussian:
                mean, std = self.gaussian_moments(known)
                z *= std
                z += mean
                return np.exp(z, out=z) if self.is_lognormal else z
            if not self._keeps_shape:
                return Quantiles(self._family, self.numbers(known)).to_physical(z)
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

    def tabulated(self, known: Known, n_cells: int) -> CellQuantiles | None:
        """Return a faster `to_physical` for what is `known` of each cell; None if there is none."""
        if self.is_gaussian or self._keeps_shape:
            return None
        return CellQuantiles(self._family, self.numbers(known), n_cells)

    def to_standard(self, x: Floats, known: Known) -> Floats:
        """Return the z of `x`; not finite outside the distribution's range.

        That is ``Phi^-1(F(x))``, the normal score of geostatistics. Measurements are kriged as
        such.
        """
        with np.errstate(all="ignore"):
            if self.is_gaussian:
                mean, std = self.gaussian_moments(known)
                return ((np.log(x) if self.is_lognormal else x) - mean) / std
            if not self._keeps_shape:
                return Quantiles(self._family, self.numbers(known)).to_standard(x)
            origin, unit = self._frame(known) if self.formulas else (0.0, 1.0)
            return self._shape.to_standard((x - origin) / unit)

    @cached_property
    def _keeps_shape(self) -> bool:
        keys, has_bounds = self._keys, bool({"lower", "upper"} & self._keys.keys())
        if not self.formulas or has_bounds or self._family == "beta":
            return not self.formulas
        return self._family not in SHAPE_RANGES or "cov" in keys.keys() - self.formulas.keys()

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
        return self._family in SHAPE_RANGES or not {"std", "cov"} & self._keys.keys()

    def _frame(self, known: Known) -> tuple[Any, Any]:
        keys = self.numbers(known)
        mean = keys["mean"]
        return (0.0, not_negative(mean)) if self._is_scaled else (mean, std_of(keys))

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
        most: dict[str, float | None] = {"log_std": 50, "cov": 1e99}
        if "mean" in keys:
            above = 0.0 if self.is_lognormal else None
            subject = f"The mean of a {self._distribution} field"
            mean = check_float(subject, keys["mean"], above=above)
            most["std"] = None if above is None else 1e99 * mean
            if mean == 0 and keys.get("cov"):
                raise InputError("cov times mean must be above 0: give std where the mean is 0.")
        if "log_mean" in keys:
            check_float("log_mean", keys["log_mean"], above=-700, below=700)
        for key in keys.keys() & {"std", "cov", "log_std"}:
            check_float(key, keys[key], at_least=0, at_most=most.get(key))


def _is_continuous(family: str) -> bool:
    from scipy import stats

    return isinstance(getattr(stats, family, None), stats.rv_continuous)
