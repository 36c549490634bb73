"""Going through a schedule, forwards for the quantities and backwards for their gradients."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.fem.interface import Quantity
from reliability_fem.fem.stepping.schedule import Schedule, Stage


class Trajectory(NamedTuple):
    """What `integrate` has found.

    Attributes
    ----------
    values
        ``(n_quantities, n_samples)``; NaN for a sample whose solve has failed.
    weights
        ``(1 + n_stages, n_quantities, n_samples)``: the values' derivatives by what was read at the
        start, and after each stage.
    states
        The initial state and that after each stage, if they were to be kept; else the last one.
    """

    values: Floats
    weights: Floats
    states: list[Floats]

    def history(self, stage: Stage) -> Floats:
        """Return a stage's history, if the states were kept."""
        return stage.history(self.states[max(stage.number - 1, 0)], self.states[stage.number])


def integrate(
    schedule: Schedule,
    initial: Floats,
    solve: Callable[[Stage, Floats], Floats],
    read: Callable[[Stage, Floats, Floats], Floats],
    quantities: Sequence[Quantity],
    *,
    at_start: Floats | None = None,
    keep: bool = False,
) -> Trajectory:
    """Return the quantities of a transient problem, at its end or at their extremes over time.

    Parameters
    ----------
    initial
        The state at time 0, with the samples on its last axis.
    solve
        ``solve(stage, history)`` returns, as a new array, the state that meets a `Stage`. Its
        matrix need only be made again when ``stage.shift`` changes.
    read
        ``read(stage, state, rate)`` returns the ``(n_quantities, n_samples)`` values, where rate is
        du/dt. It is called straight after the stage's `solve`, and only where values are needed.
    at_start
        The values of the initial state, for the extremes; NaN for a quantity that has none.
    keep
        Whether to keep all states, as an adjoint needs.
    """
    ends, n_samples = schedule.ends_step, len(schedule.is_valid)
    is_read = ends.any(axis=1) & any(quantity.over_time for quantity in quantities)
    is_read[schedule.last_stage] = True
    readings = np.full((1 + len(schedule), len(quantities), n_samples), np.nan)
    if at_start is not None:
        readings[0] = at_start
    states = [initial]
    for stage in schedule:
        history = stage.history(states[-2:][0], states[-1])
        states = [*(states if keep else states[-1:]), solve(stage, history)]
        if is_read[stage.number]:
            readings[1 + stage.number] = read(
                stage, states[-1], stage.shift * (states[-1] - history)
            )

    weights = np.zeros_like(readings)
    for lane in range(n_samples):
        rows = np.append(0, 1 + np.flatnonzero(ends[:, lane]))
        spans = np.append(-1, schedule.span[rows[1:] - 1, lane])
        for column, quantity in enumerate(quantities):
            if quantity.over_time is None:
                weights[rows[-1], column, lane] = 1.0
            else:
                sign = 1 if quantity.over_time == "max" else -1
                weights[rows, column, lane] = _peak(sign * readings[rows, column, lane], spans)
    values = (weights * np.where(weights == 0, 0.0, readings)).sum(axis=0)
    values[:, ~schedule.is_valid] = np.nan
    return Trajectory(values, weights, states if keep else states[-1:])


def integrate_back(schedule: Schedule, pull: Callable[[Stage, Floats | float], Floats]) -> Floats:
    """Go from the last stage to the first, and return a quantity's derivative by the start.

    ``pull(stage, by_state)`` is given the derivative by the stage's state through all later stages.
    It adds that through its own reading, solves the stage's transposed equation for the adjoint,
    gathers the derivatives by the parameters, and returns that by the history: shift M' adjoint,
    plus any share of the reading's.
    """
    by_last: Floats | float = 0.0
    by_before: Floats | float = 0.0
    for number in reversed(range(len(schedule))):
        stage = schedule[number]
        by_history = pull(stage, by_last)
        by_last, by_before = by_before + stage.weight * by_history, (1 - stage.weight) * by_history
    return np.asarray(by_last + by_before)


def _peak(values: Floats, spans: np.ndarray) -> Floats:
    """Return the weights that give the largest of some values in time, or a NaN after the first.

    A peak between equal steps is that of a parabola. The largest value at a step's end would have
    an error that depends on where the ends happen to fall, and could not be extrapolated.
    """
    weights = np.zeros(len(values))
    top = int(np.append(np.nan_to_num(values[0], nan=-np.inf), values[1:]).argmax())
    weights[top] = 1.0
    if 0 < top < len(values) - 1 and spans[top - 1] == spans[top + 1]:
        left, middle, right = values[top - 1 : top + 2]
        if (bend := 2 * middle - left - right) > 0:
            s = (right - left) / (2 * bend)
            weights[top - 1 : top + 2] = s * (s - 1) / 2, 1 - s * s, s * (s + 1) / 2
    return weights
