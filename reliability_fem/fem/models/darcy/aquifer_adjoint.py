"""The gradients of leaky, unconfined and transient flow; see `fem.slopes`.

A quantity's `Seeder` gives its derivatives by the states that it reads. `balance_adjoint` takes
them to each state's loads, from the last stage to the first, and from there they go to the inputs.
"""

from functools import partial
from math import isqrt

import numpy as np

from reliability_fem.arrays import Bools, Floats
from reliability_fem.fem.models.darcy.adjoint import Seeder, Seeders
from reliability_fem.fem.models.darcy.aquifer import Aquifer
from reliability_fem.fem.models.darcy.aquifer_batch import AquiferBatch
from reliability_fem.fem.models.darcy.aquifer_shifted import LOADING, ShiftedAquifer
from reliability_fem.fem.models.darcy.balance_adjoint import (
    BalanceAdjoint,
    StateSeeds,
    UnconfinedAdjoint,
)
from reliability_fem.fem.models.darcy.condensation import mass_moments
from reliability_fem.fem.models.darcy.confined import Confined, Loads, State
from reliability_fem.fem.models.darcy.elements import in_blocks
from reliability_fem.fem.models.darcy.flow import FlowBatch, Probe
from reliability_fem.fem.models.darcy.seeds import FlowSeeds, pull_back_conductivity
from reliability_fem.fem.models.darcy.unconfined import Unconfined
from reliability_fem.fem.slopes import Gradient, Slopes
from reliability_fem.fem.stepping import Stage, integrate_back
from reliability_fem.fem.stepping.krylov import weighted_sum
from reliability_fem.fem.stepping.projection import Projected

# The states of all stages are kept if they fit in this. Otherwise most are solved for again.
_MAX_KEPT_BYTES = 2**28


class AquiferAdjoint:
    """The gradient of an aquifer's quantities, whose values `read` gives."""

    def __init__(self, aquifer: Aquifer, read: Probe) -> None:
        parts = aquifer.spec, aquifer.conditions, aquifer.loading, aquifer.rows, aquifer.transfers
        self._seeders, self._read = Seeders(*parts).by_column, read
        self._moments = mass_moments(aquifer.spec.mesh)

    def __call__(self, batch: AquiferBatch) -> Gradient:
        """Solve a new batch, and return its gradient."""
        states, samples = _States(batch), (batch.fields, batch.scalars)
        n_quantities, projected = len(batch.aquifer.spec.quantities), []

        def take(system: ShiftedAquifer, found: Projected) -> Bools:
            own, is_done = Gradient.zeros(*samples, n_quantities), found.is_done.copy()
            for column, seeder in self._seeders.items():
                way = _WayBack(batch, system.balance, seeder, own.of(column, *samples))
                is_done &= way.through_projection(system, found)
                way.finish(self._moments)
            projected.append((in_blocks(is_done[None])[:, None], own))
            return is_done

        batch.run(self._read, states.note, take)
        gradient = Gradient.zeros(*samples, n_quantities)
        gradient.values[:] = in_blocks(batch.values)
        for column, seeder in self._seeders.items() if batch.is_open().any() else ():
            way = _WayBack(batch, batch.balance, seeder, gradient.of(column, *samples))
            if batch.aquifer.clock is None:
                way.from_steady_state()
            else:
                way.through_time(states, batch.weights[:, column])
            way.finish(self._moments)
            np.copyto(gradient.values, np.nan, where=in_blocks((way.is_lost & batch.is_left)[None]))
        for is_done, own in projected:
            for array, part in zip(gradient[1:], own[1:], strict=True):
                np.copyto(array, part, where=is_done)
        return gradient


