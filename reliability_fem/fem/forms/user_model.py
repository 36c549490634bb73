"""A model that the user wrote as a function."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from reliability_fem.errors import InputError
from reliability_fem.fem.backend import ufl
from reliability_fem.fem.forms.batch import fastest_solver
from reliability_fem.fem.forms.context import Sample
from reliability_fem.fem.forms.convergence import watched
from reliability_fem.fem.forms.forms import Forms
from reliability_fem.fem.forms.per_sample import LinearSolve, PlainSolver
from reliability_fem.fem.interface import LevelSolver, LevelSpec, check_place


class UserModel:
    """The `Model` of a function ``(mesh, field)`` or ``(mesh, field, context)``; see `Forms`."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._name = getattr(getattr(function, "func", function), "__name__", "The model")
        signature = inspect.signature(function)
        self._n_arguments = next((n for n in (3, 2) if _takes(signature, n)), 0)
        if not self._n_arguments:
            raise InputError(
                f"{self._name} must take (mesh, field) or (mesh, field, context), not {signature}."
            )
        self._is_repeatable = False

    def check(self, spec: LevelSpec) -> None:
        """Refuse a place that the mesh lacks. Names are checked once the function has run."""
        for quantity in spec.quantities:
            check_place(quantity, spec.mesh)

    def solver(self, spec: LevelSpec) -> LevelSolver:
        """Call the function on the task's mesh, and return the solver of what it gives."""
        if not self._is_repeatable:
            self._check_repeatable(replace(spec, level=0, group=None))
            self._is_repeatable = True
        return best_solver(self._plain_solver(spec, trial=0))

    def _plain_solver(self, spec: LevelSpec, trial: int) -> PlainSolver:
        sample = Sample(spec)
        sample.set(*spec.trials(spec.level)[trial])
        before = sample.values()
        arguments = (sample.mesh, sample.field, sample.context)[: self._n_arguments]
        call = partial(self._function, *arguments)
        given = watched(call)
        if given is None or isinstance(given, tuple | list):
            raise InputError(
                f"{self._name} returned {'nothing' if given is None else 'a sequence'}. Return "
                "rf.fem.Forms(a, L, bcs=..., quantities=...), or a function that solves and "
                "returns the quantities."
            )
        is_solve = callable(given) and not isinstance(given, ufl.Form | ufl.core.expr.Expr)
        if not (is_solve or isinstance(given, Forms)):
            return PlainSolver(sample, partial(watched, call))
        if sample.mesh.comm.allreduce(not np.array_equal(before, sample.values())):
            raise InputError(
                f"{self._name} changed the values of the field or of an input, which each sample "
                "overwrites. Make that change in the forms, such as ufl.exp(field) or 1e9 * field."
            )
        return PlainSolver(sample, partial(watched, given) if is_solve else LinearSolve(given))

    def _check_repeatable(self, spec: LevelSpec) -> None:
        """Refuse a model that keeps a value from its set-up, or from the sample before.

        Nothing else would show it: such a model runs, and gives a wrong probability.
        """
        first, second = spec.trials(spec.level)
        fresh, used = (self._plain_solver(spec, trial) for trial in range(2))
        try:
            expected = fresh.solve_one(*first)
            other = used.solve_one(*second)
            found = used.solve_one(*first)
        except InputError:
            raise
        except Exception:  # a failed solve, which `on_error` is there to judge
            return
        # Room for a nonlinear solver that starts from the solution before.
        room = 1e-3 * np.abs(np.subtract(other, expected)) + 1e-6 * np.abs(expected)
        for quantity, a, b, allowed in zip(spec.quantities, expected, found, room, strict=True):
            if abs(a - b) > allowed:
                raise InputError(
                    f"{self._name} gave {quantity} = {a:.6g} and then {b:.6g} for the same sample. "
                    "It is called once for each mesh, so it must not copy values of the field or "
                    "the inputs: use them in forms, or read them inside the solve that it returns. "
                    "That solve must reset its initial state, and draw no random numbers."
                )


def best_solver(plain: PlainSolver) -> LevelSolver:
    """Return the batch form of a plain solver, where its task and its forms allow one."""
    spec = plain.sample.spec
    if isinstance(plain.run, LinearSolve):
        for quantity in spec.quantities:  # so that a bad one is refused before any solve
            plain.reader(quantity, plain.run.definitions)
    if spec.group is not None:
        plain.path = f"plain, shared by {spec.group.size} ranks"
    elif spec.tuned and isinstance(plain.run, LinearSolve):
        return fastest_solver(plain, plain.run)
    elif spec.tuned:
        plain.path = "plain, because the model runs its own solve"
    return plain


def _takes(signature: inspect.Signature, n_arguments: int) -> bool:
    try:
        signature.bind(*range(n_arguments))
    except TypeError:
        return False
    return True
