"""The soil model on one level: its factors, their derivatives, and snapshots."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.fem.interface import LevelSpec, check_memory
from reliability_fem.fem.models.soil.elements import Triangles
from reliability_fem.fem.models.soil.factors import collapse_factor, safety_factor
from reliability_fem.fem.models.soil.interior_point import Equilibrium, Limit
from reliability_fem.fem.models.soil.loading import Actions, Forces, Materials, Strength
from reliability_fem.fem.models.soil.parameters import SoilParameters
from reliability_fem.fem.models.soil.stiffness import Assembly, Batched, Plain, Stiffness
from reliability_fem.fem.models.soil.supports import Supports
from reliability_fem.fem.simd.layout import LANES, to_lanes
from reliability_fem.fem.slopes import Gradient, Slopes
from reliability_fem.fem.solvers.selection import select_solver
from reliability_fem.result.records import Snapshot

_BYTES_PER_TRIANGLE = 55_000  # The peak, measured on 30 000 triangles.


class SoilSolver:
    """A soil model on one mesh; see `interface.LevelSolver` and `slopes.AdjointSolver`."""

    def __init__(self, model: SoilParameters, spec: LevelSpec) -> None:
        check_memory(spec, _BYTES_PER_TRIANGLE * (1 if spec.mesh.cell_type == "triangle" else 4))
        self._spec, self._elements = spec, Triangles(spec.mesh)
        self._materials = Materials.of(model, spec)
        self._strength = Strength(model, spec, self._elements, self._materials)
        self._expansion = Supports(model, spec.mesh).expansion(self._elements)
        actions = Actions(model, spec, self._elements)
        self._weight = Forces(actions.weight(self._materials.unit_weight), self._expansion)
        self._surcharge = Forces(actions.surcharge(), self._expansion)
        self._loads = Forces(actions.loads(), self._expansion)
        strain = self._elements.strain @ self._expansion
        assembly = Assembly(strain)
        batched: Callable[[], Stiffness] = partial(Batched, assembly)
        stiffness = select_solver(spec, batched, partial(Plain, assembly))
        self._body = Equilibrium(strain, self._elements.areas, stiffness)
        self.kind = stiffness.kind
        if spec.group is not None:
            self.kind = self.kind._replace(detail="repeated by each rank of a group")

    def solve(self, fields: Floats, scalars: Floats, n_samples: int) -> Floats:
        """Return a lane array of the spec's quantities, with NaN for a failed solve."""
        values = np.full((len(scalars), len(self._spec.quantities), LANES), np.nan)
        for block, lanes, sample in self._blocks(fields, scalars, n_samples):
            for column, quantity in enumerate(self._spec.quantities):
                values[block, column, lanes] = self._limit(quantity.name, *sample).factor[lanes]
        return values

    def gradient(self, fields: Floats, scalars: Floats, n_samples: int) -> Gradient:
        """Return what `solve` does, and its derivatives.

        They take no further solve. A factor is an optimum, so it changes as its Lagrangian does
        with the stress and the mechanism left as they are (the envelope theorem).
        """
        gradient = Gradient.zeros(fields, scalars, len(self._spec.quantities))
        for block, lanes, sample in self._blocks(fields, scalars, n_samples):
            for column, quantity in enumerate(self._spec.quantities):
                limit = self._limit(quantity.name, *sample)
                into = Slopes(*sample, *(np.zeros(part.shape) for part in sample))
                if quantity not in self._spec.recorded:
                    self._pull_back(quantity.name, limit, into)
                found = limit.factor, into.by_fields[0], into.by_scalars[0]
                for whole, part in zip(gradient, found, strict=True):
                    whole[block, column][..., lanes] = part[..., lanes]
        return gradient

    def snapshot(self, fields: Floats, scalars: Floats) -> Snapshot:
        """Solve one sample, and return its strength and the mechanism of the first quantity.

        A mechanism has no scale, so its velocity and its rate of shear are each at most 1.
        """
        spec, mesh = self._spec, self._spec.mesh
        sample = to_lanes(fields[None]), to_lanes(scalars[None])
        limits = [self._limit(quantity.name, *sample) for quantity in spec.quantities]
        velocity = self._expansion @ limits[0].motion[:, 0]
        shear = np.hypot(*(self._elements.strain @ velocity).reshape(3, -1)[1:])
        on_cells = shear.reshape(mesh.n_cells, -1).sum(axis=1)
        on_points, areas = (
            np.bincount(mesh.cells.ravel(), part.repeat(mesh.cells.shape[1]))
            for part in (on_cells, mesh.volumes)
        )
        return Snapshot(
            cell_type=mesh.cell_type,
            points=mesh.points,
            cells=mesh.vtk_cells,
            cell_data={v.key: v(*sample)[0, :, 0].copy() for v in self._materials.values},
            point_data={
                "shear_strain_rate": _at_most_one(on_points / areas),
                "velocity": _at_most_one(velocity.reshape(-1, 2)[: len(mesh.points)]),
            },
            quantities={
                str(quantity): float(limit.factor[0])
                for quantity, limit in zip(spec.quantities, limits, strict=True)
            },
        )

    def _blocks(
        self, fields: Floats, scalars: Floats, n_samples: int
    ) -> Iterator[tuple[int, slice, tuple[Floats, Floats]]]:
        """Yield where each solve's samples lie, and a block that has them in those lanes."""
        for index in range(0, n_samples, LANES if self.kind.is_batched else 1):
            block, lane = divmod(index, LANES)
            if self.kind.is_batched:
                yield block, slice(None), (fields[block][None], scalars[block][None])
            else:
                sample = (
                    to_lanes(fields[block, None, :, lane]),
                    to_lanes(scalars[block, None, :, lane]),
                )
                yield block, slice(lane, lane + 1), sample

    @np.errstate(all="ignore")
    def _limit(self, name: str, fields: Floats, scalars: Floats) -> Limit:
        """Return a quantity and its solution for one block."""
        is_valid = self._materials.are_valid(fields, scalars)[0]
        strength = np.where(is_valid, self._strength(fields, scalars), np.nan)
        forces = [part(fields, scalars) for part in (self._weight, self._surcharge, self._loads)]
        if name == "safety_factor":
            return safety_factor(self._body, strength, np.sum(forces, axis=0))
        return collapse_factor(self._body, strength, *forces)

    @np.errstate(all="ignore")
    def _pull_back(self, name: str, limit: Limit, into: Slopes) -> None:
        factor = np.where((limit.factor > 0) & (limit.factor < np.inf), limit.factor, 1.0)
        reduction, multiple = (factor, 1.0) if name == "safety_factor" else (1.0, factor)
        cohesion, tangent = self._strength(into.fields, into.scalars)
        # The shear strength is (c + p tan phi) / sqrt(squares).
        squares = reduction**2 + tangent**2
        by_cohesion = limit.shear / np.sqrt(squares)
        by_tangent = by_cohesion * (limit.pressure * reduction**2 - cohesion * tangent) / squares
        self._strength.pull_back(tangent, by_cohesion, by_tangent, into)
        self._weight.pull_back(-limit.velocity, into)
        self._surcharge.pull_back(-limit.velocity, into)
        self._loads.pull_back(-multiple * limit.velocity, into)


def _at_most_one(values: Floats) -> Floats:
    return values / (np.linalg.norm(values.reshape(len(values), -1), axis=1).max() or 1.0)
