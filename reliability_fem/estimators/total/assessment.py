"""What the draws say about the limit of ever finer meshes, with the uncut field.

For each limit state, take on every mesh the quantile of g at the failure probability. Its steps
from mesh to mesh are the mean change of g where it decides about failure. They also hold the effect
of a change that is mere noise, as with a travel time. The steps are extrapolated to a shift of g,
and the probability of the shifted g is counted, as a ratio to the reference's.

Where g jumps across 0, it has no such quantile. The steps are then those of the logarithm of the
probability.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from reliability_fem.arrays import Floats
from reliability_fem.estimators.base import Level
from reliability_fem.estimators.total.draws import (
    PairedDraws,
    Sum,
    log_sum,
    quantile,
    ramp,
    ramp_width,
)
from reliability_fem.estimators.total.richardson import Extrapolation, diverges, extrapolate

_E_FOLD = 1 / math.log(2)  # ramp widths in which the probability changes by a factor e
_NEGLIGIBLE = 0.02  # a step that changes the probability by less needs no order
_NEGLIGIBLE_OF_MARGIN = 0.03  # the same for a limit state that hardly fails, as a share of its g
_ROUNDING = 1e-6  # ramp widths: what an iterative solver leaves
_MIN_FAILURES = 4  # equally weighted draws that place a limit state's quantile
_MIN_DISTINCT = 0.5  # of the values on the ramp; fewer mean that g moves in jumps
_SLOPE_MARGIN = 1.2  # a slope from a hundred draws is uncertain by a fifth
_MAX_LOG_RATIO = math.log(3)  # about a third of a standard deviation: the density still fits
_MAX_SCATTER = 0.5  # the variance of log(ratio) at a draw; its tail is heavy beyond
_MAX_UNSEEN_MOVE = 0.5  # ramp widths: a third of a standard deviation, for a minor limit state


@dataclass(frozen=True, eq=False)
class Convergence:
    """One limit state's steps from mesh to mesh, in units of `unit`, and where they lead."""

    steps: Floats
    errors: Floats
    unit: float
    limit: Extrapolation | None
    diverges: bool
    is_minor: bool = False


@dataclass(frozen=True, eq=False)
class Assessment:
    """Logarithms of probabilities, over the reference's probability.

    Attributes
    ----------
    limit_states
        How each converges; one for the whole system if `jumps`.
    shifts
        ``(n_meshes, m)``: what to add to each mesh's limit states to get the best guess of the
        limit. Zero where the steps tell nothing.
    uncut
        For the base mesh with the uncut field and no shift.
    best
        For the best guess.
    band
        The mesh error's band around `best`; None if the steps do not give the limit.
    step_errors
        The standard error of `best` from each step above the base mesh, after a 0 for that mesh.
        The last also holds the noise of the extrapolation.
    scatter
        For each mesh, and last for the reference: the variance of its g about the finest uncut
        one's, in e-folds of the probability.
    field_scatter
        The same for the reference's g about the uncut one on the base mesh.
    last_step
        The change from the last mesh but one to the finest; NaN if it is not known.
    is_base_noisy
        Whether the base mesh is a poor stand-in for the finest.
    hides_a_mode
        Whether a limit state that the density does not cover has moved towards failure.
    """

    limit_states: tuple[Convergence, ...]
    shifts: Floats
    jumps: bool
    uncut: Sum
    best: Sum
    band: tuple[float, float] | None
    step_errors: Floats
    scatter: Floats
    field_scatter: float
    last_step: float
    is_base_noisy: bool
    hides_a_mode: bool

    @property
    def step_error(self) -> float:
        """The standard error of `best` from all steps."""
        return float(np.linalg.norm(self.step_errors))

    @property
    def covers_uncut(self) -> bool:
        """Whether the reference's density fits the failure region of the uncut field."""
        return abs(self.uncut.value) <= _MAX_LOG_RATIO and self.field_scatter <= _MAX_SCATTER

    @property
    def is_noisy(self) -> bool:
        """Whether the reference's g is a poor stand-in for the finest uncut one."""
        return bool(self.scatter[-1] > _MAX_SCATTER)

    @property
    def is_usable(self) -> bool:
        """Whether there is a band, and the reference's density fits the best guess's failures."""
        is_near = abs(self.best.value) <= _MAX_LOG_RATIO
        return (
            self.band is not None
            and is_near
            and not (self.is_noisy or self.is_base_noisy or self.hides_a_mode)
        )

    @property
    def has_steps(self) -> bool:
        """Whether the draws reach the last two steps of every limit state."""
        return all(np.isfinite(state.steps[-2:]).all() for state in self.limit_states)

    @property
    def is_vague(self) -> bool:
        """Whether the steps are measured, but leave more open than a density covers."""
        limits = [state.limit for state in self.limit_states]
        is_open = (x is None or x.upper - x.lower > 2 * _MAX_LOG_RATIO * _E_FOLD for x in limits)
        return self.has_steps and any(is_open)

    def coarsest_stand_in(self) -> int:
        """Return the first mesh, counted from the end, whose g follows the finest one's."""
        follows = self.scatter[:-1] <= _MAX_SCATTER / 2
        return -int(np.cumprod(follows[::-1]).sum()) or -1


