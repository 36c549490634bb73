"""One field on its own part of a mesh hierarchy.

The Gaussian field there is m + s (mu(x) + sum over k of t_k(x) u_k). Its mean m and deviation s are
the user's, mu is the kriged mean of the standardised measurements (0 with none), and t_k are the
Karhunen-Loeve terms of the correlation that the measurements leave.
"""

import copy
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from threadpoolctl import threadpool_limits

from reliability_fem.arrays import Floats, Ints
from reliability_fem.errors import InputError
from reliability_fem.fem.coefficients.field import Field
from reliability_fem.fem.mesh import MeshHierarchy, MeshLevel
from reliability_fem.fem.mesh.arrays import format_point
from reliability_fem.fem.mesh.cells import simplices
from reliability_fem.fields.conditioning import Conditioned
from reliability_fem.fields.covariance import Covariance
from reliability_fem.fields.domain import Domain
from reliability_fem.fields.expansion import (
    Expansion,
    SingleTerm,
    expand,
    term_limit,
    variance_share,
)

# By default a coarse level takes one term for so many cells: finer modes would be aliased.
_CELLS_PER_TERM, _MIN_TERMS = 3, 10
# Terms that leave out less of the variance, a thousandth of the deviation, are the whole field.
_NEGLIGIBLE_SHARE = 1e-6
# In standard deviations of the field. Beyond it, kriging invents more than the field varies.
_MAX_OVERSHOOT = 1.0


