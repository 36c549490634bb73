"""Over many time steps the tuned path projects, and has the plain path's values and gradients."""

import numpy as np
import pytest

import reliability_fem as rf
from reliability_fem.fem import Darcy, Diffusion, Quantity
from reliability_fem.fem.backend import dolfinx, ufl
from reliability_fem.fem.solvers import choice
from tests.fem.models.darcy.cases import unit_mesh
from tests.fem.models.darcy.test_adjoint import FIELDS, INPUTS, VERIFY
from tests.fem.small_models import recording
from tests.fem.taylor import assert_passes_taylor

POINT = (0.6, 0.3)
SHARED = {"conductivity": "k", "storage": "n", "initial": 0.0, "time": 0.5, "steps": 30}
HEAT = {
    "warm": {"initial": "300 + a * x", "value": {"left": "300 + b * (1 + t)"}},
    "random end": {"time": "a / 3", "degree": 2},
    "steady": {"initial": "steady", "source": "1 + a * (t > 0)", "storage": "a / b"},
    "pulse": {"source": {"west": "a * (t < 0.3)"}, "storage": {"west": "n", "east": 0.0}},
    "layers": {"thickness": "n", "source": "b * k * exp(-t)", "value": {"left": "y * a"}},
}
FLOW = {
    "river": {
        "transfer": {"top": {"coefficient": "k", "value": "b + sin(3 * t)"}},
        "initial": "b * x",
    },
    "recovery": {
        "initial": "steady",
        "transfer": {"west": {"coefficient": "n", "value": "a"}},
        "wells": [{"at": (0.3, 0.6), "pumping": "a * (t > 0) * (t < 0.4)"}],
    },
    "random end": {"time": "a / 3"},
    "clay": {"conductivity": {"west": "k", "east": "1e-4 * k"}},
}


def heat(keys, mesh, solver="tuned"):
    model = Diffusion(**SHARED | {"value": {"left": 0.0}, "source": 1.0} | keys)
    quantities = [Quantity("value", point=POINT), Quantity("flux", boundary="left")]
    return recording(mesh, FIELDS, model, quantities, inputs=INPUTS, solver=solver)


def flow(keys, mesh, solver="tuned"):
    given = {"pressure": {"left": "a"}, "wells": [{"at": (0.3, 0.6), "pumping": "b / 5"}]}
    quantities = [Quantity("drawdown", point=(0.4, 0.3)), Quantity("flux", boundary="left")]
    return recording(
        mesh, FIELDS, Darcy(**SHARED | given | keys), quantities, inputs=INPUTS, solver=solver
    )


@pytest.fixture
def solves(monkeypatch):
    """The batch solvers, once for each solve that they make."""
    made, solve = [], choice.SystemSolver.solve

    def counted(self, *arguments):
        made.append(self)
        return solve(self, *arguments)

    monkeypatch.setattr(choice.SystemSolver, "solve", counted)
    return made


@pytest.mark.parametrize(
    ("build", "keys"),
    [
        pytest.param(build, keys, id=f"{build.__name__}, {name}", marks=() if is_quick else VERIFY)
        for build, cases in ((heat, HEAT), (flow, FLOW))
        for name, keys in cases.items()
        for is_quick in [name in ("warm", "recovery")]
    ],
)
def test_values_and_gradients(build, keys, solves):
    mesh = unit_mesh(n=4, jitter=0.2)
    tuned, plain = build(keys, mesh), build(keys, mesh, "plain")
    u = np.random.default_rng(0).standard_normal((3, tuned.dim))
    alone = tuned.outputs(u[:1])
    solves.clear()
    found = tuned.outputs(u)
    assert len(solves) < 2 * SHARED["steps"]
    np.testing.assert_array_equal(found[:1], alone)
    np.testing.assert_allclose(found[:2], plain.outputs(u[:2]), rtol=1e-7)
    if "time" not in keys:
        solves.clear()
        tuned.gradient(u)
        assert len(solves) < 5 * SHARED["steps"]  # Stepping takes six times the steps.
        assert_passes_taylor(tuned, n_points=1)


