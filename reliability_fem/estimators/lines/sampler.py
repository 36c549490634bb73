"""Batches of lines, each of which gives independent unbiased terms for the finest level.

**Modes.** A point belongs to the mode whose plane it lies furthest beyond. A line along that mode's
direction is in that part of space from some distance on, and counts from there, so that no failure
counts twice.

**Levels.** A term is a telescoping sum over one group of lines: the mean over all of them on the
paraboloids, which costs nothing; plus each level's mean difference from the one below, over fewer
and fewer of them; and one line on the finest level. Each level's roots are moved by what the
finer ones are expected to add, so a coarse mesh's bias adds no variance.

**Learning.** Directions, paraboloids and group sizes come from earlier batches alone. Whatever
they are, a term's expectation is the probability.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri

from reliability_fem.arrays import Floats, Ints
from reliability_fem.estimators.base import Level
from reliability_fem.estimators.budget import BudgetedLevel, RunContext, clip_to_box
from reliability_fem.estimators.lines.mean import Batch
from reliability_fem.estimators.lines.modes import Modes, scaled_g
from reliability_fem.estimators.lines.roots import Crossings, Search, find_roots, scan
from reliability_fem.estimators.lines.surface import (
    MAX_POINTS,
    Paraboloid,
    Surface,
    fit_paraboloid,
    hazard,
)

_N_FREE_LINES = 64  # on the paraboloids, in a group; no level has more
_EVEN_SHARE = 0.2  # of the lines go to all modes alike, in case one is underrated
_FIRST = -5.0  # a line that fails here holds all but 3e-7
_TAIL = 20.0  # added to the square of the expected root: a line beyond holds e^-10 as much
_MIN_SHARE = 0.2  # of the mean line's probability; a line that holds less is solved less carefully
_MAX_TOLERANCE = 0.3
_MIN_VARIANCE = 0.03  # assumed of the finest level's differences: less would not save a line


@dataclass(eq=False)
class _Mode:
    """A mode's lines so far.

    Attributes
    ----------
    points, steps
        For each level, the points at which lines entered failure, and how much further out they
        lay than on the level below.
    slopes
        For each level, how fast g fell there.
    fits
        Of the roots on the first level, and of the steps to each further one.
    """

    direction: Floats
    points: list[Floats]
    steps: list[Floats]
    slopes: list[Floats]
    fits: list[Paraboloid] = field(default_factory=list)

    def add(self, level: int, points: Floats, steps: Floats, slopes: Floats) -> None:
        self.points[level] = np.vstack([self.points[level], points])[-MAX_POINTS:]
        self.steps[level] = np.append(self.steps[level], steps)[-MAX_POINTS:]
        self.slopes[level] = np.append(self.slopes[level], slopes[slopes > 0])[-MAX_POINTS:]

    def fit(self) -> Surface:
        """Turn the direction towards the nearest point of the surface, and fit that anew."""
        surface = self._surface()
        length = float(np.linalg.norm(surface.nearest))
        is_tilted = surface.distance.centre > 1 and surface.distance.slope.any()
        if is_tilted and surface.nearest @ self.direction > length / 2:
            self.direction = surface.nearest / length
            return self._surface()
        return surface

    def _surface(self) -> Surface:
        self.fits = []
        for level, (points, steps) in enumerate(zip(self.points, self.steps, strict=True)):
            t, noise = points @ self.direction, np.ones(len(points))
            if len(t):  # a line that enters far out holds little, and need not be fitted well
                low = float(np.quantile(t, 0.25))
                noise += (hazard(low) * np.maximum(t - low, 0) / 2) ** 2
            offsets = points - np.outer(t, self.direction)
            self.fits.append(fit_paraboloid(offsets, steps if level else t, noise))
        return Surface(self.direction, sum(self.fits[1:], self.fits[0]))


@dataclass(frozen=True, eq=False)
class _Lines:
    """Lines, each with its mode, offset, direction, importance weight and first distance."""

    mode: Ints
    offset: Floats
    direction: Floats
    weight: Floats
    first: Floats

    def __getitem__(self, rows: Ints) -> "_Lines":
        return _Lines(*(values[rows] for values in vars(self).values()))

    def at(self, t: Floats) -> Floats:
        return self.offset + t[:, None] * self.direction


class Sampler:
    """The lines of a run, on `levels` from coarse to fine.

    Attributes
    ----------
    surfaces, probabilities
        Each mode's paraboloid, and about how much probability that holds.
    scans
        Whether lines are sampled along their length, and no root is looked for.
    """

    def __init__(self, context: RunContext, levels: Sequence[Level], modes: Modes) -> None:
        self._context, self._scales, self.scans = context, modes.scales, False
        self._levels = [BudgetedLevel(context, level) for level in levels]
        self._dim, n = levels[-1].dim, len(levels)
        self._modes = [
            _Mode(direction, [np.empty((0, self._dim))] * n, [np.empty(0)] * n, [np.empty(0)] * n)
            for direction in modes.directions
        ]
        for mode, distance in zip(self._modes, modes.distances, strict=True):
            mode.add(0, distance * mode.direction[None], np.zeros(1), np.ones(1))
        self._variances, self._counts = np.zeros(n), np.zeros(n)
        self._unscaled: dict[bytes, float] = {}  # g at the latest lines' failing points
        self._box = float(ndtr(-modes.distances.min()))
        self.refit()

    def refit(self) -> None:
        """Learn from the lines so far."""
        self.surfaces = [mode.fit() for mode in self._modes]
        self._shares = np.full(len(self._modes), 1 / len(self._modes))
        lines = self._draw(_N_FREE_LINES * 4 * len(self._modes))
        terms = lines.weight * self._held(lines, self._predicted(lines))
        self.probabilities = np.bincount(lines.mode, terms, len(self._modes)) / len(terms) + 1e-150
        shares = self.probabilities / self.probabilities.sum()
        self._shares = (1 - _EVEN_SHARE) * shares + _EVEN_SHARE * self._shares

    def solve_centres(self) -> Floats:
        """Solve each mode's line through the origin; return its root on each level, or inf."""
        k = len(self._modes)
        directions = np.array([mode.direction for mode in self._modes])
        lines = _Lines(np.arange(k), 0 * directions, directions, np.ones(k), np.full(k, _FIRST))
        below, roots = np.zeros(k), []
        for level in range(len(self._levels)):
            found = self._solve(level, lines, below, 0.1)
            roots.append(np.where(found.mass > 0, below := found.root, np.inf))
        self.refit()
        return np.transpose(roots)

    def explore(self, n: int, n_levels: int) -> None:
        """Solve `n` lines on the first few levels, only to learn from them."""
        lines, roots = self._draw(n), np.zeros(n)
        for level in range(n_levels):
            roots = self._solve(level, lines, roots, 0.1).root
        self.refit()

    def batch(self, n: int, tolerance: float) -> Batch:
        """Return `n` terms. `tolerance` is the relative error allowed in a line's probability."""
        lines, size = self._draw(n * _N_FREE_LINES), _N_FREE_LINES
        held = (lines.weight * self._held(lines, self._predicted(lines))).reshape(n, size)
        terms, roots, finest = held.mean(axis=1), np.zeros((n, size)), len(self._levels) - 1
        for level, kept in enumerate(self._group_sizes()):
            lines = lines[(size * np.arange(n)[:, None] + np.arange(kept)).ravel()]
            found = self._solve(level, lines, roots[:, :kept].ravel(), tolerance, level == finest)
            mass = found.mass
            if level < finest:
                further = sum(self._fitted(lines, k) for k in range(level + 1, finest + 1))
                is_cut = found.root <= lines.first
                mass = self._held(lines, np.where(is_cut, found.root, found.root + further))
            below, held = held[:, :kept], (lines.weight * mass).reshape(n, kept)
            terms += (held - below).mean(axis=1)
            # Sums that forget, since the fits improve.
            squares = (((held - below) / self.probabilities.sum()) ** 2).sum()
            self._variances[level] = 0.7 * self._variances[level] + squares
            self._counts[level] = 0.7 * self._counts[level] + held.size
            roots, size = found.root.reshape(n, kept), kept
        if self.scans:  # a root then says little of what a line holds
            terms = held[:, 0]
        failed = (found.mass > 0) & (found.g <= 0)
        u = self._boxed(lines[np.flatnonzero(failed)].at(found.t[failed]))
        g = np.array([self._unscaled[row.tobytes()] for row in u])
        matters = (found.root < found.t) | (self._expected_share(lines) > _MIN_SHARE)
        return Batch(terms, u, g, held[failed, 0], int(np.sum(found.is_irregular & matters)))

    def _group_sizes(self) -> list[int]:
        """Return each level's lines in a group: as the root of variance over cost (Giles 2008)."""
        if not self._counts.all():
            return [1] * len(self._levels)
        variances = self._variances / self._counts
        variances[-1] = max(variances[-1], _MIN_VARIANCE)
        sizes = np.sqrt(variances / [level.cost for level in self._levels])
        sizes = np.clip(np.round(sizes / sizes[-1]), 1, _N_FREE_LINES).astype(int)
        return np.maximum.accumulate(sizes[::-1])[::-1].tolist()

    def _draw(self, n: int) -> _Lines:
        rng = self._context.rng
        mode = rng.choice(len(self._modes), n, p=self._shares)
        offset, weight = np.empty((n, self._dim)), np.empty(n)
        for k, surface in enumerate(self.surfaces):
            offset[mode == k], weight[mode == k] = surface.draw(int(np.sum(mode == k)), rng)
        directions = np.array([surface.direction for surface in self.surfaces])
        centres = np.array([surface.distance.centre for surface in self.surfaces])
        # Where the line's own plane is passed by more than each other mode's plane is.
        lead = offset @ directions.T - centres + centres[mode, None]
        first = lead / np.maximum(1 - directions @ directions.T, 1e-12)[mode]
        first[np.arange(n), mode] = _FIRST
        first = np.minimum(first.max(axis=1), 37.0)  # beyond which Phi underflows
        return _Lines(mode, offset, directions[mode], weight / self._shares[mode], first)

    def _fitted(self, lines: _Lines, level: int) -> Floats:
        return self._by_mode(lines, [mode.fits[level] for mode in self._modes])

    def _predicted(self, lines: _Lines) -> Floats:
        return self._by_mode(lines, [surface.distance for surface in self.surfaces])

    @staticmethod
    def _by_mode(lines: _Lines, functions: list[Paraboloid]) -> Floats:
        values = np.empty(len(lines.mode))
        for k, function in enumerate(functions):
            values[lines.mode == k] = function(lines.offset[lines.mode == k])
        return values

    @staticmethod
    def _held(lines: _Lines, roots: Floats) -> Floats:
        return ndtr(-np.maximum(roots, lines.first))

    def _expected_share(self, lines: _Lines) -> Floats:
        return lines.weight * self._held(lines, self._predicted(lines)) / self.probabilities.sum()

    def _boxed(self, u: Floats) -> Floats:
        return clip_to_box(u, min(self._box, self.probabilities.sum()))

    def _solve(
        self, level: int, lines: _Lines, below: Floats, tolerance: float, draws: bool = False
    ) -> Crossings:
        """Solve lines whose roots on the level `below` are known, and keep what they teach."""
        rng, solver = self._context.rng, self._levels[level]
        centre = np.array([sum(f.centre for f in m.fits[: level + 1]) for m in self._modes])
        centre, guess = centre[lines.mode], below + self._fitted(lines, level)
        index = -ndtri(min(self.probabilities.sum(), 0.5))
        last = np.sqrt(np.maximum(centre, index) ** 2 + _TAIL)
        last = np.maximum(last, np.minimum(guess, last) + 1.5)
        tolerances = (
            tolerance / np.maximum(centre, 1) / np.clip(self._expected_share(lines), _MIN_SHARE, 1)
        )
        known = [np.concatenate(m.slopes[: level + 1])[-MAX_POINTS // 8 :] for m in self._modes]
        search = Search(
            guess=guess,
            slope=np.array([np.median(slopes) for slopes in known])[lines.mode],
            first=np.minimum(lines.first, last),
            last=last,
            tolerance=np.minimum(tolerances, _MAX_TOLERANCE),
        )
        self._unscaled.clear()
        g = partial(self._along, solver, lines)
        if draws and self.scans:
            found = scan(g, search, rng)
        else:
            found = find_roots(g, search, rng.random(len(guess)) if draws else None)
        is_seen = (found.root > search.first) & ((below > search.first) | (level == 0))
        points, steps = lines.at(found.root), found.root - below
        for k, mode in enumerate(self._modes):
            rows = is_seen & (lines.mode == k)
            mode.add(level, points[rows], steps[rows], found.slope[rows])
        return found

    def _along(self, level: Level, lines: _Lines, rows: Ints, t: Floats) -> Floats:
        u = self._boxed(lines[rows].at(t))
        outputs = level.outputs(u)
        g = level.reduce(outputs)
        self._unscaled.update(zip(map(np.ndarray.tobytes, u[g <= 0]), g[g <= 0], strict=True))
        return scaled_g(level, self._scales, outputs)
