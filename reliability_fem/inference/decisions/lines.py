"""The same lines, solved at one value of a parameter after another.

A line runs along a failure mode's direction, through a standard normal point. It enters failure at
a distance t, and holds the probability ``Phi(-t)``; the mean over lines is the failure probability
(Koutsourelakis, Pradlwarter and Schueller 2004). The line through the origin is solved first at
each value. The others then lie about as far from it as they did at the nearest values, so most take
one solve, and their errors largely cancel between values.

A point belongs to the mode whose plane it lies furthest beyond, so that no failure counts twice.
A surface that curves towards the origin puts the probability on outlying lines, so each batch is
spread as widely as the batches before it suggest, and weighted for that.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from reliability_fem.arrays import Bools, Floats, Ints
from reliability_fem.estimators.base import Level
from reliability_fem.estimators.lines.modes import scaled_g
from reliability_fem.estimators.lines.roots import Crossings, Search, find_roots
from reliability_fem.estimators.tasks import Request, Task, finish

_FIRST, _LAST = -6.0, 14.0  # a line is followed between probabilities of 1 - 1e-9 and 1e-44
_TAIL = 20.0  # added to the square of the nearest root: a line beyond holds e^-10 as much
_NEGLIGIBLE = 1e-3  # of the likeliest mode's probability; such a mode counts as its plane
# Steps of the root that need no further solve. What is left is the step times the slope's error.
_CENTRE_TOLERANCE, _TOLERANCE = 0.01, 0.05
_MAX_IRREGULAR = 0.1  # of a mode's lines
_MAX_VARIANCE = 3.0  # of a batch's offsets; a limit state that needs more is not suited to lines
_MAX_BEND = 3.0  # a root further from the centre line's is a miss, and says nothing of curvature
_NEAR_FAILED = 0.2  # a root so near a failed solve may be that solve's, and not the model's


@dataclass(frozen=True, eq=False)
class Mode:
    """A failure mode's unit `directions`, one at each of some rising `positions`."""

    positions: tuple[float, ...]
    directions: Floats

    def at(self, position: float) -> Floats:
        """Return the direction there, interpolated."""
        shares = [np.interp(position, self.positions, row) for row in np.eye(len(self.positions))]
        direction = np.array(shares) @ self.directions
        return direction / np.linalg.norm(direction)


@dataclass(frozen=True, eq=False)
class Centres:
    """The lines through the origin: each mode's direction, its root, and how fast g falls there."""

    directions: Floats
    roots: Floats
    slopes: Floats


@dataclass(frozen=True, eq=False)
class _Solved:
    """A batch at one position: ``(modes, n)`` lines' offsets, roots, terms and doubts."""

    offsets: Floats
    roots: Floats
    masses: Floats
    is_irregular: Bools


@dataclass(eq=False)
class _Batch:
    points: Floats
    solved: dict[float, _Solved] = field(default_factory=dict)


