"""Groups of lines solved from the coarsest level to the finest, each for one unbiased term.

A term is a telescoping sum over one group of lines: the mean over all of them on the paraboloids,
which costs nothing; plus each level's mean difference from the one below, over fewer and fewer of
them; and one line on the finest level. Each level's roots are moved by what the finer ones are
expected to add, so a coarse mesh's bias adds no variance.

Nothing here changes what the run has learned, so any number of groups may be under way at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from reliability_fem.arrays import Floats, Ints
from reliability_fem.estimators.base import Level
from reliability_fem.estimators.budget import clip_to_box
from reliability_fem.estimators.lines.groups import Lines, promote
from reliability_fem.estimators.lines.mean import Batch
from reliability_fem.estimators.lines.modes import scaled_g
from reliability_fem.estimators.lines.regression import MAX_POINTS
from reliability_fem.estimators.lines.roots import (
    Crossings,
    Search,
    find_roots,
    missed_before,
    scan,
)
from reliability_fem.estimators.lines.surface import Paraboloid
from reliability_fem.estimators.tasks import Request, Task

_TAIL = 20.0  # added to the square of the expected root: a line beyond holds e^-10 as much
_MIN_SHARE = 0.2  # of the mean line's probability; a line that holds less is solved less carefully
_MAX_TOLERANCE = 0.3  # of a root
# Of the last step to a coarse level's root, as a share of its line's probability. An error there
# adds a little variance, and no bias.
COARSE_TOLERANCE = 0.4
_LOOKED_SHARE = 0.3  # of uneven lines are solved once before their root


@dataclass(frozen=True, kw_only=True, eq=False)
class Forecast:
    """What the last refit expects of lines on the `levels`, from coarse to fine.

    Attributes
    ----------
    scales
        What each limit state is divided by.
    probability, box
        About what all modes hold, and the probability that points are clipped for.
    centres, slopes
        ``(levels, modes)``: the root of a line through the origin, and how fast g falls at a root.
    further
        For each level but the finest, and each mode: what the finer levels add to a root.
    is_uneven
        Whether lines scatter so much that they may have further roots.
    """

    levels: Sequence[Level]
    scales: Floats
    probability: float
    box: float
    centres: Floats
    slopes: Floats
    further: Sequence[Sequence[Paraboloid]]
    is_uneven: bool


class Roots(NamedTuple):
    """Solved lines of a `mode` on a `level`, as `fits.LevelRoots` takes them."""

    level: int
    mode: int
    points: Floats
    steps: Floats
    slopes: Floats
    weights: Floats


class Below(NamedTuple):
    """Some lines' roots and slopes on the level below, and what the later levels should add."""

    roots: Floats
    slopes: Floats
    further: Floats

    @classmethod
    def nothing(cls, lines: Lines) -> "Below":
        """Return what the first level starts from."""
        return cls(np.zeros(len(lines.mode)), np.full(len(lines.mode), np.nan), lines.fitted)


