"""`estimate`: a problem and a method go in, a `Result` comes out."""

import dataclasses
import secrets
import time
from typing import Any

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.errors import SolveError
from reliability_fem.estimators.seam import Method
from reliability_fem.options import check_choice
from reliability_fem.problem import Problem
from reliability_fem.result import Result
from reliability_fem.result.estimate import Stage
from reliability_fem.result.samples import FailureSamples
from reliability_fem.runtime.solves import solve


class _Level:
    def __init__(self, problem: Problem, index: int, on_error: str) -> None:
        self.index, self.dim, self.cost = index, problem.dims[index], problem.costs[index]
        self.system, self.n_responses = problem.system, problem.n_responses
        self.reduce = problem.reduce
        self._problem, self._on_error = problem, on_error
        self.n_evaluations, self.n_failed, self.seconds = 0, 0, 0.0

    def __call__(self, u: Floats) -> Floats:
        return self.reduce(self.outputs(u))

    def outputs(self, u: Floats) -> Floats:
        start = time.perf_counter()
        if self._problem.simulator is not None:
            self._problem.simulator.prepare(self.index)
        solved = solve(
            lambda rows: self._problem.outputs(rows, self.index),
            u[:, : self.dim],
            give_up=self._on_error == "raise",
        )
        values, failed = solved.values, solved.failed
        if solved.reason and self._on_error == "raise":
            x = self._problem.inputs.to_physical(u[failed][:1, : self.dim])[0]
            raise SolveError(f"The model {solved.reason} at x = {x}.") from solved.cause
        values[failed] = -np.inf if self._on_error == "failure" else np.inf
        self.n_evaluations += len(u)
        self.n_failed += int(failed.sum())
        self.seconds += time.perf_counter() - start
        return values


def estimate(
    problem: Problem,
    method: Method | None = None,
    *,
    seed: int | None = None,
    comm: Any = None,
    out: Any = None,
    on_error: str = "raise",
    progress: Any = None,
) -> Result:
    """Estimate the probability that `problem` fails."""
    start = time.perf_counter()
    check_choice("on_error", on_error, ("raise", "failure", "safe"))
    if method is None:
        from reliability_fem.estimators.adaptive_is import AdaptiveIS

        method = AdaptiveIS()
    seed = secrets.randbits(32) if seed is None else seed
    levels = [_Level(problem, index, on_error) for index in range(problem.n_levels)]
    history: list[Stage] = []
    found = method.run(levels, np.random.default_rng(seed), history.append)
    fields = {field.name: getattr(found, field.name) for field in dataclasses.fields(found)}
    none = FailureSamples(np.empty((0, problem.dim)), np.empty(0), np.empty(0))
    samples = found.failure_samples or none
    physical = problem.inputs.to_physical
    fields["failure_samples"] = dataclasses.replace(samples, x=physical(samples.x))
    fields["design_points"] = tuple(
        dataclasses.replace(point, x=physical(point.u[None])[0]) for point in found.design_points
    )
    return Result(
        **fields,
        n_evaluations=tuple(level.n_evaluations for level in levels),
        cost=sum(level.n_evaluations * level.cost for level in levels),
        n_failed_solves=sum(level.n_failed for level in levels),
        elapsed=time.perf_counter() - start,
        solve_seconds=tuple(level.seconds for level in levels),
        method=method.name,
        options={name: getattr(method, name) for name in method.option_names()},
        seed=seed,
        inputs=problem.inputs,
        name=problem.name,
        criterion=problem.criterion,
        notes=problem.simulator.notes() if problem.simulator else (),
        history=tuple(history),
    )
