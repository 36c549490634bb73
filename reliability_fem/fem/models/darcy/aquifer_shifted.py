"""A confined aquifer's time steps with the one matrix of a `stepping.projection`."""

from collections.abc import Callable

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.fem.models.darcy.confined import Confined, Loads, State
from reliability_fem.fem.stepping.arnoldi import Solution, Sum
from reliability_fem.fem.stepping.projection import Projection


class ShiftedAquifer:
    """Some samples as a `projection.ShiftedSystem`.

    A solution is the rise of the cells' heads since the `start`, and then the facets' unknowns,
    the cells' gains and the loading. From a steady start they are all changes, so that a small
    drawdown keeps its digits.

    Parameters
    ----------
    leakance, stored
        Those of an `AquiferBatch`.
    loads_at
        From some times to the loading and its loads.
    is_steady
        Whether the start is in balance with those at time 0.
    """

    def __init__(
        self,
        projection: Projection,
        balance: Confined,
        leakance: Floats,
        stored: Floats,
        start: State,
        loads_at: Callable[[Floats], tuple[Floats, Loads]],
        is_steady: bool,
    ) -> None:
        self.projection, self.balance, self.iterates = (
            projection,
            balance,
            balance.elements.iterates,
        )
        self.start, self._loads_at = start, loads_at
        self._steady = loads_at(np.zeros_like(projection.shift)) if is_steady else None
        self._uptake = projection.shift * stored
        self.capacity = self._uptake + leakance

    def mass(self, state: Floats) -> Floats:
        """Return the water that the cells take up in a stage, for a rise of their heads."""
        return self._uptake * state

    def loaded(self, time: Floats, slack: Floats) -> Solution:
        """Solve a stage at some times, whose history is the start."""
        loading, loads = self._loads_at(time)
        if self._steady is not None:
            changes = Loads(*map(np.subtract, loads, self._steady[1]))
            return *self._solved(changes, slack), loading - self._steady[0]
        loads = loads._replace(supply=loads.supply + self.mass(self.start.heads))
        heads, facets, gains = self._solved(loads, slack)
        return heads - self.start.heads, facets, gains, loading

    def unloaded(self, load: Floats, slack: Floats) -> Solution:
        """Solve for the cells' supply alone."""
        return *self._solved(Loads(None, None, load), slack), None

    def seeded(self, by_heads: Floats, by_outflows: Floats, slack: Floats) -> Solution:
        """Return a stage's adjoint: a quantity's derivatives by the supply and by the inflows."""
        elements = self.balance.elements
        by_gains = (elements.shares * by_outflows).sum(axis=1)
        inflows = -elements.unknowns.sums(elements.conducted(by_outflows))
        loads = Loads(None, inflows, by_heads - self.capacity * by_gains)
        heads, facets, _ = self._solved(loads, slack)
        return heads + by_gains, facets

    def state(self, stage: Sum) -> State:
        """Return the whole state of a stage."""
        (rise, facets, gains, _), start = stage.solution, self.start
        if self._steady is not None:
            facets, gains = start.facets + (start.correction + facets), start.gains + gains
        return State(facets, start.heads + rise, gains)

    def _solved(self, loads: Loads, slack: Floats) -> tuple[Floats, Floats, Floats]:
        facets, heads, gains, _ = self.balance.step(self.capacity, loads, None, slack)
        return heads, facets, gains