def assess(
    draws: PairedDraws,
    levels: Sequence[Level],
    sizes: Floats,
    base: int,
    erratic: Collection[int] = (),
) -> Assessment:
    """Return what `draws` say.

    Parameters
    ----------
    levels, sizes
        Uncut levels from coarse to fine, and their cell sizes.
    base
        On which of them failures are counted. It has as many draws as the reference's level.
    erratic
        The limit states whose error may take either sign on any mesh.
    """
    reference = draws.values(draws.reference.level) + draws.reference.shift
    values, weights = [draws.values(level) for level in levels], draws.weights[: len(reference)]
    system = _System(weights, levels[0].system == "parallel", reference, erratic)
    jumps = system.jumps
    measure = system.by_counts if jumps else system.by_quantiles
    states = measure(values, sizes, reference)
    shifts = _shifts(states, len(levels))
    if not jumps and math.isfinite(first := system.log_ratio(values[base] + shifts[base]).value):
        # Take the quantiles again, at the corrected probability if the draws reach that far.
        guess = values[base] + shifts[base]
        states = measure(values, sizes, guess) if abs(first) <= _MAX_LOG_RATIO else states
        shifts = _shifts(states, len(levels))

    limits = [state.limit for state in states if state.limit is not None]
    units = np.array([state.unit for state in states])
    noise = np.array([[0.0, *state.errors[base:]] for state in states])
    # The last step enters the sum and the extrapolation alike, so its two errors add in full.
    noise[:, -1] += [state.limit.noise if state.limit else 0.0 for state in states]
    uncut = system.log_ratio(values[base])
    if jumps:
        best = Sum(uncut.value - float(shifts[base, 0]), uncut.influence)
        shifts = np.zeros((len(levels), reference.shape[1]))
    else:
        best = system.log_ratio(values[base] + shifts[base])
    log_probability = math.log(draws.reference.estimate.probability) + best.value

    def change(move: Sequence[float] | Floats) -> float:
        """Return the change of `best` if the limit states move by so many units."""
        if jumps:
            return -float(move[0])
        return system.change(values[base] + shifts[base], units * move, log_probability)

    band = None
    if len(limits) == len(states) and math.isfinite(best.value):
        band = (
            min(change([limit.upper - limit.left for limit in limits]), 0.0),
            max(change([limit.lower - limit.left for limit in limits]), 0.0),
        )
    last_step = math.nan
    if len(levels) > 1 and np.isfinite(back := [-state.steps[-1] for state in states]).all():
        on_finest = shifts[base] - shifts[-1]
        known = math.log(draws.reference.estimate.probability)
        known += system.log_ratio(values[base] + on_finest).value
        last_step = (
            back[0] if jumps else -system.change(values[base] + on_finest, units * back, known)
        )
    step_errors = np.abs([change(errors) for errors in noise.T])
    if band and not math.isfinite(sum(band) + step_errors.sum()):
        band = None
    scatter = np.array([system.scatter(g, values[-1]) for g in (*values, reference)])
    moves = (shifts[base] - draws.reference.shift) / system.widths
    return Assessment(
        limit_states=tuple(states),
        shifts=shifts,
        jumps=jumps,
        uncut=uncut,
        best=best,
        band=band,
        step_errors=step_errors,
        scatter=scatter,
        is_base_noisy=bool(scatter[base] > _MAX_SCATTER),
        field_scatter=system.scatter(reference, values[base]),
        last_step=last_step,
        hides_a_mode=any(
            state.is_minor and move < -_MAX_UNSEEN_MOVE
            for state, move in zip(states, moves, strict=False)
        ),
    )


