"""What the built-in models share, on top of the machinery for users' forms."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from reliability_fem.fem.backend import dolfinx, ufl
from reliability_fem.fem.forms.batch import best_solver
from reliability_fem.fem.forms.context import SampleCoefficients
from reliability_fem.fem.forms.forms import Forms
from reliability_fem.fem.forms.per_sample import LinearSolve, PerSampleSolver
from reliability_fem.fem.interface import LevelSolver, LevelSpec, Quantity

# Past this many unknowns in 3D, a factorisation takes minutes and gigabytes.
_MAX_DIRECT_UNKNOWNS_3D = 100_000
_MULTIGRID = {"ksp_type": "cg", "pc_type": "gamg", "ksp_rtol": 1e-12, "ksp_max_it": 2000}


def built_in_solver(
    spec: LevelSpec, write_forms: Callable[[SampleCoefficients], Forms], field: str
) -> LevelSolver:
    """Return the solver of forms whose coefficient, called `field`, must be positive."""
    sample = SampleCoefficients(spec)
    sample.field.name = field
    forms = write_forms(sample)
    dofs = forms.space.dofmap
    if spec.mesh.dimension == 3 and dofs.index_map.size_global * dofs.bs > _MAX_DIRECT_UNKNOWNS_3D:
        forms = replace(forms, petsc_options=_MULTIGRID)
    return best_solver(PerSampleSolver(sample, LinearSolve(forms), positive=True))


def reaction(
    sample: SampleCoefficients,
    quantity: Quantity,
    residual: Any,
    traction: Any,
    fixed: Iterable[str],
) -> Any:
    """Return the form of the integral of `traction` over the quantity's fixed boundary.

    Integrating the traction itself is only first-order accurate. The `residual` a - L, tested with
    a function that is 1 on the boundary, gives the same integral to second order, and in exact
    balance with the loads. That function reaches one cell into the other `fixed` boundaries, whose
    share is taken off again.
    """
    test = residual.arguments()[0]
    space, level = test.ufl_function_space(), sample.spec.mesh
    name = str(quantity.boundary)
    weight = dolfinx.fem.Function(space)
    sample.context.fix(space, name, 1.0, component=quantity.component).set(weight.x.array)
    form = ufl.replace(residual, {test: weight})
    elsewhere = np.setdiff1d(level.exterior_facets, level.boundary(name))
    for other in fixed:
        if np.isin(level.boundary(other), elsewhere).all():
            form -= ufl.inner(traction, weight) * sample.context.ds(other)
    return form
