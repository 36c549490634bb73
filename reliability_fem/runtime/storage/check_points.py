"""The few journalled points that are solved again on resume, to notice an edited model.

They are the points that hold a record: g nearest to zero, lowest and highest, a failed solve, and
the centre and both extremes of the first inputs, where a new failure mode would show first.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.runtime.evaluate import widen
from reliability_fem.runtime.storage.journal import WITNESSES, Record

_N_INPUTS = 8
_FEWEST = 4
_SHARE = 0.01  # of a level's stored solves


class Witnesses:
    """Each level's record holders, beginning with the `stored` ones; `reduce` gives g."""

    def __init__(self, stored: list[Record], reduce: Callable[[Floats], Floats]) -> None:
        self._reduce = reduce
        self._best: dict[int, Floats] = {}
        self._holders: dict[int, dict[int, tuple[Floats, Floats]]] = {}
        for record in stored:
            self.pick(record.level, record.labels, record.values)

    def pick(self, level: int, rows: Floats, values: Floats) -> list[Record]:
        """Return a record of the rows that beat a holder, if any does."""
        scores = self._scores(rows, values)
        winners = scores.argmin(axis=1)
        scored = scores[np.arange(len(scores)), winners]
        best = self._best.setdefault(level, np.full(len(scores), np.inf))
        beaten = np.flatnonzero(scored < best)
        if not len(beaten):
            return []
        best[beaten] = scored[beaten]
        for title, row in zip(beaten.tolist(), winners[beaten], strict=True):
            self._holders.setdefault(level, {})[title] = rows[row].copy(), values[row].copy()
        new = np.unique(winners[beaten])
        return [Record(WITNESSES, level, rows[new], values[new])]

    def to_solve(
        self, n_stored: Callable[[int], int], *, with_failures: bool
    ) -> Iterator[tuple[int, Floats, Floats]]:
        """Yield each level, the rows to solve again, and the outputs that they should give."""
        for level, holders in sorted(self._holders.items()):
            distinct = {row.tobytes(): (row, v) for _, (row, v) in sorted(holders.items())}
            pairs = [
                pair for pair in distinct.values() if with_failures or not np.isnan(pair[1]).any()
            ]
            pairs = pairs[: max(_FEWEST, int(_SHARE * n_stored(level)))]
            if pairs:
                width = max(len(values) for _, values in pairs)
                outputs = np.vstack([widen(values[None], width) for _, values in pairs])
                yield level, np.array([row for row, _ in pairs]), outputs

    def _scores(self, rows: Floats, values: Floats) -> Any:
        """Return one row of scores for each title, most telling first; the least wins."""
        g = self._reduce(values)
        u = rows[:, :_N_INPUTS].T
        extremes = np.stack([-u, u], axis=1).reshape(-1, len(rows))
        scores = np.vstack([np.abs(g), g, g, -g, np.abs(u[0]), extremes])
        scores[:, np.isnan(g)] = np.inf
        scores[2] = np.where(np.isnan(g), 0, np.inf)
        return scores
