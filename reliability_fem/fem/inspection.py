"""Solving one sample, to look at it."""

import numpy as np
from numpy.typing import ArrayLike

from reliability_fem.errors import InputError, SolveError
from reliability_fem.options import check_int
from reliability_fem.problem import Problem
from reliability_fem.result.snapshot import Snapshot


def solve(
    problem: Problem, x: ArrayLike | None = None, *, seed: int | None = None, level: int = -1
) -> Snapshot:
    """Solve one sample of a finite element problem; return its field, solution and quantities.

    Parameters
    ----------
    problem
        From `rf.fem.problem`, a benchmark or a study.
    x
        All inputs in physical units, such as a row of ``result.failure_samples.x``.
    seed
        Draws a random sample instead. With neither, every input is at its median.
    level
        The mesh, counted from 0; the finest if left out.
    """
    if not isinstance(problem, Problem) or problem.simulator is None:
        raise InputError("Only a finite element problem has a field and a solution to look at.")
    level = check_int("level", level, at_least=-problem.n_levels, at_most=problem.n_levels - 1)
    if x is None:
        u = np.zeros((1, problem.dim))
        if seed is not None:
            u = np.random.default_rng(check_int("seed", seed)).standard_normal(u.shape)
        x = problem.inputs.to_physical(u)[0]
    elif seed is not None:
        raise InputError("Give the sample `x` or a `seed` to draw one, not both.")
    point = np.asarray(x, dtype=float)
    if point.shape != (problem.dim,) or not np.isfinite(point).all():
        raise InputError(
            f"The sample must be {problem.dim} finite numbers, one for each input of the problem; "
            f"it has shape {point.shape}."
        )
    snapshot = problem.simulator.snapshot(point[: problem.dims[level]], level)
    if np.isnan(list(snapshot.quantities.values())).any():
        raise SolveError(
            "The solve of this sample failed: it did not converge, or its field is not positive."
        )
    return snapshot
