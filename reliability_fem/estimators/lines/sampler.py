"""Batches of lines, each of which gives independent unbiased terms for the finest level.

**Modes.** A point belongs to the mode whose plane it lies furthest beyond. A line along that mode's
direction is in that part of space from some distance on, and counts from there, so that no failure
counts twice.

**Learning.** Directions, paraboloids and group sizes change only at a refit, from earlier batches.
Whatever they are, a term's expectation is the probability. Between two refits the lines are one
fixed sequence, so a run with a tighter target asks for the same points first.

**Ranks.** A large batch is solved in parts that take turns, so that the ranks have one part's
solves to do while rank 0 draws or weighs another's lines.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np
from scipy.special import ndtr

from reliability_fem.arrays import Floats
from reliability_fem.estimators.base import Level
from reliability_fem.estimators.budget import BudgetedLevel, RunContext, clip_to_box
from reliability_fem.estimators.lines.fits import MEMORY, ModeFit
from reliability_fem.estimators.lines.groups import (
    MAX_FREE_LINES,
    Lines,
    centre_lines,
    draw_lines,
    group_sizes,
)
from reliability_fem.estimators.lines.mean import Batch
from reliability_fem.estimators.lines.modes import ROUND, Modes
from reliability_fem.estimators.lines.regression import MAX_POINTS
from reliability_fem.estimators.lines.telescope import COARSE_TOLERANCE, Below, Forecast, Telescope
from reliability_fem.estimators.tasks import Request, Task, ask, finish, finish_all

_EVEN_SHARE = 0.2  # of the lines go to all modes alike, in case one is underrated
_MAX_VARIANCE_GROWTH = 5.0  # at a refit: one heavy line says little of the next ones
_UNEVEN = 0.5  # lines with a greater relative variance about the paraboloids may have further roots
_MIN_MISSES, _MAX_MISSED = 2, 0.03
_BLOCK = 512  # lines that share a generator
_PART_NUMBERS = 2**20  # lines times inputs: a part's arrays then stay near the size of the cache
_PARTS_AT_ONCE = 3  # while one is drawn and one is in its last small rounds, one has solves


class Sampler:
    """The lines of a run, on `levels` from coarse to fine.

    Attributes
    ----------
    surfaces, probabilities
        Each mode's paraboloid, and about how much probability that holds.
    variances
        A line's relative variance on the paraboloids, and that of its step to each level; or NaN.
    scans
        Whether lines are sampled along their length, and no root is looked for.
    """

    def __init__(self, context: RunContext, levels: Sequence[Level], modes: Modes) -> None:
        self._context, self._scales, self.scans = context, modes.scales, False
        self.levels = [BudgetedLevel(context, level) for level in levels]
        self._dim, self._costs = levels[-1].dim, np.array([level.cost for level in levels])
        pairs = zip(modes.directions, modes.distances, strict=True)
        self._modes = [ModeFit(direction, distance, len(levels)) for direction, distance in pairs]
        self._squares, self._counts = np.zeros((2, len(levels) + 1))
        self.variances = np.full(len(levels) + 1, np.nan)
        self._missed = np.empty(0)
        self._box = float(ndtr(-modes.distances.min()))
        self.refit()

    @property
    def group_cost(self) -> float:
        """That of one solve on each line of a group."""
        return float(self._costs @ self._sizes[1:])

    @property
    def misses_failures(self) -> bool:
        """Whether several lines fail before their roots, and hold a noticeable share there."""
        if self.scans or np.count_nonzero(self._missed) < _MIN_MISSES:
            return False
        # Less the largest, which may be one of its kind.
        missed = (self._missed.sum() - self._missed.max()) / len(self._missed)
        return bool(missed > _MAX_MISSED * self.probabilities.sum())

    def refit(self) -> None:
        """Learn from the lines so far, and from the gradients at some of their roots."""
        rng, n_modes = self._context.rng, len(self._modes)
        self._learn_normals()
        self.surfaces = [mode.fit() for mode in self._modes]
        self._shares = np.full(n_modes, 1 / n_modes)
        lines = self._draw(4 * MAX_FREE_LINES * n_modes, [rng])
        terms = lines.held(lines.predicted)
        self.probabilities = np.bincount(lines.mode, terms, n_modes) / len(terms) + 1e-150
        shares = self.probabilities / self.probabilities.sum()
        self._shares = (1 - _EVEN_SHARE) * shares + _EVEN_SHARE * self._shares
        with np.errstate(invalid="ignore"):
            most = _MAX_VARIANCE_GROWTH * np.maximum(self.variances, 1 / _MAX_VARIANCE_GROWTH)
            self.variances = np.minimum(
                self._squares / self._counts, np.nan_to_num(most, nan=np.inf)
            )
        self.variances[0] = 1.0
        self._sizes = group_sizes(self.variances, self._costs)
        self._squares, self._counts = MEMORY * self._squares, MEMORY * self._counts
        self._seed, self._n_drawn = int(rng.integers(2**62)), 0
        self._forecast = self._new_forecast()

    def solve_centres(self) -> Floats:
        """Solve each mode's line through the origin; return its root on each level, or inf."""
        lines, telescope, roots = centre_lines(self.surfaces), Telescope(self._forecast), []
        below = Below.nothing(lines)
        for level in range(len(self.levels)):
            task = telescope.solve_level(level, lines, lines.weight, below, COARSE_TOLERANCE)
            found, below = finish(task)
            roots.append(np.where(found.mass > 0, found.root, np.inf))
        self._learn_from(telescope)
        self.refit()
        return np.transpose(roots)

    def explore(self, n: int, n_levels: int) -> None:
        """Solve `n` lines on the last of the first few levels, only to learn from them."""
        # Twice as many on each coarser level give a choice, and cost little.
        sizes = [min(n * 2**k, max(n, MAX_POINTS)) for k in reversed(range(n_levels))]
        lines, telescope = self._draw(sizes[0], [self._context.rng]), Telescope(self._forecast)
        finish(telescope.solve(lines, [sizes[0], *sizes], COARSE_TOLERANCE))
        self._learn_from(telescope)
        self.refit()

    def batch(self, n: int, tolerance: float, room: int) -> list[Batch]:
        """Return `n` terms in parts, the first with their points, up to about `room` numbers.

        `tolerance` is the relative error allowed in a line's probability.
        """
        size = self._sizes[0]
        n_rounds = min(-(-n // (2 * ROUND)), _PART_NUMBERS // (ROUND * size * self._dim))
        firsts = [*range(0, max(n - ROUND + 1, 1), ROUND * max(n_rounds, 1)), n]
        start, self._n_drawn = self._n_drawn, self._n_drawn + n * size
        n_with_points = room / (size * self._dim)
        tasks = (
            self._part(start + first * size, start + end * size, tolerance, first < n_with_points)
            for first, end in pairwise(firsts)
        )
        parts = finish_all(tasks, self._context, _PARTS_AT_ONCE)
        for _, telescope in parts:
            self._learn_from(telescope)
        return [batch for batch, _ in parts]

    def _part(
        self, start: int, end: int, tolerance: float, with_points: bool
    ) -> Task[tuple[Batch, Telescope]]:
        """Draw and solve these lines of the sequence since the last refit."""
        blocks = range(start // _BLOCK, -(-end // _BLOCK))
        lines = self._draw(_BLOCK, [np.random.default_rng([self._seed, k]) for k in blocks])
        scanning = np.random.default_rng([self._seed, end, 1]) if self.scans else None
        telescope, lines = Telescope(self._forecast, scanning), lines[start % _BLOCK :]
        batch = yield from telescope.solve(
            lines[: end - start], self._sizes, tolerance, with_points=with_points
        )
        assert batch is not None
        return batch, telescope

    def _learn_from(self, telescope: Telescope) -> None:
        for level, mode, *roots in telescope.roots:
            self._modes[mode].levels[level].add(*roots)
        for level, (squares, count) in enumerate(telescope.squares, start=1):
            self._squares[level] += squares
            self._counts[level] += count
        self._missed = np.append(self._missed, telescope.missed)

    def _learn_normals(self) -> None:
        """Ask each level, and the one below it, for the gradients at some of its new roots."""
        levels, rng = self.levels, self._context.rng
        if levels[0].system == "parallel" or not all(level.has_gradient for level in levels):
            return
        chosen = [
            [mode.levels[k].take_new(mode.n_normals_wanted(k), rng) for mode in self._modes]
            for k in range(len(levels))
        ]
        points = [np.vstack(by_mode) for by_mode in chosen]
        if not (wanted := [k for k in range(len(levels)) if sum(map(len, points[k : k + 2]))]):
            return
        points = [clip_to_box(u, self._forecast.box) for u in points]
        tasks = (ask(Request(levels[k], np.vstack(points[k : k + 2]), True)) for k in wanted)
        slopes = dict(zip(wanted, finish_all(tasks, self._context, len(wanted)), strict=True))
        for k, u in enumerate(points):
            ends = pairwise([0, *accumulate(map(len, chosen[k]))])
            for mode, rows in zip(self._modes, (slice(*pair) for pair in ends), strict=True):
                if len(u[rows]):
                    below = slopes[k - 1][-len(u) :][rows] if k else None
                    mode.add_normals(k, u[rows], slopes[k][rows], below)

    def _new_forecast(self) -> Forecast:
        n_levels, probability = len(self.levels), float(self.probabilities.sum())
        return Forecast(
            levels=self.levels,
            scales=self._scales,
            probability=probability,
            box=min(self._box, probability),
            centres=np.cumsum([[f.centre for f in mode.fits] for mode in self._modes], axis=1).T,
            slopes=np.array([[m.usual_slope(k) for m in self._modes] for k in range(n_levels)]),
            further=[
                [sum(mode.fits[k + 1 :], mode.fits[k]) for mode in self._modes]
                for k in range(1, n_levels)
            ],
            is_uneven=bool(self.variances[1] > _UNEVEN),
        )

    def _draw(self, n: int, rngs: Sequence[np.random.Generator]) -> Lines:
        return draw_lines(self.surfaces, self._shares, n, 2 * len(self.levels) + 3, rngs)
