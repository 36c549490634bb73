"""What a model's function returns to have its linear problem solved."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from reliability_fem.errors import InputError
from reliability_fem.fem.backend import dolfinx, ufl
from reliability_fem.options import Options


@dataclass(frozen=True, eq=False)
class Forms(Options):
    """The linear problem ``a(u, v) = L(v)`` of a model of your own, and its quantities.

    A model of your own is a function ``model(mesh, field)`` or ``model(mesh, field, context)``. It
    is called when a level is built, with the DOLFINx mesh, the field that has no name as a DG0
    ``Function`` (or None), and a `FormContext` with named boundaries, inputs and fields. Each
    sample overwrites the values of the fields and the inputs. The function returns `Forms`, or else
    a function of no arguments that runs any solve and returns the quantities.

    If `a` is symmetric, positive definite and linear in the fields, it is assembled once and
    samples are solved in batches. If not, the result's notes say why, and DOLFINx solves each.

    Parameters
    ----------
    a, L, bcs
        As for DOLFINx's ``LinearProblem``.
    quantities
        Name -> definition, in which the trial function stands for the solution. A form is an
        integral. An expression gives its value at a `Quantity`'s point, or else its largest value;
        a vector or tensor counts by its magnitude. A Python function is given the solution as a
        ``Function`` and returns a number.
    petsc_options
        For the per-sample solver, in place of LU factorisation by MUMPS.
    """

    a: Any
    L: Any
    _: KW_ONLY
    quantities: Any
    bcs: Sequence[Any] = ()
    petsc_options: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        for name, rank, holds in (("a", 2, "a trial and a test"), ("L", 1, "only a test")):
            form = getattr(self, name)
            if not isinstance(form, ufl.Form) or form.empty() or len(form.arguments()) != rank:
                raise InputError(
                    f"`{name}` must be a UFL form with {holds} function. (For no load, multiply "
                    "the test function by a fem.Constant that is zero.)"
                )
        bcs = list(self.bcs) if isinstance(self.bcs, list | tuple) else [self.bcs]
        if not all(isinstance(bc, dolfinx.fem.DirichletBC) for bc in bcs):
            raise InputError(
                "bcs must be a list of conditions from context.fix or fem.dirichletbc."
            )
        object.__setattr__(self, "bcs", bcs)

    @property
    def space(self) -> Any:
        """The function space of the solution."""
        return self.a.arguments()[1].ufl_function_space()
