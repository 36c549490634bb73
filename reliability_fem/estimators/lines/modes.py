"""A direction for each failure mode: by local searches from the origin, probes and wide draws."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtr

from reliability_fem.arrays import Floats
from reliability_fem.errors import InputError
from reliability_fem.estimators.approximation.checks import corner_of
from reliability_fem.estimators.approximation.cutting_planes import nearest_failure
from reliability_fem.estimators.approximation.design_point_search import Linearization, search_from
from reliability_fem.estimators.base import Level
from reliability_fem.estimators.budget import BudgetedLevel, RunContext, clip_to_box
from reliability_fem.estimators.limit_state import Slopes, first_failure

MAX_MODES = 16
ROUND = 32  # about so many solves at once keep the ranks of a node busy
_MAX_COMPONENTS = 100
_STEP = 0.01  # of differences; wide enough for the noise of an iterative solver
_TOLERANCE = 0.25  # of a design point, in standard deviations; the lines correct the rest
_MAX_ITERATIONS = 10
_SAME_MODE = 0.9  # the cosine of the widest angle between two directions of one mode
_MAX_INDEX = 20.0  # Phi(-20) squared is still a float
_NEGLIGIBLE = 16.0  # a mode whose squared index is larger by this holds 3e-4 as much
_N_PROBES = 12
_PROBE_MARGIN = 0.7  # beyond the nearest mode, where a further one would add a tenth
_NEARLY = 0.5  # a probe with this share of the expected g left is half way to another mode
_EXPLAINED = 0.6  # a failure this share of the way to a mode's plane lies on that mode's lines
N_WIDE_DRAWS = 400
_USUAL_RADIUS = 5.0  # for those, if no mode is known
_NEIGHBOURS = 0.3  # the least cosine between two wide draws that may belong to one mode
_MIN_GAIN = 0.05  # of a reliability index, beyond the error of a search
_FRUITLESS_WITH_GRADIENT = 4  # times as many, since each search is cheap
_MAX_FRUITLESS = 4  # searches from wide draws that end at a known mode, or at one too far out


@dataclass(frozen=True, eq=False)
class Modes:
    """What the searches of one level have found.

    Attributes
    ----------
    directions, distances
        ``(k, d)`` unit vectors towards failure, and about how far along each it begins.
    scales
        What each limit state is divided by, so that it falls by about 1 a standard deviation.
    n_unexplained
        The failing wide draws that lie along no direction; None if none were drawn.
    n_ragged
        The modes that are known only by a failing point, since g has no slope there.
    """

    directions: Floats
    distances: Floats
    scales: Floats
    n_unexplained: int | None = None
    n_ragged: int = 0

    def with_mode(self, direction: Floats, distance: float, same: float = _SAME_MODE) -> "Modes":
        """Return these modes with a further one, unless it is known or too far out to matter."""
        is_known = (self.directions @ direction > same).any()
        nearest = max(self.distances.min(initial=math.inf), 0.0)
        is_far = distance > min(math.sqrt(nearest**2 + _NEGLIGIBLE), _MAX_INDEX)
        if is_known or is_far or len(self.distances) == MAX_MODES:
            return self
        directions = np.vstack([self.directions, direction])
        return replace(self, directions=directions, distances=np.append(self.distances, distance))

    def reach(self, u: Floats, share: float = _EXPLAINED) -> Floats:
        """Return how far each row lies beyond this `share` of the way to any mode's plane."""
        needed = np.minimum(share * self.distances, self.distances - 0.5)
        return (u @ self.directions.T - needed).max(axis=1, initial=-math.inf)


def scaled_g(level: Level, scales: Floats, outputs: Floats) -> Floats:
    """Return g with each limit state in its own scale, which leaves its sign alone."""
    outputs = outputs.copy()
    if outputs.shape[1] - level.n_responses == len(scales):  # or else every solve failed
        outputs[:, : len(scales)] /= scales
    return level.reduce(outputs)


