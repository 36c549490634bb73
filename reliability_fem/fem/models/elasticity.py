"""Linear isotropic elasticity, with Young's modulus E and Poisson's ratio nu.

The displacement u is in equilibrium with the body force b:

    -div stress = b,    stress = 2 mu strain + lambda tr(strain) I,    strain = sym(grad u).

The Lame parameters are mu = E / (2 (1 + nu)) and lambda = 2 mu nu / (1 - 2 nu); in plane stress,
lambda = 2 mu nu / (1 - nu). Components of u are given on some boundaries, and those of the traction
t = stress n on the rest. The weak form is the principle of virtual work: for all v that vanish
where u is given,

    (stress, grad v) = (b, v) + <t, v>.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from dataclasses import field as default
from functools import partial
from itertools import combinations
from typing import Any, ClassVar

import numpy as np

from reliability_fem.errors import InputError
from reliability_fem.fem.backend import dolfinx, ufl
from reliability_fem.fem.forms.context import FormContext
from reliability_fem.fem.forms.forms import Forms
from reliability_fem.fem.forms.sample import SampleCoefficients
from reliability_fem.fem.interface import (
    AXES,
    PLACES,
    Features,
    LevelSolver,
    LevelSpec,
    Model,
    Qualifiers,
    check_by_zone,
    check_quantities,
    check_table,
)
from reliability_fem.fem.models.common import built_in_solver, check_load, integral, reaction
from reliability_fem.fem.values import CellValues
from reliability_fem.options import Options, check_choice, check_float, check_int, check_keys
from reliability_fem.values import Value, check_value

#: One value for each axis, or a table such as ``{"y": 0.0}`` of only some of them.
Vector = Sequence[Value] | Mapping[str, Value]


def weak_form(model: "Elasticity", sample: SampleCoefficients) -> Forms:
    """Return the forms, the boundary conditions and the quantities of a model on one mesh."""
    context, dimension = FormContext(sample), sample.spec.mesh.dimension
    space = dolfinx.fem.functionspace(sample.mesh, ("Lagrange", model.degree, (dimension,)))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    normal = ufl.FacetNormal(sample.mesh)
    two_mu, lame = _lame_parameters(model, sample)
    strain = ufl.sym(ufl.grad(u))
    stress = two_mu * strain + lame * ufl.tr(strain) * ufl.Identity(dimension)
    out_of_plane = lame * ufl.tr(strain) if model.plane == "strain" else 0

    def work(force: Vector) -> Any:
        components = [_by_axis(force).get(axis, 0.0) for axis in AXES[:dimension]]
        return ufl.dot(context.constant(components), v)

    a = ufl.inner(stress, ufl.grad(v)) * context.dx()
    load = integral(work(model.body_force), context.dx())
    for name, traction in model.traction.items():
        load += integral(work(traction), context.ds(name))
    for name, pressure in model.pressure.items():
        load -= integral(context.constant(pressure) * ufl.dot(normal, v), context.ds(name))
    bcs = [
        context.fix(space, name, value, component=axis)
        for name, vector in model.displacement.items()
        for axis, value in _by_axis(vector).items()
    ]

    quantities: dict[object, object] = {
        "displacement": u,
        "von_mises": _von_mises_vector(stress, out_of_plane),
        "compliance": ufl.replace(load, {v: u}),
    }
    for quantity in sample.spec.quantities:
        if quantity.name == "reaction":
            held = _fixed_in(model, quantity.component)
            quantities[quantity] = reaction(sample, quantity, a - load, stress * normal, held)
    return Forms(a, load, bcs=bcs, quantities=quantities)


def _lame_parameters(model: "Elasticity", sample: SampleCoefficients) -> tuple[Any, Any]:
    """Return 2 mu and lambda, each linear in a cell-wise coefficient; for a bar, E and 0."""

    def from_engineering(modulus: Any, nu: Any) -> tuple[Any, Any]:
        two_mu = modulus / (1 + nu)
        return two_mu, two_mu * nu / (1 - nu if model.plane == "stress" else 1 - 2 * nu)

    values = model.coefficients(sample.spec)
    if len(values) == 2:
        two_mu, lame = sample.coefficients(values, from_engineering)
        return two_mu, lame
    # With one Poisson ratio, one coefficient serves both, at half the cost of assembly.
    (modulus,) = sample.coefficients(values)
    is_bar = sample.spec.mesh.dimension == 1
    factors = (1.0, 0.0) if is_bar else from_engineering(1.0, model.poisson_ratio)
    return modulus * sample.number(factors[0]), modulus * sample.number(factors[1])


def _von_mises_vector(stress: Any, out_of_plane: Any) -> Any:
    """Return a column whose length is the von Mises stress: being linear, it is read in batches."""
    dimension = stress.ufl_shape[0]
    if dimension == 1:
        return ufl.as_matrix([[stress[0, 0]]])
    xx, yy = stress[0, 0], stress[1, 1]
    zz = stress[2, 2] if dimension == 3 else out_of_plane
    shears = [3**0.5 * stress[i, j] for i, j in combinations(range(dimension), 2)]
    return ufl.as_matrix([[part] for part in (zz - (xx + yy) / 2, 3**0.5 / 2 * (xx - yy), *shears)])


@dataclass(frozen=True, kw_only=True)
class Elasticity(Options, Model):
    """Small strains of an isotropic solid.

    A 2D mesh has unit thickness, and a 1D mesh is a bar of unit cross-section. Each number below
    may instead be an input, a named field, or a formula of those and x, y, z.

    The quantities ``"displacement"`` (its length, or a `component`) and ``"von_mises"`` are taken
    at a `point`, or else are the largest in size over the mesh, a `zone` or a `boundary`.
    ``"reaction"`` is a `component` of the force with which a fixed `boundary` holds the solid.
    ``"compliance"`` is the work of the loads.

    Parameters
    ----------
    displacement
        Boundary name -> a value for each axis, such as ``[0, 0]`` for a clamp, or a table of the
        components that are fixed, such as ``{"y": 0}`` for a roller.
    traction
        Boundary name -> force per unit area, as a list or as a table of components.
    pressure
        Boundary name -> force per unit area against the outward normal.
    body_force
        Force per unit volume, as a list or as a table of components.
    modulus
        Young's modulus, or a table of it by zone. If left out, it is the field that has no name.
    poisson_ratio
        Above -1 and below 0.5, or a table of such by zone. Linear elements grow too stiff as it
        nears 0.5: use `degree` 2.
    plane
        ``"stress"`` for a thin plate or ``"strain"`` for a long section. Needed in 2D, and only
        there.
    degree
        Of the Lagrange elements: 1 or 2.
    """

    MAIN: ClassVar[str] = "modulus"
    QUANTITIES: ClassVar[dict[str, Qualifiers]] = {
        "displacement": Qualifiers(allows=(*PLACES, "component", "radius")),
        "von_mises": Qualifiers(allows=(*PLACES, "radius"), is_gradient=True),
        "reaction": Qualifiers(needs=("boundary", "component")),
        "compliance": Qualifiers(),
    }

    displacement: Mapping[str, Vector] = default(default_factory=dict)
    traction: Mapping[str, Vector] = default(default_factory=dict)
    pressure: Mapping[str, Value] = default(default_factory=dict)
    body_force: Vector = default(default_factory=dict)
    modulus: Value | Mapping[str, Value] | None = None
    poisson_ratio: Value | Mapping[str, Value] = 0.3
    plane: str | None = None
    degree: int = 1

    def __post_init__(self) -> None:
        checked = {
            "displacement": check_table("displacement", self.displacement, _check_vector),
            "traction": check_table("traction", self.traction, _check_vector),
            "pressure": check_table("pressure", self.pressure),
            "body_force": _check_vector("body_force", self.body_force),
            "modulus": None if self.modulus is None else check_by_zone("modulus", self.modulus),
            "poisson_ratio": check_by_zone("poisson_ratio", self.poisson_ratio),
            "degree": check_int("degree", self.degree, at_least=1, at_most=2),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if isinstance(self.poisson_ratio, float):
            check_float("poisson_ratio", self.poisson_ratio, above=-1, below=0.5)
        if self.plane is not None:
            check_choice("plane", self.plane, ("stress", "strain"))
        if not any(self.displacement.values()):
            raise InputError(
                "A solid that nothing holds has no unique solution. Fix a boundary, such as "
                'displacement = {"left": [0.0, 0.0]}.'
            )

    def check(self, spec: LevelSpec) -> None:
        """Refuse, with no solve, a name, point or quantity that does not fit the spec's mesh."""
        dimension = spec.mesh.dimension
        if self.plane is None and dimension == 2:
            raise InputError('On a 2D mesh, say plane = "stress" (thin) or "strain" (long).')
        if self.plane is not None and dimension != 2:
            raise InputError(f"`plane` has no meaning on a {dimension}D mesh: remove it.")
        for name in self.displacement:
            spec.mesh.boundary(name)
        for name in [*self.traction, *self.pressure]:
            spec.mesh.ds(name)
        for key, boundary, vector in self._vectors():
            _check_axes(key, vector, dimension)
            for axis, value in _by_axis(vector).items():
                check_load(spec, f"{key}.{axis}", value, boundary=boundary)
        for name, value in self.pressure.items():
            check_load(spec, f"pressure.{name}", value, boundary=name)
        self.coefficients(spec)
        check_quantities(spec, self.QUANTITIES)
        for quantity in spec.quantities:
            is_held = quantity.boundary in _fixed_in(self, quantity.component)
            if quantity.name == "reaction" and not is_held:
                raise InputError(
                    f"{quantity.boundary!r} is not fixed in {quantity.component}, so it has no "
                    "reaction there. Name a boundary and a component from `displacement`."
                )

    def coefficients(self, spec: LevelSpec) -> list[CellValues]:
        """Return the modulus, and the Poisson ratio unless it is one number or has no effect."""
        modulus = CellValues(spec, "modulus", self.modulus, above=0)
        if isinstance(self.poisson_ratio, float):
            return [modulus]
        # A thin plate has a solution up to 1, so the tail of a random ratio does no harm there.
        limit = 1.0 if self.plane == "stress" else 0.5
        ratio = CellValues(spec, "poisson_ratio", self.poisson_ratio, above=-1, below=limit)
        return [modulus] if spec.mesh.dimension == 1 else [modulus, ratio]

    def features(self) -> Features:
        """Return the clamps, at whose ends the stress is singular."""
        n_axes = 3 if self.plane is None else 2
        return Features(clamps=tuple(k for k, v in self.displacement.items() if len(v) == n_axes))

    def solver(self, spec: LevelSpec) -> LevelSolver:
        """Compile, assemble and return the solver of a spec that passed `check`."""
        return built_in_solver(spec, partial(weak_form, self))

    def _vectors(self) -> list[tuple[str, str | None, Vector]]:
        """Return the key, any boundary and the value of each vector."""
        tables = {"displacement": self.displacement, "traction": self.traction}
        given = [(f"{key}.{n}", n, v) for key, table in tables.items() for n, v in table.items()]
        return [*given, ("body_force", None, self.body_force)]


def _fixed_in(model: Elasticity, axis: str | None) -> list[str]:
    return [name for name, vector in model.displacement.items() if axis in _by_axis(vector)]


def _by_axis(vector: Vector) -> Mapping[str, Value]:
    return vector if isinstance(vector, Mapping) else dict(zip(AXES, vector, strict=False))


def _check_vector(name: str, vector: Any) -> Vector:
    if isinstance(vector, Mapping):
        check_keys(vector, AXES, f"component of {name}")
        return check_table(name, vector)
    if not isinstance(vector, list | tuple | np.ndarray):
        raise InputError(
            f"{name} must be a list with a value for each axis, such as [0.0, 0.0], or a table of "
            f"components, such as {{y = 0.0}}, not {vector!r}."
        )
    return tuple(check_value(name, value) for value in vector)


def _check_axes(name: str, vector: Vector, dimension: int) -> None:
    if isinstance(vector, Mapping):
        check_keys(vector, AXES[:dimension], f"component of {name} on a {dimension}D mesh")
    elif len(vector) != dimension:
        raise InputError(f"{name} has {len(vector)} values, but the mesh is {dimension}D.")
