"""The joint distribution of a problem's inputs."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from reliability_fem.arrays import Floats
from reliability_fem.errors import InputError
from reliability_fem.inputs.marginal import Marginal
from reliability_fem.inputs.nataf import checked_correlation, gaussian_correlation
from reliability_fem.inputs.stored import describe_marginal, rebuild_distribution
from reliability_fem.options import check_int, check_keys

InputsLike: TypeAlias = "int | Sequence[Any] | Mapping[str, Any] | Inputs"

MAX_INPUTS = 100_000


class Inputs:
    """Named marginal distributions, joined by a Gaussian copula (the Nataf model).

    Standard normal u maps to correlated normal ``z = L u`` and on to ``x_i = F_i^-1(Phi(z_i))``.
    L is lower triangular, so the first k inputs depend on the first k columns of u alone, which is
    what lets a coarse level read fewer.

    A distribution given as None is a standard normal; that spares the import of ``scipy.stats``.

    Attributes
    ----------
    names
        One for each input.
    marginals
        Each one's map from its normal variable; None for a standard normal.
    data
        Name -> the values that it was fitted to, for each input that was given as a `Fit`.
    doubts
        Name -> the warnings of such a fit.
    correlation, gaussian_correlation, cholesky
        Of x, of z, and L. None for independent inputs.
    """

    def __init__(self, inputs: InputsLike, correlation: ArrayLike | None = None) -> None:
        if isinstance(inputs, Inputs):
            correlation = inputs.correlation if correlation is None else correlation
            self.names: tuple[str, ...] = inputs.names
            self.marginals: list[Marginal | None] = inputs.marginals
            self.data: dict[str, Floats] = inputs.data
            self.doubts: dict[str, tuple[str, ...]] = inputs.doubts
        else:
            named = _named(inputs)
            self.names = tuple(named)
            fits = {name: fit for name, fit in named.items() if hasattr(fit, "model_probabilities")}
            self.data = {name: np.asarray(fit.values) for name, fit in fits.items()}
            self.doubts = {name: fit.warnings for name, fit in fits.items()}
            named |= {name: fit.distribution for name, fit in fits.items()}
            shared: dict[int, Marginal] = {}  # [dist] * 100 is checked, and mapped, once
            for name, distribution in named.items():
                if distribution is not None and id(distribution) not in shared:
                    shared[id(distribution)] = Marginal(distribution, name)
            self.marginals = [shared.get(id(d)) for d in named.values()]
        self._sort_columns()
        self.correlation: Floats | None = None
        self.gaussian_correlation: Floats | None = None
        self.cholesky: Floats | None = None
        if correlation is not None:
            self._correlate(checked_correlation(correlation, self.names))

    @property
    def dim(self) -> int:
        """The number of inputs."""
        return len(self.names)

    @cached_property
    def distributions(self) -> tuple[Any, ...]:
        """Each input's frozen SciPy distribution."""
        from scipy import stats

        standard = stats.norm()
        return tuple(standard if m is None else m.distribution for m in self.marginals)

    @cached_property
    def is_normal(self) -> tuple[bool, ...]:
        """Whether each input is normal."""
        return tuple(m is None or m.family == "norm" for m in self.marginals)

    @property
    def notes(self) -> tuple[str, ...]:
        """The fits' warnings, each led by its input's name."""
        return tuple(f"{name}: {text}" for name, texts in self.doubts.items() for text in texts)

    def changed(self, inputs: InputsLike, correlation: ArrayLike | None = None) -> "Inputs":
        """Return these inputs with other distributions; see `Problem.with_inputs`."""
        if isinstance(inputs, Inputs):
            check_int("The number of inputs", inputs.dim, at_least=self.dim, at_most=self.dim)
            return Inputs(inputs, correlation)
        new = {} if isinstance(inputs, Mapping) and not inputs else _named(inputs)
        if not isinstance(inputs, Mapping):
            if len(new) != self.dim:
                raise InputError(
                    f"The model takes {self.dim} inputs, but {len(new)} were given. To change "
                    "some of them, give a dict of those by name."
                )
            new = dict(zip(self.names, new.values(), strict=True))
        check_keys(new, self.names, "input")
        old = (None if m is None else m.distribution for m in self.marginals)
        other = Inputs(
            dict(zip(self.names, old, strict=True)) | new,
            self.correlation if correlation is None else correlation,
        )
        other.data |= {name: values for name, values in self.data.items() if name not in new}
        other.doubts |= {name: texts for name, texts in self.doubts.items() if name not in new}
        return other

    def to_physical(self, u: Floats) -> Floats:
        """Return a new array of the first ``u.shape[1]`` inputs at standard normal rows `u`."""
        k = u.shape[1]
        if self.cholesky is not None:
            # Not BLAS, whose last bits depend on the batch's size, and so on the rank count.
            u = np.einsum("nj,ij->ni", np.ascontiguousarray(u), self.cholesky[:k, :k])
        return self._from_normal(u)

    def to_standard(self, x: Floats) -> Floats:
        """Invert `to_physical`. A point outside the support gets entries that are not finite."""
        z = self._to_normal(x)
        if self.cholesky is None:
            return z
        from scipy.linalg import solve_triangular

        k = x.shape[1]
        return solve_triangular(self.cholesky[:k, :k], z.T, lower=True, check_finite=False).T

    def logpdf(self, x: Floats) -> Floats:
        """Return the log of the joint density at each row of `x`; -inf outside the support."""
        normal = np.array(self.is_normal)
        z = (x[:, normal] - self._loc[normal]) / self._scale[normal]
        total = -0.5 * (z**2).sum(axis=1) - np.log(np.sqrt(2 * np.pi) * self._scale[normal]).sum()
        for marginal, columns in self._others:
            total += marginal.distribution.logpdf(x[:, columns]).sum(axis=1)
        if self.cholesky is None:
            return total
        with np.errstate(invalid="ignore"):
            copula = 0.5 * (self._to_normal(x) ** 2 - self.to_standard(x) ** 2).sum(axis=1)
            total += copula - np.log(np.diag(self.cholesky)).sum()
        return np.where(np.isfinite(copula), total, -np.inf)

    def describe(self) -> dict[str, Any]:
        """Return the inputs as plain data for strict JSON."""
        return {
            "names": list(self.names),
            "distributions": [describe_marginal(marginal) for marginal in self.marginals],
            "data": {name: values.tolist() for name, values in self.data.items()},
            "correlation": None if self.correlation is None else self.correlation.tolist(),
        }

    @classmethod
    def from_description(cls, description: Mapping[str, Any]) -> "Inputs":
        """Rebuild the inputs that `describe` wrote down."""
        distributions = map(rebuild_distribution, description["distributions"])
        named = dict(zip(description["names"], distributions, strict=True))
        inputs = cls(named, description["correlation"])
        inputs.data = {name: np.array(values) for name, values in description["data"].items()}
        return inputs

    def __repr__(self) -> str:
        return f"<Inputs: {', '.join(self.names[:6])}{', ...' if self.dim > 6 else ''}>"

    def _sort_columns(self) -> None:
        """Part the normal columns, mapped all at once, from those of each other distribution."""
        self._loc, self._scale = np.zeros(self.dim), np.ones(self.dim)
        others: dict[Marginal, list[int]] = {}
        for column, marginal in enumerate(self.marginals):
            if marginal is not None and marginal.family == "norm":
                self._loc[column] = marginal.parameters["loc"]
                self._scale[column] = marginal.parameters["scale"]
            elif marginal is not None:
                others.setdefault(marginal, []).append(column)
        self._others = [(marginal, np.array(columns)) for marginal, columns in others.items()]
        self._shifted = bool(self._loc.any() or (self._scale != 1).any())

    def _correlate(self, rho: Floats) -> None:
        correlated = np.count_nonzero(rho, axis=0) > 1
        if not correlated.any():
            return
        for marginal, columns in self._others:
            if correlated[columns].any() and not np.isfinite(marginal.distribution.std()):
                name = self.names[columns[correlated[columns]][0]]
                raise InputError(
                    f"Input {name!r} has no finite variance, so it cannot have a correlation. "
                    "Make it independent, or truncate it."
                )
        self.correlation = rho
        self.gaussian_correlation = (
            gaussian_correlation(rho, self._from_normal, self.names) if self._others else rho
        )
        self.cholesky = np.linalg.cholesky(self.gaussian_correlation)

    def _from_normal(self, z: Floats) -> Floats:
        k = z.shape[1]
        x = self._loc[:k] + self._scale[:k] * z if self._shifted else np.array(z, dtype=float)
        for marginal, columns in self._others:
            x[:, columns[columns < k]] = marginal.to_physical(z[:, columns[columns < k]])
        return x

    def _to_normal(self, x: Floats) -> Floats:
        k = x.shape[1]
        z = (x - self._loc[:k]) / self._scale[:k]
        for marginal, columns in self._others:
            z[:, columns[columns < k]] = marginal.to_standard(x[:, columns[columns < k]])
        return z


def _named(inputs: Any) -> dict[str, Any]:
    if isinstance(inputs, Real):
        dim = check_int("inputs", inputs, at_least=1, at_most=MAX_INPUTS)
        return dict.fromkeys(f"u{i + 1}" for i in range(dim))
    if isinstance(inputs, Mapping):
        named = {str(name): distribution for name, distribution in inputs.items()}
    elif isinstance(inputs, Sequence | np.ndarray) and not isinstance(inputs, str):
        named = {f"x{i + 1}": distribution for i, distribution in enumerate(inputs)}
    else:
        raise InputError(
            "inputs must be a number of standard normals, or a list or name -> distribution dict "
            f"of frozen scipy.stats distributions, not {inputs!r}."
        )
    check_int("The number of inputs", len(named), at_least=1, at_most=MAX_INPUTS)
    return named