class LocalSearch:
    """Design point searches on one level, in the `dim` inputs of the finest."""

    def __init__(self, context: RunContext, level: Level, dim: int) -> None:
        self._context, self._dim = context, dim
        self.level = BudgetedLevel(context, level)
        self._slopes = Slopes(self.level, _STEP)
        self._is_eager = self.level.has_gradient or self.level.dim < ROUND

    def from_origin(self) -> Modes:
        """Return a mode for each limit state, or for a parallel system's corner."""
        points, origin = [], np.zeros(self.level.dim)
        self._slopes.at(0, origin)
        if (count := self._slopes.count()) > _MAX_COMPONENTS:
            raise InputError(
                f"LineSampling takes up to {_MAX_COMPONENTS} limit states, not {count}, since each "
                "needs its own search. Use AdaptiveIS."
            )
        for k in range(count):
            point = self._search(k, origin)
            if not point.has_slope or (point.failure_reason and not point.u.any()):  # a symmetry
                point = self._search(k, self._context.rng.standard_normal(len(origin)) / 2)
            points.append(point)
        scales = np.array([np.linalg.norm(p.gradient) if p.has_slope else 1.0 for p in points])
        modes = Modes(np.empty((0, self._dim)), np.empty(0), scales)
        points = sorted((p for p in points if p.has_slope), key=lambda p: p.beta)
        if self.level.system == "parallel" and len(points) > 1:
            normals, betas = (
                np.array([p.normal for p in points]),
                np.array([p.beta for p in points]),
            )
            corner = corner_of(normals, betas)
            if corner is not None and (length := float(np.linalg.norm(corner))) > 0:
                return modes.with_mode(self._padded(corner / length), length)
            points = points[-1:]
        # A search that did not settle may have ended anywhere, and must not rule out the others.
        for point in sorted(points, key=lambda p: bool(p.failure_reason)):
            if not point.failure_reason or abs(point.beta - point.normal @ point.u) < 1:
                # Two limit states are two modes, unless their design points are within a deviation.
                same = _within_a_deviation(point.beta)
                modes = modes.with_mode(self._padded(point.normal), point.beta, same)
        return modes

    def probe(self, modes: Modes) -> Modes:
        """Return `modes` with those that a few solves away from all of them lead to.

        One further mode makes more likely, so each round that finds any is followed by a larger.
        """
        for n in (_N_PROBES, 3 * _N_PROBES, 3 * _N_PROBES):
            n_before, u = len(modes.distances), probes(modes, self.level.dim, self._context.rng, n)
            if not len(u):
                break
            planes = (modes.distances - u @ modes.directions.T).min(axis=1)
            values = self._g(modes, u)
            expected = np.minimum(planes, max(float(np.median(values)), 0.0))
            for row in np.argsort(values, kind="stable"):
                is_known = modes.reach(u[row, None])[0] > 0 or len(modes.distances) == MAX_MODES
                if values[row] <= _NEARLY * expected[row] and not is_known:
                    before, modes = modes, self._follow(modes, u[row], fails=values[row] <= 0)[0]
                    if modes is before and values[row] > 0:
                        break
            if len(modes.distances) == n_before:
                break
        return modes

    def widely(self, modes: Modes, n: int = N_WIDE_DRAWS) -> Modes:
        """Return `modes` with those that the failures among `n` wide draws lead to.

        In any dimension, 2.3 % of the draws cross a plane that lies two of their standard
        deviations out. So about nine in 400 land in any flat mode that matters.
        """
        rng, dim = self._context.rng, self.level.dim
        radius = modes.distances.min() + _PROBE_MARGIN if len(modes.distances) else _USUAL_RADIUS
        u = max(radius / 2, 1.0) * rng.standard_normal((n, dim))
        u = np.pad(clip_to_box(u, ndtr(-radius)), ((0, 0), (0, self._dim - dim)))
        u = u[modes.reach(u, share=1) <= 0]  # a mode may lean towards a known one
        g = self._g(modes, u) if len(u) else np.empty(0)
        u, g = u[g <= 0], g[g <= 0]
        surprises = u[
            np.argsort(g + modes.reach(u, share=1))
        ]  # the deepest beside the planes first
        n_fruitless, n_lost, u = 0, 0, u[np.argsort(np.linalg.norm(u, axis=1))]
        most = _MAX_FRUITLESS * (_FRUITLESS_WITH_GRADIENT if self.level.has_gradient else 1)
        u = u[modes.reach(u) <= 0] if self.level.has_gradient else u
        while len(u) and n_fruitless < most and len(modes.distances) < MAX_MODES:
            # The mean of a mode's failures points at it better than any one of them does.
            lengths = np.linalg.norm(u, axis=1)
            mean = u[u @ u[0] >= _NEIGHBOURS * lengths * lengths[0]].mean(axis=0)
            start = mean if self._g(modes, mean[None])[0] <= 0 else u[0]
            before, (modes, plane) = modes, self._follow(modes, start, fails=True)
            n_fruitless, n_lost = n_fruitless + (modes is before), n_lost + (plane is None)
            u = u[1:][modes.reach(u[1:]) <= 0]
            u = u if plane is None else u[plane.reach(u) <= 0]
        modes = self._beside(modes, surprises) if self.level.has_gradient else modes
        return replace(modes, n_unexplained=n_lost + int(np.sum(modes.reach(u) <= 0)))

    def _beside(self, modes: Modes, u: Floats) -> Modes:
        """Return `modes` with the close neighbours that the failures `u` lead to.

        The largest of several values has such modes. The known ones' lines would reach them, but
        so seldom that they would take several times the solves.
        """
        n_fruitless = 0
        while n_fruitless < _MAX_FRUITLESS / 2 and len(modes.distances) < MAX_MODES / 2:
            if not len(u := u[(modes.reach(u, share=1) <= 0) & (modes.reach(u) > 0)]):
                break
            own, before, u = self._entry(modes, u[0]), modes, u[1:]
            point = self._search(self._deciding(modes, own), own)
            if not point.failure_reason:
                # A search from the origin may have ended on the ridge between two such modes.
                close = modes.directions @ self._padded(point.normal) > _SAME_MODE
                is_nearer = point.beta < modes.distances[close].min(initial=math.inf) - _MIN_GAIN
                same = _within_a_deviation(point.beta) if is_nearer else _SAME_MODE
                modes = modes.with_mode(self._padded(point.normal), point.beta, same)
            n_fruitless += modes is before
        return modes

    def _follow(self, modes: Modes, start: Floats, *, fails: bool) -> tuple[Modes, Modes | None]:
        """Return `modes` with the one that `start` leads to, and that one alone; None if lost."""
        own = self._entry(modes, start) if fails else start[: self.level.dim]
        if self.level.system != "parallel":
            k = self._deciding(modes, own)
            point = self._plane_at(k, own) or self._search(k, own)
            if not point.failure_reason:
                modes = modes.with_mode(self._padded(point.normal), point.beta)
                if not fails or point.normal @ own > _EXPLAINED * point.beta:
                    return modes, _alone(modes, self._padded(point.normal), point.beta)
        if not fails or modes.reach(start[None])[0] > 0:
            return modes, _alone(modes, *self._ray(own))

        def is_known(u: Floats) -> bool:
            return bool(modes.reach(self._padded(u)[None])[0] > 0)

        def plane_at(u: Floats) -> Linearization:
            return Linearization(u, *self._slopes.at(self._deciding(modes, u), u))

        nearest = nearest_failure(partial(self._g, modes), plane_at, own, is_known)
        if nearest is not None and nearest.any():
            found = self._ray(nearest)
            return modes if is_known(nearest) else modes.with_mode(*found), _alone(modes, *found)
        more = modes.with_mode(*self._ray(own))  # a jump, which gives no slope
        if more is modes:
            return modes, None
        return replace(more, n_ragged=more.n_ragged + 1), _alone(modes, *self._ray(own))

    def _entry(self, modes: Modes, failing: Floats) -> Floats:
        """Return about where the ray to a failing point enters failure, in the level's inputs."""
        own = failing[: self.level.dim]
        return own * first_failure(partial(self._g, modes), own[None], 0, 1, n_points=1, n_rounds=4)

    def _deciding(self, modes: Modes, u: Floats) -> int:
        at = [self._slopes.values(k, u[None])[0] for k in range(len(modes.scales))] / modes.scales
        return int(at.argmax() if self.level.system == "parallel" else at.argmin())

    def _ray(self, u: Floats) -> tuple[Floats, float]:
        length = float(np.linalg.norm(u))
        return self._padded(u / length), length

    def _plane_at(self, k: int, u: Floats) -> Linearization | None:
        """Return the tangent plane at `u`, if g changes sign at that plane's design point.

        A search would end there too, or be misled: a steep mode has a kink right beside its plane.
        """
        point = Linearization(u, *self._slopes.at(k, u))
        if not (point.has_slope and 0 < point.beta < np.linalg.norm(u) + 1):
            return None
        across = np.outer(point.beta + _TOLERANCE * np.array([-0.5, 0.5]), point.normal)
        before, beyond = self._slopes.values(k, across)
        return point if before > 0 >= beyond else None

    def _g(self, modes: Modes, u: Floats) -> Floats:
        return scaled_g(self.level, modes.scales, self.level.outputs(u))

    def _search(self, k: int, start: Floats) -> Linearization:
        def on_step(beta: float) -> None:
            self._context.progress("search", self.level, 100, parameter=beta)

        g, linearize = partial(self._slopes.values, k), partial(self._slopes.at, k)
        return search_from(
            g, linearize, start, _MAX_ITERATIONS, on_step, _TOLERANCE, is_eager=self._is_eager
        )

    def _padded(self, u: Floats) -> Floats:
        return np.pad(u, (0, self._dim - len(u)))


