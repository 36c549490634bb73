"""The level on which failure modes are searched for, and the levels on which lines are solved.

A coarse level is cheap to search, but may fail elsewhere than the finest does. So its likeliest
mode is checked on the finest: by the gradient where there is one, by the root, and by probes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.estimators.base import Level
from reliability_fem.estimators.budget import RunContext
from reliability_fem.estimators.lines.modes import N_WIDE_DRAWS, LocalSearch, Modes, probes
from reliability_fem.estimators.lines.regression import MAX_POINTS
from reliability_fem.estimators.lines.sampler import Sampler

# Of `max_cost`, the most that wide draws may cost: on the finest level, and on a coarse one, where
# they take the place of few lines.
_SEARCH_SHARE, _COARSE_SEARCH_SHARE = 0.05, 0.25
_MAX_WIDE_DRAWS = 3 * N_WIDE_DRAWS
_WIDE_COST = 25.0  # a cheap level gets further wide draws up to this cost
_EXPLORING_COST = 10.0  # of lines on a coarse level that only teach, in finest-level solves
_EXPLORING_COST_WITH_GRADIENTS = 4.0
_N_FINEST_PROBES = 8
_SETTLED = 0.1  # a relative variance of lines about their paraboloids
_MIN_COST_RATIO = 3.0  # between two levels that are both worth solving
_MAX_SHIFT = 1.5  # of a reliability index, between a level and the finest that it stands in for
_MAX_SHIFT_WITH_FEWER_INPUTS = 0.5  # whose direction lacks the others, which lines learn slowly
# Of the angle between a level's normal and the finest's: to be searched, and to predict roots.
_MIN_COSINE, _MIN_COSINE_FOR_LINES = 0.9, 0.97


@dataclass(frozen=True, eq=False)
class Directions:
    """The `modes` that `n_wide` draws and local searches of `level` found, and their `sampler`."""

    sampler: Sampler
    modes: Modes
    level: Level
    n_wide: int


def find_directions(context: RunContext) -> Directions | None:
    """Search the cheapest level that fails where the finest does; None if none shows a way."""
    finest, min_dim = context.levels[-1], 1
    cheap = [level for level in context.levels[:-1] if level.cost * _MIN_COST_RATIO <= 1]
    normals = _Normals(context) if all(x.has_gradient for x in context.levels) else None
    for level in [*cheap, finest]:
        if level is not finest and (level.dim < min_dim or (normals and not normals.agree(level))):
            continue
        local = LocalSearch(context, level, finest.dim)
        modes = local.from_origin()
        if normals is None:  # if this level will not do, the inputs that it lacks may be why
            min_dim = finest.dim
        elif level is not finest and len(modes.distances):
            normals.look_at(modes)
            if not normals.agree(level):
                continue
        modes, n_wide = local.probe(modes), _n_wide_draws(context, level)
        if not (n_wide or len(modes.distances)) and N_WIDE_DRAWS * level.cost < context.left:
            n_wide = N_WIDE_DRAWS  # nothing else shows a way
        modes = local.widely(modes, n_wide) if n_wide else modes
        if not len(modes.distances):
            continue
        first = level
        if normals and level in cheap:
            finer = cheap[cheap.index(level) :]
            first = next((x for x in finer if normals.agree(x, _MIN_COSINE_FOR_LINES)), finer[-1])
        sampler = Sampler(context, _worth_solving(context.levels, first), modes)
        if level is finest:
            return Directions(sampler, modes, level, n_wide)
        is_alike = normals is not None or level.dim == finest.dim
        if _agrees(
            context, sampler, modes, _MAX_SHIFT if is_alike else _MAX_SHIFT_WITH_FEWER_INPUTS
        ):
            _explore(sampler, len(modes.distances), has_gradients=normals is not None)
            return Directions(sampler, modes, level, n_wide)
        min_dim = finest.dim
    return None


def budget_for_wide_draws(level: Level, finest: Level) -> int:
    """Return the least `max_cost` at which `level` is searched all around."""
    share = _SEARCH_SHARE if level is finest else _COARSE_SEARCH_SHARE
    return math.ceil(N_WIDE_DRAWS * level.cost / share)


def _n_wide_draws(context: RunContext, level: Level) -> int:
    finest = context.levels[-1]
    paid_for = N_WIDE_DRAWS * int(context.max_cost // budget_for_wide_draws(level, finest))
    wanted = _MAX_WIDE_DRAWS if level is finest else max(_WIDE_COST / level.cost, N_WIDE_DRAWS)
    return int(min(paid_for, wanted, _MAX_WIDE_DRAWS))


class _Normals:
    """Each level's normal at one coarse design point, asked for when it is first needed."""

    def __init__(self, context: RunContext) -> None:
        self._context, self._known = context, dict[int, Floats]()
        self._u, self._direction = np.empty((2, 0))

    def look_at(self, modes: Modes) -> None:
        """Compare the levels at the nearest of `modes` from now on."""
        self._direction = modes.directions[nearest := modes.distances.argmin()]
        self._u, self._known = modes.distances[nearest] * self._direction, {}

    def agree(self, level: Level, min_cosine: float = _MIN_COSINE) -> bool:
        """Return whether the mode's limit state has the same normal on `level` as on the finest."""
        if not len(self._u):
            return True
        own, finest = self._on(level), self._on(self._context.levels[-1])
        if len(own) != len(finest) or not finest.any():  # a failed gradient tells nothing
            return True
        k = int(np.argmax(own @ self._direction))
        return bool(own[k] @ finest[k] >= min_cosine)

    def _on(self, level: Level) -> Floats:
        if level.index not in self._known:
            slopes = self._context.gradient(level, self._u[None]).reshape(-1, len(self._u))
            with np.errstate(all="ignore"):
                normals = -slopes / np.linalg.norm(slopes, axis=1, keepdims=True)
            self._known[level.index] = np.nan_to_num(normals)
        return self._known[level.index]


