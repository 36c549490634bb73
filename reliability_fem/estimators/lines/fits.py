"""What a mode's lines and gradients so far say of where it fails, on each level.

Gradients give each level a plane, and the first its bends too. The lines' roots correct that. A
plane's normal is the mean of the unit normals over the limit state, weighted by probability. By the
divergence theorem that points at the mean of the failures, which is the best direction for lines.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.estimators.lines.regression import MAX_POINTS, Regression, fit_to_slopes
from reliability_fem.estimators.lines.surface import Paraboloid, Surface, hazard

_MIN_SLOPES = 20  # for a bend; fewer fit their own offsets too well
_LINES_PER_GRADIENT = 5  # a line takes two solves or three
_MIN_COSINE = 0.3  # a line that grazes the limit state would give a huge slope
MEMORY = 0.5  # the weight that a sum keeps at each refit, since the lines improve


@dataclass(eq=False)
class LevelRoots:
    """The latest lines of one mode on one level.

    Attributes
    ----------
    points, steps
        Where they entered failure, and how much further out than on the level below.
    slopes
        How fast g fell there.
    new_weights
        The probability that each stands for, of the last few that no refit has seen.
    turn, n_normals
        The mean of so many unit normals, less those of the level below.
    """

    points: Floats
    steps: Floats
    slopes: Floats
    new_weights: Floats
    turn: Floats
    n_normals: float = 0.0

    @classmethod
    def empty(cls, dim: int) -> Self:
        """Return the record before the first line."""
        return cls(np.empty((0, dim)), np.empty(0), np.empty(0), np.empty(0), np.zeros(dim))

    def add(self, points: Floats, steps: Floats, slopes: Floats, weights: Floats) -> None:
        """Take in solved lines."""
        self.points = np.vstack([self.points, points])[-MAX_POINTS:]
        self.steps = np.append(self.steps, steps)[-MAX_POINTS:]
        self.slopes = np.append(self.slopes, slopes[slopes > 0])[-MAX_POINTS:]
        self.new_weights = np.append(self.new_weights, weights)[-MAX_POINTS:]

    def take_new(self, n: int, rng: np.random.Generator) -> Floats:
        """Return up to `n` of the new points, drawn by their weights (the Gumbel-max trick)."""
        weights, self.new_weights = self.new_weights, np.empty(0)
        scores = np.log(weights + 1e-300) + rng.gumbel(size=len(weights))
        return self.points[len(self.points) - len(weights) + np.argsort(-scores)[:n]]

    def add_turns(self, turns: Floats) -> None:
        """Take in unit normals, less those of the level below."""
        kept = MEMORY * self.n_normals
        self.n_normals = kept + len(turns)
        self.turn = (kept * self.turn + turns.sum(axis=0)) / self.n_normals


class ModeFit:
    """One mode's direction and paraboloids.

    Attributes
    ----------
    levels
        Its lines on each level.
    fits
        Of the roots on the first level, and of the steps to each further one.
    """

    def __init__(self, direction: Floats, distance: float, n_levels: int) -> None:
        self.direction = direction
        self.levels = [LevelRoots.empty(len(direction)) for _ in range(n_levels)]
        self.levels[0].add(distance * direction[None], np.zeros(1), np.ones(1), np.empty(0))
        self.fits: list[Paraboloid] = []
        self._regressions = [Regression(len(direction)) for _ in range(n_levels)]
        self._touched = np.empty((2, 0, len(direction)))  # the first level's points and normals

    def n_normals_wanted(self, level: int) -> int:
        """Return at how many of a level's new roots the gradient is worth its cost."""
        return math.ceil(len(self.levels[level].new_weights) / _LINES_PER_GRADIENT)

    def add_normals(self, level: int, u: Floats, own: Floats, below: Floats | None) -> None:
        """Take in the gradients at some of a level's roots, and the next coarser level's there."""
        turns = self._normals(own) - (0 if below is None else self._normals(below))
        if (rows := np.isfinite(turns).all(axis=1)).any():
            self.levels[level].add_turns(turns[rows])
            if not level:
                self._touched = np.hstack([self._touched, [u[rows], turns[rows]]])[:, -MAX_POINTS:]

    def usual_slope(self, level: int) -> float:
        """Return how fast g has lately fallen on `level`, or on those below if none showed it."""
        known = np.concatenate([each.slopes for each in self.levels[: level + 1]])
        own = self.levels[level].slopes
        return float(np.median((own if len(own) else known)[-MAX_POINTS // 8 :]))

    def _normals(self, gradients: Floats) -> Floats:
        """Return for each point the unit normal of the limit state that suits this mode best."""
        slopes = gradients.reshape(len(gradients), -1, len(self.direction))
        with np.errstate(all="ignore"):
            normals = -slopes / np.linalg.norm(slopes, axis=2, keepdims=True)
        cosines = np.nan_to_num(normals @ self.direction, nan=-1.0)
        rows = np.arange(len(normals)), cosines.argmax(axis=1)
        return np.where(cosines[rows][:, None] > 0, normals[rows], np.nan)

    def fit(self) -> Surface:
        """Turn the direction towards the nearest point of the surface, and fit that anew."""
        if self.levels[0].n_normals:
            normal = np.sum([level.turn for level in self.levels], axis=0)
            if normal @ self.direction > 0:
                self.direction = normal / np.linalg.norm(normal)
        surface = self._surface(again=False)
        length = float(np.linalg.norm(surface.nearest))
        is_tilted = surface.distance.centre > 1 and surface.distance.slope.any()
        is_turned = length / 2 < surface.nearest @ self.direction < length * (1 - 1e-4)
        if is_tilted and is_turned:
            self.direction = surface.nearest / length
            return self._surface(again=True)
        return surface

    def _surface(self, *, again: bool) -> Surface:
        """Fit all levels; or the first `again`, since the steps hardly feel a turn."""
        fits, normal, below = [], np.zeros(len(self.direction)), 0.0
        for index, level in enumerate(self.levels[:1] if again else self.levels):
            t, noise = level.points @ self.direction, np.ones(len(level.points))
            if len(t):  # a line that enters far out holds little, and need not be fitted well
                low = float(np.quantile(t, 0.25))
                noise += (hazard(low) * np.maximum(t - low, 0) / 2) ** 2
            normal = normal + level.turn * bool(self.levels[0].n_normals)
            along = float(normal @ self.direction)
            plane = self.direction - normal / along if along > 0 else 0 * normal
            guess, below = replace(Paraboloid.flat(0.0, len(plane)), slope=plane - below), plane
            if not index and self._touched.shape[1] >= _MIN_SLOPES:
                guess = self._from_normals()
            offsets = level.points - np.outer(t, self.direction)
            values = (level.steps if index else t) - guess(offsets)
            fits.append(guess + self._regressions[index].fit(offsets, values, noise, again=again))
        self.fits[: len(fits)] = fits
        return Surface(self.direction, sum(self.fits[1:], self.fits[0]))

    def _from_normals(self) -> Paraboloid:
        """Return the first level's shape, as its normals show it."""
        offsets, across = (
            self._touched - (self._touched @ self.direction)[..., None] * self.direction
        )
        cosines = np.maximum(self._touched[1] @ self.direction, _MIN_COSINE)
        return fit_to_slopes(offsets, -across / cosines[:, None])
