"""The water balance of a confined aquifer, which is linear.

A cell with the head p gains ``supply - capacity * p``. The capacity is its leakance, plus its
storage over the length of an implicit time step. Heads are measured from a datum.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.fem.models.darcy.elements import Elements, Solve

#: Of the largest head. A correction that is smaller ends the iterative refinement.
TOLERANCE = 1e-7
MAX_REFINEMENTS = 8


class Loads(NamedTuple):
    """What drives the flow at one time; the samples are on the last axis.

    Attributes
    ----------
    heads
        Those that are known. These and the inflows may be None for zeros.
    inflows, supply
        The water that each facet and each cell would gain if its head were at the datum.
    """

    heads: Any
    inflows: Any
    supply: Floats


class State(NamedTuple):
    """The facets' unknowns; each cell's head and gain; and a correction of the unknowns."""

    facets: Floats
    heads: Floats
    gains: Floats
    correction: Floats | None = None


class AdjointSystem(NamedTuple):
    """A balance, linearised at a state and transposed.

    Attributes
    ----------
    rise
        Of a cell's head, for a unit rise of its sides' potentials.
    losses, slopes
        On each side: the fall of its outflow as the cell's head rises, and the rise of its
        potential with its own head.
    solve
        Gives the facets' multipliers, from the derivatives by the heads of the free facets.
    """

    rise: Floats
    losses: Floats
    slopes: Floats | float
    solve: Callable[[Floats], Floats]


class Confined:
    """The balance of the samples that `elements` holds, with the leaky facets' `conductances`.

    If it `is_exact`, it is solved directly even where multigrid is at hand.
    """

    downhill = 0.0  # A confined flow does not feel its base.

    def __init__(self, elements: Elements, conductances: Floats, is_exact: bool = False) -> None:
        self.elements, self.conductances, self._is_exact = elements, conductances, is_exact
        self._capacity = self._kept = np.empty(0)
        self._solve: Solve

    def steady(self, leakance: Floats, loads: Loads) -> State:
        """Return the steady state, with iterative refinement; see `iterative_refinement`."""
        elements, leaky = self.elements, self.elements.unknowns.leaky
        state = self.step(leakance, loads, None)
        correction, is_open = np.zeros_like(state.facets), np.isfinite(state.facets[0])
        small, no_supply = TOLERANCE * np.abs(state.facets).max(axis=0), np.zeros_like(state.heads)
        for _ in range(MAX_REFINEMENTS):
            surplus = elements.unknowns.sums(self.outflows(state)) + loads.inflows
            surplus[leaky] -= self.conductances * (state.facets + correction)[leaky]
            change = np.where(is_open, self._solve(np.where(is_open, surplus, 0.0), None), 0.0)
            correction, rise = correction + change, elements.heads(change, no_supply, self._kept)
            state = State(
                state.facets, state.heads + rise, state.gains - leakance * rise, correction
            )
            is_open &= ~(np.abs(change).max(axis=0) <= small)
            if not is_open.any():
                break
        return state._replace(heads=np.where(is_open, np.nan, state.heads))

    def step(self, capacity: Floats, loads: Loads, last: State | None) -> State:
        """Return the state in balance."""
        return self.state(capacity, self.facets(capacity, loads), loads.supply)

    def facets(self, capacity: Floats, loads: Loads, slack: Floats | float = 1.0) -> Floats:
        """Return its facets' unknowns. The matrix is kept while `capacity` is the same array."""
        self._factorise(capacity)
        load = self.elements.spread(loads.supply * self._kept)
        if loads.inflows is not None:
            load += loads.inflows
        return self._solve(load, loads.heads, slack)

    def heads(self, capacity: Floats, facets: Floats, supply: Floats) -> Floats:
        """Return the cells' heads that go with the facets' unknowns."""
        self._factorise(capacity)
        return self.elements.heads(facets, supply, self._kept)

    def state(self, capacity: Floats, facets: Floats, supply: Floats) -> State:
        """Return the whole state that does."""
        heads = self.heads(capacity, facets, supply)
        return State(facets, heads, supply - capacity * heads)

    def given(self, on_facets: Floats, in_cells: Floats) -> State:
        """Return the state with these heads."""
        return State(on_facets, in_cells, np.zeros_like(in_cells))

    def outflows(self, state: State) -> Floats:
        """Return the outflow through each side of each cell."""
        elements = self.elements
        outflows = elements.outflows(state.facets, state.gains)
        if state.correction is not None:
            outflows -= elements.conducted(state.correction[elements.unknowns.dofs])
        return outflows

    def facet_heads(self, state: State) -> Floats:
        """Return the head at each unknown."""
        return state.facets

    def adjoint_system(self, state: State, capacity: Floats) -> AdjointSystem:
        """Return the system of `step`, which is symmetric."""
        self._factorise(capacity)
        losses, solve = self.elements.shares * capacity[:, None], self._solve
        return AdjointSystem(self._kept, losses, 1.0, lambda load: solve(load, None))

    def _factorise(self, capacity: Floats) -> None:
        if capacity is not self._capacity:
            # A loss lowers the cell's own head, and so only this share of it reaches the facets.
            self._capacity, self._kept = capacity, 1 / (1 + self.elements.mounds * capacity)
            self._solve = self.elements.factorised(
                capacity * self._kept, self.conductances, self._is_exact
            )
