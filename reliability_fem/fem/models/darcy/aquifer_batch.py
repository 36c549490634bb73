"""Some samples of an `Aquifer` on their way to their quantities.

The end of a confined aquifer's time is found by a `stepping.projection`, where that serves. If it
is stepped, it keeps one factorisation through all time steps of one length.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from reliability_fem.arrays import Bools, Floats
from reliability_fem.fem.models.darcy.aquifer import Aquifer
from reliability_fem.fem.models.darcy.aquifer_shifted import ShiftedAquifer
from reliability_fem.fem.models.darcy.conductivity import Tensors
from reliability_fem.fem.models.darcy.confined import Confined, Loads, State
from reliability_fem.fem.models.darcy.elements import in_blocks, side_by_side, side_sums
from reliability_fem.fem.models.darcy.flow import Flow, FlowBatch, Probe
from reliability_fem.fem.models.darcy.unconfined import Unconfined
from reliability_fem.fem.simd.layout import LANES, reduced
from reliability_fem.fem.solvers.batch import Distance, slack_at
from reliability_fem.fem.stepping import Schedule, Stage, integrate
from reliability_fem.fem.stepping.krylov import Sum
from reliability_fem.fem.stepping.projection import Projected, Projection

# Of the mesh's width: a saturated thickness to start from, if all given heads are at the base.
_USUAL_DEPTH = 1e-2


class AquiferBatch:
    """The samples of some blocks. But for lane arrays, arrays have their `n` on the last axis.

    Attributes
    ----------
    conductivity, thickness, loading
        As in a `FlowBatch`, without the water table's thickness, and at time 0.
    coefficients, leakance, stored
        Those of `transfer`; and each cell's loss and uptake for a unit rise of its head.
    initial, datum
        The heads given on each side for time 0, if any; and the level that states are above.
    start
        The state at time 0, or in steady flow that with no pumping; None if there is no need.
    deepest
        Which of the given heads is the furthest above the base, if any is.
    state, last_loading, values, weights, faults
        After `run`: the last state and its loading; the quantities, and their `Trajectory.weights`;
        and by the sample, why those that have failed did.
    is_left
        Which samples no projection has served, so that they are stepped.
    """

    def __init__(self, aquifer: Aquifer, fields: Floats, scalars: Floats) -> None:
        self.aquifer, self.fields, self.scalars = aquifer, fields, scalars
        n = self.n = min(aquifer.elements.n_lanes, LANES * len(scalars))
        self.values = self.weights = self._capacity = self._uptake = np.empty(0)
        self.faults: dict[int, str] = {}
        self.is_left = np.ones(n, dtype=bool)
        self.start: State | None = None
        self.state: State
        self._at_rest: tuple[Flow, FlowBatch] | None = None
        self.thickness = aquifer.loading.section(fields, scalars)
        self.conductivity = aquifer.conductivity(fields, scalars).times(self.thickness)
        self.coefficients = self.own(aquifer.transfers.coefficients(fields, scalars))
        for lane in np.flatnonzero(~(self.coefficients >= 0).all(axis=0)):
            self._fail(lane, aquifer.transfers.fault(self.coefficients[:, lane]))
        principal, angles = self.conductivity
        flat = principal.reshape(len(principal), -1, LANES)
        is_valid = (reduced(np.minimum, flat) > 0) & (reduced(np.maximum, flat) < np.inf)
        is_valid = is_valid[:, None, None]
        is_valid &= True if angles is None else np.isfinite(angles).all(axis=1)[:, None, None]
        for lane in np.flatnonzero(~is_valid.ravel()[:n]):
            self._fail(lane, "the conductivity is not positive and finite")
        if not is_valid.all():  # Any stand-in will do, since those samples' values are discarded.
            angles = None if angles is None else np.nan_to_num(angles)
            self.conductivity = Tensors(np.where(is_valid, principal, 1.0), angles)
        aquifer.elements.set(self.conductivity)

        self.loading = self.last_loading = aquifer.loading.vector(fields, self.timed(np.zeros(n)))
        self.initial = (
            None if aquifer.initial is None else self.own(aquifer.initial(fields, scalars))
        )
        self.datum = self._given_heads().mean(axis=0)
        self.leakance = aquifer.zones.conductances(self.coefficients)
        self.balance = self._new_balance()
        self._loaded, self._loads = self.loading, self._loads_of(self.loading)
        self._shift = np.full(n, np.nan)
        if aquifer.clock is not None:
            self.stored, self.schedule = self._storage_and_schedule()

    def run(
        self,
        read: Probe,
        note: Callable[[Stage, State], None] = lambda *_: None,
        take: Callable[[ShiftedAquifer, Projected], Bools] = lambda _, found: found.is_done,
        distance: Distance | None = None,
    ) -> None:
        """Solve, and take the quantities.

        `note` is shown the state after each stage that is stepped. `take` is shown each result of
        a projection, and returns which samples need no stepping. With a `distance`, a projection
        stops early on samples that are far from failing.
        """
        aquifer, balance, loading = self.aquifer, self.balance, self.loading
        wants_rest = any(quantity.name == "drawdown" for quantity in aquifer.spec.quantities)
        if self.initial is not None:
            heads, elements = self.initial - self.datum, aquifer.elements
            in_cells = side_sums(elements.shares, heads)
            self.start = balance.given(elements.unknowns.means(heads), in_cells)
            self._reach(self.start, loading, " at the start")
        elif aquifer.clock is not None:
            self.start = balance.steady(self.leakance, self._loads)
            self._reach(self.start, loading, " at the start")
        elif wants_rest:
            loading = loading.copy()
            loading[:, aquifer.loading.rates] = 0.0
            self.start = balance.steady(self.leakance, self._loads_of(loading))
            self._reach(self.start, loading, " with no pumping")
        if wants_rest and self.start is not None:
            self._at_rest = self.flow(self.start, loading)
        if aquifer.clock is None:
            self._reach(balance.steady(self.leakance, self._loads), self.loading)
            self.values = self.own(read(*self.flow(self.state, self.loading)))
        else:
            parts = list(self._project(read, take, distance)) if aquifer.projects else []
            if not parts or self.is_open().any():
                self._integrate(read, note)
            else:
                self.values, self.state, self.last_loading = parts.pop(0)[1:]
            for is_done, values, state, loading in parts:
                self.values = np.where(is_done, values, self.values)
                pairs = zip(state[:3], self.state[:3], strict=True)
                self.state = State(*(np.where(is_done, *pair) for pair in pairs))
                self.last_loading = loading
        self.values[:, list(self.faults)] = np.nan

    def flow(self, state: State, loading: Floats) -> tuple[Flow, FlowBatch]:
        """Return a state and its loading, as the quantities read them."""
        conductivity, thickness = self.conductivity, self.thickness
        heads = state.heads + (self.datum - loading[:, 0].ravel()[: self.n])
        rows = np.concatenate([self.balance.outflows(state), heads[:, None]], axis=1)
        rows[..., list(self.faults)] = np.nan
        if isinstance(self.balance, Unconfined):
            thickness = in_blocks(np.abs(state.heads - self.balance.cell_base))
            conductivity = conductivity.times(thickness)
        values = self.fields, self.scalars, conductivity, loading
        flow = self.aquifer.rows.flow(in_blocks(rows.reshape(-1, self.n)))
        return flow, FlowBatch(*values, self.n, thickness, self._at_rest)

    def step(self, stage: Stage, history: Floats, last: State) -> State:
        """Return the state after a stage, from the heads' history and the `last` state."""
        capacity, loading = self.capacity(stage), self.loading_at(stage.time)
        if loading is not self._loaded and (loading != self._loaded).any():
            self._loaded, self._loads = loading, self._loads_of(loading)
        self.last_loading = loading
        loads = self._loads._replace(supply=self._loads.supply + self._uptake * history)
        return self.balance.step(capacity, loads, last)

    def capacity(self, stage: Stage) -> Floats:
        """Return each cell's capacity in a stage: the same array while the steps are equal."""
        if (stage.shift != self._shift).any():
            self._shift, self._uptake = stage.shift, stage.shift * self.stored
            self._capacity = self._uptake + self.leakance
        return self._capacity

    def loading_at(self, time: Floats) -> Floats:
        """Return the lane array of the loading at some times."""
        if self.aquifer.signals.are_constant:
            return self.loading
        return self.aquifer.loading.vector(self.fields, self.timed(time))

    def is_open(self) -> Bools:
        """Return which of the samples that are left have not failed."""
        return self.is_left & ~np.isin(np.arange(self.n), list(self.faults))

    def timed(self, time: Floats) -> Floats:
        """Return the scalars that the loading reads, which in transient flow end with the time."""
        if self.aquifer.clock is None:
            return self.scalars
        return np.concatenate([self.scalars, in_blocks(time[None])], axis=1)

    def own(self, blocks: Floats) -> Floats:
        """Return a lane array with the `n` samples on its last axis."""
        return side_by_side(blocks)[..., : self.n]

    def _storage_and_schedule(self) -> tuple[Floats, Schedule]:
        aquifer = self.aquifer
        assert aquifer.clock is not None and aquifer.storage is not None
        storage = self.own(aquifer.storage(self.fields, self.scalars))
        for lane in np.flatnonzero(~(reduced(np.minimum, storage[None])[0] >= 0)):
            self._fail(lane, "the storage is negative")
        schedule = aquifer.clock.schedule(self.own(self.scalars))
        for lane in np.flatnonzero(~schedule.is_valid):
            self._fail(lane, "its `time` is not above 0")
        stored = storage * aquifer.spec.mesh.volumes[:, None]
        return stored if self.thickness is None else stored * self.own(self.thickness), schedule

    def _project(
        self,
        read: Probe,
        take: Callable[[ShiftedAquifer, Projected], Bools],
        distance: Distance | None,
    ) -> Iterator[tuple[Bools, Floats, State, Floats]]:
        """Yield which samples each result serves, and its values, last state and loading."""
        assert self.start is not None
        projection = Projection(self.schedule, self.aquifer.signals, self.own(self.scalars))
        at_end = self.loading_at(self.schedule.times[-1])

        def loads_at(time: Floats) -> tuple[Floats, Loads]:
            loading = self.loading_at(time)
            loads = self._loads if loading is self._loaded else self._loads_of(loading)
            return self.own(loading), loads

        balance = Confined(self.aquifer.elements, self.balance.conductances)
        system = ShiftedAquifer(
            projection,
            balance,
            self.leakance,
            self.stored,
            self.start,
            loads_at,
            self.initial is None,
        )

        state_of = lru_cache(maxsize=1)(system.state)

        def values(end: Sum) -> Floats:
            return self.own(read(*self.flow(state_of(end), at_end)))

        slack_for = distance and (lambda rough: slack_at(distance(rough[None]))[0])
        for found in projection.run(system, values, self.is_open(), slack_for):
            is_done = take(system, found)
            self.is_left &= ~is_done
            yield is_done, found.values, state_of(found.end), at_end

    def _integrate(self, read: Probe, note: Callable[[Stage, State], None]) -> None:
        schedule, quantities = self.schedule, self.aquifer.spec.quantities
        if self.aquifer.projects:
            # What is left may be tiny beside the solution, and so beside multigrid's error.
            self.balance = Confined(self.aquifer.elements, self.balance.conductances, True)

        def solve(stage: Stage, history: Floats) -> Floats:
            state = self.step(stage, history, self.state)
            times = np.where(schedule.ends_step[stage.number :].any(axis=0), stage.time, np.nan)
            self._reach(state, self.last_loading, times=times)
            note(stage, state)
            return state.heads

        def values(*_: object) -> Floats:
            return self.own(read(*self.flow(self.state, self.last_loading)))

        at_start = values() if any(quantity.over_time for quantity in quantities) else None
        if at_start is not None and self.initial is not None:
            # Given heads need not fit the boundaries, so their flux is none that ever flows.
            at_start[[q.name == "flux" and q.zone is None for q in quantities]] = np.nan
        self.values, self.weights, _ = integrate(
            schedule, self.state.heads, solve, values, quantities, at_start=at_start
        )

    def _reach(
        self, state: State, loading: Floats, when: str = "", times: Floats | None = None
    ) -> None:
        """Take a new state, and note the failures by the `times`, which are NaN past an end."""
        self.state, drying, balance = state, self.aquifer.drying, self.balance
        places: dict[int, str] = {}
        lost = "no flow balances its water{}"
        if isinstance(balance, Unconfined) and drying is not None:
            lost = "no water table is found{}, so the aquifer may fall dry"
            rates = self.own(loading[:, self.aquifer.loading.rates])
            rates = rates if self.initial is None or times is not None else 0 * rates
            principal = self.own(self.conductivity.principal)
            places = drying(state.heads - balance.cell_base, state.facets, principal, rates)
        for lane in {*places, *np.flatnonzero(np.isnan(state.heads[0]))}:
            if times is None or times[lane] >= 0:
                time = when if times is None else f" by t = {times[lane]:.4g}"
                dry = f"the aquifer falls dry{time} {places.get(lane)}"
                self._fail(lane, dry if lane in places else lost.format(time))

    def _fail(self, lane: int | np.integer, fault: str) -> None:
        if self.is_left[lane]:
            self.faults.setdefault(int(lane), fault)

    def _loads_of(self, blocks: Floats) -> Loads:
        aquifer, loading = self.aquifer, self.own(blocks)
        heads = aquifer.known_heads @ loading + (loading[0] - self.datum)
        inflows, supply = aquifer.known_inflows @ loading, aquifer.loading.sources @ loading
        for leaks, gains in ((aquifer.rivers, inflows), (aquifer.zones, supply)):
            if len(leaks.rows):
                gains += leaks.inflows(self.coefficients, loading, self.datum)
        return Loads(heads, inflows, supply)

    def _given_heads(self) -> Floats:
        """Return the heads of the pressure boundaries, rivers and leaky zones, and the initial."""
        heads = self.aquifer.given_heads @ self.own(self.loading)
        return heads if self.initial is None else np.vstack([heads, self.initial[:, 0]])

    def _new_balance(self) -> Confined | Unconfined:
        aquifer, elements = self.aquifer, self.aquifer.elements
        conductances = aquifer.rivers.conductances(self.coefficients)[elements.unknowns.leaky]
        if aquifer.base is None:
            return Confined(elements, conductances)
        base = self.own(aquifer.base(self.fields, self.scalars))
        depths = self._given_heads() - aquifer.below_given_heads @ base.reshape(-1, self.n)
        usual, depth = _USUAL_DEPTH * np.ptp(aquifer.spec.mesh.points, axis=0).max(), depths.max(0)
        is_wet = depth > 1e-6 * usual
        self.deepest = is_wet & (np.arange(len(depths))[:, None] == depths.argmax(axis=0))
        return Unconfined(elements, conductances, base - self.datum, np.where(is_wet, depth, usual))
