"""The levels that an estimator sees: counted, journalled, shared out, and never NaN."""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.errors import InputError, SolveError
from reliability_fem.gradients import (
    FORWARD_STEP,
    as_returned,
    forward_differences,
    to_standard_space,
)
from reliability_fem.problem import Problem
from reliability_fem.runtime.api.failed_solves import FailedSolves
from reliability_fem.runtime.evaluate import Solved, widen
from reliability_fem.runtime.gradient_check import MAX_CHECK_COST, check_gradient
from reliability_fem.runtime.parallel.workers import Workers
from reliability_fem.runtime.progress import Progress
from reliability_fem.runtime.settings import Settings
from reliability_fem.runtime.stop import SolveInterrupted, Stop
from reliability_fem.runtime.storage.folder import RunFolder
from reliability_fem.runtime.uncut import mesh_of, resolve

# If so many of an outside program's first solves fail, the fault may lie in its set-up. Should 5 %
# fail by chance, one run in 8000 pays for the solve that tells.
_N_FIRST_SOLVES = 3


@dataclass(frozen=True)
class RunState:
    """What the levels of one run share, on rank 0.

    Attributes
    ----------
    working
        The levels on which a solve has succeeded.
    """

    problem: Problem
    settings: Settings
    workers: Workers
    stop: Stop
    progress: Progress
    folder: RunFolder | None
    failed: FailedSolves
    working: set[int] = field(default_factory=set)

    @property
    def must_stop(self) -> bool:
        """Whether a signal came, or the time is up and this attempt has got somewhere."""
        return bool(self.stop.signal or (self.stop.due and self.progress.n_solved))

    def stopped(self) -> BaseException:
        """Return the error that ends a run which was asked to stop."""
        self.workers.abandon()
        if self.folder is None:
            return self.stop.error("Nothing was stored; a run with a folder (out) can be resumed.")
        return self.stop.error(self.folder.advice)


@dataclass
class _PartialOutputs:
    """The outputs of a batch so far, its first failed row with that row's chunk, and counts."""

    values: Floats
    max_failed: float
    first_failure: tuple[int, Solved] | None = None
    n_solved: int = 0
    n_failed: int = 0


