"""Work on many points, a few at a time."""

from collections.abc import Callable

import numpy as np

from reliability_fem.arrays import Floats


def in_chunks(function: Callable[[Floats], Floats], points: Floats, rows: int = 64) -> Floats:
    """Return ``function(points)``, computed a few `rows` at a time to bound its memory.

    The covariances of 64 points with a few thousand nodes fit in the cache.

    `function` must treat each row by itself, and return one row, or one number, for each.
    """
    first = function(points[:rows])
    values = np.empty((len(points), *first.shape[1:]))
    values[:rows] = first
    for start in range(rows, len(points), rows):
        values[start : start + rows] = function(points[start : start + rows])
    return values
