"""Telling a failed PETSc solve from a good one, which DOLFINx leaves to its caller."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np

from reliability_fem.arrays import Ints
from reliability_fem.errors import SolveError
from reliability_fem.fem.backend import dolfinx

# Of the load. A singular system leaves a residual as large as the load itself; rounding leaves
# this much only at condition numbers past 1e14.
_LARGEST_RESIDUAL = 1e-2
_PROBLEMS = (dolfinx.fem.petsc.LinearProblem, dolfinx.fem.petsc.NonlinearProblem)


def holds(matrix: Any, x: Any, b: Any, fixed: Ints) -> bool:
    """Return whether x meets the equations that are not `fixed`. Collective."""
    residual, load = b.copy(), b.copy()
    matrix.mult(x, residual)
    residual.axpy(-1, b)
    for vector in (residual, load):
        vector.array_w[fixed[fixed < b.local_size]] = 0
    is_small = residual.norm() <= _LARGEST_RESIDUAL * load.norm()
    residual.destroy()
    load.destroy()
    return bool(is_small)


def watched(run: Callable[[], Any]) -> Any:
    """Call a user's `run`, during which DOLFINx's problems raise SolveError if a solve fails.

    By default they return whatever PETSc stopped at, and that would become a sample.
    """
    originals = [problem.solve for problem in _PROBLEMS]
    for problem in _PROBLEMS:
        problem.solve = _checked(problem.solve)
    try:
        return run()
    finally:
        for problem, original in zip(_PROBLEMS, originals, strict=True):
            problem.solve = original


def _checked(solve: Callable[[Any], Any]) -> Callable[[Any], Any]:
    @wraps(solve)
    def solve_or_raise(problem: Any) -> Any:
        solution = solve(problem)
        solver, name = problem.solver, type(problem).__name__
        if (reason := solver.getConvergedReason()) < 0:
            raise SolveError(f"Its {name} did not converge (PETSc's reason is {reason}).")
        # A factorisation reports success even of a singular matrix.
        is_direct = solver.getType() == "preonly"
        if is_direct and not holds(problem.A, problem.x, problem.b, np.empty(0, np.int32)):
            raise SolveError(f"The matrix of its {name} is singular. Fix values on a boundary.")
        return solution

    return solve_or_raise
