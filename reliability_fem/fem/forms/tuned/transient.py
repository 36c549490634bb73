"""Linear transient forms in batches.

A block's end is found by a `stepping.projection`, where that serves. Otherwise its stages are
solved in turn, and one factorisation serves all its equal steps.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from reliability_fem.arrays import Bools, Floats
from reliability_fem.errors import SolveError
from reliability_fem.fem.backend import ufl
from reliability_fem.fem.forms.forms import Forms
from reliability_fem.fem.forms.parameters.hoisting import Hoister
from reliability_fem.fem.forms.parameters.sample import Batch
from reliability_fem.fem.forms.parameters.seeds import Seeds
from reliability_fem.fem.forms.plain.transient import TransientSolver, at_time, with_time
from reliability_fem.fem.forms.quantities.functionals import Integral
from reliability_fem.fem.forms.tuned.functionals import BatchFunctional, in_batches
from reliability_fem.fem.forms.tuned.shifted import ShiftedStages
from reliability_fem.fem.forms.tuned.stages import BlockStages, StageSystem
from reliability_fem.fem.forms.tuned.steady import TOLERANCE, check_agrees, check_matrices
from reliability_fem.fem.interface import Sample, SolverKind
from reliability_fem.fem.simd.layout import LANES, to_lanes
from reliability_fem.fem.slopes import Gradient, Slopes, block_by_block
from reliability_fem.fem.solvers.batch import Distance, slack_at
from reliability_fem.fem.solvers.selection import NotBatchableError
from reliability_fem.fem.stepping import Schedule, Stage, Trajectory, integrate, integrate_back
from reliability_fem.fem.stepping.krylov import Sum
from reliability_fem.fem.stepping.projection import Projected
from reliability_fem.result.records import Snapshot

#: The parts of a quantity, and whether each reads the rate in place of the state.
_Reader = list[tuple[BatchFunctional, bool]]
#: A block's fields and inputs, and how many of its samples are real.
_Samples = tuple[Floats, Floats, int]

# The first two steps are of their own kind, so the third is checked too.
_N_STEPS_CHECKED = 3
# Past this, the adjoint keeps the states of one sample at a time, not those of a block.
_MAX_BYTES_OF_STATES = 1e9


class _Found(NamedTuple):
    values: Floats
    is_done: Bools


class TransientBatchSolver:
    """A level's solver for transient forms that are symmetric and positive definite.

    Loads and quantities that are not linear are left to DOLFINx, sample by sample, and so is a
    sample whose matrix the batch solver cannot factorise.
    """

    kind = SolverKind(True)

    def __init__(self, plain: TransientSolver, forms: Forms) -> None:
        self._plain, self._spec = plain, plain.sample.spec
        initial_load = Hoister(plain.sample)(plain.initial_load, ())
        self._parameters = plain.sample.parameters.copy()
        check_matrices(self._spec, self._parameters, forms.a, forms.storage)
        sample, schedule, expected = self._solve_by_dolfinx()
        fields, scalars = (to_lanes(vector[None]) for vector in sample)
        example = self._example(fields, scalars, schedule)
        self._system = StageSystem(plain, forms, initial_load, self._parameters, example, schedule)
        self._readers = [self._reader(functional, example) for functional in plain.functionals]

        block = BlockStages(self._system, fields, scalars, 1)
        first_steps = Schedule.side_by_side([schedule.first_steps(_N_STEPS_CHECKED)] * LANES)
        found = self._march(block, first_steps, keep=True)[0]
        check_agrees(found.states[-1][:, 0], expected)
        last, state = first_steps[len(first_steps) - 1], found.states[-1]
        reading = block, last, state, last.shift * (state - found.history(last))
        batched = self._read(*reading)[:, 0]
        readers, self._readers = self._readers, [None] * len(self._readers)
        exact = self._read(*reading)[:, 0]
        # At the start, a quantity may well be no more than rounding error.
        allowed = TOLERANCE * (np.abs(exact) + self._sizes(readers, block.batch, *reading[2:]))
        agrees = np.abs(batched - exact) <= allowed
        self._readers = [reader if ok else None for reader, ok in zip(readers, agrees, strict=True)]
        if self._system.projects:  # Only then is it an `interface.EarlyStopping`.
            self.solve_as_needed = self.solve

    def solve(
        self, fields: Floats, scalars: Floats, n_samples: int, distance: Distance | None = None
    ) -> Floats:
        """Return a lane array of the spec's quantities, with NaN for a failed solve."""
        values = np.zeros((len(scalars), len(self._readers), LANES))
        for index, (own, inputs) in enumerate(zip(fields, scalars, strict=True)):
            count = min(n_samples - index * LANES, LANES)
            samples, schedule = (own[None], inputs[None], count), self._plain.clock.schedule(inputs)
            is_left = np.arange(LANES) < count
            with np.errstate(all="ignore"):
                for _, projected in self._projected(samples, schedule, distance):
                    np.copyto(values[index], projected.values, where=projected.is_done)
                    is_left &= ~projected.is_done
            block = self._to_step(samples, is_left)
            if block is not None:
                found, is_solved = self._march(block, schedule)
                np.copyto(values[index], found.values, where=is_left)
                is_left &= ~is_solved
            for lane in np.flatnonzero(is_left):
                values[index, :, lane] = self._plain.solve_one(own[:, lane], inputs[:, lane])
        return values

    def snapshot(self, fields: Floats, scalars: Floats) -> Snapshot:
        """Solve one sample by DOLFINx, and return its fields and its solution at the end."""
        snapshot = self._plain.snapshot(fields, scalars)
        self._plain.equations.release()
        return snapshot

    def gradient(self, fields: Floats, scalars: Floats, n_samples: int) -> Gradient:
        """Return the quantities and their derivatives."""
        plain, loads = self._plain, [load.batched for load in self._system.loads]
        if None in (*self._readers, *loads):
            return plain.gradient(fields, scalars, n_samples)
        scalars = with_time(scalars)
        whole = Gradient.zeros(fields, scalars, len(self._readers))
        for gradient, own, timed, count in block_by_block(whole, fields, scalars, n_samples):
            samples, schedule = (own, timed[:, :-1], count), plain.clock.schedule(timed[0, :-1])
            is_left = np.arange(LANES) < count
            with np.errstate(all="ignore"):
                for shifted, projected in self._projected(samples, schedule):
                    back = partial(self._pull_back_end, shifted, projected)
                    is_left &= ~self._fill(gradient, own, timed, projected, back)
                fits = len(schedule) * plain.solution.x.array.nbytes * LANES <= _MAX_BYTES_OF_STATES
                if fits and (block := self._to_step(samples, is_left)) is not None:
                    found, is_solved = self._march(block, schedule, keep=True)
                    through = partial(self._pull_back, block, schedule, found)
                    stepped = _Found(found.values, is_solved & is_left)
                    is_left &= ~self._fill(gradient, own, timed, stepped, through)
            for lane in np.flatnonzero(is_left):
                plain.fill(gradient, own, timed, 0, int(lane))
        return whole._replace(by_scalars=whole.by_scalars[:, :, :-1])

    def _fill(
        self,
        gradient: Gradient,
        fields: Floats,
        timed: Floats,
        found: Projected | _Found,
        pull_back: Callable[[int, Slopes], Bools | None],
    ) -> Bools:
        """Set the gradient of the samples that are done, and return those for which it holds."""
        own, is_done = Gradient.zeros(fields, timed, len(self._readers)), found.is_done.copy()
        own.values[0] = found.values
        for column, quantity in enumerate(self._spec.quantities):
            if quantity not in self._spec.recorded:
                has_settled = pull_back(column, own.of(column, fields, timed))
                is_done &= True if has_settled is None else has_settled
        for array, part in zip(gradient, own, strict=True):
            np.copyto(array, part, where=is_done)
        return is_done

    def _projected(
        self, samples: _Samples, schedule: Schedule, distance: Distance | None = None
    ) -> Iterator[tuple[ShiftedStages, Projected]]:
        """Yield the results of a projection, each for other samples."""
        if not self._system.projects:
            return
        block = BlockStages(self._system, *samples)
        shifted = ShiftedStages(block, schedule)

        def read(end: Sum) -> Floats:
            block.move_to(shifted.end.time)
            return self._read(block, shifted.end, *shifted.state_and_rate(end))

        slack_for = distance and (lambda values: slack_at(distance(values[None]))[0])
        for projected in shifted.projection.run(shifted, read, block.is_valid, slack_for):
            yield shifted, projected

    def _to_step(self, samples: _Samples, is_left: Bools) -> BlockStages | None:
        """Return the block, if stepping can serve one of the samples that are left."""
        if not is_left.any():
            return None
        # What a projection leaves may be tiny beside the solution, and so beside multigrid's error.
        block = BlockStages(self._system, *samples, is_exact=self._system.projects)
        return block if (block.is_valid & is_left).any() else None

    def _pull_back_end(
        self, shifted: ShiftedStages, found: Projected, column: int, into: Slopes
    ) -> Bools:
        block, read = shifted.block, shifted.state_and_rate(found.end)
        block.move_to(shifted.end.time)
        direct = Seeds(self._parameters, at_time(into, shifted.end.time))
        seeds = {False: np.zeros(read[0].shape)}
        for part, of_rate in self._readers[column] or ():
            seeds[of_rate] = part.pull_back(read[of_rate][None], block.batch, direct)[1][0]
        direct.finish()
        return shifted.pull_back(found, seeds, into)

    def _march(
        self, block: BlockStages, schedule: Schedule, keep: bool = False
    ) -> tuple[Trajectory, Bools]:
        """Return what a block goes through, and which of its samples are solved."""
        plain, quantities = self._plain, self._spec.quantities
        at_start = np.full((len(quantities), LANES), np.nan)
        for lane in block.each_set() if plain.functionals_at_start else ():
            at_start[:, lane] = plain.at_start()
        zero = np.zeros((len(plain.solution.x.array), LANES))

        def read(stage: Stage, state: Floats, rate: Floats) -> Floats:
            return self._read(block, stage, state, rate)

        with np.errstate(all="ignore"):
            found = integrate(
                schedule, zero, block.solve, read, quantities, at_start=at_start, keep=keep
            )
        return found, block.is_valid & schedule.is_valid & np.isfinite(found.states[-1][0])

    def _read(self, block: BlockStages, stage: Stage, state: Floats, rate: Floats) -> Floats:
        plain, values = self._plain, np.zeros((len(self._readers), LANES))
        for column, reader in enumerate(self._readers):
            for part, of_rate in reader or ():
                values[column] += part((rate if of_rate else state)[None], block.batch)[0]
        if left := [column for column, reader in enumerate(self._readers) if reader is None]:
            history = state - rate / np.where(stage.shift == 0, 1, stage.shift)
            for lane in block.each_set():
                if block.is_valid[lane] and np.isfinite(state[0, lane]):
                    plain.set_stage(stage, history, lane)
                    plain.solution.x.array[:] = state[:, lane]
                    values[left, lane] = [plain.functionals[column]() for column in left]
        return values

    def _pull_back(
        self, block: BlockStages, schedule: Schedule, found: Trajectory, column: int, into: Slopes
    ) -> None:
        weights, lasting = found.weights[:, column], Seeds(self._parameters, into)
        n_stages = np.flatnonzero(weights.any(axis=1))[-1]  # later ones have no say

        def pull(stage: Stage, by_state: Any) -> Floats:
            state = found.states[1 + stage.number][None]
            by_history = np.zeros(state.shape[1:])
            if stage.number >= n_stages:
                return by_history
            block.enter(stage)
            rate, now = stage.shift * (state - found.history(stage)), at_time(into, stage.time)
            seed = by_state + np.zeros(state.shape)
            if (weight := weights[1 + stage.number]).any():
                direct = Seeds(self._parameters, now.blank())
                for part, of_rate in self._readers[column] or ():
                    by_x = part.pull_back(rate if of_rate else state, block.batch, direct)[1]
                    seed += weight * (stage.shift if of_rate else 1) * by_x
                    by_history -= weight * stage.shift * by_x[0] if of_rate else 0.0
                direct.finish()
                into.by_fields[:] += weight * direct.into.by_fields
                into.by_scalars[:] += weight * direct.into.by_scalars
            seeds = Seeds(self._parameters, now)
            by_history += block.pull_back(stage, state, rate, seed, seeds, lasting)
            seeds.finish()
            return by_history

        integrate_back(schedule, pull)
        lasting.finish()
        for lane in np.flatnonzero(weights[0]):
            self._plain.pull_back_start(column, into.sample(0, int(lane)), weights[0, lane])

    def _solve_by_dolfinx(self) -> tuple[Sample, Schedule, Floats]:
        """Return a sample that can be solved, its schedule, and its state after a few steps."""
        for fields, timed in self._spec.check_samples(self._spec):
            schedule = self._plain.clock.schedule(timed[:-1, None])
            try:
                found = self._plain.march(
                    fields, timed[:-1], schedule.first_steps(_N_STEPS_CHECKED)
                )
            except SolveError:
                continue
            finally:
                self._plain.equations.release()
            if found is not None:
                return (fields, timed[:-1]), schedule, found.states[-1][:, 0]
        raise NotBatchableError("the DOLFINx solve that checks the batches failed")

    def _example(self, fields: Floats, scalars: Floats, schedule: Schedule) -> Batch:
        """Return the parameters at the end, but with each constant at its largest over time."""
        timed = with_time(scalars)
        timed[:, -1] = schedule.times[-1, 0]
        example = self._parameters(fields, timed)
        in_time = np.repeat(timed[:, :, :1], len(schedule), axis=2)
        in_time[0, -1] = schedule.times[:, 0]
        derived = (value(fields, in_time) for value in self._parameters.derived)
        sizes = np.abs(np.hstack([in_time, *derived])).max(axis=2, keepdims=True)
        return example._replace(constants=np.repeat(sizes, LANES, axis=2))

    def _reader(self, functional: Any, example: Batch) -> _Reader | None:
        plain, parts = self._plain, [(functional, False)]
        if plain.reads_rate(functional):
            integrals: dict[bool, list[Any]] = {False: [], True: []}
            for integral in functional.form.integrals():
                form = ufl.Form([integral])
                of_rate = ufl.replace(form, {plain.rate: plain.solution})
                integrals[not of_rate.equals(form)] += of_rate.integrals()
            parts = [(Integral(plain.sample, ufl.Form(v)), key) for key, v in integrals.items()]
        reader: Any = [
            (in_batches(self._parameters, example, part, plain.solution), of_rate)
            for part, of_rate in parts
        ]
        return None if any(part is None for part, _ in reader) else reader

    def _sizes(self, readers: list[Any], batch: Batch, state: Floats, rate: Floats) -> Floats:
        """Return how large each quantity could be, for a solution as large but with any signs."""
        noise = np.random.default_rng(0).uniform(-1, 1, (1, *state.shape))
        trials = {of_rate: noise * np.abs(x[:, 0]).max() for of_rate, x in enumerate((state, rate))}
        return np.array(
            [sum(abs(part(trials[r], batch)[0, 0]) for part, r in own or ()) for own in readers]
        )
