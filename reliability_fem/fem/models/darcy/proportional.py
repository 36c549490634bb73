"""A conductivity such as ``["k", "k / 10"]``: one number in each cell times a fixed tensor B.

That number scales a cell's conductances and leaves its sides' shares of a source alone, just as an
isotropic conductivity does. So quadrilaterals and hexahedra of any shape can be solved in batches.
"""

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.interface import LevelSpec
from reliability_fem.fem.models.darcy.condensation import LinearCells, condensed, mass_moments
from reliability_fem.fem.models.darcy.conductivity import Conductivity, TensorBasis, Tensors
from reliability_fem.fem.models.darcy.facets import CellFacets
from reliability_fem.fem.models.darcy.section import Section
from reliability_fem.fem.values import as_lanes
from reliability_fem.values import Formula


def fixed_ratios(conductivity: Conductivity, spec: LevelSpec) -> Floats | None:
    """Return the principal values over the first, ``(d, n_cells)``, if no sample can change B.

    It is None too for an isotropic conductivity, and on simplices, which have no need of this.
    """
    principal, angle, mesh = conductivity.principal, conductivity.angle, spec.mesh
    if conductivity.is_isotropic or mesh.cells.shape[1] == mesh.dimension + 1:
        return None
    in_zones = zip(*(value.formulas for value in principal), strict=True)
    if any(len({_random_factor(formula) for formula in zone}) > 1 for zone in in_zones):
        return None
    if angle is not None and angle.is_random:
        return None
    ones = np.ones(len(spec.field_names) * mesh.n_cells), np.ones(len(spec.input_names))
    for sample in (ones, *spec.check_samples(spec)):  # Any will do, unless K is invalid there.
        values = np.array([value(*as_lanes(sample))[0, :, 0] for value in principal])
        if values.min() > 0 and values.max() < np.inf:
            return values / values[0]
    return None


def _random_factor(formula: Formula) -> Formula | None:
    """Return a formula without the factors that are the same in all samples; None if all are."""
    if not formula.names:
        return None
    if formula.operation in ("*", "/"):
        left, right = map(_random_factor, formula.operands)
        if right is None or (left is None and formula.operation == "*"):
            return left or right
        return Formula(formula.operation, (left or Formula("number", leaf=1.0), right))
    return formula


class ProportionalBasis(TensorBasis):
    """The one tensor B with these `ratios`, whose coefficient is the first principal value."""

    def __init__(
        self, conductivity: Conductivity, section: Section, spec: LevelSpec, ratios: Floats
    ) -> None:
        super().__init__(conductivity, section, spec)
        assert self.tensors is not None
        self.tensors = np.einsum("icxy,ic->cxy", self.tensors, ratios)[None]

    def coefficients(self, conductivity: Tensors) -> Floats:
        """Return the lane array of the first principal value."""
        return np.ascontiguousarray(conductivity.principal[:, 0])

    def pull_back(self, conductivity: Tensors, seed: Floats) -> tuple[Floats, Floats | None]:
        """Give the first principal value the whole derivative, since the others move with it."""
        slopes = np.zeros(conductivity.principal.shape)
        slopes[:, 0] = seed
        return slopes, None


class ProportionalCells(LinearCells):
    """The cells of a `ProportionalBasis`."""

    def __init__(self, sides: CellFacets, basis: ProportionalBasis) -> None:
        assert basis.tensors is not None
        self.facets, self.coefficients, (tensors,) = sides.facets, basis.coefficients, basis.tensors
        masses = np.einsum("cxyij,cxy->cij", mass_moments(sides.level), np.linalg.inv(tensors))
        self.matrices, self.shares, mounds = condensed(masses)
        self._moments = np.moveaxis(tensors, 0, 2) * mounds / sides.level.dimension

    def mound_moments(self, cells: Ints) -> Floats:
        """Return the ``(d, d, len(cells), 1)`` tensors T for which m is K^-1 : T."""
        return self._moments[:, :, cells, None]
