"""Where lines enter failure, and how much probability they hold. Each step is one batch.

The first solve is at the predicted root. The second is a draw from the normal tail beyond the root
that the first suggests: it completes a secant, it is a sample of the inputs given failure, and it
shows if the line leaves failure again. Lines that need more go on by secants, then by bisection.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from reliability_fem.arrays import Bools, Floats, Ints
from reliability_fem.estimators.tasks import Task

# From some lines' numbers, and a distance along each, to g there.
AlongLines = Callable[[Ints, Floats], Task[Floats]]

_MAX_STEPS = 30  # bisection alone needs half as many
_N_SECANT_STEPS = 4  # after these, every other step inside a bracket halves it
_MAX_MOVE = 1.5  # in standard deviations, of a step outside a bracket
_MAX_SLOPE_CHANGE = 0.7  # in its logarithm: a factor of 2
_MIN_RISE_STEP = 0.2  # over a shorter step, a rise of g may be roughness
_BEFORE_ROOT = (_MIN_RISE_STEP, 2.0)
_N_STRATA = 20
_GRID = 2.0**-28


@dataclass(frozen=True, eq=False)
class Search:
    """For each line: where to look for its root.

    Attributes
    ----------
    guess, slope
        The predicted root, and how fast g falls there.
    first, last
        The stretch of the line that counts.
    tolerance
        Of the root.
    """

    guess: Floats
    slope: Floats
    first: Floats
    last: Floats
    tolerance: Floats


@dataclass(frozen=True, eq=False)
class Crossings:
    """For each line: what was found.

    Attributes
    ----------
    root, slope
        Where it enters failure, roughly if that is too far out to count; how fast g falls, or NaN.
    mass
        The probability that it holds.
    is_irregular
        Whether it showed signs of a second root.
    t, g
        A draw from its failing part, and g there, if `mass` is not 0 and a draw was asked for.
    """

    root: Floats
    slope: Floats
    mass: Floats
    is_irregular: Bools
    t: Floats
    g: Floats


class _Iteration:
    """A safeguarded secant search on each line, whose bracket is from `safe` to `failing`."""

    def __init__(self, search: Search) -> None:
        n, self._search = len(search.guess), search
        self.root = np.clip(_on_grid(search.guess), search.first, search.last)
        self.safe, self.failing = np.full(n, -np.inf), np.full(n, np.inf)
        self.slope, self._is_predicted = np.full(n, np.nan), np.ones(n, dtype=bool)
        self._t, self._g = np.full((2, n, _MAX_STEPS), np.inf)
        self.has_risen, self._n_zeros = np.zeros(n, dtype=bool), np.zeros(n, dtype=int)

    def advance(self, step: int, rows: Ints, t: Floats, g: Floats) -> Bools:
        """Take in a solve on each of some lines, move their roots, and return which are found."""
        search, (low, high) = self._search, self._bracket(rows, t, g)
        first, last, tolerance = search.first[rows], search.last[rows], search.tolerance[rows]
        before = np.where(np.isnan(self.slope[rows]), search.slope[rows], self.slope[rows])
        self._n_zeros[rows] += g == 0
        gaps = abs(self._t[rows] - t[:, None])
        nearest = np.where(gaps > 0, gaps, np.inf).argmin(axis=1)  # so that the secant is local
        moved = t - self._t[rows, nearest]
        with np.errstate(all="ignore"):
            secant = (self._g[rows, nearest] - g) / moved if step else before
            is_falling = (secant > 0) & (secant < np.inf)
            is_long = abs(moved) > _MIN_RISE_STEP
            self.has_risen[rows] |= (secant < 0) & (secant > -np.inf) & is_long
            new = t + np.clip(np.nan_to_num(g / secant), -_MAX_MOVE, _MAX_MOVE)
            is_bracketed = np.isfinite(high - low)
            must_halve = is_bracketed & (step >= _N_SECANT_STEPS) & (step % 2 == 0)
            is_secant = is_falling & (low <= new) & (new <= high) & ~must_halve
            is_secant &= self._n_zeros[rows] < 2
            outwards = np.where(np.isfinite(high), high - _MAX_MOVE, low + _MAX_MOVE)
            new = np.where(is_secant, new, np.where(is_bracketed, (low + high) / 2, outwards))
            # A short secant step proves nothing at a kink or a jump, where the slope changes.
            is_steady = is_secant & (abs(np.log(secant / before)) < _MAX_SLOPE_CHANGE)
        is_steady &= self._is_predicted[rows]
        self._is_predicted[rows] = is_secant
        is_tight = high - low <= 2 * tolerance
        # g may be 0 on a whole step of a staircase, so look just before an exact zero.
        new = np.where((self._n_zeros[rows] == 1) & ~is_tight, high - tolerance / 2, new)
        new = np.clip(_on_grid(new), first, np.where(low >= last, np.inf, last))
        is_found = (
            is_steady & (abs(new - self.root[rows]) <= tolerance) & (self._n_zeros[rows] == 0)
        )
        if step:
            self.slope[rows] = np.where(is_falling, secant, self.slope[rows])
        self.root[rows], self._t[rows, step], self._g[rows, step] = new, t, g
        return is_found | is_tight | (high <= first) | (low >= last)

    def _bracket(self, rows: Ints, t: Floats, g: Floats) -> tuple[Floats, Floats]:
        high = np.where(g <= 0, np.minimum(self.failing[rows], t), self.failing[rows])
        low = np.where((g > 0) & (t < high), np.maximum(self.safe[rows], t), self.safe[rows])
        self.safe[rows], self.failing[rows] = np.where(low < high, low, -np.inf), high
        return self.safe[rows], high


def find_roots(g: AlongLines, search: Search, quantiles: Floats | None = None) -> Task[Crossings]:
    """Return the lines' roots; with uniform `quantiles`, also a solved draw beyond each."""
    lines, rows = _Iteration(search), np.arange(len(search.guess))
    drawn_from, t, values = np.full((3, len(rows)), np.nan)
    for step in range(_MAX_STEPS):
        at = lines.root[rows]
        if step == 1 and quantiles is not None:
            drawn_from[rows], at = at, _beyond(at, quantiles[rows])
        solved = yield from g(rows, at)
        is_found = lines.advance(step, rows, at, solved)
        if step == 1:
            t[rows], values[rows] = at, solved
        if step or quantiles is None:
            rows = rows[~is_found]
        if not len(rows):
            break
    root = lines.root
    mass = np.where(root < search.last, ndtr(-root), 0.0)
    may_have_jumped = lines.has_risen & (mass == 0)
    if quantiles is None:
        return Crossings(root, lines.slope, mass, may_have_jumped, t, values)
    is_kept = (abs(drawn_from - root) <= search.tolerance) & ((values <= 0) | (t > root))
    if len(rows := np.flatnonzero(~is_kept & (mass > 0))):
        t[rows] = _beyond(root[rows], quantiles[rows])
        values[rows] = yield from g(rows, t[rows])
    # A safe draw stands for the safe share of the tail, unless the root's own error explains it.
    has_left = (mass > 0) & (values > 0) & (t > root + search.tolerance)
    return Crossings(root, lines.slope, mass * ~has_left, may_have_jumped | has_left, t, values)


