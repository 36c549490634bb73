"""Steady diffusion or heat conduction with a random conductivity a.

The equation is ``-div(a grad u) = f``, with u given on some boundaries and the inflow
``a grad u . n = h`` on the rest. Its weak form is: for all v that vanish where u is given,

    (a grad u, grad v) = (f, v) + <h, v>.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from dataclasses import field as default
from functools import partial
from typing import ClassVar

from reliability_fem.errors import InputError
from reliability_fem.fem.backend import dolfinx, ufl
from reliability_fem.fem.forms.context import SampleCoefficients
from reliability_fem.fem.forms.forms import Forms
from reliability_fem.fem.interface import (
    LevelSolver,
    LevelSpec,
    Qualifiers,
    Scalar,
    check_by_zone,
    check_inputs,
    check_quantities,
    check_table,
)
from reliability_fem.fem.models.common import built_in_solver, reaction
from reliability_fem.options import Options, check_int, suggest


def weak_form(model: "Diffusion", sample: SampleCoefficients) -> Forms:
    """Return the forms, the boundary conditions and the quantities of a model on one mesh."""
    context = sample.context
    constant, dx, ds = context.constant, context.dx, context.ds
    space = dolfinx.fem.functionspace(sample.mesh, ("Lagrange", model.degree))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    flux = -sample.field * ufl.grad(u)

    a = -ufl.dot(flux, ufl.grad(v)) * dx()
    load = sum(constant(rate) * v * dx(zone) for zone, rate in _by_zone(model.source).items())
    load += sum(constant(rate) * v * ds(name) for name, rate in model.flux.items())
    bcs = [context.fix(space, name, value) for name, value in model.value.items()]

    quantities: dict[object, object] = {"value": u, "maximum": u, "flux": flux}
    inflow = -ufl.dot(flux, ufl.FacetNormal(sample.mesh))
    for quantity in sample.spec.quantities:
        if quantity.name == "integral":
            measure = dx(quantity.zone) if quantity.boundary is None else ds(quantity.boundary)
            quantities[quantity] = u * measure
        elif quantity.name == "flux":
            quantities[quantity] = -reaction(sample, quantity, a - load, inflow, model.value)
    return Forms(a, load, bcs=bcs, quantities=quantities)


@dataclass(frozen=True, kw_only=True)
class Diffusion(Options):
    """The equation ``-div(a grad u) = source``, where the random field a is the conductivity.

    Its quantities are ``"value"`` (at a `point`), ``"maximum"`` and ``"integral"`` (over the mesh,
    a `zone` or a `boundary`), and ``"flux"`` (the net outflow through a `boundary` of fixed value).
    Each number below may instead be the name of a scalar random input.

    Parameters
    ----------
    value
        Boundary name -> u there. Boundaries named neither here nor in `flux` are insulated.
    flux
        Boundary name -> inflow per unit area.
    source
        Supply per unit volume, or a table of that by zone.
    degree
        Of the Lagrange elements: 1 or 2.
    """

    QUANTITIES: ClassVar[dict[str, Qualifiers]] = {
        "value": Qualifiers(needs=("point",)),
        "maximum": Qualifiers(allows=("zone", "boundary")),
        "integral": Qualifiers(allows=("zone", "boundary")),
        "flux": Qualifiers(needs=("boundary",)),
    }

    value: Mapping[str, Scalar] = default(default_factory=dict)
    flux: Mapping[str, Scalar] = default(default_factory=dict)
    source: Scalar | Mapping[str, Scalar] = 0.0
    degree: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", check_table("value", self.value))
        object.__setattr__(self, "flux", check_table("flux", self.flux))
        object.__setattr__(self, "source", check_by_zone("source", self.source))
        object.__setattr__(self, "degree", check_int("degree", self.degree, at_least=1, at_most=2))
        if not self.value:
            raise InputError(
                "Diffusion has no unique solution without a boundary of known value. Give one or "
                'more, such as value = {"left": 0.0}.'
            )
        for name in sorted(self.value.keys() & self.flux.keys()):
            raise InputError(f"The boundary {name!r} has both a value and a flux. Keep one.")

    def check(self, spec: LevelSpec) -> None:
        """Refuse, with no solve, a name, point or quantity that does not fit the spec's mesh."""
        for name in self.value:
            spec.mesh.boundary(name)
        sources = _by_zone(self.source)
        for name in filter(None, sources):
            spec.mesh.zone(name)
        values = [*self.value.values(), *self.flux.values(), *sources.values()]
        check_inputs(values, spec.input_names)
        check_quantities(spec, self.QUANTITIES)
        for name in self.flux:
            spec.mesh.ds(name)
        for quantity in spec.quantities:
            if quantity.name == "flux" and quantity.boundary not in self.value:
                raise InputError(
                    f"The flux through {quantity.boundary!r} is given, not computed. Ask for it on "
                    f"a boundary of fixed value. {suggest(quantity.boundary, self.value)}"
                )

    def solver(self, spec: LevelSpec) -> LevelSolver:
        """Compile, assemble and return the solver of a spec that passed `check`."""
        return built_in_solver(spec, partial(weak_form, self), "conductivity")


def _by_zone(source: Scalar | Mapping[str, Scalar]) -> Mapping[str | None, Scalar]:
    """Return a table that is never empty; None stands for the whole mesh."""
    return dict(source.items()) or {None: 0.0} if isinstance(source, Mapping) else {None: source}
