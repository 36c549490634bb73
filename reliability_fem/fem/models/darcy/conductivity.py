"""The conductivity K: a tensor in each cell, given by its principal values and their axes.

With the principal values k_i and the unit vectors e_i,

    K = sum_i k_i e_i e_i^T.

The e_i are the mesh's axes, which in 2D an angle may turn. A batched solver needs a matrix that is
linear in numbers a cell, so `TensorBasis` writes K as such numbers times tensors that all samples
share.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.errors import InputError
from reliability_fem.fem.interface import LevelSpec
from reliability_fem.fem.models.darcy.parameters import DarcyParameters
from reliability_fem.fem.simd.layout import LANES, to_lanes
from reliability_fem.fem.values import CellValues, principal_values

#: K's entries xx, yy and 2 xy multiply these, whose sum is definite.
_ENTRIES = np.array([[[1, 0], [0, 0]], [[0, 0], [0, 1]], [[0, 0.5], [0.5, 0]]])


class Tensors(NamedTuple):
    """K in each cell, for a batch.

    Attributes
    ----------
    principal
        ``(n_blocks, n_principal, n_cells, LANES)``: one value if K is isotropic, else one an axis.
    angles
        The lane array of the first axis's angle from x, in degrees; None if no axis is turned.
    """

    principal: Floats
    angles: Floats | None = None

    @property
    def stacked(self) -> Floats:
        """The lane array of the principal values, one axis after another."""
        return self.principal.reshape(len(self.principal), -1, LANES)

    def times(self, factors: Floats | None) -> "Tensors":
        """Return K times a lane array of the cells; None stands for 1."""
        return self if factors is None else Tensors(self.principal * factors[:, None], self.angles)

    def resist(self, cells: Ints, vectors: Floats) -> Floats:
        """Return K^-1 times ``(n_blocks, dimension, len(cells), LANES)`` vectors in some cells."""
        principal = self.principal[:, :, cells]
        if self.angles is None:
            return vectors / principal
        angles = np.radians(self.angles[:, cells])
        return _turned(_turned(vectors, -angles) / principal, angles)

    def resistance_slopes(self, cells: Ints, left: Floats, right: Floats) -> tuple[Floats, Any]:
        """Return the derivatives of ``left . K^-1 right`` by the principal values and the angle."""
        principal, by_angles = self.principal[:, :, cells], 0.0
        if self.angles is not None:
            angles = np.radians(self.angles[:, cells])
            left, right = _turned(left, -angles), _turned(right, -angles)
            shear = left[:, 0] * right[:, 1] + left[:, 1] * right[:, 0]
            by_angles = np.radians(shear * (1 / principal[:, 0] - 1 / principal[:, 1]))
        slopes = -(left / principal) * (right / principal)
        return slopes.sum(axis=1, keepdims=True) if principal.shape[1] == 1 else slopes, by_angles

    def contract(self, cells: Ints, tensors: Floats) -> Floats:
        """Return the lane array of K^-1 : T, for ``(d, d, len(cells), 1)`` tensors T."""
        return np.sum([self.resist(cells, row[None])[:, i] for i, row in enumerate(tensors)], 0)

    def is_valid(self, block: int, lane: int) -> bool:
        """Return whether one sample's K is finite and positive definite in every cell."""
        principal = self.principal[block, :, :, lane]
        has_axes = self.angles is None or np.isfinite(self.angles[block, :, lane]).all()
        return bool(has_axes and 0 < principal.min() <= principal.max() < np.inf)

    def inverses(self, block: int, lane: int, dimension: int) -> Floats:
        """Return one sample's ``(n_cells, dimension, dimension)`` matrices K^-1."""
        angles = None if self.angles is None else self.angles[block, :, lane]
        axes = _axes(angles, dimension)
        return axes @ (np.swapaxes(axes, 1, 2) / self.principal[block, :, :, lane].T[:, :, None])


class Conductivity:
    """A model's conductivity on one mesh.

    Attributes
    ----------
    principal
        The principal values: one if K is isotropic, else one for each axis.
    angle
        The angle of the first axis; None if no axis is turned.
    """

    def __init__(self, model: DarcyParameters, spec: LevelSpec) -> None:
        self.principal = principal_values(spec, model.conductivity)
        angle = CellValues(spec, "angle", model.angle, elsewhere=0.0)
        is_turned = angle.is_random or angle.fixed.any()
        if is_turned and spec.mesh.dimension != 2:
            raise InputError(
                "`angle` turns the conductivity's axes only in 2D. In 3D, remove it, and turn the "
                "mesh so that its axes follow the beds."
            )
        if is_turned and self.is_isotropic:
            raise InputError(
                "`angle` has no effect on a conductivity that is the same in all directions. Give "
                'one for each axis, such as conductivity = ["k", "k / 10"], or remove `angle`.'
            )
        self.angle = angle if is_turned else None

    @property
    def is_isotropic(self) -> bool:
        """Whether K is one number in each cell."""
        return len(self.principal) == 1

    def __call__(self, fields: Floats, scalars: Floats) -> Tensors:
        """Return K, from lane arrays of the fields and the scalar inputs."""
        values = [value(fields, scalars) for value in self.principal]
        principal = values[0][:, None] if self.is_isotropic else np.stack(values, axis=1)
        angles = None if self.angle is None else self.angle(fields, scalars)
        return Tensors(np.require(principal, np.float64, ["C", "W"]), angles)


