"""The levels that an estimator sees: counted, journalled, spread, and never NaN."""

import time
from dataclasses import dataclass, field

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.errors import SolveError
from reliability_fem.problem import Problem
from reliability_fem.runtime.evaluate import Solved, name_point, widen
from reliability_fem.runtime.parallel.workers import Workers
from reliability_fem.runtime.progress import Progress
from reliability_fem.runtime.settings import Settings
from reliability_fem.runtime.stop import Stop
from reliability_fem.runtime.storage.folder import RunFolder


@dataclass(frozen=True)
class RunState:
    """What the levels of one run share, on rank 0."""

    problem: Problem
    settings: Settings
    workers: Workers
    stop: Stop
    progress: Progress
    folder: RunFolder | None

    def stopped(self) -> BaseException:
        """Return the error that ends a run which was asked to stop."""
        if self.folder is None:
            return self.stop.error("Nothing was stored; a run with a folder (out) can be resumed.")
        return self.stop.error(self.folder.advice)


@dataclass
class _Batch:
    """The outputs of a batch so far, and why its pieces failed, by their first failed row."""

    values: Floats
    failures: dict[int, Solved] = field(default_factory=dict)
    n_solved: int = 0


class RunLevel:
    """A `Level` of the seam, which keeps its own accounts.

    Attributes
    ----------
    n_evaluations, n_failed, seconds
        Solves, failed solves and their wall time, those taken from the journal included.
    failure
        A sentence on one failed solve.
    """

    def __init__(self, run: RunState, index: int) -> None:
        problem = run.problem
        self.index, self.dim, self.cost = index, problem.dims[index], problem.costs[index]
        self.system, self.n_responses = problem.system, problem.n_responses
        self.n_evaluations, self.n_failed, self.seconds = 0, 0, 0.0
        self.failure = ""
        self._run, self._width = run, 1 + problem.n_responses

    def __call__(self, u: Floats) -> Floats:
        """Return g at each row of `u`."""
        return self.reduce(self.outputs(u))

    def reduce(self, outputs: Floats) -> Floats:
        """Return g from `outputs`."""
        return self._run.problem.reduce(outputs)

    def outputs(self, u: Floats) -> Floats:
        """Return the limit states and responses at each row of `u`."""
        if self._run.stop.signal:
            raise self._run.stopped()
        rows, batch = u[:, : self.dim], _Batch(np.full((len(u), self._width), np.nan))
        missing = np.arange(len(rows))
        if self._run.folder is not None:
            missing = self._recall(rows, batch)
        if len(missing):
            self._solve(rows if len(missing) == len(rows) else rows[missing], missing, batch)
        self.n_evaluations += len(rows)
        if np.isnan(batch.values).any():
            self._count_failures(batch.values)
        return batch.values

    def _recall(self, rows: Floats, batch: _Batch) -> np.ndarray:
        assert self._run.folder is not None
        found, values, seconds = self._run.folder.journal.recall(self.index, rows)
        if len(values):
            self._put(batch, np.flatnonzero(found), values)
            self.seconds += seconds
            self._run.progress.recalled(len(values), seconds)
        return np.flatnonzero(~found)

    def _solve(self, rows: Floats, places: np.ndarray, batch: _Batch) -> None:
        run = self._run
        if run.stop.due and run.progress.n_solved:  # each attempt gets somewhere, however short
            raise run.stopped()
        run.workers.open(self.index, rows)
        mark = begun = time.perf_counter()

        def take(start: int, solved: Solved) -> bool:
            nonlocal mark
            seconds, mark = time.perf_counter() - mark, time.perf_counter()
            piece = slice(start, start + len(solved.values))
            self._put(batch, places[piece], solved.values)
            self._store(rows[piece], solved, seconds)
            self.seconds += seconds
            batch.n_solved += len(solved.values)
            if solved.reason:
                batch.failures[start + int(solved.failed.argmax())] = solved
            share = batch.n_solved / len(rows)
            run.progress.solved(self.index, len(solved.values), share, mark - begun)
            return not (run.stop.due or (solved.reason and run.settings.on_error == "raise"))

        run.workers.solve(self.index, rows, take, watched=run.progress.is_shown)
        if batch.failures and not run.stop.signal:
            first = min(batch.failures)
            self._fail(rows[first], batch.failures[first])
        if batch.n_solved < len(rows) or run.stop.signal:
            raise run.stopped()

    def _put(self, batch: _Batch, places: np.ndarray, values: Floats) -> None:
        self._width = max(self._width, values.shape[1])
        batch.values = widen(batch.values, self._width)
        batch.values[places] = widen(values, self._width)

    def _store(self, rows: Floats, solved: Solved, seconds: float) -> None:
        run, values = self._run, solved.values
        if run.folder is None:
            return
        # A signal also kills the programs that a model calls, through no fault of the point.
        if solved.reason and (run.settings.on_error == "raise" or run.stop.signal):
            rows, values = rows[~solved.failed], values[~solved.failed]
        if len(rows):
            run.folder.store_solves(self.index, rows, widen(values, self._width), seconds)

    def _fail(self, u: Floats, solved: Solved) -> None:
        problem = self._run.problem
        level = f" on level {self.index + 1}" if problem.n_levels > 1 else ""
        failure = f"The model {solved.reason}{level} at {name_point(problem.inputs, u)}."
        if self._run.settings.on_error == "raise":
            error = SolveError(
                f"{failure} Mend the model, or say how such a solve counts: on_error='failure' "
                "or on_error='safe'."
            )
            error.x = problem.inputs.to_physical(u[None])[0]  # type: ignore[attr-defined]
            raise error from solved.cause
        self.failure = self.failure or failure

    def _count_failures(self, values: Floats) -> None:
        failed = np.isnan(values).any(axis=1)
        self.n_failed += int(failed.sum())
        values[failed] = np.inf
        if self._run.settings.on_error == "failure":
            values[failed, : values.shape[1] - self.n_responses] = -np.inf
