"""The total error of a finished estimate: its levels, its budget, and its failed solves."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from reliability_fem.estimators.base import Method
from reliability_fem.estimators.budget import RunContext
from reliability_fem.estimators.total.outcome import meets, without_total
from reliability_fem.problem import Problem
from reliability_fem.result.estimate import Estimate, Stage
from reliability_fem.result.formatting import percent
from reliability_fem.runtime.api.failed_solves import FailedSolves
from reliability_fem.runtime.api.levels import RunLevel, RunState
from reliability_fem.runtime.uncut import mesh_of, uncut_index

# Of the total's solves. The widest draws may meet inputs that no model takes, and weigh nothing.
_MAX_FAILED_SHARE = 0.02
# The default budget counts solves of at least so many cells: minutes on the tuned path.
_MIN_BUDGET_CELLS = 300


def aimed_at(method: Method, problem: Problem, tolerance: float | None) -> Method:
    """Return `method` with a `target_cov` and a default budget that suit `tolerance`."""
    if tolerance is None or "target_cov" not in method.option_names():
        return method
    from reliability_fem.estimators.adaptive_is.method import DEFAULT_MAX_COST

    options: Any = method
    # Half an interval is two standard errors; with levels, the other errors get about as much.
    target_cov = math.log1p(tolerance) / (2.2 if _is_plain(problem) else 3.6)
    options = replace(options, target_cov=min(options.target_cov, target_cov))
    # By identity: the same number, given by the user, is a limit.
    if problem.simulator is not None and getattr(method, "max_cost", None) is DEFAULT_MAX_COST:
        growth = max(_MIN_BUDGET_CELLS / problem.simulator.n_cells, 1.0)
        options = replace(options, max_cost=growth * DEFAULT_MAX_COST)
    return options


def with_total(
    estimate: Estimate, method: Method, seed: int, run: RunState, levels: Sequence[RunLevel]
) -> tuple[Estimate, list[RunLevel], int]:
    """Return `estimate` with its total error, or with the reason for none.

    Returns
    -------
    Estimate, list of RunLevel, int
        Beside it, the levels on which the further solves were made, and how many of those failed.
    """
    tolerance, first = (
        run.settings.tolerance,
        getattr(method, "first_method", method),
    )  # of an update
    if _is_plain(run.problem):
        return _as_total(estimate, tolerance), [], 0
    if len(levels) - _n_coarsened(run.problem) == 1:  # there is no other mesh to compare it with
        estimate = replace(estimate, mesh_error=None)
    if reason := _why_not_measured(estimate, first, tolerance):
        return without_total(estimate, reason), [], 0

    from reliability_fem.estimators.total.run import add_total_error

    def progress(stage: Stage) -> None:
        run.progress.stage(replace(stage, level=mesh_of(stage.level), done=None))

    hierarchy = _Hierarchy(run)
    given = [hierarchy.level(level.index) for level in levels]
    # A generator of its own, so that a tighter tolerance asks for the same points first.
    rng = np.random.default_rng([seed, 1])
    context = RunContext(given, rng, progress, getattr(first, "max_cost", math.inf))
    context.spent = sum(level.spent for level in levels)
    target_cov = getattr(first, "target_cov", estimate.cov)
    total = add_total_error(
        estimate,
        context,
        hierarchy,
        target_cov=target_cov,
        tolerance=tolerance,
        is_local=first.sampling == "local",
    )
    used, failed = list(hierarchy.levels.values()), hierarchy.failed
    n_solves = sum(level.n_evaluations for level in used)
    if run.settings.on_error == "auto" and failed.n > _MAX_FAILED_SHARE * n_solves:
        reason = f"{failed.n:,} of its {n_solves:,} solves failed. {failed.example} Mend the model."
        status = "not_converged" if tolerance else estimate.status
        total = without_total(replace(estimate, status=status), reason)
    return total, used, failed.n


def _n_coarsened(problem: Problem) -> int:
    return getattr(problem.simulator, "n_coarsened", 0)


def _is_plain(problem: Problem) -> bool:
    return problem.simulator is None and problem.n_levels == 1


def _as_total(estimate: Estimate, tolerance: float | None) -> Estimate:
    """Return a plain function's estimate, whose only error is that of sampling."""
    probability, interval, warnings = estimate.probability, estimate.interval, estimate.warnings
    if tolerance is not None and not meets(probability, interval, tolerance):
        warnings += (f"The tolerance of {percent(tolerance)} is not met by this run's interval.",)
    return replace(
        estimate, total_probability=probability, total_interval=interval, warnings=warnings
    )


def _why_not_measured(estimate: Estimate, method: Method, tolerance: float | None) -> str:
    if method.sampling not in ("importance", "local"):
        ignored = ", and meets no tolerance" if tolerance else ""
        lacks = f"This method does not measure the errors of the mesh and the field{ignored}."
        if method.sampling == "conditional":
            return f"{lacks} Compare runs with more levels and terms."
        return f"{lacks} The default method does."
    if estimate.change is not None and estimate.change.plan.exact and tolerance is None:
        return "This update solves too little to measure it. Give the update a `tolerance`."
    if estimate.status == "not_converged":
        return "The run itself has not converged: see its warnings."
    return ""


class _Hierarchy:
    """The `Hierarchy` of `estimators.total`, whose levels have accounts of their own."""

    def __init__(self, run: RunState) -> None:
        on_error = "failure" if run.settings.on_error == "auto" else run.settings.on_error
        self.failed = FailedSolves(run.problem, on_error)
        self._run, self._simulator = replace(run, failed=self.failed), run.problem.simulator
        self.levels: dict[int, RunLevel] = {}
        self.can_refine = self._simulator is not None and run.problem.program is None
        self.is_cut = self._simulator is not None and self._simulator.is_cut
        self.erratic = () if self._simulator is None else self._simulator.erratic
        self.n_coarsened = _n_coarsened(run.problem)
        self._obstacles: dict[int, str] = {}

    def level(self, index: int) -> RunLevel:
        if index not in self.levels:
            self.levels[index] = RunLevel(self._run, index)
        return self.levels[index]

    def uncut(self, mesh: int, n_doublings: int) -> RunLevel:
        mesh += self.n_coarsened
        is_given = mesh < self._run.problem.n_levels and not self.is_cut
        return self.level(mesh if is_given else uncut_index(mesh, n_doublings))

    def cell_size(self, mesh: int) -> float:
        mesh += self.n_coarsened
        # Of a function's levels we only assume that each is finer than the last by one factor.
        return 2.0**-mesh if self._simulator is None else self._simulator.cell_size(mesh)

    def obstacle(self, mesh: int) -> str:
        mesh += self.n_coarsened
        if self._simulator is not None and mesh not in self._obstacles:
            self._obstacles[mesh] = self._simulator.obstacle(mesh)
        return self._obstacles.get(mesh, "")