class Lines:
    """Lines along the `modes`, which are solved at a position when that is first asked for.

    Parameters
    ----------
    level_at
        Returns the level at a position.
    scales
        What each limit state is divided by, so that it falls by about 1 a standard deviation.
    guess
        Of the first root.
    checks
        Whether each line pays a solve to see that it stays in failure.
    doubts_failed
        Whether a line that ends at a failed solve is irregular; if not, that solve is a failure.
    """

    def __init__(
        self,
        level_at: Callable[[float], Level],
        modes: Sequence[Mode],
        scales: Floats,
        guess: float,
        rng: np.random.Generator,
        *,
        checks: bool = False,
        doubts_failed: bool = False,
    ) -> None:
        self._level_at, self.modes, self._scales, self._guess = level_at, modes, scales, guess
        self._rng, self._checks, self._doubts_failed = rng, checks, doubts_failed
        self._centres: dict[float, Centres] = {}
        self._batches: list[_Batch] = []

    @property
    def n(self) -> int:
        """The number of lines along each mode."""
        return sum(len(batch.points) for batch in self._batches)

    def add(self, n: int) -> None:
        """Draw `n` more lines for each mode, as a Latin hypercube."""
        shape = n, self.modes[0].directions.shape[1]
        strata = self._rng.random(shape).argsort(axis=0)
        self._batches.append(_Batch(ndtri((strata + self._rng.uniform(1e-9, 1, shape)) / n)))

    def centres(self, position: float) -> Centres:
        """Return the lines through the origin."""
        if position not in self._centres:
            directions = np.array([mode.at(position) for mode in self.modes])
            ones = np.ones(len(directions))
            guess, slopes = self._guess * ones, ones
            if known := self._centres:
                guess = _predicted({p: c.roots for p, c in known.items()}, position)
                slopes = known[min(known, key=lambda p: abs(p - position))].slopes
            search = Search(guess, slopes, _FIRST * ones, _LAST * ones, _CENTRE_TOLERANCE * ones)
            found, _ = self._find(position, 0 * directions, directions, search, checks=False)
            slopes = np.where(found.slope > 0, found.slope, slopes)
            self._centres[position] = Centres(directions, np.minimum(found.root, _LAST), slopes)
        return self._centres[position]

    def terms(self, position: float) -> Floats:
        """Return the probability that each line holds, summed over the modes."""
        return np.concatenate([self._solved(b, position).masses.sum(axis=0) for b in self._batches])

    def is_regular(self, position: float) -> bool:
        """Return whether nearly all lines enter failure once, and stay in it."""
        flags = np.hstack([self._solved(b, position).is_irregular for b in self._batches])
        return bool(flags.mean(axis=1).max() <= _MAX_IRREGULAR)

    def failures(self, position: float, n_strata: int) -> tuple[Floats, Floats]:
        """Return ``(n, m, d)`` points along each line's failing parts, and ``(n, m)`` weights.

        They are not solved. A line's weights sum to its term.
        """
        solved = [self._solved(batch, position) for batch in self._batches]
        roots, masses = np.hstack([s.roots for s in solved]), np.hstack([s.masses for s in solved])
        offsets = np.hstack([s.offsets for s in solved])
        shares = np.arange(n_strata) + self._rng.uniform(1e-9, 1, (*roots.shape, n_strata))
        t = -ndtri_exp(log_ndtr(-np.minimum(roots, _LAST))[..., None] + np.log(shares / n_strata))
        points = (
            offsets[:, :, None] + t[..., None] * self.centres(position).directions[:, None, None]
        )
        weights = np.repeat(masses.T / n_strata, n_strata, axis=1)
        return np.hstack(list(points)), weights

    def _offsets(self, batch: _Batch, position: float) -> tuple[Floats, Floats]:
        """Return ``(modes, n, d)`` points where the lines pass the origin, and their weights."""
        directions = self.centres(position).directions
        offsets = batch.points - (directions @ batch.points.T)[..., None] * directions[:, None]
        dim = max(offsets.shape[2] - 1, 1)
        if earlier := self._batches[: self._batches.index(batch)]:
            variance = _fitted_variance([self._solved(other, position) for other in earlier], dim)
        else:
            variance = self._predicted_variance(batch, position)
        variance = np.clip(variance, 1, _MAX_VARIANCE)[:, None]
        logs = dim * np.log(variance) - (variance - 1) * (offsets**2).sum(axis=2)
        return offsets * np.sqrt(variance)[..., None], np.exp(logs / 2)

    def _predicted_variance(self, batch: _Batch, position: float) -> Floats:
        """Return the variance that keeps the first batch's terms as even as where it began.

        With roots ``t - k |v|^2`` at the offsets v, terms grow about as ``exp(t k |v|^2)``. A few
        lines cannot show that growth, but they do show k.
        """
        if not batch.solved:
            return np.ones(len(self.modes))

        def growth(known: float, at: float) -> Floats:
            solved, own = batch.solved[known], self._centres[known].roots
            nearer = np.clip(own[:, None] - solved.roots, -_MAX_BEND, _MAX_BEND).sum(axis=1)
            curvature = nearer / ((solved.offsets**2).sum(axis=(1, 2)) + 1e-300)
            return np.maximum(curvature, 0) * np.maximum(
                self._centres[at].roots - nearer / len(batch.points), 0
            )

        first, nearest = (
            next(iter(batch.solved)),
            min(batch.solved, key=lambda p: abs(p - position)),
        )
        return 1 / np.maximum(
            1 - 2 * (growth(nearest, position) - growth(first, first)), 1 / _MAX_VARIANCE
        )

    def _solved(self, batch: _Batch, position: float) -> _Solved:
        if position in batch.solved:
            return batch.solved[position]
        centres, (offsets, weights) = self.centres(position), self._offsets(batch, position)
        shape, own = offsets.shape[:2], centres.roots[:, None]
        guess = np.broadcast_to(own, shape)
        if batch.solved:
            known = {p: s.roots - self._centres[p].roots[:, None] for p, s in batch.solved.items()}
            guess = guess + _predicted(known, position)
        first = _first_in_own_mode(offsets, centres)
        last = np.maximum(np.sqrt(max(own.min(), 0) ** 2 + _TAIL), np.minimum(guess, own.min()) + 2)
        matters = ndtr(-own) >= _NEGLIGIBLE * ndtr(-own.min())
        roots = np.maximum(np.broadcast_to(own, shape), first)
        masses, is_irregular = ndtr(-roots), np.zeros(shape, bool)
        if (rows := matters & (first < last)).any():
            mode = np.nonzero(rows)[0]
            tolerance = np.full(len(mode), _TOLERANCE)
            search = Search(guess[rows], centres.slopes[mode], first[rows], last[rows], tolerance)
            found, is_failed = self._find(
                position, offsets[rows], centres.directions[mode], search, checks=self._checks
            )
            roots[rows], masses[rows] = np.minimum(found.root, search.last), found.mass
            is_irregular[rows] = found.is_irregular
            if self._doubts_failed and found.mass[is_failed].sum() > 0.01 * masses.sum():
                is_irregular[:] = True
        batch.solved[position] = _Solved(offsets, roots, weights * masses, is_irregular)
        return batch.solved[position]

    def _find(
        self, position: float, offsets: Floats, directions: Floats, search: Search, *, checks: bool
    ) -> tuple[Crossings, Bools]:
        """Return the lines' crossings, and which of them lie at a failed solve."""
        level, failed_at = self._level_at(position), np.full(len(offsets), np.inf)

        def along(rows: Ints, t: Floats) -> Task[Floats]:
            outputs = yield Request(level, offsets[rows] + t[:, None] * directions[rows])
            g = scaled_g(level, self._scales, outputs)
            failed_at[rows] = np.minimum(failed_at[rows], np.where(np.isneginf(g), t, np.inf))
            return g

        quantiles = self._rng.random(len(offsets)) if checks else None
        found = finish(find_roots(along, search, quantiles))
        return found, failed_at < found.root + _NEAR_FAILED