def _shifts(states: Sequence[Convergence], n_meshes: int) -> Floats:
    shifts = np.zeros((n_meshes, len(states)))
    for column, state in enumerate(states):
        steps = np.append(np.nan_to_num(state.steps), state.limit.left if state.limit else 0.0)
        shifts[:, column] = state.unit * np.cumsum(steps[::-1])[::-1]
    return shifts


def _convergence(
    steps: Sequence[Sum],
    sizes: Floats,
    unit: float,
    negligible: float,
    *,
    is_minor: bool,
    is_erratic: bool,
) -> Convergence:
    values = np.array([step.value if math.isfinite(step.value) else math.nan for step in steps])
    values[np.abs(values) < _ROUNDING] = 0.0
    errors = np.array([step.error for step in steps])
    limit = extrapolate(values, errors, sizes, negligible, is_erratic=is_erratic)
    has_no_limit = limit is None and diverges(values, errors, sizes)
    return Convergence(values, errors, unit, limit, has_no_limit, is_minor)


class _System:
    """Smoothed sums for one or more limit states, each scaled by a ramp width of its own.

    A limit state that decides about failure in a few draws at least is *major*: its width comes
    from those failures. The others are *minor*, and are measured about their median. If g has too
    few values just above or below 0 to have a quantile there, it `jumps`.
    """

    def __init__(
        self, weights: Floats, is_parallel: bool, reference: Floats, erratic: Collection[int]
    ) -> None:
        self._weights, self._is_parallel, self._reference = weights, is_parallel, reference
        self._erratic = erratic
        self.widths, self._is_minor = np.ones(reference.shape[1]), []
        for column, g in enumerate(reference.T):
            deciding = self._deciding(reference, column)
            failing = deciding[g <= 0]
            is_minor = failing.sum() ** 2 <= _MIN_FAILURES * (failing @ failing)
            self._is_minor.append(bool(is_minor) and reference.shape[1] > 1)
            if self._is_minor[-1]:
                width = ramp_width(np.ones(len(g)), g, _median(g))
            else:
                width = ramp_width(deciding, g)
            self.widths[column] = width or 1e-12 * (_median(np.abs(g)) or 1.0)
        g = self._reduce(reference)
        sides = g[(g >= -1.5) & (g <= 0)], g[(g > 0) & (g <= 1.5)]
        self.jumps = any(len(np.unique(x)) < max(_MIN_DISTINCT * len(x), 2) for x in sides)
        if self.jumps:
            self.widths *= 1e-9  # plain counts

    def log_ratio(self, values: Floats) -> Sum:
        """Return the logarithm of the probability of `values` over the reference's."""
        return self._log_sum(values) - self._log_sum(self._reference)

    def change(self, values: Floats, move: Floats, log_probability: float) -> float:
        """Return the change of the probability's logarithm if `move` is added to `values`.

        The draws tell only of moves within the ramp. Beyond it, the reliability index is taken as
        linear in g.
        """
        if (length := float(np.abs(move / self.widths).max())) == 0:
            return 0.0
        if not math.isfinite(length + log_probability):
            return math.nan
        step = move / length / 2
        slope = (self._log_sum(values + step) - self._log_sum(values - step)).value
        if not math.isfinite(slope):
            slope = -math.copysign(math.inf, move.sum())
        index = float(ndtri_exp(min(log_probability, -1e-3)))
        hazard = math.exp(-(index**2) / 2 - log_ndtr(index)) / math.sqrt(2 * math.pi)
        moved = float(log_ndtr(index + _SLOPE_MARGIN * slope * length / hazard) - log_ndtr(index))
        # A minor limit state has no part in the slope, but may come to fail on the way.
        counted = (self._log_sum(values + move) - self._log_sum(values)).value
        return max(moved, counted) if moved >= 0 and any(self._is_minor) else moved

    def scatter(self, first: Floats, second: Floats) -> float:
        """Return the variance of the difference of two g near the limit state, in e-folds."""
        n = min(len(first), len(second))
        with np.errstate(invalid="ignore"):
            gaps = (first[:n] - second[:n]) / self.widths / _E_FOLD
        scaled = self._reference[:n] / self.widths
        deciding = scaled.argmax(axis=1) if self._is_parallel else scaled.argmin(axis=1)
        near = (np.abs(self._reduce(self._reference[:n])) <= 2) & np.isfinite(gaps).all(axis=1)
        if near.sum() < 2:
            return 0.0
        gaps = gaps[near] - np.median(gaps[near], axis=0)
        return float(np.mean(gaps[np.arange(len(gaps)), deciding[near]] ** 2))

    def by_quantiles(
        self, values: Sequence[Floats], sizes: Floats, limit: Floats
    ) -> list[Convergence]:
        """Return each limit state's steps, at the quantile where the guess `limit` has its 0."""
        states = []
        for column, (width, is_minor) in enumerate(zip(self.widths, self._is_minor, strict=True)):
            g = limit[:, column] / width
            weights = np.ones(len(g)) if is_minor else self._deciding(limit, column)
            middle = _median(g) if is_minor else 0.0
            steps = []
            for pair in pairwise(values):
                n = min(len(g), *map(len, pair))
                mass = float(weights[:n] @ ramp(g[:n] - middle))
                coarse, fine = (quantile(weights[:n], x[:n, column] / width, mass) for x in pair)
                steps.append(fine - coarse)
            negligible = max(_NEGLIGIBLE * _E_FOLD, _NEGLIGIBLE_OF_MARGIN * abs(middle))
            if is_minor and not any(math.isfinite(step.value) for step in steps):
                steps = [Sum(0.0, np.zeros(1))] * len(steps)  # it is infinite on every mesh
            states.append(
                _convergence(
                    steps,
                    sizes,
                    width,
                    negligible,
                    is_minor=is_minor,
                    is_erratic=column in self._erratic,
                )
            )
        return states

    def by_counts(self, values: Sequence[Floats], sizes: Floats, _: Floats) -> list[Convergence]:
        """Return the system's steps in minus the logarithm of the probability."""
        steps = []
        for pair in pairwise(values):
            n = min(len(self._weights), *map(len, pair))
            coarse, fine = (self._log_sum(x[:n]) for x in pair)
            step = coarse - fine
            # Meshes that agree on every draw may still differ on the next: add one that does.
            unseen = math.sqrt(np.sum(fine.influence**3))
            steps.append(Sum(step.value, np.append(step.influence, unseen / 2)))
        return [
            _convergence(
                steps, sizes, 1.0, _NEGLIGIBLE, is_minor=False, is_erratic=bool(self._erratic)
            )
        ]

    def _deciding(self, values: Floats, column: int) -> Floats:
        """Return the weights of the draws in which the other limit states leave it to this one."""
        others = np.delete(values, column, axis=1)
        return self._weights * ((others <= 0) if self._is_parallel else (others > 0)).all(axis=1)

    def _reduce(self, values: Floats) -> Floats:
        scaled = values / self.widths
        return scaled.max(axis=1) if self._is_parallel else scaled.min(axis=1)

    def _log_sum(self, values: Floats) -> Sum:
        return log_sum(self._weights[: len(values)], ramp(self._reduce(values)))


def _median(g: Floats) -> float:
    finite = g[np.isfinite(g)]
    return float(np.median(finite)) if len(finite) else 0.0
