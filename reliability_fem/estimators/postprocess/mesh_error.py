"""The probability on every level and the mesh error that is left, from one run's draws.

Two fine levels disagree on the sign of few draws, so the difference of their counts is noisy. Far
less so is the mean shift of g near the limit state, times the rate at which the probability changes
with such a shift. It is used unless the counts contradict it, as they do where g jumps. A geometric
series through the last steps gives the order and the error: this is Richardson extrapolation of
the probability's logarithm. If its last step is s and the order is k, then
``log(limit / finest) = s / (2^k - 1)``.
"""

import math

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from reliability_fem.arrays import Floats
from reliability_fem.result.formatting import difference, is_large
from reliability_fem.result.records import MeshError

_ORDERS = np.arange(0.25, 6.01, 0.05)
_N_STEPS = 3
_SHALLOW_SHARE = 0.4  # the share of the failures that count as near the limit state
_MAX_TOLERATED = 0.5  # a mesh error above this is named, however rough or unknown `cov` is
_MODEL_ERROR = 0.05  # no real sequence is exactly geometric


def mesh_error(
    weights: Floats, g: Floats, inclusion: Floats, probability: float, cov: float
) -> MeshError:
    """Return the table of levels and its extrapolation.

    Parameters
    ----------
    weights
        ``(n,)``: the draws' importance weights.
    g, reach
        ``(n, n_levels)``: their values, NaN where not solved, and the probability of each solve.
        Of two levels, the one with the smaller `inclusion` was solved only if the other was.
    probability, cov
        The estimate on the finest level.

    Returns
    -------
    A `MeshError`. What the draws do not tell is NaN or None in it, which `mesh_warnings` takes as
    a reason to warn.
    """
    weights = weights / probability
    means, errors = _level_means(weights, g, inclusion, cov)
    # A level too far off to be counted is too far off for a geometric series.
    is_counted = means[-2] > 0
    order, error = _extrapolate(*_last_steps(weights, g, inclusion)) if is_counted else (None, None)
    return MeshError(
        probabilities=tuple((probability * means).clip(0, 1).tolist()),
        standard_errors=tuple((probability * errors).tolist()),
        order=order,
        relative_error=error,
        last_ratio=None if is_counted else _ratio_from_shift(weights, g, inclusion, probability),
    )


def mesh_warnings(error: MeshError, cov: float) -> list[str]:
    """Return a sentence, unless the mesh error is known to be within the sampling error `cov`.

    It gives the size of the error, or else of the last step between levels. From a factor of 2 on,
    it says not to rely on the probability.
    """
    tolerated = cov if cov < _MAX_TOLERATED else _MAX_TOLERATED
    if error.relative_error is not None and math.isfinite(error.relative_error):
        ratio = 1 - error.relative_error
        if abs(ratio - 1) <= tolerated:
            return []
        text = (
            f"The finest mesh makes the probability too {'high' if ratio < 1 else 'low'} by about "
            f"{difference(ratio)}, which the interval leaves out. Add a finer level."
        )
    elif error.last_ratio is None or not (
        error.probabilities[-2] > 0 or is_large(error.last_ratio)
    ):
        ratio = 1.0
        text = (
            "The draws do not give the probability on the second finest level, as happens when the "
            "levels disagree widely. So the mesh error, which the interval omits, is unknown, and "
            "may be large. Add a level."
        )
    else:
        ratio = error.last_ratio
        if abs(ratio - 1) <= tolerated:
            return []
        text = (
            f"The two finest levels differ by roughly {difference(ratio)}, and the levels do not "
            "show how fast that falls, so the mesh error, which the interval omits, is unknown. "
            "Add a level."
        )
    return [f"Do not rely on this probability. {text}" if is_large(ratio) else text]


