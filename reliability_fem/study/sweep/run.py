"""Running a sweep: its runs over the tasks of a job array, and a task's runs over its ranks.

Task i of n takes every n-th run. Within a task, teams of ranks claim runs one after another by
creating a file, which is atomic on a shared file system and needs no rank to stand by.
"""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

from reliability_fem.errors import InputError, RunStopped, SolveError
from reliability_fem.problem import Problem
from reliability_fem.result import Result
from reliability_fem.runtime import progress
from reliability_fem.runtime.api import estimate
from reliability_fem.runtime.evaluate import describe
from reliability_fem.runtime.parallel.communicator import Ranks
from reliability_fem.runtime.settings import Settings
from reliability_fem.runtime.stop import Stop
from reliability_fem.runtime.storage.files import FolderInUse, locked
from reliability_fem.runtime.storage.fingerprint import flatten
from reliability_fem.study.study import Study
from reliability_fem.study.sweep.plan import SweepPlan, SweepRun
from reliability_fem.study.sweep.table import Sweep, SweepFolder, write_sweep_report, write_table


@dataclass(frozen=True)
class ArrayTask:
    """Task `index` of a job array's `count`. 0 and `count` are one task, so either may be first."""

    index: int = 0
    count: int = 1

    @classmethod
    def parse(cls, text: str) -> "ArrayTask":
        """Read ``"3/12"``."""
        index, _, count = text.partition("/")
        if not (index.isdecimal() and count.isdecimal() and max(int(index), 1) <= int(count)):
            raise InputError(f"--task takes I/N with I from 0 to N, such as 3/12, not {text!r}.")
        return cls(int(index) % int(count), int(count))


def run_sweep(plan: SweepPlan, settings: Settings, task: ArrayTask) -> tuple[Sweep, set[str]]:
    """Make the task's runs that have not finished. Collective.

    `settings` are the whole job's: its folder, time limit, group size, progress and communicator.

    Returns
    -------
    sweep
        The whole sweep as it stands, with the runs of other tasks.
    statuses
        Those of the task's own runs, which decide its exit status.
    """
    assert settings.folder is not None
    ranks, stop = Ranks(settings.comm), Stop(settings.max_seconds)
    ranks.on_all(lambda: ranks.split(settings.group_size))
    sweeper = _Sweeper(plan, settings, task, stop)
    ranks.on_all(sweeper.check)
    with ExitStack() as stack:
        todo = ranks.on_root(lambda: sweeper.begin(stack))
        stack.enter_context(stop.listening(alone=ranks.size == 1))
        team = ranks.split(_team_size(ranks.size, settings.group_size, len(todo)))
        halts = ranks.gather(sweeper.work(todo, team))
        return ranks.on_root(lambda: sweeper.end(next((halt for halt in halts if halt), None)))


def _team_size(n_ranks: int, group_size: int, n_runs: int) -> int:
    """Return the size that makes as many equal teams as there is work for."""
    n_groups = n_ranks // group_size
    return n_ranks // max(n for n in range(1, max(n_runs, 1) + 1) if n_groups % n == 0)