def _alone(modes: Modes, direction: Floats, distance: float) -> Modes:
    return Modes(direction[None], np.array([distance]), modes.scales)


def _within_a_deviation(distance: float) -> float:
    """Return the cosine of two directions whose design points are one standard deviation apart."""
    return max(1 - 0.5 / max(distance, 1.0) ** 2, _SAME_MODE)


def probes(modes: Modes, dim: int, rng: np.random.Generator, n: int = _N_PROBES) -> Floats:
    """Return a few points in the first `dim` inputs, just beyond the modes and away from them."""
    if not len(modes.distances) or modes.distances.min() < 1:  # the lines themselves go everywhere
        return np.empty((0, modes.directions.shape[1]))
    axes = np.eye(min(dim, n), modes.directions.shape[1])
    turns = np.linalg.qr(rng.standard_normal((dim, min(dim, n))))[0].T
    turns = np.pad(turns, ((0, 0), (0, axes.shape[1] - dim)))
    # Opposite the modes; then along each input, on the side that the nearest mode leans to first.
    axes *= np.where(modes.directions[modes.distances.argmin()] < 0, -1, 1)
    rays = np.vstack([-modes.directions, axes, -axes, turns, -turns])
    u = (modes.distances.min() + _PROBE_MARGIN) * rays
    return u[modes.reach(u) <= 0][:n]