@VERIFY
def test_boxes_with_a_conductivity_for_each_axis():
    keys, mesh = {"conductivity": ["k", "n / b"]}, unit_mesh("quadrilateral", 4)
    tuned, plain = flow(keys, mesh), flow(keys, mesh, "plain")
    u = np.random.default_rng(0).standard_normal((2, tuned.dim))
    np.testing.assert_allclose(tuned.outputs(u), plain.outputs(u), rtol=1e-7)
    assert_passes_taylor(tuned, n_points=1)


@VERIFY
@pytest.mark.parametrize("is_travelling", [False, True])
def test_own_forms_with_a_load_and_a_quantity_that_are_not_linear(is_travelling, solves):
    def model(mesh, k, context):
        """An insulated body in which a substance decays."""
        space, a = dolfinx.fem.functionspace(mesh, ("Lagrange", 1)), context.constant("a")
        u, v, x = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.SpatialCoordinate(mesh)
        phase = context.constant("t") if is_travelling else a
        return rf.fem.Forms(
            (k * ufl.inner(ufl.grad(u), ufl.grad(v)) + u * v) * ufl.dx,
            ufl.cos(3 * x[0] - phase) * v * ufl.dx,
            storage=a * u * v * ufl.dx,
            quantities={"energy": u * u * ufl.dx},
            **{key: SHARED[key] for key in ("time", "steps")},
            initial="x * y",
        )

    field = rf.fem.Field(mean=1, cov=0.6, length=0.4, n_terms=4)
    tuned, plain = (
        recording(unit_mesh(n=4), field, model, ["energy"], inputs=INPUTS, solver=solver)
        for solver in ("tuned", "plain")
    )
    u = np.random.default_rng(0).standard_normal((2, tuned.dim))
    tuned.outputs(u[:1])
    solves.clear()
    np.testing.assert_allclose(tuned.outputs(u), plain.outputs(u), rtol=1e-7)
    assert (len(solves) > 2 * SHARED["steps"]) == is_travelling


def test_a_failed_sample_spoils_no_other():
    problem = flow({"storage": "b - 1.5"}, unit_mesh(n=4, jitter=0.2))
    x = problem.inputs.to_physical(np.zeros((2, problem.dim)))
    x[0, 1] = 1.0
    found = problem.simulator.outputs(x, 0)
    assert np.isnan(found[0]).all()
    np.testing.assert_array_equal(found[1:], problem.simulator.outputs(x[1:], 0))
    assert problem.simulator.explain(x[0], 0).startswith("storage is -0.5")


@VERIFY
@pytest.mark.parametrize("time", [0.5, 0.02, 0.004])
@pytest.mark.parametrize("kind", ["heat", "flow"])
def test_multigrid_near_the_limit_and_far_from_it(kind, time, solves, monkeypatch):
    """At the earlier times the quantity is a thousandth of the solution, and then far less."""
    monkeypatch.setattr(choice, "MIN_UNKNOWNS_TO_SKIP_ANALYSIS", 0)
    meshes, keys = rf.fem.mesh_hierarchy("rectangle", divisions=12, refinements=2), dict(SHARED)
    keys |= {"time": time, "steps": 6}
    if kind == "heat":
        model, quantity = Diffusion(value={"left": 1.0}, **keys), Quantity("value", point=POINT)
    else:
        model = Darcy(pressure={"left": 0.0}, wells=[{"at": (0.1, 0.6), "pumping": -1}], **keys)
        quantity = Quantity("head", point=POINT)
    failure, inputs = (
        rf.Criterion(quantity, below="c"),
        {"c": rf.distribution("normal", mean=0, std=1)},
    )
    tuned, plain = (
        rf.fem.problem(meshes, FIELDS, model, failure, inputs=inputs, solver=solver)
        for solver in ("tuned", "plain")
    )
    u = np.random.default_rng(0).standard_normal((3, tuned.dim))
    u[:, 0] = 0.0
    exact = plain.evaluate(u)
    np.testing.assert_allclose(tuned.evaluate(u), exact, rtol=1e-3)
    assert solves[-1].multigrid is not None
    u[:, 0] = 0.99 * exact
    np.testing.assert_allclose(tuned.evaluate(u) + u[:, 0], exact, rtol=1e-7)
