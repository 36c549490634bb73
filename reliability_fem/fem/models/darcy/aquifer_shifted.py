"""A confined aquifer's time steps with the one matrix of a `stepping.projection`."""

from collections.abc import Callable

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.fem.models.darcy.confined import Confined, Loads, State
from reliability_fem.fem.models.darcy.elements import side_sums
from reliability_fem.fem.stepping.krylov import Solution, Sum
from reliability_fem.fem.stepping.projection import Projection

#: The parts of a solution. The supply is that of the loads and the start, without the history's.
_FACETS, _SUPPLY, LOADING = range(3)


class ShiftedAquifer:
    """Some samples as a `projection.ShiftedSystem`.

    A state is the rise of the cells' heads since the `start`. From a steady start the parts of a
    solution are changes too, so that a small drawdown keeps its digits.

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
            loads = Loads(*map(np.subtract, loads, self._steady[1]))
            return *self._solved(loads, slack), loads.supply, loading - self._steady[0]
        loads = loads._replace(supply=loads.supply + self.mass(self.start.heads))
        heads, facets = self._solved(loads, slack)
        return heads - self.start.heads, facets, loads.supply, loading

    def unloaded(self, load: Floats, slack: Floats) -> Solution:
        """Solve for the cells' supply alone."""
        return *self._solved(Loads(None, None, load), slack), None, None

    def seeded(self, by_heads: Floats, by_outflows: Floats, slack: Floats) -> Solution:
        """Return a stage's adjoint: a quantity's derivatives by the supply and by the inflows."""
        elements = self.balance.elements
        by_gains = side_sums(elements.shares, by_outflows)
        inflows = -elements.unknowns.sums(elements.conducted(by_outflows))
        loads = Loads(None, inflows, by_heads - self.capacity * by_gains)
        heads, facets = self._solved(loads, slack)
        return heads + by_gains, facets

    def summed(self, stages: Sum) -> tuple[State, Floats]:
        """Return the state of a sum of stages, less any steady start; and its history's rise."""
        history, supply = stages.history(), stages.part(_SUPPLY)
        supply += self.mass(history)
        return self.balance.state(self.capacity, stages.part(_FACETS), supply), history

    def state(self, stage: Sum) -> State:
        """Return the whole state of a stage."""
        state, start = self.summed(stage)[0], self.start
        if self._steady is None:
            return state
        facets = start.facets + (start.correction + state.facets)
        return State(facets, start.heads + state.heads, start.gains + state.gains)

    def _solved(self, loads: Loads, slack: Floats) -> tuple[Floats, Floats]:
        facets = self.balance.facets(self.capacity, loads, slack)
        return self.balance.heads(self.capacity, facets, loads.supply), facets