class _States:
    """The states of a batch by their stage's number, which is -1 for the start.

    Of a long run only some pairs are kept, about the root of the number of stages apart.
    """

    def __init__(self, batch: AquiferBatch) -> None:
        self._batch = batch
        self._kept: dict[int, State] = {}
        self._between: dict[int, State] = {}

    def note(self, stage: Stage, state: State) -> None:
        n, size = len(self._batch.schedule), state.facets.nbytes + 2 * state.heads.nbytes
        gap = 1 if n * size <= _MAX_KEPT_BYTES else isqrt(2 * n)
        if stage.number % gap < 2:
            self._kept[stage.number] = state

    def __getitem__(self, number: int) -> State:
        if number < 0:
            assert self._batch.start is not None
            return self._batch.start
        if number not in self._kept and number not in self._between:
            self._between = {}
            for later in range(max(k for k in self._kept if k < number) + 1, number + 1):
                stage = self._batch.schedule[later]
                self._between[later] = self._batch.step(stage, self.history(stage), self[later - 1])
        return self._kept.get(number) or self._between[number]

    def history(self, stage: Stage) -> Floats:
        return stage.history(self[stage.number - 2].heads, self[stage.number - 1].heads)


class _WayBack:
    """One quantity's derivatives, on their way `into` a gradient.

    Attributes
    ----------
    is_lost
        For each sample, whether an adjoint has no solution.
    """

    def __init__(
        self, batch: AquiferBatch, balance: Confined | Unconfined, seeder: Seeder, into: Slopes
    ) -> None:
        self._batch, self._aquifer, self._seeder, self._into = batch, batch.aquifer, seeder, into
        self._at_start, self._zero = StateSeeds(), np.zeros(batch.n)
        self._balance = (
            UnconfinedAdjoint(balance)
            if isinstance(balance, Unconfined)
            else BalanceAdjoint(balance)
        )
        self._by_coefficients = np.zeros(batch.coefficients.shape)
        self._by_leakance, self._by_stored = np.zeros((2, *batch.leakance.shape))
        self._by_loading = np.zeros(batch.own(batch.loading).shape)  # at time 0
        self._by_initial = None if batch.initial is None else np.zeros(batch.initial.shape)
        self.is_lost = np.zeros(batch.n, dtype=bool)

    def from_steady_state(self) -> None:
        batch = self._batch
        seeds = self._reading(batch.state, batch.loading, self._zero, np.ones(batch.n))
        self._by_loading += self._steady(batch.state, seeds)
        if batch.start is not None and np.ndim(self._at_start.by_heads):
            by_loading = self._steady(batch.start, self._at_start)
            by_loading[self._aquifer.loading.rates] = 0.0
            self._by_loading += by_loading

    def through_time(self, states: _States, weights: Floats) -> None:
        batch, start = self._batch, states[-1]
        lasting: list[Loads] = []

        def pull(stage: Stage, by_heads: Floats | float) -> Floats:
            weight, seeds = weights[1 + stage.number], StateSeeds(by_heads)
            if not (weight.any() or np.any(by_heads)):
                return np.zeros(start.heads.shape)
            state, loading = states[stage.number], batch.loading_at(stage.time)
            fall = states.history(stage) - state.heads
            if weight.any():
                seeds = seeds.plus(self._reading(state, loading, stage.time, weight))
            by_loads = self._step(state, batch.capacity(stage), seeds, is_steady=False)
            self._by_stored += stage.shift * fall * by_loads.supply
            if not self._aquifer.signals.are_constant:
                self._add_loading(self._to_loading(by_loads, loading), stage.time, self._into)
            else:
                lasting[:] = [Loads(*map(np.add, by_loads, *lasting)) if lasting else by_loads]
            return stage.shift * batch.stored * by_loads.supply

        seeds = StateSeeds(integrate_back(batch.schedule, pull))
        for by_loads in lasting:
            self._by_loading += self._to_loading(by_loads, batch.loading)
        if weights[0].any():
            seeds = seeds.plus(self._reading(start, batch.loading, self._zero, weights[0]))
        self._to_start(seeds)

    def through_projection(self, system: ShiftedAquifer, found: Projected) -> Bools:
        """Do the same from a projection's end, and return for which samples that has served."""
        batch, (shift, times) = self._batch, (system.projection.shift, system.projection.times)
        end = system.state(found.end), batch.loading_at(times[-1]), times[-1]
        seeds = self._reading(*end, np.ones(batch.n))
        by_end = partial(system.seeded, seeds.by_heads, seeds.by_outflows)
        terms, by_start, is_done = found.back(system.mass, system.unloaded, by_end)
        weights, by_loadings, is_steady = [], [], batch.initial is None
        for term in terms:
            state, history = system.summed(term.stages)
            # What changes since a steady start is a flow of its own, which starts from zero.
            total = 0.0 if is_steady else term.total
            history += total * system.start.heads
            own = seeds if term.history is None else StateSeeds(system.mass(term.history))
            by_loads = self._step(state, system.capacity, own, False, term.adjoint[0])
            self._by_stored += shift * (history - state.heads) * by_loads.supply
            weights.append(term.weights)
            loading = in_blocks(term.stages.part(LOADING))
            by_loadings.append(self._to_loading(by_loads, loading, total))
        by_stage, n_entries = np.stack(weights, axis=1), len(self._by_loading)
        whole = weighted_sum(by_stage.sum(axis=0), by_loadings, n_entries)
        if self._aquifer.signals.are_constant:
            self._by_loading += whole
        else:
            for row, time in zip(by_stage, times, strict=True):
                self._add_loading(weighted_sum(row, by_loadings, n_entries), time, self._into)
        if is_steady:
            self._by_loading -= whole
        self._to_start(seeds if is_steady else StateSeeds(by_start))
        return is_done & ~self.is_lost

    def finish(self, moments: Floats) -> None:
        """Pull back what all states share; `moments` are the cells' `mass_moments`."""
        batch, aquifer, into = self._batch, self._aquifer, self._into
        if isinstance(self._balance, UnconfinedAdjoint):
            self._finish_base(*self._balance.finish())
        if aquifer.initial is not None and self._by_initial is not None:
            aquifer.initial.pull_back(in_blocks(self._by_initial), into)
        self._add_loading(self._by_loading, self._zero, into)

        by_rivers = np.zeros((aquifer.elements.unknowns.n, batch.n))
        by_rivers[aquifer.elements.unknowns.leaky] = self._balance.by_conductances
        for leaks, seed in ((aquifer.rivers, by_rivers), (aquifer.zones, self._by_leakance)):
            leaks.pull_back_conductances(seed, self._by_coefficients)
        aquifer.transfers.coefficients.pull_back(in_blocks(self._by_coefficients), into)

        (n_cells, d), by_masses = moments.shape[:2], in_blocks(self._balance.by_masses)
        flat = by_masses.reshape(len(by_masses), n_cells, -1, by_masses.shape[-1])
        by_inverse = (moments.reshape(n_cells, d, d, -1) @ flat[:, :, None]).transpose(
            2, 0, 3, 1, 4
        )
        axes = np.eye(d)[:, None, :, None, None]
        terms = [(slice(None), *pair) for pair in zip(axes, by_inverse, strict=True)]
        samples = FlowBatch(*into[:2], batch.conductivity, batch.loading, batch.n, batch.thickness)
        by_thickness = pull_back_conductivity(aquifer.conductivity, samples, terms, into)
        if aquifer.storage is not None:
            by_storage = in_blocks(self._by_stored * aquifer.spec.mesh.volumes[:, None])
            if batch.thickness is not None:
                by_thickness += by_storage * aquifer.storage(batch.fields, batch.scalars)
                by_storage *= batch.thickness
            aquifer.storage.pull_back(by_storage, into)
        aquifer.loading.section.pull_back(by_thickness, into)

    def _to_start(self, seeds: StateSeeds) -> None:
        batch, seeds = self._batch, seeds.plus(self._at_start)
        assert batch.start is not None
        if batch.initial is None:
            self._by_loading += self._steady(batch.start, seeds)
        else:
            self._by_initial = self._balance.given(batch.start, batch.initial - batch.datum, seeds)

    def _finish_base(self, by_base: Floats, by_depth: Floats) -> None:
        aquifer, by_given = self._aquifer, self._batch.deepest * by_depth
        assert aquifer.base is not None
        by_base -= (aquifer.below_given_heads.T @ by_given).reshape(by_base.shape)
        aquifer.base.pull_back(in_blocks(by_base), self._into)
        n_loaded = aquifer.given_heads.shape[0]
        self._by_loading += aquifer.given_heads.T @ by_given[:n_loaded]
        if self._by_initial is not None:
            self._by_initial[:, 0] += by_given[n_loaded:]

    def _reading(self, state: State, loading: Floats, time: Floats, weight: Floats) -> StateSeeds:
        """Return a `weight` times the derivatives by a state of what the quantity reads from it."""
        direct, weights = self._into.blank(), in_blocks(weight[None])
        seeds = FlowSeeds(self._aquifer.conditions.sides, *self._batch.flow(state, loading), direct)
        self._seeder(seeds)
        by_state = self._to_state(seeds, time, weight)
        if seeds.at_rest is not None:
            self._at_start = self._at_start.plus(self._to_state(seeds.at_rest, self._zero, weight))
        for total, part in zip(self._into[2:], direct[2:], strict=True):
            total += _weighted(weights, part)
        return by_state

    def _to_state(self, seeds: FlowSeeds, time: Floats, weight: Floats) -> StateSeeds:
        batch, aquifer = self._batch, self._aquifer
        rows = batch.own(seeds.by_solution).reshape(*aquifer.rows.columns.shape, batch.n)
        by_loading = batch.own(seeds.by_loading)
        by_loading[0] -= rows[:, -1].sum(axis=0)
        self._add_loading(by_loading, time, seeds.into)
        by_thickness = seeds.finish(aquifer.conductivity)
        aquifer.loading.section.pull_back(by_thickness, seeds.into)
        by_depths = 0.0 if aquifer.base is None else batch.own(by_thickness)
        return StateSeeds(*map(partial(_weighted, weight), (rows[:, -1], rows[:, :-1], by_depths)))

    def _steady(self, state: State, seeds: StateSeeds) -> Floats:
        by_loads = self._step(state, self._batch.leakance, seeds, is_steady=True)
        return self._to_loading(by_loads, self._batch.loading)

    def _step(
        self,
        state: State,
        capacity: Floats,
        seeds: StateSeeds,
        is_steady: bool,
        known: Floats | None = None,
    ) -> Loads:
        by_loads = self._balance.step(state, capacity, seeds, is_steady, known)
        self._by_leakance -= by_loads.supply * state.heads
        self.is_lost |= np.isnan(by_loads.supply[0])
        return by_loads

    def _to_loading(self, by_loads: Loads, loading: Floats, total: Floats | float = 1.0) -> Floats:
        """Return the derivatives by the loading, and add those by the transfer's coefficients.

        The `loading` may be a sum of several, whose weights add up to a `total`.
        """
        batch, aquifer = self._batch, self._aquifer
        by_loading = aquifer.known_heads.T @ by_loads.heads
        by_loading += aquifer.known_inflows.T @ by_loads.inflows
        by_loading += aquifer.loading.sources.T @ by_loads.supply
        by_loading[0] += by_loads.heads.sum(axis=0)
        given = batch.coefficients, batch.own(loading), total * batch.datum
        for leaks, seed in ((aquifer.rivers, by_loads.inflows), (aquifer.zones, by_loads.supply)):
            leaks.pull_back_inflows(seed, given, self._by_coefficients, by_loading)
        return by_loading

    def _add_loading(self, by_loading: Floats, time: Floats, into: Slopes) -> None:
        scalars = self._batch.timed(time)
        timed = into._replace(scalars=scalars, by_scalars=np.zeros(scalars.shape))
        self._aquifer.loading.vector.pull_back(in_blocks(by_loading), timed)
        into.by_scalars[:] += timed.by_scalars[:, : into.scalars.shape[1]]


def _weighted(weight: Floats, seed: Floats | float) -> Floats:
    """Return their product, but 0 for a sample that is not read, whatever its seed."""
    return np.where(weight == 0, 0.0, weight * seed)
