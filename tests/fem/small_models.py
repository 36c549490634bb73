"""Small problems that the tests of the finite element models share."""

import ctypes

import numpy as np

import reliability_fem as rf
from reliability_fem.fem.backend import dolfinx, ufl

SHAPES = {1: "interval", 2: "rectangle", 3: "box"}
ROUGH = rf.fem.Field(log_mean=0, log_std=1, length=0.5, n_terms=6)


def rod(conductivity=lambda k: k, extra=lambda u, v: 0, fixed=True, **keywords):
    """Return the model -(c(k) u')' = 1 with u(0) = 0, for which u(1) = 1 / (2 c)."""

    def model(mesh, field, context):
        space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
        u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        a = (conductivity(field) * u.dx(0) * v.dx(0) + extra(u, v)) * ufl.dx
        bcs = [context.fix(space, "left")] if fixed else []
        return rf.fem.Forms(a, v * ufl.dx, **{"bcs": bcs, "quantities": {"u": u}, **keywords})

    return model


def recording(meshes, field, model, quantities, **keywords):
    """Return a problem whose outputs are the quantities themselves."""
    criteria = [rf.Criterion(quantity, below=0) for quantity in quantities]
    return rf.fem.problem(meshes, field, model, criteria, **keywords)


def at_median(problem, level=-1):
    return problem.outputs(np.zeros(problem.dim), level)[0]


def resident_megabytes():
    ctypes.CDLL(None).malloc_trim(0)  # or a leak could hide in what earlier tests have freed
    with open("/proc/self/statm") as file:
        return int(file.read().split()[1]) * 4096 / 1e6


def path_of(problem):
    return problem.simulator.notes()[-1].split(": ", 1)[1]


def assert_solvers_agree(meshes, field, model, quantities, **keywords):
    """Compare on ordinary fields and on ones as far out as failures; return the batched problem."""
    batched, per_sample = (
        recording(meshes, field, model, quantities, solver=solver, **keywords)
        for solver in ("tuned", "plain")
    )
    u = np.random.default_rng(1).standard_normal((10, batched.dim))
    u[5:] *= 3
    for level in range(batched.n_levels):
        found, expected = batched.outputs(u, level), per_sample.outputs(u, level)
        assert np.isfinite(expected).all()
        np.testing.assert_allclose(found, expected, rtol=1e-7)
    print("largest relative gap", np.abs(found / expected - 1).max())
    assert path_of(batched).startswith("tuned")
    assert path_of(per_sample) == "plain."
    return batched