def _ratio_from_shift(
    weights: Floats, g: Floats, inclusion: Floats, probability: float
) -> float | None:
    """Return roughly the finest level's probability over the one's below, however far apart.

    Take g as normal. The depth of the failures gives its standard deviation, and the median change
    of g at the failing draws then moves the reliability index. None if g has no such scale.
    """
    depth = _depth(weights / inclusion[:, -1], g[:, -1])
    rows = np.flatnonzero((g[:, -1] <= 0) & np.isfinite(g[:, -1]) & ~np.isnan(g[:, -2]))
    if not (depth > 0 and len(rows) and probability < 1 and np.ptp(g[rows, -1]) > 0):
        return None
    mass = (weights / inclusion[:, -2:].min(axis=1))[rows]
    shift = _quantile(g[rows, -2] - g[rows, -1], mass, 0.5)
    std = depth / (ndtri(probability) - ndtri((1 - _SHALLOW_SHARE) * probability))
    log_ratio = math.log(probability) - log_ndtr(ndtri(probability) - shift / std)
    return math.exp(min(log_ratio, 700.0))  # finite, so that JSON can hold it


def _steps(weights: Floats, values: Floats, inclusion: Floats) -> Floats:
    """Return the terms whose means are each level's mean value less the one's below."""
    both = np.minimum(inclusion[:, 1:], inclusion[:, :-1])
    return np.nan_to_num(np.diff(values, axis=1)) * weights[:, None] / both


def _mean_and_error(terms: Floats) -> tuple[Floats, Floats]:
    return terms.mean(axis=0), terms.std(axis=0) / math.sqrt(len(terms))


def _level_means(
    weights: Floats, g: Floats, inclusion: Floats, cov: float
) -> tuple[Floats, Floats]:
    """Return each level's probability over the finest one's: counted, or stepped down to."""
    failed = np.where(np.isnan(g), np.nan, g <= 0)
    counted, counted_error = _mean_and_error(np.nan_to_num(failed) * weights[:, None] / inclusion)
    steps = _steps(weights, failed, inclusion)
    drops, drop_error = _mean_and_error(np.cumsum(steps[:, ::-1], axis=1))
    stepped = np.append(1 - drops[::-1], 1.0)
    stepped_error = np.append(np.hypot(drop_error[::-1], cov * stepped[:-1]), cov)
    count = np.append((counted_error < np.append(drop_error[::-1], 0.0))[:-1], False)
    means = np.where(count, counted, stepped)
    errors = np.where(count, counted_error, stepped_error)
    # The density was not made for a level that is far off, and may have missed its failures.
    unknown = ~(errors < 0.5 * means)
    unknown[-1] = False
    return np.where(unknown, np.nan, means), np.where(unknown, np.nan, errors)


def _last_steps(weights: Floats, g: Floats, inclusion: Floats) -> tuple[Floats, Floats]:
    """Return the last steps in the probability's logarithm, and their standard errors."""
    best = g[np.arange(len(g)), g.shape[1] - 1 - np.isnan(g)[:, ::-1].argmin(axis=1)]
    g, inclusion = g[:, -_N_STEPS - 1 :], inclusion[:, -_N_STEPS - 1 :]
    depth = _depth(weights / inclusion[:, -1], g[:, -1])
    counted, errors = _counted_steps(weights, g, inclusion, 0.6 * depth)
    near = g[np.abs(g[:, -1]) <= depth, -1]
    if not len(counted) or len(np.unique(near)) < max(0.9 * len(near), 5):
        return counted, errors
    shifts, shift_errors = _shifts(weights, g, inclusion, depth)
    # Every draw, moved from the last level that it reached to the finest, tells the rate.
    best = best + (np.isnan(g[:, 1:]) * np.nan_to_num(shifts)).sum(axis=1)
    rate = -math.log1p(-_SHALLOW_SHARE) / (_depth(weights, best) or depth)
    steps, step_errors = -rate * shifts[-len(counted) :], rate * shift_errors[-len(counted) :]
    agree = np.abs(steps - counted) <= 3 * np.hypot(errors, step_errors) + 0.5 * np.abs(counted)
    n_usable = int(np.cumprod(agree[::-1]).sum())
    if n_usable < min(len(counted), 2):
        return counted, errors
    return steps[-n_usable:], step_errors[-n_usable:]


