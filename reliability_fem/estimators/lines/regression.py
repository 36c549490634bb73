"""Paraboloids fitted to the points where lines entered failure, or to the slopes there."""

import math
from functools import cache

import numpy as np
from scipy.linalg import eigh, lapack

from reliability_fem.arrays import Floats
from reliability_fem.estimators.lines.surface import Paraboloid

MAX_POINTS = 400  # of a fit, whose time grows with their cube
_MAX_POINTS_TUNED = 100  # from which the kernel's weights are chosen
_MIN_POINTS = 6
_SLOPES_PER_AXIS, _MAX_AXES = 10, 24
# The variances of a fit's parts, over the noise's.
_KERNEL_WEIGHTS = np.array([0.0, 0.3, 5.0, 100.0, 3000.0])
_SETTLED_POINTS = 30  # weights that were chosen from so many move little at the next fit

Choice = tuple[int, ...]  # for each kernel, which of the `_KERNEL_WEIGHTS` it has


class Regression:
    """Kernel ridge regressions on a growing set of points, each tuned from where the last ended.

    The marginal likelihood decides how much of a slope and a bend the points show, so a few points
    in many dimensions give about a constant.
    """

    def __init__(self, dim: int) -> None:
        # Later inputs are a field's smaller terms, or as likely to matter as any: both are tried.
        shapes = [np.ones(dim), 1 / np.arange(1.0, dim + 1)][: 2 if dim > _MIN_POINTS else 1]
        self._scales = [shape / shape.sum() for shape in shapes]
        self._choices: dict[int, Choice] = {}
        self._best = self._n_tuned = 0

    def fit(self, v: Floats, values: Floats, noise: Floats, *, again: bool = False) -> Paraboloid:
        """Return the fit of `values`, with relative variances `noise`, on ``(n, d)`` offsets.

        With `again` they are the last fit's points, seen along a slightly different direction.
        """
        n, dim = v.shape
        if n < _MIN_POINTS or np.ptp(values) == 0:
            return Paraboloid.flat(float(np.average(values, weights=1 / noise)) if n else 0.0, dim)
        few, scores = slice(-_MAX_POINTS_TUNED, None), {}
        for k in [self._best] if again and self._choices else range(len(self._scales)):
            start = self._choices.get(k) if again or self._n_tuned >= _SETTLED_POINTS else None
            kernels = _kernels(v[few], self._scales[k])
            scores[k], self._choices[k] = _tuned(kernels, values[few], noise[few], start)
        self._best, self._n_tuned = max(scores, key=scores.__getitem__), n
        scales, weights = self._scales[self._best], _KERNEL_WEIGHTS[[*self._choices[self._best]]]
        centre, dual, _ = _solve(_combined(v, scales, weights), values, noise)
        scaled, (linear, common, by_input, by_pair) = v * scales, weights
        squares = dual @ (scaled * v)
        bend = np.diag(by_input * squares + common * scales * squares.sum() / (scales @ scales))
        if by_pair:
            bend += scaled.T @ (by_pair * dual[:, None] * scaled)
        return Paraboloid(centre, linear * dual @ scaled, bend)


def fit_to_slopes(v: Floats, slopes: Floats) -> Paraboloid:
    """Return the paraboloid through 0 whose `slopes` at ``(n, d)`` offsets are nearest to these.

    It bends only in the few directions in which the slopes vary most: their active subspace
    (Constantine 2015). The regression there gives the precision of the failures, by Stein's
    identity, also where the surface has a kink.
    """
    middle, mean, n = v.mean(axis=0), slopes.mean(axis=0), len(v)
    changes, dim = slopes - mean, v.shape[1]
    n_axes = min(n // _SLOPES_PER_AXIS, _MAX_AXES, dim)
    if n < dim / 2:
        axes = np.linalg.svd(changes, full_matrices=False)[2][:n_axes]
    else:  # the same, several times sooner
        axes = eigh(changes.T @ changes, subset_by_index=(dim - n_axes, dim - 1))[1].T
    z, rates = (v - middle) @ axes.T, changes @ axes.T
    # One more point, with no bend, keeps the regression regular.
    second = np.linalg.solve(z.T @ z + np.eye(len(axes)), z.T @ rates)
    bend = axes.T @ ((second + second.T) / 4) @ axes
    return Paraboloid(0.0, mean - 2 * bend @ middle, bend)


def _kernels(v: Floats, scales: Floats) -> Floats:
    """Return the kernels of a slope, one bend for all inputs, one for each, and one by pairs."""
    linear, squares = (v * scales) @ v.T, v**2
    radii = squares @ scales
    common = np.outer(radii, radii) / (scales @ scales)
    return np.array([linear, common, (squares * scales) @ squares.T, linear**2])


def _combined(v: Floats, scales: Floats, weights: Floats) -> Floats:
    """Return the weighted sum of the `_kernels`, with no work for those of weight 0."""
    (linear, common, by_input, by_pair), scaled = weights, v * np.sqrt(scales)
    matrix = scaled @ scaled.T if linear or by_pair else np.zeros((len(v), len(v)))
    matrix *= linear + by_pair * matrix
    squares = (scaled * v)[:, : v.shape[1] if by_input else 0]
    radii = v**2 @ scales * math.sqrt(common / (scales @ scales))
    features = np.column_stack([radii, math.sqrt(by_input) * squares])
    matrix += features @ features.T
    return matrix


def _tuned(
    kernels: Floats, values: Floats, noise: Floats, start: Choice | None
) -> tuple[float, Choice]:
    """Return the greatest likelihood found by changing one kernel's weight at a time, and those.

    From a `start`, only a weight's two neighbours are tried.
    """
    flat, n_weights = kernels.reshape(len(kernels), -1), len(_KERNEL_WEIGHTS)

    @cache
    def score(choice: Choice) -> float:
        kernel = _KERNEL_WEIGHTS[[*choice]] @ flat
        return _solve(kernel.reshape(len(values), -1), values, noise)[2]

    best = start or max(((i,) * len(kernels) for i in range(n_weights)), key=score)
    reach = 1 if start else n_weights
    for k in [*reversed(range(len(kernels)))] * 2:
        near = range(max(best[k] - reach, 0), min(best[k] + reach + 1, n_weights))
        best = max(((*best[:k], i, *best[k + 1 :]) for i in near), key=score)
    return score(best), best


def _solve(kernel: Floats, values: Floats, noise: Floats) -> tuple[float, Floats, float]:
    """Return the constant, the dual weights and the restricted log likelihood of kriging.

    The `kernel` is overwritten. A run makes thousands of these small solves on rank 0 alone, and
    SciPy's wrappers would take longer than LAPACK does.
    """
    kernel.reshape(-1)[:: len(values) + 1] += noise
    sides = np.ones((2, len(values)))
    sides[1] = values
    factor, both, info = lapack.dposv(kernel.T, sides.T, lower=1, overwrite_a=1, overwrite_b=1)
    if info:
        raise np.linalg.LinAlgError("The kernel of the lines' roots is not positive definite.")
    ones, solved = both.T
    centre = solved.sum() / ones.sum()
    dual = solved - centre * ones
    misfit = max(float((values - centre) @ dual), 1e-300)
    score = (len(values) - 1) * math.log(misfit) + math.log(ones.sum())
    return float(centre), dual, -score / 2 - float(np.log(factor.diagonal()).sum())
