import numpy as np
import pytest
from scipy import stats

import reliability_fem as rf
from reliability_fem.fem import Diffusion, Field, Quantity, mesh_hierarchy
from tests.fem.small_models import (
    ROUGH,
    SHAPES,
    assert_solvers_agree,
    at_median,
    path_of,
    recording,
)

ZONES = {"near": {"x": [0.0, 0.5]}, "far": {"x": [0.5, 1.0]}}
UNIT = Field(log_mean=0, log_std=1, covariance="constant")
HEATED = Diffusion(value={"left": "head", "top": 0.5}, flux={"right": 2}, source={"near": "rate"})
INPUTS = {"head": stats.norm(1, 0.1), "rate": stats.lognorm(0.3)}


def every_quantity(dimension):
    return [
        Quantity("value", point=(0.3, 0.4, 0.45)[:dimension]),
        Quantity("maximum"),
        Quantity("maximum", zone="near"),
        Quantity("maximum", boundary="bottom"),
        Quantity("integral", zone="far"),
        Quantity("flux", boundary="left"),
    ]


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_batched_solver_gives_the_per_sample_quantities(dimension):
    meshes = mesh_hierarchy(SHAPES[dimension], divisions=2, refinements=1, zones=ZONES)
    assert_solvers_agree(meshes, ROUGH, HEATED, every_quantity(dimension), inputs=INPUTS)


@pytest.mark.parametrize(
    "cell_type", [pytest.param("triangle", marks=pytest.mark.verify), "quadrilateral"]
)
def test_quadratic_elements_hold_a_parabola(cell_type):
    """-2 u'' = 4 with u(0) = 1 and an inflow of 2 at x = 1 has u = 1 + 3 x - x^2."""
    meshes = mesh_hierarchy("rectangle", divisions=2, zones=ZONES, cell_type=cell_type)
    model = Diffusion(value={"left": 1}, flux={"right": 2}, source=4, degree=2)
    field = Field(log_mean=np.log(2), log_std=1, covariance="constant")
    problem = recording(meshes, field, model, every_quantity(2))
    assert at_median(problem) == pytest.approx([1.81, 3, 2.25, 3, 4 / 3, 6])


def test_layers_conduct_in_series():
    meshes = mesh_hierarchy("interval", divisions=4, zones=ZONES)
    fields = [
        Field(mean=4, std=0, zone="near"),
        Field(log_mean=0, log_std=1, covariance="constant"),
    ]
    model = Diffusion(value={"left": 1, "right": 0})
    problem = recording(meshes, fields, model, [Quantity("flux", boundary="right")])
    u = np.linspace(-3, 3, 5)
    assert problem.evaluate(u[:, None]) == pytest.approx(1 / (0.5 / 4 + 0.5 / np.exp(u)))


def test_the_flux_converges_at_second_order_beside_another_fixed_boundary():
    meshes = mesh_hierarchy("rectangle", size=(2, 1), divisions=8, refinements=2)
    model = Diffusion(value={"left": 0, "top": 0}, source=1)
    problem = recording(meshes, UNIT, model, [Quantity("flux", boundary="left")])
    # By separation of variables, with modes cos(k y) for k = (n + 1/2) pi.
    k = (np.arange(2000) + 0.5) * np.pi
    exact = np.sum(2 * np.tanh(2 * k) / k**3)
    errors = [abs(at_median(problem, level)[0] - exact) for level in range(3)]
    assert (-np.diff(np.log2(errors)) > 1.6).all()
    assert errors[-1] < 3e-3 * exact


def test_probes_on_boundary_vertices_work():
    meshes = mesh_hierarchy("rectangle", divisions=2, refinements=1)
    probes = [Quantity("value", point=point) for point in [(0, 0), (1, 1), (0.5, 0), (1, 0.25)]]
    problem = recording(meshes, UNIT, Diffusion(value={"left": 1, "right": 3}), probes)
    assert at_median(problem) == pytest.approx([1, 3, 2, 3])


@pytest.mark.parametrize("solver", ["tuned", "plain"])
def test_a_negative_conductivity_is_a_failed_solve(solver):
    meshes = mesh_hierarchy("interval", divisions=4)
    field = Field(mean=1, std=0.5, distribution="normal", covariance="constant")
    model = Diffusion(value={"left": 0}, source=1)
    problem = recording(meshes, field, model, [Quantity("value", point=1)], solver=solver)
    values = problem.evaluate([[0.0], [-3.0], [-2.0], [2.0]])
    assert values == pytest.approx([0.5, np.nan, np.nan, 0.25], nan_ok=True)
    assert path_of(problem).startswith(solver)


@pytest.mark.parametrize(
    ("keywords", "quantity", "message"),
    [
        ({"value": {}}, "maximum", "no unique solution"),
        ({"value": {"lfet": 0}}, "maximum", "'lfet'.*left, right"),
        ({"value": {"left": "head"}}, "maximum", "'head', but no input"),
        ({"value": {"left": np.nan}}, "maximum", "value.left must be a finite"),
        ({"flux": {"left": 1}}, "maximum", "both a value and a flux"),
        ({"source": {"clay": 1}}, "maximum", "no zone 'clay'"),
        ({"sorce": 1}, "maximum", "Did you mean 'source'"),
        ({"degree": 3}, "maximum", "at most 2"),
        ({}, "maximun", "Did you mean 'maximum'"),
        ({}, "value", "needs a `point`"),
        ({}, Quantity("value", point=(1.5, 0.25)), r"\(1.5, 0.25\) is outside"),
        ({}, Quantity("value", point=0.5), "2 finite coordinate"),
        ({}, Quantity("maximum", component="x"), "takes no `component`"),
        ({}, Quantity("flux", boundary="top"), "given, not computed"),
    ],
)
def test_bad_input_is_refused_before_any_solve(keywords, quantity, message):
    meshes = mesh_hierarchy("rectangle", divisions=2)
    with pytest.raises(rf.InputError, match=message):
        recording(meshes, UNIT, Diffusion(**{"value": {"left": 0}, **keywords}), [quantity])
