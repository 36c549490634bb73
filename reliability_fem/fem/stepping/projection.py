"""The end of a linear problem's schedule in 10 to 20 solves, however many stages it has.

For any one shift s, each stage can be written ``(K + s M) u = f(time) + s M x``, with the history
``x = u - rate / s``. So all states lie near a small Krylov space of that one matrix, and the
schedule can be gone through there (van den Eshof and Hochbruck, SIAM J. Sci. Comput. 27, 2006).
The result is that of the stages themselves, with the same error of the time steps.

The space grows until the state at the end has settled, and a solve that changes it little may be
loose. A quantity that is tiny beside the solution changes by a larger share than the state does.
That *amplification* is measured, and tightens the tolerances. A sample for which none of this
serves is left to be stepped. No sample's result depends on the others.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from reliability_fem.arrays import Bools, Floats, Ints
from reliability_fem.fem.interface import Quantity
from reliability_fem.fem.stepping.krylov import KrylovSpace, Solution, Sum, weighted_sum
from reliability_fem.fem.stepping.rounds import NO_MATTER, Rounds
from reliability_fem.fem.stepping.schedule import Schedule
from reliability_fem.fem.stepping.signals import Signals

#: Multigrid takes the time of about 8 full solves for a projection, and a factor serves about 15.
#: The same number for both leads to the same choice between them.
N_SOLVES = 4
# With fewer stages, or fewer than half as many for each load, stepping is as quick.
_MIN_STAGES = 30
# Of each quantity; a tenth of what the tuned and the plain path agree to. And of its gradient.
_TOLERANCE, _GRADIENT_TOLERANCE = 1e-8, 1e-7
# Times 1 / the end time. From 6 to 15, the number of solves hardly changes.
_SHIFT = 8.0
#: The slack of the first solves: at the first attempt, and at the least.
USUAL_SLACK, TIGHT_SLACK = 0.3, 1e-4
# Of the slack times the amplification. Multigrid then leaves up to 5e-8 in a gradient.
_MAX_NOISE = 10.0
_MAX_AMPLIFICATION = _MAX_NOISE / TIGHT_SLACK
# The quantities are first read at this error of the state. Amplifications are about 1 to 10, and
# come out up to twice as large when they are measured again; one of 30 is that of a tiny quantity.
_ROUGH, _MARGIN, _TINY = 1e-4, 1.5, 30.0
# Changes below this are rounding error.
_FLOOR = 1e-13


class ShiftedSystem(Protocol):
    """The matrix ``K + s M`` of some samples. Its states are changes since the start."""

    @property
    def iterates(self) -> bool:
        """Whether a solve is only as exact as its slack asks; see `solvers.batch.Factorised`."""

    def mass(self, state: Floats, /) -> Floats:
        """Return ``s M state``."""

    def loaded(self, time: Floats, slack: Floats, /) -> Solution:
        """Solve a stage at some times, whose history is the start."""

    def unloaded(self, load: Floats, slack: Floats, /) -> Solution:
        """Solve for a `mass` alone, with zero for all given values."""


class Projection:
    """The stages of some samples from `first` on, whose inputs are ``(n_inputs, n_samples)``.

    Attributes
    ----------
    shift, times, last
        Each sample's s, the times of its stages, and the number of its last among them.
    factors
        Those of the history; see `KrylovSpace.march`.
    is_suited
        Which samples have so many stages, and so few loads, that `run` is worth a try.
    """

    def __init__(
        self, schedule: Schedule, signals: Signals, scalars: Floats, first: int = 0
    ) -> None:
        self.times, self.last = schedule.times[first:], schedule.last_stage - first
        self._loads = loads = signals.sampled(self.times, scalars)
        is_enough = schedule.last_stage + 1 >= _MIN_STAGES * np.maximum(loads.counts / 2, 1)
        self.is_suited = schedule.is_valid & signals.are_separate & (loads.counts > 0) & is_enough
        # The shift lies between the rates of the slowest and the quickest change that matters.
        end, last_jump = self.times[-1], schedule.times * (schedule.span < schedule.span[-1])
        quickest = np.minimum(end - last_jump.max(axis=0), end / np.fmax(loads.n_swings, 1))
        self.shift = _SHIFT / np.sqrt(end * quickest)
        ratios, weights = schedule.shifts[first:] / self.shift, schedule.weights[first:]
        self.factors = np.stack([1 - ratios, ratios * weights, ratios * (1 - weights)], axis=1)

    def run(
        self,
        system: ShiftedSystem,
        read: Callable[[Sum], Floats],
        is_wanted: Bools,
        slack_for: Callable[[Floats], Floats] | None = None,
    ) -> Iterator["Projected"]:
        """Yield the results, each for other samples.

        `read` gives the ``(n_quantities, n_samples)`` values of a last stage. `slack_for` gives,
        for rough values, how many times the usual error each sample may keep.
        """
        is_open, loads = is_wanted & self.is_suited, self._loads
        slack = np.full(len(is_open), USUAL_SLACK if system.iterates else TIGHT_SLACK)
        for _ in range(1 + system.iterates):
            if not is_open.any():
                return
            slacks = np.where(is_open, slack, NO_MATTER)
            loaded = [
                _where(k < loads.counts, system.loaded(time, slacks))
                if (k < loads.counts[is_open]).any()
                else None
                for k, time in enumerate(loads.times)
            ]
            space = KrylovSpace(system.mass, system.unloaded, loaded, slack)
            n_stages = is_open * (self.last + 1)
            rounds = Rounds(space, loads.amplitudes, self.factors, self.at_end, slack, n_stages)
            found = Projected(self, rounds, read, slack_for, _MAX_NOISE / slack)
            is_open = is_open & ~found.is_done & (found.amplification <= _MAX_AMPLIFICATION)
            # The amplification may come out ten times as large the next time.
            slack = np.fmax(_MAX_NOISE / 10 / found.amplification, TIGHT_SLACK)
            if found.is_done.any():
                yield found

    def at_end(self, stages: Floats) -> Floats:
        """Return each sample's last stage of ``(n_stages, n, n_samples)`` values."""
        return stages[self.last, :, np.arange(len(self.last))].T.copy()


