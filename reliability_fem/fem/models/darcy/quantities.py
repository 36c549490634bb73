"""The quantities of a Darcy model, each read from the few cells that it needs."""

from collections.abc import Sequence

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.interface import AXES, Quantity
from reliability_fem.fem.models.darcy.conditions import Conditions
from reliability_fem.fem.models.darcy.flow import Flow, FlowSolver, Probe, Samples
from reliability_fem.fem.models.darcy.travel_time import ParticleTracker
from reliability_fem.fem.simd.layout import LANES


class FlowFunctionals:
    """Some quantities, and how to take them from the flows of one formulation."""

    def __init__(
        self, quantities: Sequence[Quantity], conditions: Conditions, flows: FlowSolver
    ) -> None:
        self._conditions, self._flows = conditions, flows
        self._probes = [self._probe(quantity) for quantity in quantities]

    def __call__(self, flow: Flow, samples: Samples) -> Floats:
        """Return a lane array of the quantities, all NaN for a failed solve."""
        values = np.empty((len(flow.solution), len(self._probes), LANES))
        for row, probe in enumerate(self._probes):
            values[:, row] = probe(flow, samples)
        return np.where(np.isfinite(flow.solution[:, :1]), values, np.nan)

    def _probe(self, quantity: Quantity) -> Probe:
        if quantity.boundary is not None:
            return self._flux(quantity.boundary)
        if quantity.point is None:
            return ParticleTracker(self._conditions).first_arrival
        cell = self._conditions.sides.cells_at(quantity.point)[:1]
        if quantity.name == "pressure":
            return self._pressure(cell, np.array(quantity.point))
        slopes = [self._rise(cell, axis) for axis in np.eye(self._conditions.level.dimension)]
        if quantity.component is not None:
            return slopes[AXES.index(quantity.component)]
        return lambda flow, samples: np.sqrt(sum(slope(flow, samples) ** 2 for slope in slopes))

    def _flux(self, boundary: str) -> Probe:
        n_sides = self._conditions.sides.n_sides
        cells, sides = np.divmod(self._conditions.boundary_sides(boundary), n_sides)
        weights = np.eye(n_sides)[sides]
        return lambda flow, samples: flow.weigh(cells, weights).sum(axis=1)

    def _pressure(self, cell: Ints, point: Floats) -> Probe:
        """Carry a cell's mean pressure to the point by Darcy's law, which gains an order in h."""
        mean = self._flows.pressure_probe(cell)
        rise = self._rise(cell, point - self._conditions.level.centroids[cell[0]])
        return lambda flow, samples: (
            samples.loading[:, 0] + mean(flow, samples)[:, 0] + rise(flow, samples)
        )

    def _rise(self, cell: Ints, step: Floats) -> Probe:
        """Return what gives grad p . step = -q . step / a, with a cell's mean velocity."""
        weights = -self._conditions.sides.velocity_weights(cell) @ step
        return lambda flow, samples: (
            flow.weigh(cell, weights)[:, 0] / samples.permeability[:, cell[0]]
        )