@dataclass(eq=False)
class Telescope:
    """The solves of some groups by a `forecast`, and what they teach.

    Attributes
    ----------
    scanning
        The generator of lines that are sampled along their length; None if roots are looked for.
    roots, missed
        For the next fit; and the probability that each line looked at has before its root.
    squares
        For each level: the sum of squares of the relative steps to it, and their number.
    """

    forecast: Forecast
    scanning: np.random.Generator | None = None
    roots: list[Roots] = field(default_factory=list)
    missed: Floats = field(default_factory=lambda: np.empty(0))
    squares: list[tuple[float, int]] = field(default_factory=list)
    _unscaled: dict[tuple[Any, Any], float] = field(default_factory=dict)

    def solve(
        self, lines: Lines, sizes: list[int], tolerance: float, *, with_points: bool = False
    ) -> Task[Batch | None]:
        """Solve groups of so many lines on each level; None if they end before the finest."""
        levels, unit = self.forecast.levels, self.forecast.probability
        n, finest = len(lines.mode) // sizes[0], len(levels) - 1
        ends = lines.predicted  # where each line is expected to fail on the finest level
        held, shares = lines.held(ends), np.full((n, sizes[0]), 1 / sizes[0])
        terms = (shares * held.reshape(n, -1)).sum(axis=1)
        parts = [_between(lines, ends, np.inf, shares.ravel() * held, 0)]
        known, pairs = Below.nothing(lines), []
        for level, size in enumerate(sizes[1:]):
            if level:
                chances = lines.chances[:: sizes[level], 2 * level - 1]
                columns, shares = promote(held.reshape(n, -1) / unit, shares, size, chances)
            else:  # all alike, since the wide lines are there in case the paraboloids are wrong
                columns, shares = np.arange(size), np.full((n, size), 1 / size)
            rows = (sizes[level] * np.arange(n)[:, None] + columns).ravel()
            lines, before, earlier = lines[rows], held[rows], ends[rows]
            below = Below(*(values[rows] for values in known))
            allowed = tolerance if level == finest else COARSE_TOLERANCE
            found, known = yield from self.solve_level(
                level, lines, (shares * size).ravel(), below, allowed, draws=level == finest
            )
            roots = ends = found.root
            if not level and self.forecast.is_uneven and self.scanning is None:
                yield from self._look_before(lines, roots)
            held = lines.weight * found.mass
            if level < finest:
                ends = np.where(roots <= lines.first, roots, roots + known.further)
                held = lines.held(ends)
            steps = shares * (held - before).reshape(n, size)
            terms += steps.sum(axis=1)
            self.squares.append((size * ((steps / unit) ** 2).sum() * size, n * size))
            if size == sizes[0]:  # every line is solved, so the step replaces what came before
                parts = [_between(lines, ends, np.inf, shares.ravel() * held, 2 * level)]
            else:
                parts.append(_between(lines, ends, earlier, steps.ravel(), 2 * level + 2))
            if level:
                both = (lines.held(t).reshape(n, -1) for t in (below.roots, roots))
                pairs.append([(shares * each).sum(axis=1) for each in both])
        if len(sizes) <= len(levels):
            return None
        failed = np.flatnonzero((found.mass > 0) & (found.g <= 0))
        weights, t = shares.ravel() * held, found.t[failed]
        if self.scanning is not None:  # a root then says little of what a line holds
            terms, parts = weights, [(lines[failed], t, weights[failed])]
        parts = parts if with_points else [(lines[:0], t[:0], t[:0])]
        matters = (found.root < found.t) | (lines.held(lines.predicted) > _MIN_SHARE * unit)
        return Batch(
            terms=terms,
            cost=float(np.dot([level.cost for level in levels], sizes[1:])),
            u=self._points(lines[failed], t),
            g=np.array([self._unscaled[key] for key in zip(failed, t, strict=True)]),
            weights=weights[failed],
            n_irregular=int(np.sum(found.is_irregular & matters)),
            points=np.vstack([self._points(some, at) for some, at, _ in parts]),
            masses=np.concatenate([masses for *_, masses in parts]),
            n_lines=n * sizes[0],
            pairs=np.reshape(pairs, (finest, 2, n)),
        )

    def solve_level(
        self,
        level: int,
        lines: Lines,
        weights: Floats,
        below: Below,
        tolerance: float,
        *,
        draws: bool = False,
    ) -> Task[tuple[Crossings, Below]]:
        """Return the lines' crossings on one level, and what the next level starts from."""
        forecast, further = self.forecast, np.zeros(len(lines.mode))
        if level < len(forecast.further):
            further = lines.by_mode(forecast.further[level])
        centre, guess = forecast.centres[level, lines.mode], below.roots + below.further - further
        index = -ndtri(min(forecast.probability, 0.5))
        last = np.sqrt(np.maximum(centre, index) ** 2 + _TAIL)
        last = np.maximum(last, np.minimum(guess, last) + 1.5)
        expected = weights * lines.held(guess + further) / forecast.probability
        tolerances = tolerance / np.maximum(centre, 1) / np.clip(expected, _MIN_SHARE, 1)
        usual = forecast.slopes[level, lines.mode]
        own = below.slopes * usual / forecast.slopes[max(level - 1, 0), lines.mode]
        search = Search(
            guess=guess,
            slope=np.where(own > 0, own, usual),
            first=np.minimum(lines.first, last),
            last=last,
            tolerance=np.minimum(tolerances, _MAX_TOLERANCE),
        )
        g = partial(self._along, forecast.levels[level], lines, draws)
        if draws and self.scanning is not None:
            found = yield from scan(g, search, self.scanning)
        else:
            found = yield from find_roots(g, search, lines.chances[:, -1] if draws else None)
        is_seen = (found.root > search.first) & ((below.roots > search.first) | (level == 0))
        steps, weights = found.root - below.roots, weights * lines.held(found.root + further)
        for mode in range(forecast.centres.shape[1]):
            rows = np.flatnonzero(is_seen & (lines.mode == mode))
            slopes, rows = found.slope[rows], rows[-MAX_POINTS:]
            points = lines[rows].at(found.root[rows])
            self.roots.append(Roots(level, mode, points, steps[rows], slopes, weights[rows]))
        slopes = np.where(found.slope > 0, found.slope, search.slope)
        return replace(found, slope=slopes), Below(found.root, slopes, further)

    def _look_before(self, lines: Lines, roots: Floats) -> Task[None]:
        """Solve some lines before their roots on the first level, where they should be safe."""
        rows = np.flatnonzero(lines.chances[:, -2] < _LOOKED_SHARE)
        lines = lines[rows]
        g = partial(self._along, self.forecast.levels[0], lines, False)
        quantiles = lines.chances[:, -2] / _LOOKED_SHARE
        missed = yield from missed_before(g, roots[rows], lines.first, quantiles)
        self.missed = lines.weight * missed

    def _along(
        self, level: Level, lines: Lines, draws: bool, rows: Ints, t: Floats
    ) -> Task[Floats]:
        outputs = yield Request(level, self._points(lines[rows], t))
        if draws:
            keys = zip(rows, t, strict=True)
            self._unscaled.update(zip(keys, level.reduce(outputs), strict=True))
        return scaled_g(level, self.forecast.scales, outputs)

    def _points(self, lines: Lines, t: Floats) -> Floats:
        return clip_to_box(u := lines.at(t), self.forecast.box, out=u)


def _between(
    lines: Lines, t: Floats, other: Floats | float, masses: Floats, column: int
) -> tuple[Lines, Floats, Floats]:
    """Return the lines that have a mass, a normal draw between two distances on each, and that."""
    near, far = (ndtr(-np.maximum(end, lines.first)) for end in (t, other))
    tails = np.clip(near + lines.chances[:, column] * (far - near), 1e-300, 1 - 1e-15)
    rows = np.flatnonzero(masses)
    return lines[rows], -ndtri(tails[rows]), masses[rows]
