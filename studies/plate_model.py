"""A plate in 2D (plane stress) or 3D, clamped on the left and pulled on the right."""

from mpi4py import MPI  # noqa: F401  (DOLFINx from pip needs it loaded first)

import ufl
from dolfinx import fem

import reliability_fem as rf


def model(mesh, modulus, context, degree=1, nu=0.3):
    d = mesh.geometry.dim
    space = fem.functionspace(mesh, ("Lagrange", degree, (d,)))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)

    strain = ufl.sym(ufl.grad(u))
    dilatation = nu / (1 - nu) if d == 2 else nu / (1 - 2 * nu)
    stress = modulus / (1 + nu) * (strain + dilatation * ufl.tr(strain) * ufl.Identity(d))
    von_mises = ufl.sqrt(1.5 * ufl.inner(stress, stress) - 0.5 * ufl.tr(stress) ** 2)

    return rf.fem.Forms(
        ufl.inner(stress, ufl.grad(v)) * ufl.dx,
        context.constant("load") * v[0] * context.ds("right"),
        bcs=[context.fix(space, "left")],
        quantities={"displacement": u, "von_mises": von_mises},
    )
