"""Anisotropic ground, against closed forms and between the formulations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import reliability_fem as rf
from reliability_fem.fem.interface import Quantity
from reliability_fem.fem.models.darcy import Darcy
from tests.fem.models.darcy.cases import (
    ACROSS,
    BOTH_SOLVERS,
    TIME,
    Solved,
    rough_fields,
    unit_mesh,
)

OUTFLOW = Quantity("flux", boundary="right")


@BOTH_SOLVERS
@pytest.mark.parametrize(
    ("cell_type", "angle"),
    [
        *[("triangle", angle) for angle in (0, 30, "dip")],
        ("quadrilateral", "dip"),
        ("tetrahedron", 0),
        ("hexahedron", 0),
    ],
)
def test_a_uniform_gradient_drives_water_along_the_beds(cell_type, angle, batched):
    meshes = unit_mesh(cell_type, 3, jitter=0.2 * (cell_type != "hexahedron"))
    d = meshes.dimension
    gradient, start = np.array([-1, -0.5, 0.25][:d]), (0.2, 0.1, 0.6)[:d]
    head = " + ".join(f"{slope} * {axis}" for slope, axis in zip(gradient, "xyz", strict=False))
    model = Darcy(
        conductivity=["k", "k / 10", 0.5][:d],
        angle=angle,
        pressure=dict.fromkeys(meshes.levels[0].boundaries, head),
        porosity=0.3,
        release=start,
    )
    slope = Quantity("gradient", point=start, component="y")
    quantities = [TIME, OUTFLOW, Quantity("pressure", point=start), slope]
    solved = Solved(model, meshes, quantities, inputs=("k", "dip"), fields=(), batched=batched)
    turn, axes = np.radians(30 * (angle != 0)), np.eye(d)
    axes[:2, :2] = [[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]]
    q = -axes @ np.diag([4, 0.4, 0.5][:d]) @ axes.T @ gradient
    expected = [0.3 * 0.8 / q[0], q[0], gradient @ start, -0.5]
    assert_allclose(solved(scalars=[4, 30])[0], expected, rtol=1e-9)


@pytest.mark.parametrize("solver", ["tuned", "plain"])
def test_a_basin_under_a_sloping_water_table_converges_at_second_order(solver):
    """Below the head cos(pi x / L), it is cos(pi x / L) cosh(m y) / cosh(m H)."""
    problem = rf.fem.problem(
        rf.fem.mesh_hierarchy("rectangle", size=(200, 30), divisions=(8, 4), refinements=3),
        None,
        Darcy(conductivity=["k", "k / 10"], pressure={"top": "cos(pi * x / 200)"}),
        rf.Criterion(Quantity("pressure", point=(0, 0)), below=0),
        inputs={"k": stats.lognorm(1)},
        solver=solver,
    )
    heads = np.array([problem.evaluate([[0.7]], level)[0] for level in range(4)])
    errors = heads - 1 / np.cosh(0.15 * np.pi * np.sqrt(10))
    print("heads", heads, "errors", errors)
    assert_allclose(np.log2(errors[1:-1] / errors[2:]), 2, atol=0.15)
    assert heads[-1] + (heads[-1] - heads[-2]) / 3 == pytest.approx(0.428884, abs=1e-5)


WELL = {"at": (0.7, 0.3), "pumping": "rate * n"}
GROUNDS = {
    "two fields": ("stream", {"conductivity": ["k", "n / 1000"]}),
    "folded beds": ("stream", {"angle": "40 * sin(5 * x)", "flux": {"top": "rate * n * x"}}),
    "uncertain dip": ("stream", {"angle": "60 * rate", "flux": {"top": "1 - x"}}),
    "zones": (
        "hybrid",
        {
            "conductivity": {"west": "k", "east": ["n", 2]},
            "angle": {"east": 20},
            "recharge": "n * y",
        },
    ),
    "a field of dips": ("hybrid", {"angle": "200 * n", "wells": [WELL]}),
}


def assert_solvers_agree(meshes, path, keys):
    model = Darcy(
        **{"conductivity": ["k", "k / 10"], "pressure": ACROSS | {"left": "2 + rate * y"}} | keys,
        porosity="n",
        release=(0.1, 0.45, 0.5)[: meshes.dimension],
    )
    point = (0.71, 0.32, 0.5)[: meshes.dimension]
    quantities = [
        TIME,
        OUTFLOW,
        Quantity("pressure", point=point),
        Quantity("gradient", zone="east"),
    ]
    batched, plain = (
        Solved(model, meshes, quantities, inputs=("rate",), fields=("k", "n"), batched=is_batched)
        for is_batched in (True, False)
    )
    fields = np.hstack([rough_fields(meshes, 3), 0.25 * rough_fields(meshes, 3, 0.2, seed=1)])
    scalars = [[0.5], [0.7], [0.9]]
    expected = plain(fields, scalars)
    assert np.isfinite(expected).all()
    assert_allclose(batched(fields, scalars), expected, rtol=1e-7)
    assert batched.solver.kind.is_batched
    assert path in batched.solver.kind.detail and "plain" not in batched.solver.kind.detail


@pytest.mark.parametrize("refinements", [1, pytest.param(4, marks=pytest.mark.verify)])
@pytest.mark.parametrize("ground", GROUNDS)
def test_batched_equals_per_sample_on_triangles(ground, refinements):
    assert_solvers_agree(unit_mesh(jitter=0.2, refinements=refinements), *GROUNDS[ground])


@pytest.mark.parametrize("refinements", [0, pytest.param(2, marks=pytest.mark.verify)])
def test_batched_equals_per_sample_on_tetrahedra(refinements):
    keys = {"conductivity": ["k", "2 * n", "k / 30"], "recharge": "n", "flux": {"top": "x * y"}}
    meshes = unit_mesh("tetrahedron", 3, jitter=0.2, refinements=refinements)
    assert_solvers_agree(meshes, "hybrid", keys)


@pytest.mark.parametrize("cell_type", ["quadrilateral", "hexahedron"])
def test_batched_equals_per_sample_on_graded_boxes(cell_type):
    meshes = unit_mesh(cell_type, 4, bend=lambda x: (x + x**2) / 2)
    axes = ["k", "2 * n", "k / 30"][: meshes.dimension]
    keys = {"conductivity": axes, "recharge": "n", "flux": {"top": "x * y"}}
    assert_solvers_agree(meshes, "hybrid", keys)


@pytest.mark.parametrize("cell_type", ["quadrilateral", "hexahedron"])
def test_batched_equals_per_sample_on_distorted_cells_with_fixed_ratios(cell_type):
    meshes = unit_mesh(cell_type, 4, jitter=0.2)
    axes = ["k * n", "k * n / 30", "2 * k * n"][: meshes.dimension]
    keys = {"conductivity": axes, "recharge": "n", "flux": {"top": "x * y"}}
    assert_solvers_agree(meshes, "hybrid", keys)


@pytest.mark.parametrize(("jitter", "angle"), [(0.01, 0), (0, 10)])
def test_quadrilaterals_that_do_not_follow_the_axes_say_why_they_are_plain(jitter, angle):
    model = Darcy(
        conductivity=[1, 2], angle=angle, transfer={"left": {"coefficient": 1, "value": 0}}
    )
    kind = Solved(model, unit_mesh("quadrilateral", 2, jitter=jitter), [OUTFLOW]).solver.kind
    assert not kind.is_batched and "boxes along x, y and z" in kind.detail


@BOTH_SOLVERS
@pytest.mark.parametrize("recharge", [0.0, 1.0])
def test_a_sample_with_no_definite_tensor_fails_alone(recharge, batched):
    model = Darcy(conductivity=[1, "k"], angle="dip", pressure=ACROSS, recharge=recharge)
    solved = Solved(model, unit_mesh(), [OUTFLOW], inputs=("k", "dip"), fields=(), batched=batched)
    outflows = solved(scalars=[[-1e-4, 10], [0, 10], [0.1, np.nan], [0.1, 0]])[:, 0]
    assert_allclose(outflows, [np.nan, np.nan, np.nan, 1 + recharge / 2])