def _worth_solving(levels: Sequence[Level], first: Level) -> list[Level]:
    """Return `first`, the finest level, and those between that differ enough in cost."""
    kept = [levels[-1]]
    for level in reversed(levels):
        if _MIN_COST_RATIO * first.cost <= level.cost <= kept[0].cost / _MIN_COST_RATIO:
            kept.insert(0, level)
    return kept if first is kept[0] else [first, *kept]


def _agrees(context: RunContext, sampler: Sampler, modes: Modes, max_shift: float) -> bool:
    """Return whether the finest level fails near the likeliest mode, and at no probe elsewhere."""
    main, finest = sampler.probabilities.argmax(), context.levels[-1]
    coarse, *_, fine = sampler.solve_centres()[main]
    if not (math.isfinite(fine) and abs(fine - coarse) <= max_shift):
        return False
    modes = replace(modes, distances=modes.distances + fine - coarse)
    u = probes(modes, finest.dim, context.rng, _N_FINEST_PROBES)
    return not (len(u) and (context.solve(finest, u) <= 0).any())


def _explore(sampler: Sampler, n_modes: int, *, has_gradients: bool) -> None:
    """Solve lines on the coarse levels, to learn their shapes and how many each should get."""
    levels, cost = sampler.levels, _EXPLORING_COST
    if has_gradients:
        cost = _EXPLORING_COST_WITH_GRADIENTS
    for turn in range(len(levels)):
        # Twice on the first level, if its lines may have turned the directions far.
        if turn == 1 and sampler.variances[1] < _SETTLED:
            continue
        count = max(turn, 1)
        affordable = cost / (3 * levels[count - 1].cost)
        n = min(affordable, (20 + levels[-1].dim) * n_modes, MAX_POINTS)
        sampler.explore(max(int(n), 1), count)
        if has_gradients:  # lines that scatter more will be many, and repay more care
            cost = _EXPLORING_COST_WITH_GRADIENTS * float(np.clip(sampler.variances[1], 1, 4))
