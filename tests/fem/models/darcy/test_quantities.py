"""Pressures and gradients at nodes, over discs and on boundaries; times to lines and zones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from reliability_fem.fem.interface import Quantity
from reliability_fem.fem.models.darcy import Darcy
from tests.fem.models.darcy.cases import ACROSS, BOTH_SOLVERS, TIME, Solved, unit_mesh
from tests.fem.models.darcy.test_tracking import ALL_CELLS, to_disc


@pytest.mark.parametrize("point", [(0.5, 0.25), (0.5, 0.3), (0, 0.5)])
def test_a_value_on_a_node_or_an_edge_is_that_of_the_mirrored_problem(point):
    quantities = [Quantity(name, point=point) for name in ("pressure", "gradient")]
    model = Darcy(conductivity="exp(3 * x * y)", pressure=ACROSS, recharge=1.0)
    values = Solved(model, unit_mesh(), quantities, fields=())()
    # Mirrored in the diagonal, the mesh is the same, but its cells are met in another order.
    quantities = [Quantity(name, point=point[::-1]) for name in ("pressure", "gradient")]
    model = Darcy(conductivity="exp(3 * x * y)", pressure={"bottom": 1, "top": 0}, recharge=1.0)
    assert_allclose(Solved(model, unit_mesh(), quantities, fields=())(), values, rtol=1e-10)


def test_the_gradient_between_two_layers_is_their_mean():
    model = Darcy(conductivity={"west": 1, "east": 3}, pressure=ACROSS)
    places = [{"point": (0.5, 0.3)}, {"point": (0.5, 0.5), "radius": 0.2}, {"zone": "east"}, {}]
    quantities = [Quantity("gradient", **place) for place in places]
    assert_allclose(Solved(model, unit_mesh(), quantities, fields=())()[0], [1, 1, 0.5, 1.5])


def test_the_mean_head_around_a_well_converges():
    """Thiem's head is rate ln(r) / (2 pi k), whose mean over a disc has ln(radius) - 1/2."""
    rim = dict.fromkeys(["left", "right", "bottom", "top"], 0.0)
    model = Darcy(pressure=rim, wells=[{"at": (0, 0), "pumping": 2 * np.pi}])
    head = Quantity("pressure", point=(0, 0), radius=0.3)
    coarse, fine = (
        Solved(model, unit_mesh(n=n, bend=to_disc), [head])()[0, 0] - (np.log(0.3) - 0.5)
        for n in (16, 64)
    )
    assert abs(fine) < abs(coarse) / 10 < 0.01


def sheet_pile(n, quantities):
    """A pile through half of a layer 3.2 deep, with a drop of 1 in the head."""
    lines = {"pile": (0.5, 0.5, 0.5, 1), "up": (0, 0.5, 1, 1), "down": (0.5, 1, 1, 1)}
    meshes = unit_mesh(n=n, lines=lines, bend=lambda x: (x - [0.5, 1]) * [19.2, 3.2])
    model = Darcy(pressure={"up": 1.0, "down": 0.0}, barriers=["pile"])
    return Solved(model, meshes, quantities)()[0]


def test_the_largest_exit_gradient_is_that_beside_a_sheet_pile():
    """Conformal mapping gives 0.18721 (Harr 1962). The pile's tip makes the error first order."""
    coarse, fine = (sheet_pile(n, [Quantity("gradient", boundary="down")])[0] for n in (48, 96))
    assert 2 * fine - coarse == pytest.approx(0.18721, rel=0.01)


def test_an_average_keeps_to_its_side_of_a_barrier():
    beside = {"point": (0.01, 0), "radius": 0.5}
    quantities = [
        Quantity("gradient", boundary="down"),
        Quantity("gradient", **beside),
        Quantity("gradient", boundary="down", radius=0.5),
        Quantity("pressure", **beside),
    ]
    largest, *averages, head = sheet_pile(48, quantities)
    assert_allclose(averages, largest, rtol=0.05)
    assert head == pytest.approx(largest * 4 * 0.5 / (3 * np.pi), rel=0.05)


@BOTH_SOLVERS
@pytest.mark.parametrize("cell_type", ALL_CELLS)
def test_times_to_an_inner_boundary_and_out_of_a_zone(cell_type, batched):
    lines = {"fence": (0.75, 0.75, 0, 1), "gate": (0.25, 0.25, 0.5, 1)}
    meshes = unit_mesh(cell_type, 4, lines=lines)
    release = [point[: meshes.dimension] for point in [(0.1, 0.25, 0.5), (0.6, 0.3, 0.4)]]
    model = Darcy(pressure=ACROSS, porosity={"west": 0.2, "east": 0.4}, release=release)
    places = [{"boundary": name} for name in ("fence", "right", "gate", "left")]
    places += [{"zone": "west"}, {"zone": "east"}]
    quantities = [TIME, *(Quantity("travel_time", **place) for place in places)]
    times = Solved(model, meshes, quantities, batched=batched)(2.0)[0]
    assert_allclose(times, [0.08, 0.03, 0.08, np.inf, np.inf, 0.04, 0.08], rtol=1e-10)


def test_a_particle_that_is_pumped_out_has_left_its_zone_but_reaches_no_line():
    meshes = unit_mesh(lines={"fence": (0.75, 0.75, 0, 1)})
    model = Darcy(pressure=ACROSS, wells=[{"at": (0.25, 0.5), "pumping": 0.2}], release=(0, 0.5))
    places = [{}, {"zone": "west"}, {"boundary": "fence"}]
    pumped, *times = Solved(model, meshes, [Quantity("travel_time", **p) for p in places])()[0]
    assert times == [pumped, np.inf] and pumped < 0.25


@pytest.mark.parametrize("y", [0.25, 0.3])
def test_a_release_on_the_edge_of_a_zone(y):
    model = Darcy(pressure=ACROSS, release=(0.5, y))
    quantities = [Quantity("travel_time", zone=zone) for zone in ("west", "east")]
    assert_allclose(Solved(model, unit_mesh(), quantities)()[0], [0, 0.5], atol=1e-12)