def _fitted_variance(batches: Sequence[_Solved], dim: int) -> Floats:
    """Return the cross-entropy fit, less its standard error, so that a plane keeps even weights."""
    masses = np.hstack([batch.masses for batch in batches]) + 1e-300
    shares = masses / masses.sum(axis=1, keepdims=True)
    squares = np.hstack([(batch.offsets**2).sum(axis=2) for batch in batches]) / dim
    return (shares * squares).sum(axis=1) - np.sqrt(2 * (shares**2).sum(axis=1) / dim)


def _first_in_own_mode(offsets: Floats, centres: Centres) -> Floats:
    """Return the distance from which each line is further beyond its own plane than any other."""
    directions, roots = centres.directions, centres.roots
    lead = offsets @ directions.T - roots + roots[:, None, None]
    first = lead / np.maximum(1 - directions @ directions.T, 1e-12)[:, None]
    first[np.arange(len(roots)), :, np.arange(len(roots))] = _FIRST
    return np.minimum(first.max(axis=2), 2 * _LAST)


def _predicted(known: dict[float, Floats], position: float) -> Floats:
    """Return the straight line through the nearest known values that are far enough apart."""
    near, *others = sorted(known, key=lambda p: abs(p - position))
    apart = [p for p in others if abs(p - near) >= abs(position - near) / 3]
    if not apart:
        return known[near]
    return known[near] + (known[apart[0]] - known[near]) * (position - near) / (apart[0] - near)
