"""Heads, inflows, recharge and porosity that are formulas or fields."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from reliability_fem.fem.interface import Quantity
from reliability_fem.fem.mesh import mesh_hierarchy
from reliability_fem.fem.models.darcy import Darcy
from tests.fem.models.darcy.cases import ACROSS, BOTH_SOLVERS, Solved, rough_fields, unit_mesh


@BOTH_SOLVERS
@pytest.mark.parametrize("source", [0, 1])
def test_a_manufactured_flow_converges_at_second_order(source, batched):
    """p = exp(x) sin(y) + source x^4, scaled by a random input."""
    head = f"scale * (exp(x) * sin(y) + {source} * x^4)"
    model = Darcy(
        conductivity=2.0,
        pressure={"left": head, "right": head},
        flux={"top": "2 * scale * exp(x) * cos(y)", "bottom": "-2 * scale * exp(x)"},
        recharge="-24 * scale * x^2" if source else 0,
    )
    quantities = [Quantity("flux", boundary="right"), Quantity("pressure", point=(0.5, 1))]
    exact = [-2 * (np.e * (1 - np.cos(1)) + 4 * source), np.exp(0.5) * np.sin(1) + source / 16]
    coarse, fine = (
        Solved(model, unit_mesh(n=n), quantities, inputs=("scale",), fields=(), batched=batched)(
            scalars=[3]
        )[0]
        - np.multiply(3, exact)
        for n in (16, 32)
    )
    assert_allclose(np.log2(coarse / fine), 2, atol=0.15)


@pytest.mark.parametrize("cell_type", ["triangle", "tetrahedron", "hexahedron"])
def test_a_quadratic_inflow_is_integrated_exactly(cell_type):
    model = Darcy(pressure={"right": 0}, flux={"left": "3 * y^2"})
    solved = Solved(model, unit_mesh(cell_type, 2), [Quantity("flux", boundary="right")])
    assert solved()[0, 0] == pytest.approx(1, rel=1e-10)


@BOTH_SOLVERS
def test_a_field_of_recharge_and_of_pumping_is_conserved(batched):
    meshes = unit_mesh(jitter=0.2, lines={"axis": (0.5, 0.5, 0, 1)})
    level, rain = meshes.levels[0], rough_fields(meshes, 3)
    model = Darcy(
        conductivity=1,
        pressure={"right": 0},
        recharge={"west": "rain"},
        wells=[{"at": (0.5, 0.25), "pumping": "rain * y"}],
    )
    outflow = Quantity("flux", boundary="right")
    solved = Solved(model, meshes, [outflow], fields=("rain",), batched=batched)
    west, around = level.zones["west"], level.cells_at((0.5, 0.25))
    pumped = np.average(rain[:, around], weights=level.volumes[around], axis=1) / 4
    assert_allclose(solved(rain)[:, 0], rain[:, west] @ level.volumes[west] - pumped)


@pytest.mark.parametrize(("tracking", "lag"), [("exact", 0.2), ("euler", 1)])
def test_the_travel_time_is_the_integral_of_the_porosity(tracking, lag):
    """The Darcy velocity is 1, so the time is that of 0.1 exp(x) from 0 to 1.

    Each cell has one porosity, which is that of a place up to `lag` cells away from the particle.
    """
    model = Darcy(pressure=ACROSS, porosity="n * exp(x)", release=(0, 0.5), tracking=tracking)
    for n in (8, 32):
        time = Solved(model, unit_mesh(n=n), inputs=("n",))(scalars=[0.1])[0, 0]
        assert time == pytest.approx(0.1 * (np.e - 1), rel=lag / n)


def test_a_porosity_out_of_range_anywhere_fails_its_sample():
    model = Darcy(conductivity=1, pressure=ACROSS, porosity="n", release=(0.5, 0.4))
    porosities = np.full((5, 128), 0.5)
    porosities[:, 0] = [0, 1.01, np.nan, -1, 1]
    times = Solved(model, unit_mesh(), fields=("n",))(porosities)[:, 0]
    assert_allclose(times, [np.nan] * 4 + [0.25])


def test_uneven_rain_on_a_thin_strip_is_left_to_hybridisation():
    strip = mesh_hierarchy("rectangle", size=(100, 1), divisions=(100, 1))
    model = Darcy(pressure={"right": 0}, flux={"top": "x / 100"})
    solved = Solved(model, strip, [Quantity("flux", boundary="right")])
    assert solved()[0, 0] == pytest.approx(50)
    assert solved.solver.kind.detail == "by hybridisation"