def is_worthwhile(
    schedule: Schedule, signals: Signals, scalars: Floats, quantities: Sequence[Quantity]
) -> bool:
    """Return whether a level is to try projections, from one ordinary sample of it.

    An extreme over time would read every step, and the early ones settle late.
    """
    at_end = not any(quantity.over_time for quantity in quantities)
    return at_end and bool(Projection(schedule, signals, scalars).is_suited[0])


class Term(NamedTuple):
    """The parts of one `adjoint` solution, which has a weight in each stage.

    Attributes
    ----------
    number, history
        Its place among the terms, where the seeds' come first; for another, the x of its B x.
    stages
        The sum of the stages themselves, with the same `weights`.
    """

    number: int
    weights: Floats
    history: Floats | None
    adjoint: Solution
    stages: Sum

    @property
    def total(self) -> Floats:
        """The sum of the weights."""
        return self.weights.sum(axis=0)


class Projected:
    """The samples for which one space `is_done`: their `values`, and their stage at the `end`.

    Attributes
    ----------
    amplification
        For each sample, a quantity's largest relative error for a unit one of the solves.
    """

    def __init__(
        self,
        projection: Projection,
        rounds: Rounds,
        read: Callable[[Sum], Floats],
        slack_for: Callable[[Floats], Floats] | None,
        max_amplification: Floats,
    ) -> None:
        self._projection, self._rounds, self._read = projection, rounds, read
        lanes = np.arange(len(projection.last))
        tolerances, wanted = np.full(len(lanes), _ROUGH), np.full(len(lanes), _TOLERANCE)
        self._move_to(rounds.until(tolerances))
        if slack_for is not None:
            wanted *= (slack := slack_for(self.values))
            max_amplification = np.minimum(slack * max_amplification, _MAX_AMPLIFICATION)
        # How much each quantity changes, for each share by which the state does.
        slopes = self._slopes(self._counts - 1)
        while True:
            # The errors of solves are shares of the largest state, which the last need not be.
            sizes = (self._states**2).sum(axis=1)
            sizes[np.arange(len(sizes))[:, None] > projection.last] = 0.0
            fall = np.sqrt(np.fmax(sizes.max(axis=0) / sizes[projection.last, lanes], 1))
            gain = np.where(slopes == 0, 0.0, slopes / np.abs(self.values)).max(axis=0, initial=0)
            self.amplification = np.where(self._counts < 0, np.inf, gain * fall)
            self.is_done = self.amplification <= max_amplification
            errors = np.fmax(gain, 1) * rounds.errors[self._counts, lanes]
            if not (is_short := self.is_done & (errors > wanted)).any():
                break
            tolerances = np.where(is_short, wanted / np.fmax(_MARGIN * gain, 1), tolerances)
            values, change = self.values, self._change()
            self._move_to(rounds.until(tolerances))
            slopes = np.maximum(slopes, _gaps(values, self.values) / change)
            # Later vectors reach further from the loads, so a tiny quantity is looked at again.
            if (is_tiny := is_short & (slopes > _TINY * np.abs(self.values)).any(axis=0)).any():
                slopes = np.maximum(slopes, self._slopes(self._counts - is_tiny))

    def back(
        self,
        mass: Callable[[Floats], Floats],
        solve: Callable[[Floats, Floats], Solution],
        by_state: Callable[[Floats], Solution],
        by_rate: Callable[[Floats], Solution] | None = None,
    ) -> tuple[Iterator[Term], Floats, Bools]:
        """Go from the last stage to the first, in a Krylov space of the adjoint.

        `mass` and `solve` are those of `KrylovSpace`. The others take a slack, and solve for a
        quantity's derivative by the last state, and for that by its rate.

        Returns
        -------
        terms, by_start, is_done
            The parts of all stages' adjoints; the derivative by the start; and whose have settled.
        """
        projection, factors = self._projection, self._projection.factors
        before_end = projection.last - np.arange(len(factors))[:, None]
        amplitudes, seeds = [1.0 * (before_end == 0)], [by_state]
        if by_rate is not None:
            of_last = projection.at_end(factors)
            in_history = sum(factor * (before_end == k) for k, factor in enumerate(of_last))
            amplitudes.append(projection.shift * (amplitudes[0] - in_history))
            seeds.append(by_rate)
        transposed = np.stack([np.roll(factors[:, k], -k, axis=0) for k in range(3)], axis=1)
        # The adjoint meets each stage's state, history and load, and at last the start.
        parts = self._states, self._weights[:, self._rounds.space.width :]
        met = np.concatenate(parts, axis=1) / np.fmax(np.abs(parts[0]).max(axis=(0, 1)), 1e-300)
        met = np.pad(met, ((0, 0), (2, 0), (0, 0)))
        met[:, 0], met[0, 1] = 1.0, projection.last

        gain = np.fmax(self.amplification, 1)
        slack = np.where(self.is_done, USUAL_SLACK / gain, NO_MATTER)
        rounds = Rounds(
            KrylovSpace(mass, solve, [seed(slack) for seed in seeds], slack),
            np.stack(amplitudes, axis=1)[::-1],
            transposed[::-1],
            lambda states: np.einsum("nil,nkl->ikl", states[::-1], met),
            slack,
            self.is_done * (projection.last + 1),
        )
        counts = rounds.until(_GRADIENT_TOLERANCE / gain)
        (weights, states), space = rounds.stages(counts), rounds.space
        by_start = factors[0, 1] * mass(weighted_sum(states[-1], space.basis, space.lengths[0]))
        return self._terms(space, weights[::-1]), by_start, self.is_done & (counts >= 0)

    def _terms(self, space: KrylovSpace, weights: Floats) -> Iterator[Term]:
        sums = np.einsum("nil,nkl->ikl", weights, self._weights)
        for k, (own, parts) in enumerate(zip(sums, space.parts, strict=False)):
            if parts is not None:
                history = space.basis[k - space.width] if k >= space.width else None
                yield Term(k, weights[:, k], history, parts, Sum(self._rounds.space, own))

    def _move_to(self, counts: Ints) -> None:
        self._counts, (self._weights, self._states) = counts, self._rounds.stages(counts)
        self.end = Sum(self._rounds.space, self._projection.at_end(self._weights))
        self.values = self._read(self.end)

    def _slopes(self, earlier: Ints) -> Floats:
        """Return the quantities' changes since the rounds before, over those of the state."""
        weights = self._projection.at_end(self._rounds.stages(np.maximum(earlier, 0))[0])
        gaps = _gaps(self._read(Sum(self._rounds.space, weights)), self.values)
        return gaps / self._change()

    def _change(self) -> Floats:
        return np.fmax(self._rounds.changes[self._counts, np.arange(len(self._counts))], _FLOOR)


def _gaps(a: Floats, b: Floats) -> Floats:
    return np.where(a == b, 0.0, np.abs(a - b))  # A travel time may be infinite.


def _where(is_kept: Bools, solution: Sequence[Floats]) -> Solution:
    return tuple(solution if is_kept.all() else (np.where(is_kept, x, 0.0) for x in solution))
