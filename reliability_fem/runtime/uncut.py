"""The levels that the total error adds to a problem's own, and the numbers that they go by.

The journal and the ranks know a level by one number. Those below `_STRIDE` are the problem's own.
The others stand for a mesh, given or added, with the uncut field and perhaps more terms. A
negative number stands for the gradient of one of the problem's own: ``~level``.
"""

from functools import partial
from typing import cast

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.errors import InputError
from reliability_fem.problem import Problem, Simulator

_STRIDE = 1000  # part of the stored format


def uncut_index(mesh: int, n_doublings: int) -> int:
    """Return the number of an uncut level, whose terms have been doubled so many times."""
    return _STRIDE * (1 + n_doublings) + mesh


def mesh_of(index: int) -> int:
    """Return the mesh of the level with this number, from 0."""
    return ~index if index < 0 else index % _STRIDE


def resolve(problem: Problem, index: int) -> tuple[Problem, int, float]:
    """Return the problem that has the level with this number, its place there, and its cost."""
    if index < 0:
        return _gradient_problem(problem), ~index, problem.costs[~index]
    if index < _STRIDE:
        return problem, index, problem.costs[index]
    if problem.simulator is None:
        raise InputError("The stored solves are of a finite element model. Choose another folder.")
    level = problem.simulator.uncut(mesh_of(index), index // _STRIDE - 1)

    def outputs(u: Floats) -> Floats:
        own = problem.inputs.to_physical(u[:, : problem.dim])
        return level.outputs(np.hstack([own, u[:, problem.dim :]]), 0)

    solvers = cast(Simulator, level)  # only its `LevelSimulator` part is asked of a level
    uncut = Problem(
        outputs,
        level.dim,
        system=problem.system,
        n_responses=problem.n_responses,
        simulator=solvers,
    )
    return uncut, 0, level.cost


def _gradient_problem(problem: Problem) -> Problem:
    """Return a problem whose outputs are the entries of a gradient, in physical units."""

    def entries(x: Floats, level: int) -> Floats:
        return problem.gradient_at(np.atleast_2d(x), level).reshape(len(np.atleast_2d(x)), -1)

    other = Problem(
        [partial(entries, level=level) for level in range(problem.n_levels)],
        problem.dim,
        vectorized=problem.vectorized,
        costs=problem.costs,
        dims=problem.dims,
        system="series",  # so that any number of outputs is taken
        simulator=problem.simulator,
    )
    other.inputs = problem.inputs
    return other