def _depth(weights: Floats, g: Floats) -> float:
    """Return how far below 0 the shallow failures reach; 0 if none is finite."""
    failing = np.isfinite(g) & (g <= 0)
    return _quantile(-g[failing], weights[failing], _SHALLOW_SHARE) if failing.any() else 0.0


def _quantile(values: Floats, weights: Floats, share: float) -> float:
    """Return the least of `values` up to which they have this share of the weight."""
    order = np.argsort(values)
    mass = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(mass, share * mass[-1])]])


def _shifts(weights: Floats, g: Floats, inclusion: Floats, width: float) -> tuple[Floats, Floats]:
    """Return each step's mean change of g, where g is within about `width` of 0, and its error."""
    with np.errstate(all="ignore"):
        changes, middles = np.diff(g, axis=1), (g[:, 1:] + g[:, :-1]) / (2 * width)
        shares = np.where(np.abs(middles) < 3, np.exp(-(middles**2) / 2), 0.0) * weights[:, None]
        shares /= np.minimum(inclusion[:, 1:], inclusion[:, :-1])
        changes, shares = np.where(shares > 0, changes, 0.0), shares / shares.sum(axis=0)
        means = (shares * changes).sum(axis=0)
        return means, np.linalg.norm(shares * (changes - means), axis=0)


def _counted_steps(
    weights: Floats, g: Floats, inclusion: Floats, width: float
) -> tuple[Floats, Floats]:
    """Return the steps by counting, with an indicator that is smoothed over `width`."""
    with np.errstate(over="ignore"):
        values = ndtr(-g / width) if width > 0 else np.where(np.isnan(g), np.nan, g <= 0)
    # Cutting the tail off keeps heavy draws, far on the safe side, out of the sums.
    values = np.maximum(values - 0.02, 0.0) / 0.98
    steps, errors = _mean_and_error(_steps(weights, values, inclusion))
    levels = np.append(1 - np.cumsum(steps[::-1])[::-1], 1.0)
    usable = np.minimum.accumulate(levels[::-1])[::-1] > 0.05
    levels, errors = levels[usable], errors[usable[:-1]]
    return np.diff(np.log(levels)), errors / np.sqrt(levels[1:] * levels[:-1])


def _extrapolate(steps: Floats, errors: Floats) -> tuple[float | None, float | None]:
    """Return the order and the relative error of the geometric series that fits the steps."""
    if len(steps) and abs(steps[-1]) + errors[-1] < 1e-9:
        return None, 0.0
    if len(steps) < 2:
        return None, None
    # The coarser a step, the less it has to say about the limit.
    age = np.arange(len(steps))[::-1]
    spread = np.hypot(errors, _MODEL_ERROR * 3.0**age * np.abs(steps)) + 1e-12
    shapes = 2.0 ** np.outer(_ORDERS, age) / spread
    last = shapes @ (steps / spread) / (shapes**2).sum(axis=1)
    misfit = ((last[:, None] * shapes - steps / spread) ** 2).sum(axis=1)
    best = int(misfit.argmin())
    plausible = _ORDERS[misfit <= misfit[best] + 1]
    if best == 0 or misfit[best] > 9 or np.ptp(plausible) > 2:
        if len(steps) > 2:
            return _extrapolate(steps[1:], errors[1:])
        # With no order to go by, a step that has at least halved is taken as first order.
        falling = abs(steps[-1]) <= 0.5 * abs(steps[-2]) + errors[-1]
        return None, float(-np.expm1(steps[-1])) if falling else None
    order = float(_ORDERS[best])
    return round(order, 2), float(-np.expm1(last[best] / (2**order - 1)))
