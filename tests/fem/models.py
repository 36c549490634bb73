"""Small problems that the tests of the finite element models share."""

import numpy as np

import reliability_fem as rf

SHAPES = {1: "interval", 2: "rectangle", 3: "box"}
ROUGH = rf.fem.Field(log_mean=0, log_std=1, length=0.5, n_terms=6)


def recording(meshes, field, model, quantities, **keywords):
    """Return a problem whose outputs are the quantities themselves."""
    criteria = [rf.Criterion(quantity, below=0) for quantity in quantities]
    return rf.fem.problem(meshes, field, model, criteria, **keywords)


def at_median(problem, level=-1):
    return problem.outputs(np.zeros(problem.dim), level)[0]


def path_of(problem):
    return problem.simulator.notes()[-1].split(": ", 1)[1]


def assert_paths_agree(meshes, field, model, quantities, **keywords):
    """Compare on ordinary fields and on ones as far out as failures; return the tuned problem."""
    tuned, plain = (
        recording(meshes, field, model, quantities, solver=solver, **keywords)
        for solver in ("tuned", "plain")
    )
    u = np.random.default_rng(1).standard_normal((10, tuned.dim))
    u[5:] *= 3
    for level in range(tuned.n_levels):
        found, expected = tuned.outputs(u, level), plain.outputs(u, level)
        assert np.isfinite(expected).all()
        np.testing.assert_allclose(found, expected, rtol=1e-7)
    print("largest relative gap", np.abs(found / expected - 1).max())
    assert path_of(tuned).startswith("tuned")
    assert path_of(plain) == "plain."
    return tuned
