"""The probability on every level, from the draws of one multilevel run.

It shows how the levels agree. The error that is left comes from `estimators.total`.
"""

import math

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.result.records import MeshError


def level_probabilities(
    weights: Floats, g: Floats, inclusion: Floats, probability: float, cov: float
) -> MeshError:
    """Return the table of levels, with NaN for a level of which the draws say too little.

    A coarse level's probability has two estimates: its own failures, each weighted by ``w /
    inclusion``; and the finest level's probability less the differences between the levels in
    between. The second is far better where levels nearly agree. The one with the smaller error is
    used.

    Parameters
    ----------
    weights
        ``(n,)``: the draws' importance weights.
    g, inclusion
        ``(n, n_levels)``: their values, NaN where not solved, and the probability of each solve.
        Of two levels, the one with the smaller `inclusion` was solved only if the other was.
    probability, cov
        The estimate on the finest level.

    Returns
    -------
    MeshError
        Probabilities and standard errors, coarse to fine, with no order and no extrapolation.
    """
    means, errors = _level_means(weights / probability, g, inclusion, cov)
    return MeshError(
        probabilities=tuple((probability * means).clip(0, 1).tolist()),
        standard_errors=tuple((probability * errors).tolist()),
        order=None,
        relative_error=None,
    )


def _mean_and_error(terms: Floats) -> tuple[Floats, Floats]:
    return terms.mean(axis=0), terms.std(axis=0) / math.sqrt(len(terms))


def _level_means(
    weights: Floats, g: Floats, inclusion: Floats, cov: float
) -> tuple[Floats, Floats]:
    """Return each level's probability over the finest one's: counted, or stepped down to."""
    failed = np.where(np.isnan(g), np.nan, g <= 0)
    counted, counted_error = _mean_and_error(np.nan_to_num(failed) * weights[:, None] / inclusion)
    # These terms' means are each level's probability less that of the one below.
    both = np.minimum(inclusion[:, 1:], inclusion[:, :-1])
    steps = np.nan_to_num(np.diff(failed, axis=1)) * weights[:, None] / both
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
