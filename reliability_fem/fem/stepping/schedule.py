"""The implicit stages that take ``M du/dt + K u = f(t)`` from its start to its end.

The scheme is Alexander's two-stage SDIRK method (SIAM J. Numer. Anal. 14, 1977): second order,
L-stable, and with one matrix for both stages. It never reads the equation at the start of a step,
so the initial state need not fit the boundary values, and M may be singular.

After a sudden load it could overshoot by a fifth. So the first two steps are made of backward Euler
stages, as Rannacher proposed (Numer. Math. 43, 1984), with the same matrix again.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from reliability_fem.arrays import Bools, Floats, Ints

_GAMMA = 1 - 0.5**0.5
# For each stage: its time within the step, and its `Stage.weight`.
_STEP = np.array([(_GAMMA, 1), (1, 1 / _GAMMA - 1)])
_DAMPED_STEP = np.array([(_GAMMA, 1), (2 * _GAMMA, 1), (3 * _GAMMA, 1), (1, 1 / _GAMMA - 3)])
# With one, an overshoot of 2 % is left; with two, under 0.4 %.
_N_DAMPED = 2


class Stage(NamedTuple):
    """The equation ``K u + shift M (u - history) = f(time)``, with an entry for each sample.

    Attributes
    ----------
    number
        Its place in the schedule, from 0.
    weight
        The history is this times the last state, plus the rest of 1 times the state before that.
    """

    number: int
    time: Floats
    shift: Floats
    weight: Floats

    def history(self, before: Floats, last: Floats) -> Floats:
        """Return the history, from the two states that precede this stage."""
        if (self.weight == 1).all():
            return last
        return self.weight * last + (1 - self.weight) * before


@dataclass(frozen=True)
class Schedule:
    """The stages of some samples, as ``(n_stages, n_samples)`` arrays.

    A sample with fewer stages than another repeats its last one, to no effect.

    Attributes
    ----------
    ends_step
        Whether a stage's state is the solution at its time, and not a mere intermediate.
    span
        Which of the spans between the loads' jumps it is in.
    is_valid
        For each sample, whether it has a schedule at all: its end time is positive.
    """

    times: Floats
    shifts: Floats
    weights: Floats
    ends_step: Bools
    span: Ints
    is_valid: Bools

    @classmethod
    def of_spans(cls, ends: Floats, counts: Ints, is_valid: bool = True) -> "Schedule":
        """Return one sample's, with `counts` equal steps up to each of some `ends`."""
        parts = []
        for span, (start, end, n) in enumerate(zip([0.0, *ends[:-1]], ends, counts, strict=True)):
            within, weights = np.vstack(([_DAMPED_STEP] * _N_DAMPED + [_STEP] * n)[:n]).T
            ends_step = within == 1
            steps_left = n - (np.cumsum(ends_step) - ends_step) - within
            length = (end - start) / n
            shift, number = np.full(len(within), 1 / (_GAMMA * length)), np.full(len(within), span)
            parts.append((end - steps_left * length, shift, weights, ends_step, number))
        columns = [np.concatenate(column)[:, None] for column in zip(*parts, strict=True)]
        return cls(*columns, is_valid=np.array([is_valid]))  # type: ignore[misc]

    @classmethod
    def side_by_side(cls, schedules: Sequence["Schedule"]) -> "Schedule":
        """Return the schedule of a block of samples, from that of each."""
        n = max(map(len, schedules))

        def joined(name: str, filler: float | None = None) -> np.ndarray:
            arrays = [getattr(schedule, name) for schedule in schedules]
            result = np.repeat(np.hstack([array[-1:] for array in arrays]), n, axis=0)
            if filler is not None:
                result[:] = filler
            for lane, array in enumerate(arrays):
                result[: len(array), lane] = array[:, 0]
            return result

        return cls(
            joined("times"),
            joined("shifts"),
            joined("weights", 1.0),
            joined("ends_step", False),
            joined("span"),
            np.concatenate([schedule.is_valid for schedule in schedules]),
        )

    def from_steady(self) -> "Schedule":
        """Return one sample's, after a stage with no shift, which finds the steady state at 0."""
        first = {"times": 0.0, "shifts": 0.0, "weights": 1.0, "ends_step": True, "span": -1}
        return replace(self, **{k: np.insert(getattr(self, k), 0, x, 0) for k, x in first.items()})

    def first_steps(self, n: int) -> "Schedule":
        """Return one sample's, cut short after `n` steps."""
        last = np.flatnonzero(self.ends_step[:, 0] & (self.span[:, 0] >= 0))[:n][-1]
        names = "times", "shifts", "weights", "ends_step", "span"
        return replace(self, **{name: getattr(self, name)[: last + 1] for name in names})

    @property
    def last_stage(self) -> Ints:
        """The number of each sample's own last stage."""
        return len(self) - 1 - self.ends_step[::-1].argmax(axis=0)

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, number: int) -> Stage:
        return Stage(number, self.times[number], self.shifts[number], self.weights[number])

    def __iter__(self) -> Iterator[Stage]:
        return (self[number] for number in range(len(self)))