def missed_before(g: AlongLines, roots: Floats, first: Floats, quantiles: Floats) -> Task[Floats]:
    """Return an estimate of each line's probability shortly before its root, from one solve."""
    near, far = _BEFORE_ROOT
    t, missed = roots - near - (far - near) * quantiles, np.zeros(len(roots))
    if len(rows := np.flatnonzero(t > first)):
        density = np.exp(-(t[rows] ** 2) / 2) / np.sqrt(2 * np.pi)
        missed[rows] = ((yield from g(rows, t[rows])) <= 0) * density * (far - near)
    return missed


def scan(g: AlongLines, search: Search, rng: np.random.Generator) -> Task[Crossings]:
    """Return the lines' probabilities by stratified sampling, which allows any number of roots."""
    n = len(search.guess)
    first = np.clip(search.guess - 2 * _MAX_MOVE, search.first, search.last)
    # The first stratum is the rest of the line, and the last its tail.
    inner = np.linspace(first, search.last, _N_STRATA - 1, axis=1)
    tails = ndtr(-np.column_stack([np.minimum(search.first, first), inner, search.last + 1]))
    masses = -np.diff(tails, axis=1)
    t = -ndtri_exp(np.log(tails[:, 1:] + masses * rng.random(masses.shape) + 1e-300))
    rows, columns = np.nonzero(masses > 0)
    values = np.full(t.shape, np.inf)
    values[rows, columns] = yield from g(rows, t[rows, columns])
    held = np.cumsum(masses * (values <= 0), axis=1)
    mass, lines = held[:, -1], np.arange(n)
    pick = (held > rng.random((n, 1)) * mass[:, None]).argmax(axis=1)
    root = np.where(mass > 0, t[lines, (values <= 0).argmax(axis=1)], search.last)
    unknown = np.full(n, np.nan)
    return Crossings(root, unknown, mass, mass < 0, t[lines, pick], values[lines, pick])


def _on_grid(t: Floats) -> Floats:
    """Return `t` rounded, so that two points are equal or far enough apart for the journal."""
    return np.round(t / _GRID) * _GRID


def _beyond(t: Floats, quantiles: Floats) -> Floats:
    """Return these quantiles of a standard normal, given that it exceeds `t`."""
    return -ndtri_exp(log_ndtr(-t) + np.log1p(-quantiles))