class ZoneField:
    """A `Field`, expanded once for all levels.

    Attributes
    ----------
    cells, n_terms
        For each level, the cells that it fills and the number of terms that it takes.
    expansion
        Of the Gaussian field with unit variance, given the measurements; None for a constant.
    """

    def __init__(self, field: Field, meshes: MeshHierarchy, cells: list[Ints]) -> None:
        self.field, self.cells = field, cells
        self._meshes = meshes
        self._mean, self.std = field.gaussian_moments
        self.expansion: Expansion | None = None
        self.n_terms = (0,) * meshes.n_levels
        self._misfit: str | None = None
        if self.std > 0:
            # LAPACK's last bits depend on the number of threads, and a run's values must not.
            with threadpool_limits(1):
                self._misfit = self._check_fit()
                self._expand()

    @property
    def is_cut(self) -> bool:
        """Whether the finest level's terms leave out any of the variance."""
        return self._share < 1 - _NEGLIGIBLE_SHARE

    @property
    def max_terms(self) -> int:
        """The most terms that are of any use, and can be found."""
        return term_limit(self.kernel, self.domain()) if self.is_cut else self.n_terms[-1]

    def with_terms(self, count: int, cells: list[Ints]) -> "ZoneField":
        """Return this field with `count` terms on every level of a hierarchy with these `cells`."""
        other = copy.copy(self)
        other.cells, other.n_terms = cells, (count,) * len(cells)
        if count > self.n_terms[-1]:
            with threadpool_limits(1):
                other.expansion = expand(self.kernel, self.domain(), n_terms=count)[0]
        return other

    def domain(self) -> Domain:
        """Return the region over which it is expanded."""
        mesh, cells = self._geometry
        return Domain(*simplices(mesh.points, mesh.cells[cells]))

    def mean(self, points: Floats) -> Floats:
        """Return the mean of the Gaussian field at `points`."""
        if self.std > 0 and isinstance(self.kernel, Conditioned):
            return self._mean + self.std * self.kernel.mean(points)
        return np.full(len(points), self._mean)

    def note(self) -> str | None:
        """Return a sentence on how much of the variance the terms keep."""
        if self.expansion is None or isinstance(self.expansion, SingleTerm):
            return None
        n_measured = len(self.field.measurements)
        left = f" that {n_measured} measurement(s) leave" if n_measured else ""
        return (
            f"{self._title} has {self.n_terms[-1]} Karhunen-Loeve term(s), which keep "
            f"{100 * self._share:.2f} % of the variance{left}."
        )

    def warnings(self) -> Iterator[str]:
        """Warn of implausible measurements."""
        if self._misfit:
            yield self._misfit

    @property
    def _title(self) -> str:
        return f"The field in {' and '.join(self.field.zones)}" if self.field.zones else "The field"

    @property
    def _share(self) -> float:
        return 1.0 if self.expansion is None else variance_share(self.expansion, self.n_terms[-1])

    def _check_fit(self) -> str | None:
        """Refuse implausible measurements if kriging overshoots them; else return a warning."""
        kernel = self.kernel
        if not isinstance(kernel, Conditioned) or (misfit := kernel.misfit()) is None:
            return None
        rows = np.array(self.field.measurements)[misfit.rows]
        numbers = " and ".join(str(index + 1) for index in misfit.rows)
        values = " and ".join(f"{row[-1]:g} at {format_point(row[:-1])}" for row in rows)
        cause = (
            f"{self._title} does not fit its measurements, above all row(s) {numbers} ({values}), "
            f"which are {misfit.deviations:.0f} standard deviations from what it predicts."
        )
        remedy = (
            f"Check them, and give a measurement_std (about {misfit.noise * self.std:.1g} would "
            "do), or a rougher covariance, a shorter length or a larger variance. Measurements "
            "that are too close together can also be merged."
        )
        overshoot = kernel.overshoot(self._meshes.levels[-1].centroids[self.cells[-1]])
        if overshoot > _MAX_OVERSHOOT:
            raise InputError(
                f"{cause} To pass through them, its mean would overshoot every measurement by "
                f"{overshoot:.1f} times the field's standard deviation. {remedy}"
            )
        return f"{cause} It may vary more than the result assumes. {remedy}"

    def _expand(self) -> None:
        field, levels = self.field, self._meshes.levels
        listed = field.n_terms if isinstance(field.n_terms, tuple) else None
        if listed and len(listed) > len(levels):
            raise InputError(
                f"n_terms lists {len(listed)} counts, but there are {len(levels)} mesh level(s). "
                "Give one count a level, or one number for the finest."
            )
        domain = self.domain()
        if field.covariance == "constant":
            self.expansion, count = SingleTerm(self.kernel, domain), 1
        else:
            wanted = listed[-1] if listed else field.n_terms
            self.expansion, count = expand(
                self.kernel, domain, n_terms=wanted, share=field.variance_share
            )
        if listed:
            self.n_terms = listed + (count,) * (len(levels) - len(listed))
        else:
            resolved = [max(len(cells) // _CELLS_PER_TERM, _MIN_TERMS) for cells in self.cells]
            counts = [*(min(limit, count) for limit in resolved[:-1]), count]
            self.n_terms = tuple(np.maximum.accumulate(counts).tolist())

    @cached_property
    def _geometry(self) -> tuple[MeshLevel, Ints]:
        """The coarsest mesh with the finest one's outline, so that refining changes no mode."""
        levels = self._meshes.levels
        index = max(i for i, level in enumerate(levels) if level.parent_cells is None)
        return levels[index], self.cells[index]

    @cached_property
    def kernel(self) -> Covariance | Conditioned:
        """The covariance of the Gaussian field with unit variance, given the measurements."""
        field = self.field
        prior = Covariance(field.covariance, self._lengths(), field.smoothness or 1.5)
        if not field.measurements:
            return prior
        mesh, cells = self._geometry
        for number, row in enumerate(field.measurements, start=1):
            touching = mesh.cells_at(row[:-1], f"The point of measurement {number}")
            if not np.isin(touching, cells).any():
                raise InputError(
                    f"Measurement {number}, at {format_point(np.array(row[:-1]))}, is outside the "
                    "zone of its field. Give it to the field that fills that place."
                )
        rows = np.array(field.measurements)
        values = np.log(rows[:, -1]) if field.is_lognormal else rows[:, -1]
        scores = (values - self._mean) / self.std
        if np.abs(scores).max() > 10 * np.hypot(1, field.measurement_std / self.std):
            worst = np.abs(scores).argmax()
            raise InputError(
                f"Measurement {worst + 1} is {rows[worst, -1]:g}, or {abs(scores[worst]):.0f} "
                "standard deviations from the field's mean. Check its units, and the field's."
            )
        return Conditioned(prior, rows[:, :-1], scores, field.measurement_std / self.std)

    def _lengths(self) -> tuple[float, ...]:
        length, dimension = self.field.length or 1.0, self._meshes.dimension
        lengths = length if isinstance(length, tuple) else (length,) * dimension
        if len(lengths) != dimension:
            raise InputError(
                f"length lists {len(lengths)} value(s), but the mesh is {dimension}D. Give one "
                "number, or one for each axis."
            )
        size = np.ptp(self._meshes.levels[0].points, axis=0).max()
        if self.field.length and not 1e-9 * size <= min(lengths) <= max(lengths) <= 1e9 * size:
            raise InputError(
                f"length = {length} is out of all scale with the mesh, which reaches "
                f"{self._meshes.levels[0].extent}. Give it in the mesh's units."
            )
        return lengths
