"""Linear transient forms with the one matrix of a `stepping.Projection`, and their adjoint."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from reliability_fem.arrays import Bools, Floats
from reliability_fem.fem.forms.parameters.seeds import Seeds
from reliability_fem.fem.forms.plain.transient import at_time
from reliability_fem.fem.forms.tuned.stages import BlockStages, StageMatrix
from reliability_fem.fem.simd.layout import LANES
from reliability_fem.fem.slopes import Slopes
from reliability_fem.fem.stepping import Schedule, Stage
from reliability_fem.fem.stepping.krylov import Solution, Sum, weighted_sum
from reliability_fem.fem.stepping.projection import TIGHT_SLACK, Projected, Projection


class ShiftedStages:
    """One block as a `projection.ShiftedSystem`.

    An initial state is known only by its load, and a steady one must be found. So the first stage
    is then solved as it is, and the projection starts from its state.

    Attributes
    ----------
    end
        The last stage, with the shift of the projection.
    """

    def __init__(self, block: BlockStages, schedule: Schedule) -> None:
        self.block, self._system, self._first = block, block.system, schedule[0]
        system, scalars = block.system, block.batch.scalars[0, :-1]
        self.projection = Projection(schedule, system.signals, scalars, int(system.has_start))
        self.end = Stage(len(schedule), schedule.times[-1], self.projection.shift, np.ones(LANES))
        self.iterates = system.solver.iterates
        self._matrix = StageMatrix(system, block.batch, self.projection.shift)
        self._start: Floats | None = None

    def mass(self, state: Floats) -> Floats:
        """Return ``s M state``."""
        return self._matrix.stored(state[None])[0]

    def loaded(self, time: Floats, slack: Floats) -> Solution:
        """Return the change in a stage at some times, whose history is the start."""
        block, system = self.block, self._system
        if system.has_start and self._start is None:
            self._start = block.solve(self._first, np.zeros((system.n_dofs, LANES)), TIGHT_SLACK)
        block.move_to(time)
        load = system.loads[0](block) + np.zeros((1, system.n_dofs, LANES))
        given: Any = system.fixed_values(block.batch)
        if self._start is not None:
            load -= self._matrix.conducted(self._start[None])
            given = 0.0 if given is None else given[:, None] if given.ndim == 1 else given
            given = given - self._start[None, system.fixed]
        return _with_copy(self._matrix.solve(load, given, slack)[0])

    def unloaded(self, load: Floats, slack: Floats) -> Solution:
        """Solve for a load alone."""
        return _with_copy(self._matrix.solve(load[None], None, slack)[0])

    def state_and_rate(self, stages: Sum, total: Floats | float = 1.0) -> tuple[Floats, Floats]:
        """Return those of a sum of stages, whose weights add up to a `total`."""
        change, rate = stages.part(0), stages.history()
        np.subtract(change, rate, out=rate)
        rate *= self.projection.shift
        return change if self._start is None else change + total * self._start, rate

    def pull_back(self, found: Projected, seeds: Mapping[bool, Floats], into: Slopes) -> Bools:
        """Add a quantity's derivatives, and return for which samples they were found.

        `seeds` has those by the last state, and under True any by its rate.
        """
        system, block, loads = self._system, self.block, [seeds[key] for key in sorted(seeds)]
        solves = (partial(self.unloaded, load) for load in loads)
        terms, by_start, is_done = found.back(self.mass, self.unloaded, *solves)
        lasting, parts = Seeds(system.parameters, into), []
        for term in terms:
            adjoint = term.adjoint[0][None]
            state, rate = self.state_and_rate(term.stages, term.total)
            system.pull_back_matrices(adjoint, state[None], rate[None], lasting)
            by_fixed = None
            if system.fixed_values.is_random:
                load = loads[term.number] if term.history is None else self.mass(term.history)
                by_fixed = self._matrix.by_fixed(load[None], adjoint)[0]
            parts.append((term.weights, adjoint[0], by_fixed))

        weights, times = np.stack([part[0] for part in parts], axis=1), self.projection.times
        if system.signals.are_constant:
            weights = weights.sum(axis=0, keepdims=True)
        for own, time in zip(weights, times, strict=False):
            now = Seeds(system.parameters, at_time(into, time))
            adjoint = weighted_sum(own, [part[1] for part in parts], system.n_dofs)
            system.loads[0].batched.pull_back(adjoint[None], now)
            if system.fixed_values.is_random:
                by_fixed = weighted_sum(own, [part[2] for part in parts], len(system.fixed))
                system.fixed_values.pull_back(by_fixed[None], now)
            now.finish()

        if self._start is not None:
            first, state = self._first, self._start[None]
            block.enter(first)
            now = Seeds(system.parameters, at_time(into, first.time))
            block.pull_back(first, state, first.shift * state, by_start[None], now, lasting)
            now.finish()
        lasting.finish()
        return is_done


def _with_copy(state: Floats) -> Solution:
    """Return a solution whose one part is its state."""
    return state, state.copy()
