"""Linear isotropic elasticity with a random Young's modulus E.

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
from reliability_fem.fem.forms.context import SampleCoefficients
from reliability_fem.fem.forms.forms import Forms
from reliability_fem.fem.interface import (
    AXES,
    LevelSolver,
    LevelSpec,
    Qualifiers,
    Scalar,
    check_inputs,
    check_quantities,
    check_scalar,
    check_table,
)
from reliability_fem.fem.models.common import built_in_solver, reaction
from reliability_fem.options import Options, check_choice, check_float, check_int, check_keys

#: One value for each axis, or a table such as ``{"y": 0.0}`` of only some of them.
Vector = Sequence[Scalar] | Mapping[str, Scalar]

_ANYWHERE = ("point", "boundary", "zone")


def weak_form(model: "Elasticity", sample: SampleCoefficients) -> Forms:
    """Return the forms, the boundary conditions and the quantities of a model on one mesh."""
    context, dimension = sample.context, sample.spec.mesh.dimension
    space = dolfinx.fem.functionspace(sample.mesh, ("Lagrange", model.degree, (dimension,)))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    normal = ufl.FacetNormal(sample.mesh)
    poisson_ratio = context.constant(model.poisson_ratio)
    stress = _stress(u, sample.field, poisson_ratio, model.plane)

    def work(force: Vector) -> Any:
        components = [_by_axis(force).get(axis, 0.0) for axis in AXES[:dimension]]
        return ufl.dot(context.constant(components), v)

    a = ufl.inner(stress, ufl.grad(v)) * context.dx()
    load = work(model.body_force) * context.dx()
    for name, traction in model.traction.items():
        load += work(traction) * context.ds(name)
    for name, pressure in model.pressure.items():
        load -= context.constant(pressure) * ufl.dot(normal, v) * context.ds(name)
    bcs = [
        context.fix(space, name, value, component=axis)
        for name, vector in model.displacement.items()
        for axis, value in _by_axis(vector).items()
    ]

    quantities: dict[object, object] = {
        "displacement": u,
        "von_mises": _von_mises_vector(stress, poisson_ratio, model.plane),
        "compliance": ufl.replace(load, {v: u}),
    }
    for quantity in sample.spec.quantities:
        if quantity.name == "reaction":
            held = _fixed_in(model, quantity.component)
            quantities[quantity] = reaction(sample, quantity, a - load, stress * normal, held)
    return Forms(a, load, bcs=bcs, quantities=quantities)


def _stress(u: Any, modulus: Any, nu: Any, plane: str | None) -> Any:
    """Return Hooke's law, as 2 mu times (strain + lambda / (2 mu) tr(strain) I)."""
    strain = ufl.sym(ufl.grad(u))
    if len(u) == 1:
        return modulus * strain
    lame_ratio = nu / (1 - nu) if plane == "stress" else nu / (1 - 2 * nu)
    return modulus / (1 + nu) * (strain + lame_ratio * ufl.tr(strain) * ufl.Identity(len(u)))


def _von_mises_vector(stress: Any, nu: Any, plane: str | None) -> Any:
    """Return a column whose length is the von Mises stress: being linear, it is read in batches."""
    dimension = stress.ufl_shape[0]
    if dimension == 1:
        return ufl.as_matrix([[stress[0, 0]]])
    xx, yy = stress[0, 0], stress[1, 1]
    zz = stress[2, 2] if dimension == 3 else nu * (xx + yy) if plane == "strain" else 0
    shears = [3**0.5 * stress[i, j] for i, j in combinations(range(dimension), 2)]
    return ufl.as_matrix([[part] for part in (zz - (xx + yy) / 2, 3**0.5 / 2 * (xx - yy), *shears)])


@dataclass(frozen=True, kw_only=True)
class Elasticity(Options):
    """Small strains of an isotropic solid, where the random field is Young's modulus.

    A 2D mesh has unit thickness, and a 1D mesh is a bar of unit cross-section. Each number below
    may instead be the name of a scalar random input.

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
    poisson_ratio
        Above -1 and below 0.5. Linear elements grow too stiff as it nears 0.5: use `degree` 2.
    plane
        ``"stress"`` for a thin plate or ``"strain"`` for a long section. Needed in 2D, and only
        there.
    degree
        Of the Lagrange elements: 1 or 2.
    """

    QUANTITIES: ClassVar[dict[str, Qualifiers]] = {
        "displacement": Qualifiers(allows=(*_ANYWHERE, "component")),
        "von_mises": Qualifiers(allows=_ANYWHERE),
        "reaction": Qualifiers(needs=("boundary", "component")),
        "compliance": Qualifiers(),
    }

    displacement: Mapping[str, Vector] = default(default_factory=dict)
    traction: Mapping[str, Vector] = default(default_factory=dict)
    pressure: Mapping[str, Scalar] = default(default_factory=dict)
    body_force: Vector = default(default_factory=dict)
    poisson_ratio: Scalar = 0.3
    plane: str | None = None
    degree: int = 1

    def __post_init__(self) -> None:
        checked = {
            "displacement": check_table("displacement", self.displacement, _check_vector),
            "traction": check_table("traction", self.traction, _check_vector),
            "pressure": check_table("pressure", self.pressure),
            "body_force": _check_vector("body_force", self.body_force),
            "degree": check_int("degree", self.degree, at_least=1, at_most=2),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if not isinstance(self.poisson_ratio, str):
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
        values = [self.poisson_ratio, *self.pressure.values()]
        for key, vector in self._vectors().items():
            _check_axes(key, vector, dimension)
            values += _by_axis(vector).values()
        check_inputs(values, spec.input_names)
        check_quantities(spec, self.QUANTITIES)
        for quantity in spec.quantities:
            is_held = quantity.boundary in _fixed_in(self, quantity.component)
            if quantity.name == "reaction" and not is_held:
                raise InputError(
                    f"{quantity.boundary!r} is not fixed in {quantity.component}, so it has no "
                    "reaction there. Name a boundary and a component from `displacement`."
                )

    def solver(self, spec: LevelSpec) -> LevelSolver:
        """Compile, assemble and return the solver of a spec that passed `check`."""
        return built_in_solver(spec, partial(weak_form, self), "modulus")

    def _vectors(self) -> dict[str, Vector]:
        tables = {"displacement": self.displacement, "traction": self.traction}
        vectors = {f"{key}.{name}": table[name] for key, table in tables.items() for name in table}
        return vectors | {"body_force": self.body_force}


def _fixed_in(model: Elasticity, axis: str | None) -> list[str]:
    return [name for name, vector in model.displacement.items() if axis in _by_axis(vector)]


def _by_axis(vector: Vector) -> Mapping[str, Scalar]:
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
    return tuple(check_scalar(name, value) for value in vector)


def _check_axes(name: str, vector: Vector, dimension: int) -> None:
    if isinstance(vector, Mapping):
        check_keys(vector, AXES[:dimension], f"component of {name} on a {dimension}D mesh")
    elif len(vector) != dimension:
        raise InputError(f"{name} has {len(vector)} values, but the mesh is {dimension}D.")