class RunLevel:
    """A `Level` that keeps its own accounts.

    Attributes
    ----------
    n_evaluations, seconds
        The points solved and their wall time, those taken from the journal included. A gradient
        counts as one.
    n_repeated
        Further solves of those points, because a call that they were part of raised.
    """

    def __init__(self, run: RunState, index: int) -> None:
        problem, place, self.cost = resolve(run.problem, index)
        self.index, self.mesh, self.dim = index, mesh_of(index), problem.dims[place]
        self.system, self.n_responses = problem.system, problem.n_responses
        self.n_evaluations, self.n_repeated, self.seconds = 0, 0, 0.0
        self._run, self._width = run, 1 + problem.n_responses
        self.has_gradient = index >= 0 and problem.has_gradient(place)
        self._gradients = RunLevel(run, ~index) if self.has_gradient else None
        program = run.problem.program
        # Adjoints are the package's own.
        self._is_checked = problem.simulator is not None and program is None
        self.least_step = 0.0 if program is None else program.least_step
        self._needs_proof = program is not None and 0 <= index < run.problem.n_levels
        self._n_first_failed = 0
        self._held_back: list[tuple[Floats, Solved, float]] = []

    @property
    def spent(self) -> float:
        """The cost of its solves so far."""
        return (self.n_evaluations + self.n_repeated) * self.cost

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
        rows = self._checked(u)
        if not len(rows):
            return np.empty((0, self._width))
        values = np.full((len(rows), self._width), np.nan)
        batch = _PartialOutputs(values, self._run.failed.tolerated_in(rows))
        missing = np.arange(len(rows))
        if self._run.folder is not None:
            missing = self._recall(rows, batch)
        while len(missing) and self._is_in_doubt:
            first, missing = np.split(missing, [max(_N_FIRST_SOLVES, self._run.workers.n_groups)])
            self._solve(rows[first], first, batch)
            self._n_first_failed += len(first)
            if self._is_in_doubt and self._n_first_failed >= _N_FIRST_SOLVES:
                self._try_median()
        if len(missing):
            self._solve(rows if len(missing) == len(rows) else rows[missing], missing, batch)
        self.n_evaluations += len(rows)
        if np.isnan(batch.values).any():
            self._count_failures(rows, batch.values)
        return batch.values

    def announce(self, u: Floats, is_gradient: bool = False) -> None:
        """Let ranks begin on `u` as they fall idle; see `estimators.ahead`."""
        if is_gradient:
            if self._gradients is not None and self._is_checked:
                self._gradients.announce(u)
            return
        run = self._run
        if run.workers.n_groups == 1 or self._is_in_doubt or run.must_stop:
            return
        rows = self._checked(u)
        if run.folder is not None:
            rows = rows[~run.folder.journal.recall(self.index, rows)[0]]

        def keep(start: int, solved: Solved) -> Solved:
            self._width = max(self._width, solved.values.shape[1])
            own = rows[start : start + len(solved.values)]
            return replace(solved, n_stored=self._store(own, solved, 0.0))

        if len(rows):
            with suppress(InputError):  # a level that cannot be built says so when it is asked
                run.workers.announce(self.index, rows, keep)

    def meanwhile(self, chores: Iterator[object]) -> None:
        """Take steps of `chores` while other ranks solve; see `estimators.ahead`."""
        self._run.workers.meanwhile(chores)

    def gradient_cost(self, n: int) -> float:
        """Return the most that the gradients at `n` further points may cost."""
        if not self.has_gradient:
            return n * (self.dim + 1) * self.cost
        return (n + (0 if self._is_checked else MAX_CHECK_COST)) * self.cost

    def gradient(self, u: Floats) -> Floats:
        """Return the derivatives of the limit states at each row of `u`."""
        rows = self._checked(u)
        if self._gradients is None or not len(rows):
            slopes = forward_differences(
                self.outputs, rows, self.n_responses, max(FORWARD_STEP, self.least_step)
            )
        else:
            if not self._is_checked:
                self._check_gradient()
            slopes = self._solve_gradients(self._gradients, rows)
        return as_returned(slopes, np.shape(u)[1], is_system=bool(self.system))

    def _solve_gradients(self, level: "RunLevel", rows: Floats) -> Floats:
        """Return what a level of gradients gives in standard space, and take over its accounts."""
        entries = level.outputs(rows)
        self.n_evaluations += level.n_evaluations
        self.n_repeated += level.n_repeated
        self.seconds += level.seconds
        level.n_evaluations, level.n_repeated, level.seconds = 0, 0, 0.0
        if entries.shape[1] % self.dim:  # all of them failed
            entries = np.full(rows.shape, np.nan)
        slopes = entries.reshape(len(rows), -1, self.dim)
        slopes = to_standard_space(self._run.problem.inputs, rows, slopes)
        return np.where(np.isfinite(slopes).all(axis=2, keepdims=True), slopes, np.nan)

    def _check_gradient(self) -> None:
        # Past the journal, which must neither keep a wrong gradient nor vouch for an edited one.
        fresh, problem = RunLevel(replace(self._run, folder=None), ~self.index), self._run.problem
        check_gradient(
            lambda u: self.outputs(u)[:, : -self.n_responses or None],
            lambda u: self._solve_gradients(fresh, u),
            problem.inputs,
            self.dim,
            f" on level {self.index + 1}" if problem.n_levels > 1 else "",
        )
        self._is_checked = True

    @property
    def _is_in_doubt(self) -> bool:
        """Whether an outside program has yet to show that it can solve this level at all."""
        return self._needs_proof and self.index not in self._run.working

    def _try_median(self) -> None:
        """End the run, whatever `on_error` says, unless the inputs' medians can be solved."""
        run, median = self._run, np.zeros((1, self.dim))
        trial = RunLevel(replace(run, failed=FailedSolves(run.problem, "raise")), self.index)
        batch = _PartialOutputs(np.full((1, self._width), np.nan), np.inf)
        trial._solve(median, np.arange(1), batch)
        self.n_evaluations += 1
        if self._is_in_doubt:
            error = SolveError(
                f"{trial._run.failed.example} These are the inputs' medians, and the first "
                f"{self._n_first_failed} solves failed too. Mend the model; `reliability-fem "
                "solve` tries one sample."
            )
            error.x = run.problem.to_physical(median, self.index)[0]
            raise error

    def _checked(self, u: Floats) -> Floats:
        rows = np.asarray(u, dtype=float)
        if rows.ndim != 2 or rows.shape[1] < self.dim:
            raise InputError(
                f"The method must give a level an (n, {self.dim}) array, one standard normal "
                f"point a row, not one of shape {rows.shape}."
            )
        if not np.isfinite(rows[:, : self.dim]).all():
            raise InputError("The method asked for a point with NaN or inf among its coordinates.")
        return rows[:, : self.dim]

    def _recall(self, rows: Floats, batch: _PartialOutputs) -> Ints:
        assert self._run.folder is not None
        found, values, seconds = self._run.folder.journal.recall(self.index, rows)
        if len(values):
            self._put(batch, np.flatnonzero(found), values)
            self.seconds += seconds
            self._run.progress.recalled(len(values), seconds)
        return np.flatnonzero(~found)

    def _solve(self, rows: Floats, places: Ints, batch: _PartialOutputs) -> None:
        run = self._run
        if run.must_stop:
            raise run.stopped()
        run.workers.open(self.index, rows)
        mark = begun = time.perf_counter()
        batch.n_solved, batch.first_failure = 0, None

        def take(start: int, solved: Solved) -> bool:
            nonlocal mark
            seconds, mark = time.perf_counter() - mark, time.perf_counter()
            chunk = slice(start, start + len(solved.values))
            self._put(batch, places[chunk], solved.values)
            n_kept = self._store(rows[chunk], solved, seconds)
            self.seconds += seconds
            self.n_repeated += solved.n_repeated
            batch.n_solved += len(solved.values)
            if solved.reason:
                batch.n_failed += int(solved.failed.sum())
                row = start + int(solved.failed.argmax())
                if batch.first_failure is None or row < batch.first_failure[0]:
                    batch.first_failure = row, solved
            run.progress.solved(self.mesh, n_kept, batch.n_solved / len(rows), mark - begun)
            return not run.must_stop and batch.n_failed <= batch.max_failed

        # Chunks let a run show its progress, and stop early if its model cannot be solved.
        may_stop = 0 < batch.max_failed < np.inf and run.workers.solves_singly(self.index)
        try:
            run.workers.solve(self.index, rows, take, in_chunks=run.progress.is_shown or may_stop)
        except SolveInterrupted:
            raise run.stopped() from None
        if batch.first_failure is not None and not run.stop.signal:
            row, solved = batch.first_failure
            if self.index < 0:
                solved = replace(solved, reason=f"{solved.reason} in its gradient")
            run.failed.explain(self.mesh, rows[row], solved)
            if batch.n_failed > batch.max_failed:
                raise run.failed.error()
        if batch.n_solved < len(rows) or run.stop.signal:
            raise run.stopped()

    def _put(self, batch: _PartialOutputs, places: Ints, values: Floats) -> None:
        self._width = max(self._width, values.shape[1])
        batch.values = widen(batch.values, self._width)
        batch.values[places] = widen(values, self._width)
        if self._is_in_doubt and not np.isnan(values).any(axis=1).all():
            self._run.working.add(self.index)

    def _store(self, rows: Floats, solved: Solved, seconds: float) -> int:
        """Journal the solves that a resumed run need not repeat, and return their number."""
        run, values = self._run, solved.values
        if solved.n_stored is not None:
            return solved.n_stored
        # The fault may lie with the machine, such as a missing licence, and be mended.
        if self._is_in_doubt:
            self._held_back.append((rows, solved, seconds))
            return 0
        while self._held_back:
            self._store(*self._held_back.pop())
        # A signal also kills the programs that a model calls, through no fault of the point.
        if solved.reason and (
            run.stop.signal or solved.remedy or not run.settings.keeps_failed_solves
        ):
            rows, values = rows[~solved.failed], values[~solved.failed]
        if len(rows) and run.folder is not None:
            run.folder.store_solves(self.index, rows, widen(values, self._width), seconds)
        return len(rows)

    def _count_failures(self, rows: Floats, values: Floats) -> None:
        failed = np.isnan(values).any(axis=1)
        self._run.failed.add(rows[failed])
        values[failed] = np.inf
        if self._run.settings.on_error != "safe":
            values[failed, : values.shape[1] - self.n_responses] = -np.inf
