"""The solves that teach a surrogate: a first design, batches where it doubts, and a search."""

import math

import numpy as np
from scipy.special import ndtri

from reliability_fem.arrays import Floats
from reliability_fem.estimators.budget import RunContext, clip_to_box
from reliability_fem.estimators.surrogate.correction import MAX_ERROR, checks_needed
from reliability_fem.estimators.surrogate.model import Surrogate
from reliability_fem.estimators.surrogate.pool import Pool, Sampler

MAX_POINTS = 400  # a fit's time grows with the cube of their number
_MIN_CHECKS = 16  # with fewer, their errors say little of the surrogate's
_MIN_DESIGN = 8
_LEAST_PROBABILITY = 1e-15  # a surrogate that says less has yet to find the failure region
_DESIGN_RADIUS = 4.0  # a usual reliability index
_GROWTH = 1 / 6  # a batch adds at least this share, so that the number of fits stays small
_AXIS_SHARE = 0.002  # of the probability lies beyond each point on an axis: too little to matter
_WIDE_INDEX = 1.3  # wide draws see any flat mode that matters at this index: 1 in 10 hits it
_MAX_WIDE_SOLVES = 100
_OFF_AXIS = 0.01  # no solve gets an input of exactly 0, which no draw does and g may divide by
_MAX_POINTS_WITHOUT_FAILURE = 60  # beyond the first design; by then g has been followed downhill


class Learner:
    """A surrogate with its latest pool.

    Attributes
    ----------
    n_axes
        The inputs along whose axes the model was solved far out, in search of other modes.
    """

    def __init__(
        self, context: RunContext, surrogate: Surrogate, sampler: Sampler, batch_size: int
    ) -> None:
        self._context, self._batch_size = context, batch_size
        self.surrogate, self.sampler, self.n_axes = surrogate, sampler, 0
        self.pool: Pool

    @property
    def n_checks(self) -> int:
        """The size of a check: it grows with the solves that the surrogate has needed."""
        return max(_MIN_CHECKS, self._batch_size, len(self.surrogate.u) // 3)

    @property
    def is_stuck(self) -> bool:
        """Whether further solves are of no use to it: it is full, or there is no failure."""
        n, dim = self.surrogate.u.shape
        if n > _MAX_POINTS_WITHOUT_FAILURE + 3 * dim and self.surrogate.least_g > 0:
            return not self.pool.probability
        return n >= MAX_POINTS

    def begin(self, reserve: float, coarse: Pool | None) -> None:
        """Solve the first design: a wide Latin hypercube, or the doubts of a `coarse` level."""
        rng, dim = self._context.rng, self.surrogate.u.shape[1]
        size = max(_MIN_DESIGN, self._batch_size, 0 if coarse else self.surrogate.level.dim + 3)
        n = max(min(size, self._affordable(reserve)), 1)
        if coarse:
            u = self._doubtful(coarse, n)
        else:
            strata = rng.permuted(np.tile(np.arange(n), (dim, 1)), axis=1).T
            u = ndtri((strata + rng.uniform(0.25, 0.75, (n, dim))) / n)
            u *= max(_DESIGN_RADIUS / dim**0.5, 1.0)
        u[0] = _OFF_AXIS * rng.standard_normal(dim)
        self._solve(u)

    def refine(self, cov: float, reserve: float) -> None:
        """Solve batches until a check would give `cov`, or only the cost `reserve` is left."""
        while checks_needed(self.pool, cov) > self.n_checks and not self.is_stuck:
            size = max(self._batch_size, int(_GROWTH * len(self.surrogate.u)))
            if (n := min(size, self._affordable(reserve))) < 1:
                return
            self._solve(self._doubtful(self.pool, n))

    def look_along_axes(self, reserve: float) -> None:
        """Solve far out on both sides of each input, where a mode may hide from the surrogate."""
        dim = self.surrogate.level.dim
        if self._affordable(reserve) < 2 * dim:
            return
        u = -ndtri(_AXIS_SHARE * _scale(self.pool)) * np.vstack([np.eye(dim), -np.eye(dim)])
        u += _OFF_AXIS * self._context.rng.standard_normal(u.shape)
        self.n_axes = dim
        if len(u := u[self.surrogate.margin(u) > 0]):
            self._solve(u)

    def look_widely(self, n: int, reserve: float) -> None:
        """Solve up to `n` wide draws that seem safe, and learn from those that fail unforeseen."""
        level, probability = self.surrogate.level, _scale(self.pool)
        # As many are drawn whatever the budget, so that a larger one asks for the same points.
        u = self._context.rng.standard_normal((2 * _MAX_WIDE_SOLVES, level.dim))
        u = clip_to_box(u * max(-ndtri(probability) / _WIDE_INDEX, 1.0), probability)
        u = u[self.surrogate.margin(u) > 0][
            : max(min(n, _MAX_WIDE_SOLVES, self._affordable(reserve)), 0)
        ]
        if len(u):
            outputs = self._context.outputs(level, u)
            # The others lie too far out to teach anything, and would only strain the fit.
            new = (level.reduce(outputs) <= 0) & (self.surrogate.errors(u, outputs) < -MAX_ERROR)
            if new.any():
                self.learn(u[new], outputs[new])

    def learn(self, u: Floats, outputs: Floats) -> None:
        """Fit the surrogate to further solves, and the pool to the surrogate."""
        self.surrogate.learn(u, outputs)
        self.pool = self.sampler.follow(self.surrogate)

    def _solve(self, u: Floats) -> None:
        level = self.surrogate.level
        self.learn(u, self._context.outputs(level, u))
        to_go = level.cost * 2 * self.n_checks
        self._context.progress("learning", level, to_go, probability=min(self.pool.probability, 1))

    def _affordable(self, reserve: float) -> int:
        return math.floor((self._context.left - reserve) / self.surrogate.level.cost)

    def _doubtful(self, pool: Pool, n: int) -> Floats:
        """Draw distinct points, about as a check would, by the Gumbel-max trick."""
        with np.errstate(divide="ignore"):
            scores = np.log(pool.weights) - pool.margin**2 / 4
        rows = np.argsort(-scores - self._context.rng.gumbel(size=len(scores)))[:n]
        return clip_to_box(pool.u[rows], _scale(pool))


def _scale(pool: Pool) -> float:
    """Return the probability that says how far out solves matter."""
    return float(np.clip(pool.expected_terms.sum(), _LEAST_PROBABILITY, 1.0))
