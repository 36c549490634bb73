"""The adjoints of the `confined` and the `unconfined` water balance.

A cell turns its sides' potentials w and its gain f into its outflows F and its own potential; see
`condensation`. If a quantity has the derivatives a and c by those two, it has

    -A a + c g  by w,    g . a + m c  by f,    and (-A a + c g) F^T  by the mass matrix M.

The last is all that the conductivity enters, so no kind of element needs a derivative of its own.
The facets' multipliers add to a, and are such that no free facet's head has a derivative left.
"""

from typing import Any, NamedTuple

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.fem.models.darcy.confined import (
    MAX_REFINEMENTS,
    TOLERANCE,
    Confined,
    Loads,
    State,
)
from reliability_fem.fem.models.darcy.elements import side_sums
from reliability_fem.fem.models.darcy.unconfined import THIN, Unconfined


class StateSeeds(NamedTuple):
    """A quantity's derivatives by a state's heads, outflows and saturated thickness, or 0.0."""

    by_heads: Any = 0.0
    by_outflows: Any = 0.0
    by_depths: Any = 0.0

    def plus(self, other: "StateSeeds") -> "StateSeeds":
        """Return the sum of both."""
        return StateSeeds(*(own + more for own, more in zip(self, other, strict=True)))


class BalanceAdjoint:
    """Gathers one quantity's derivatives by what a `balance` keeps for all its states.

    Attributes
    ----------
    by_masses, by_conductances
        Those by each cell's M, and by the leaky facets' conductances.
    """

    def __init__(self, balance: Confined | Unconfined) -> None:
        self._balance, self._elements = balance, balance.elements
        (n_cells, n_sides), n = self._elements.unknowns.dofs.shape, balance.conductances.shape[1]
        self.by_masses = np.zeros((n_cells, n_sides, n_sides, n))
        self.by_conductances = np.zeros(balance.conductances.shape)

    def step(
        self,
        state: State,
        capacity: Floats,
        seeds: StateSeeds,
        is_steady: bool,
        known: Floats | None = None,
    ) -> Loads:
        """Return the derivatives by the loads that a state is in balance with.

        The facets' multipliers are solved for, unless they are `known`.
        """
        elements, unknowns, shares = self._elements, self._elements.unknowns, self._elements.shares
        leaky, tangent = unknowns.leaky, self._balance.adjoint_system(state, capacity)
        by_own = tangent.rise * (seeds.by_heads + seeds.by_depths)
        by_sides = shares * by_own[:, None]

        def add(by_outflows: Floats) -> None:
            """Each part keeps its own digits, as the correction of a steady state does."""
            more = -tangent.rise * side_sums(tangent.losses, by_outflows)
            by_own[:] += more
            by_sides[:] += shares * more[:, None] - elements.conducted(by_outflows)

        if np.ndim(seeds.by_outflows):
            add(seeds.by_outflows)
        multipliers, is_open = np.zeros(state.facets.shape), np.isfinite(state.heads[0])
        for _ in range(MAX_REFINEMENTS):
            if known is not None:
                add((multipliers := known)[unknowns.dofs])
                break
            left = unknowns.sums(by_sides * tangent.slopes)
            left[leaky] -= self._balance.conductances * multipliers[leaky]
            left[unknowns.known] = 0.0
            change = np.where(is_open, tangent.solve(np.where(is_open, left, 0.0)), 0.0)
            multipliers += change
            add(change[unknowns.dofs])
            if isinstance(self._balance, Confined) and not is_steady:
                break
            is_open &= ~(np.abs(change).max(axis=0) <= TOLERANCE * np.abs(multipliers).max(axis=0))
            if not is_open.any():
                break
        else:
            by_own[:, is_open] = np.nan

        by_outflows = seeds.by_outflows + multipliers[unknowns.dofs]
        by_supply = side_sums(shares, by_outflows) + elements.mounds * by_own
        self.by_conductances -= multipliers[leaky] * self._balance.facet_heads(state)[leaky]
        by_base = seeds.by_heads - capacity * by_supply
        by_facets = self._gather(state, by_sides, by_outflows, by_own, by_base)
        return Loads(by_facets[unknowns.known], multipliers, by_supply)

    def given(self, state: State, heads: Floats, seeds: StateSeeds) -> Floats:
        """Return the derivatives by the `heads` on all sides, whose means a state was given."""
        elements, unknowns = self._elements, self._elements.unknowns
        by_outflows = seeds.by_outflows + np.zeros(heads.shape)
        by_depths = seeds.by_depths + (by_outflows * self._balance.downhill).sum(axis=1)
        by_sides = -elements.conducted(by_outflows)
        by_facets = self._gather(state, by_sides, by_outflows, 0.0, -by_depths)
        by_heads = elements.shares * (seeds.by_heads + by_depths)[:, None]
        self._add_to_masses(by_heads, -elements.conducted(heads))
        return by_heads + (by_facets / unknowns.counts)[unknowns.dofs]

    def _gather(
        self, state: State, by_sides: Floats, by_outflows: Floats, by_own: Any, by_base: Floats
    ) -> Floats:
        """Return the derivatives by the facets' heads, from those by the cells' parts.

        These are their sides' and their own potentials, their outflows, and their mean base.
        """
        self._add_to_masses(by_sides, self._balance.outflows(state))
        return self._elements.unknowns.sums(by_sides)

    def _add_to_masses(self, by_sides: Floats, outflows: Floats) -> None:
        self._elements.add_products(by_sides, outflows, self.by_masses)


class UnconfinedAdjoint(BalanceAdjoint):
    """It also gathers those by the base, and by the depth that sets the smoothing."""

    _balance: Unconfined

    def __init__(self, balance: Unconfined) -> None:
        super().__init__(balance)
        self._by_base, self._by_downhill = np.zeros((2, *balance.base.shape))
        self._by_cell_base, self._by_smoothing = np.zeros((2, *balance.cell_base.shape))

    def finish(self) -> tuple[Floats, Floats]:
        """Complete `by_masses`, and return the derivatives by the balance's base and depth."""
        balance, elements, base = self._balance, self._elements, self._balance.base
        by_base = elements.shares * self._by_cell_base[:, None]
        by_base -= elements.conducted(self._by_downhill)
        self._add_to_masses(by_base, balance.downhill)
        fall, sides = np.ptp(base, axis=1) / 2, np.arange(base.shape[1])[:, None]
        by_root = self._by_smoothing / (balance.smoothing + balance.thin)
        ends = 1.0 * (sides == base.argmax(axis=1)[:, None]) - (
            sides == base.argmin(axis=1)[:, None]
        )
        by_base += self._by_base + ends * (by_root * fall / 2)[:, None]
        return by_base, -THIN * (by_root * balance.smoothing).sum(axis=0)

    def _gather(
        self, state: State, by_sides: Floats, by_outflows: Floats, by_own: Any, by_base: Floats
    ) -> Floats:
        balance, unknowns = self._balance, self._elements.unknowns
        in_cells = state.heads - balance.cell_base
        on_sides = balance.facet_heads(state)[unknowns.dofs] - balance.base
        self._add_to_masses(
            by_sides, balance.outflows(state) - in_cells[:, None] * balance.downhill
        )
        by_heads = by_sides * (np.abs(on_sides) + balance.smoothing[:, None])
        self._by_base -= by_heads
        self._by_downhill += by_outflows * in_cells[:, None]
        self._by_cell_base += by_base
        self._by_smoothing += (by_sides * on_sides).sum(axis=1) - by_own * in_cells
        return unknowns.sums(by_heads)