class _Sweeper:
    """One rank's part in a sweep."""

    def __init__(self, plan: SweepPlan, settings: Settings, task: ArrayTask, stop: Stop) -> None:
        assert settings.folder is not None
        self._plan, self._settings, self._stop = plan, settings, stop
        self._folder = SweepFolder(settings.folder, plan)
        self._claims = settings.folder / ".tasks" / f"{task.index}-of-{task.count}"
        self._runs = plan.runs[task.index :: task.count]
        self._built: tuple[dict[str, Any], Problem] | None = None
        self._notes: dict[str, None] = {}  # on data files, for which the table has no column

    def check(self) -> None:
        """Refuse a bad method at once, and the model if no case at all can be built.

        All ranks build one case of each model together, because importing PETSc is collective.
        """
        studies = [self._plan.study(runs[0]) for runs in self._plan.cases]
        for study in studies:
            study.method()
            Settings(**study.settings())
        built, errors = set(), []
        for study in studies:
            keys = dict(flatten(study.tables))
            model = repr([keys.get(f"model.{key}") for key in ("kind", "name", "file")])
            if model not in built:
                try:
                    self._notes |= dict.fromkeys(self._problem(study).inputs.notes)
                    built.add(model)
                except InputError as error:
                    errors.append(error)
        if not built:
            raise errors[0]

    def begin(self, stack: ExitStack) -> list[int]:
        """Take the task's lock into `stack`, and return the runs to make."""
        try:
            self._claims.mkdir(parents=True, exist_ok=True)
            try:
                stack.enter_context(locked(self._claims))
            except FolderInUse:
                raise InputError(
                    f"This sweep is already running in {self._folder.path}. To share it among "
                    "jobs, give each its own --task I/N."
                ) from None
            self._folder.store_plan()
            for claim in self._claims.glob("[0-9]*"):
                claim.unlink()
        except OSError as error:
            where = error.filename or self._folder.path
            raise InputError(f"Cannot use {where}: {error.strerror}.") from None
        for note in self._notes:
            self._say(f"Note: {note}")
        statuses = [self._folder.status(run) for run in self._runs]
        todo = [n for n, status in enumerate(statuses) if status in ("pending", "failed")]
        if len(todo) < len(self._runs):
            self._say(f"{len(self._runs) - len(todo)} of {len(self._runs)} runs have finished.")
        # A run that has been tried goes last, in case it is what brought the job down.
        return sorted(todo, key=lambda n: (self._folder.path / self._runs[n].folder).exists())

    def work(self, todo: list[int], comm: Any) -> BaseException | None:
        """Make runs with the team `comm` until none is left; return what stopped it, if any."""
        team, waiting = Ranks(comm), iter(todo)

        def claim() -> int | None:
            if self._stop.due:
                raise self._stop.error("")
            return next((n for n in waiting if self._claim(n)), None)

        try:
            while (n := team.on_root(claim)) is not None:
                self._make(n, team, comm)
        except (RunStopped, KeyboardInterrupt) as halt:
            return halt
        except OSError as error:
            return self._cannot_write(error)
        return None

    def end(self, halt: BaseException | None) -> tuple[Sweep, set[str]]:
        """Write the table, and raise `halt` if it left work undone."""
        statuses = [self._folder.status(run) for run in self._runs]
        try:
            sweep = write_table(self._folder.path)
            write_sweep_report(self._folder.path, sweep)
        except OSError as error:
            halt = self._cannot_write(error)
        else:
            if halt is None or "pending" not in statuses:
                return sweep, set(statuses)
        raise type(halt)(
            f"{str(halt).partition('. ')[0].strip(' .')}. {statuses.count('pending')} of "
            f"{len(statuses)} runs are left; the same command goes on from {self._folder.path}."
        )

    def _cannot_write(self, error: OSError) -> RunStopped:
        return RunStopped(f"Cannot write {error.filename or self._folder.path}: {error.strerror}.")

    def _claim(self, n: int) -> bool:
        try:
            (self._claims / str(n)).touch(exist_ok=False)
        except FileExistsError:
            return False
        return True

    def _make(self, n: int, team: Ranks, comm: Any) -> None:
        run = self._runs[n]
        outcome: Result | str
        try:
            outcome = self._estimate(run, team, comm)
        except RunStopped:
            raise
        except FolderInUse:  # a job with other tasks has got there first
            return
        except (Exception, SystemExit) as error:
            outcome = str(error) if isinstance(error, InputError | SolveError) else describe(error)
        team.on_root(lambda: self._folder.store_outcome(run, outcome))
        if team.is_root:
            said = f"failed. {outcome}" if isinstance(outcome, str) else _in_brief(outcome)
            self._say(f"[{n + 1}/{len(self._runs)}] {run}: {said}")

    def _estimate(self, run: SweepRun, team: Ranks, comm: Any) -> Result:
        study = self._plan.study(run)
        problem = team.on_all(lambda: self._problem(study))
        team.on_root(self._raise_if_signalled)
        settings = replace(
            self._settings,
            seed=run.seed,
            comm=comm,
            out=self._folder.path / run.folder,
            on_error=study.settings().get("on_error", self._settings.on_error),
            progress=False,
            time_limit=self._settings.time_limit and max(self._stop.time_left, 1e-3),
            report=False,
            study=study.describe(),
        )
        return estimate.run(problem, study.method(), settings)

    def _raise_if_signalled(self) -> None:
        if self._stop.signal:
            raise self._stop.error("")

    def _problem(self, study: Study) -> Problem:
        """Build the study's problem, unless the last one differs only in its method."""
        tables = {key: value for key, value in study.tables.items() if key not in ("method", "run")}
        tables["responses"] = study.responses()
        if self._built is None or self._built[0] != tables:
            self._built = None  # free the old meshes first
            self._built = tables, study.problem()
        return self._built[1]

    def _say(self, line: str) -> None:
        if self._settings.progress:
            progress.write(f"{line}\n")


def _in_brief(result: Result) -> str:
    status = "" if result.status == "converged" else f" ({result.status})"
    return f"P = {result.probability:.3g}{status}"
