"""The few journalled points that are solved again on resume, to notice an edited model.

They are the extremes of a level so far: g nearest to zero, lowest and highest, a failed solve, and
the centre and both extremes of the first inputs, where a new failure mode would show first.
"""

from collections.abc import Callable, Iterator

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.runtime.evaluate import widen
from reliability_fem.runtime.storage.journal import CHECK_POINTS, Record

_N_INPUTS = 8  # scalar inputs and the leading terms of a field, which come first
_MIN_POINTS = 4  # the criteria on g itself
_MAX_SHARE_REPEATED = 0.01  # of a level's stored solves


class CheckPoints:
    """Each level's extreme points, beginning with the `stored` ones; `reduce` gives g."""

    def __init__(self, stored: list[Record], reduce: Callable[[Floats], Floats]) -> None:
        self._reduce = reduce
        self._best: dict[int, Floats] = {}
        self._extremes: dict[int, dict[int, tuple[Floats, Floats]]] = {}
        for record in stored:
            self.pick(record.level, record.labels, record.values)

    def pick(self, level: int, rows: Floats, values: Floats) -> list[Record]:
        """Return a record of the rows that are new extremes, if any is."""
        scores = self._scores(rows, values)
        best_rows = scores.argmin(axis=1)
        scored = scores[np.arange(len(scores)), best_rows]
        best = self._best.setdefault(level, np.full(len(scores), np.inf))
        improved = np.flatnonzero(scored < best)
        if not len(improved):
            return []
        best[improved] = scored[improved]
        for criterion, row in zip(improved.tolist(), best_rows[improved], strict=True):
            self._extremes.setdefault(level, {})[criterion] = rows[row].copy(), values[row].copy()
        new = np.unique(best_rows[improved])
        return [Record(CHECK_POINTS, level, rows[new], values[new])]

    def to_solve(
        self, n_stored: Callable[[int], int], with_failures: bool
    ) -> Iterator[tuple[int, Floats, Floats]]:
        """Yield each level, the rows to solve again, and the outputs that they should give."""
        for level, extremes in sorted(self._extremes.items()):
            distinct = {row.tobytes(): (row, v) for _, (row, v) in sorted(extremes.items())}
            pairs = [
                pair for pair in distinct.values() if with_failures or not np.isnan(pair[1]).any()
            ]
            pairs = pairs[: max(_MIN_POINTS, int(_MAX_SHARE_REPEATED * n_stored(level)))]
            if pairs:
                width = max(len(values) for _, values in pairs)
                outputs = np.vstack([widen(values[None], width) for _, values in pairs])
                yield level, np.array([row for row, _ in pairs]), outputs

    def _scores(self, rows: Floats, values: Floats) -> Floats:
        """Return one row of scores for each criterion, most telling first; the least wins."""
        g = self._reduce(values)
        u = rows[:, :_N_INPUTS].T
        extremes = np.stack([-u, u], axis=1).reshape(-1, len(rows))
        scores = np.vstack([np.abs(g), g, g, -g, np.abs(u[0]), extremes])
        scores[:, np.isnan(g)] = np.inf
        scores[2] = np.where(np.isnan(g), 0, np.inf)
        return scores
