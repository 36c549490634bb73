"""One field's measurements as values of its Gaussian part, checked against the field."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.errors import InputError
from reliability_fem.fem.coefficients.field import Field
from reliability_fem.fem.coefficients.scope import Scope
from reliability_fem.fem.mesh import MeshLevel
from reliability_fem.fem.mesh.arrays import format_point
from reliability_fem.fields.conditioning import Conditioned

# In standard deviations of the field. Beyond it, kriging invents more than the field varies.
_MAX_OVERSHOOT = 1.0
_MAX_SCORE = 10.0  # standard deviations from the mean; more is taken for a wrong unit


class Data:
    """The measurements of a `field` that fills these `cells` of these `meshes`; there may be none.

    Attributes
    ----------
    points
        Where they were taken.
    typical, errors
        Their `scores` and the deviations of their errors, at the inputs' medians.
    """

    def __init__(
        self, field: Field, scope: Scope, meshes: Sequence[MeshLevel], cells: Sequence[Ints]
    ) -> None:
        self._field = field
        for number, row in enumerate(field.measurements, start=1):
            try:
                _check_inside(number, row[:-1], meshes[0], cells[0])
            except InputError:  # finer meshes follow a curved boundary, and may hold it
                _check_inside(number, row[:-1], meshes[-1], cells[-1])
        rows = np.reshape(field.measurements, (-1, meshes[0].dimension + 1))
        self.points, self._values = rows[:, :-1], rows[:, -1:]
        self._coordinates = scope.coordinates(self.points)
        self._smooth_std = math.sqrt(1 - field.nugget)
        self.typical = self.errors = self._slopes = np.empty(0)
        if len(rows):
            self._standardise(scope)

    def scores(self, inputs: dict[str, Any]) -> Floats:
        """Return their z, ``(..., n, LANES or 1)``, over the deviation that the nugget leaves.

        That is ``Phi^-1(F(value)) / sqrt(1 - nugget)``. If F depends on the `inputs`, the same
        measured value has another z in each sample, and the field must be kriged anew for each.
        """
        known = self._coordinates | inputs
        return self._field.translation.to_standard(self._values, known) / self._smooth_std

    def check_fit(self, kernel: Conditioned, centroids: Floats) -> str | None:
        """Refuse implausible measurements if kriging overshoots them; else return a warning.

        Returns
        -------
        str or None
            The warning, which names the rows at fault and an error of measurement that would
            explain them; None if the measurements are plausible under `kernel`'s prior.
        """
        if (misfit := kernel.misfit()) is None:
            return None
        numbers = " and ".join(str(index + 1) for index in misfit.rows)
        values = " and ".join(
            f"{self._values[row, 0]:g} at {format_point(self.points[row])}" for row in misfit.rows
        )
        cause = (
            f"T{self._field.title[1:]} does not fit its measurements, above all row(s) {numbers} "
            f"({values}), which are {misfit.deviations:.0f} standard deviations from what it "
            "predicts."
        )
        advised = misfit.noise * self._slopes[misfit.rows].max()
        remedy = (
            f"Check them, and give a measurement_std (about {advised:.1g} would do), or a nugget, "
            "a rougher covariance, a shorter length or a larger variance. Measurements that are "
            "too close together can also be merged."
        )
        if (overshoot := kernel.overshoot(centroids)) > _MAX_OVERSHOOT:
            raise InputError(
                f"{cause} To pass through them, its mean would overshoot every measurement by "
                f"{overshoot:.1f} times the field's standard deviation. {remedy}"
            )
        return f"{cause} It may vary more than the result assumes. {remedy}"

    def _standardise(self, scope: Scope) -> None:
        field, translation = self._field, self._field.translation
        medians = scope.medians if translation.formulas else {}
        known = self._coordinates | medians
        first = {name: value[:1] for name, value in self._coordinates.items()} | medians
        if not translation.is_gaussian and translation.marginal(first).has_atoms:
            raise InputError(
                f"T{field.title[1:]} takes separate values, so it cannot be conditioned on "
                "measurements. Give the places where it is known a zone of their own."
            )
        z = translation.to_standard(self._values, known)
        for row in np.flatnonzero(~np.isfinite(z)):
            raise InputError(
                f"Measurement {row + 1} is {self._values[row, 0]:g}, which {field.title} cannot "
                "take there. It must lie strictly between the ends of the field's distribution."
            )
        if translation.is_gaussian:
            slopes = translation.gaussian_moments(known)[1] * np.ones_like(z)
        else:  # the error is carried to z by the slope at the measured value
            above, below = (translation.to_physical(z + step, known) for step in (0.05, -0.05))
            name = field.distribution
            is_logarithmic = isinstance(name, str) and name == "lognormal"
            slopes = (np.log(above / below) if is_logarithmic else above - below) / 0.1
        self._slopes = slopes[:, 0] * self._smooth_std
        self.typical, self.errors = self.scores(medians)[:, 0], field.measurement_std / self._slopes
        for row in np.flatnonzero(np.abs(z[:, 0]) > _MAX_SCORE * np.hypot(1, self.errors)):
            raise InputError(
                f"Measurement {row + 1} is {self._values[row, 0]:g}, or {abs(z[row, 0]):.0f} "
                "standard deviations from the field's mean. Check its units, and the field's."
            )


def _check_inside(number: int, point: Sequence[float], mesh: MeshLevel, cells: Ints) -> None:
    if not np.isin(mesh.cells_at(point, f"The point of measurement {number}"), cells).any():
        raise InputError(
            f"Measurement {number}, at {format_point(np.array(point))}, is outside the zone of its "
            "field. Give it to the field that fills that place."
        ) from None