class TensorBasis:
    """Tensors B_m in each cell, such that every sample's K is ``sum_m c_m B_m``.

    Where all samples share their axes, B_i is e_i e_i^T and c_i is k_i. Where the angle is random,
    the c_m are the entries of K. The `section` gives what K is multiplied by, if anything.

    Attributes
    ----------
    tensors
        ``(m, n_cells, dimension, dimension)``; None if K is isotropic, and its own coefficient.
    """

    def __init__(
        self,
        conductivity: Conductivity,
        section: Callable[[Floats, Floats], Floats | None],
        spec: LevelSpec,
    ) -> None:
        self._median = _median(conductivity, section, spec)
        self.tensors: Floats | None = None
        angle, d = conductivity.angle, spec.mesh.dimension
        self._has_random_axes = angle is not None and angle.is_random
        if conductivity.is_isotropic:
            return
        if self._has_random_axes:
            tensors = _ENTRIES[:, None]
        else:
            axes = _axes(None if angle is None else angle.fixed, d)
            tensors = np.einsum("cxi,cyi->icxy", axes, axes)
        self.tensors = np.broadcast_to(tensors, (len(tensors), spec.mesh.n_cells, d, d))

    def __len__(self) -> int:
        return 1 if self.tensors is None else len(self.tensors)

    def guides(self, coefficients: Callable[[Tensors], Floats]) -> tuple[Floats, Floats]:
        """Return a `BatchSolver`'s `typical` and `median`, for these `coefficients` of a K.

        The first are those of the median K, scaled to a determinant of 1.
        """
        principal, angles = self._median
        sizes = np.exp(np.log(principal).mean(axis=1, keepdims=True))

        def of(values: Floats) -> Floats:
            turns = None if angles is None else angles.repeat(LANES, axis=-1)
            return coefficients(Tensors(values.repeat(LANES, axis=-1), turns))[0, :, 0].copy()

        return of(principal / sizes), of(principal)

    def coefficients(self, conductivity: Tensors) -> Floats:
        """Return the lane array of the c_m in all cells, one m after another."""
        if conductivity.angles is None or not self._has_random_axes:
            return conductivity.stacked
        first, second = np.moveaxis(conductivity.principal, 1, 0)
        angles = np.radians(conductivity.angles)
        cos, sin = np.cos(angles), np.sin(angles)
        xx, yy = first * cos**2 + second * sin**2, first * sin**2 + second * cos**2
        return np.concatenate([xx, yy, 2 * (first - second) * cos * sin], axis=1)

    def pull_back(self, conductivity: Tensors, seed: Floats) -> tuple[Floats, Floats | None]:
        """Return the derivatives by the principal values and any angles, from those by the c_m."""
        if conductivity.angles is None or not self._has_random_axes:
            return seed.reshape(conductivity.principal.shape), None
        first, second = np.moveaxis(conductivity.principal, 1, 0)
        xx, yy, xy = np.split(seed, 3, axis=1)
        cos, sin = (f(np.radians(2 * conductivity.angles)) for f in (np.cos, np.sin))
        mean, excess = (xx + yy) / 2, (xx - yy) / 2 * cos + xy * sin
        by_angles = np.radians((first - second) * (2 * xy * cos - (xx - yy) * sin))
        return np.stack([mean + excess, mean - excess], axis=1), by_angles


def _median(
    conductivity: Conductivity, section: Callable[[Floats, Floats], Floats | None], spec: LevelSpec
) -> Tensors:
    """Return each cell's median K over some ordinary samples, or 1, in a block with one lane."""
    n_cells, is_turned = spec.mesh.n_cells, conductivity.angle is not None
    if samples := spec.check_samples(spec)[:LANES]:
        fields, scalars = (to_lanes(np.array(part)) for part in zip(*samples, strict=True))
        tensors = conductivity(fields, scalars).times(section(fields, scalars))
        if lanes := [lane for lane in range(len(samples)) if tensors.is_valid(0, lane)]:
            parts = [part for part in tensors if part is not None]
            ordered = (np.sort(np.take(x, lanes, -1)) for x in parts)  # quicker than np.median
            middle = slice((len(lanes) - 1) // 2, len(lanes) // 2 + 1)
            return Tensors(*(x[..., middle].mean(axis=-1, keepdims=True) for x in ordered))
    angles = np.zeros((1, n_cells, 1)) if is_turned else None
    return Tensors(np.ones((1, len(conductivity.principal), n_cells, 1)), angles)


def _axes(angles: Floats | None, dimension: int) -> Floats:
    """Return matrices whose columns are the principal axes: one a cell, or one for all."""
    if angles is None:
        return np.eye(dimension)[None]
    cos, sin = np.cos(np.radians(angles)), np.sin(np.radians(angles))
    return np.moveaxis(np.array([[cos, -sin], [sin, cos]]), -1, 0)


def _turned(vectors: Floats, radians: Floats) -> Floats:
    x, y, cos, sin = vectors[:, 0], vectors[:, 1], np.cos(radians), np.sin(radians)
    return np.stack([cos * x - sin * y, sin * x + cos * y], axis=1)
