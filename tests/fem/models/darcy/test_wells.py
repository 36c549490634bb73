"""Capture zones against those of a sink in uniform flow, which carry exactly the well's rate."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numba import njit
from scipy import stats

import reliability_fem as rf
from reliability_fem.fem.models.darcy import Darcy
from reliability_fem.fem.models.darcy.wells import closest_approach, distances_from
from tests.fem.models.darcy.cases import ACROSS, Solved, unit_mesh
from tests.fem.models.darcy.test_tracking import SCHEMES

MESHES = {kind: unit_mesh(kind, 4 if kind.endswith("hedron") else 8) for kind, _ in SCHEMES}


def time_from(release, wells, cell_type="triangle", **model):
    """The travel time in the unit square or cube, where the undisturbed velocity is 1."""
    darcy = Darcy(pressure=ACROSS, wells=wells, release=release, **model)
    return Solved(darcy, MESHES[cell_type])()[0, 0]


@pytest.mark.parametrize("receptors", [(), ["right"]])
def test_a_weak_well_beside_the_path_leaves_the_probability_alone(receptors):
    well = {"at": (0.3, 0.52), "pumping": 1e-4}
    problem = rf.fem.problem(
        rf.fem.mesh_hierarchy("rectangle", divisions=4, refinements=1),
        rf.fem.Field(log_mean=0, log_std=0.5, covariance="constant"),
        Darcy(pressure=ACROSS, release=(0, 0.51), wells=[well], receptors=receptors),
        rf.Criterion("travel_time", below=np.exp(-1.5)),
    )
    result = rf.estimate(problem, seed=1)
    assert result.probability == pytest.approx(stats.norm.cdf(-3), rel=4 * result.cov)


@pytest.mark.parametrize("at", [(0.53, 0.52, 0.47), (0.5, 0.5, 0.5)], ids=["inside", "vertex"])
@pytest.mark.parametrize("rate", [1e-6, 1e-2])
@pytest.mark.parametrize(("cell_type", "tracking"), SCHEMES)
def test_a_weak_well_captures_the_stream_tube_that_carries_its_rate(cell_type, tracking, rate, at):
    at = at[: MESHES[cell_type].dimension]
    radius = rate / 2 if len(at) == 2 else np.sqrt(rate / np.pi)
    wells = [{"at": at, "pumping": rate}]
    for offset, expected in (-1.5, 1), (-0.5, at[0]), (0.5, at[0]), (1.5, 1):
        release = (0, at[1] + offset * radius, *at[2:])
        time = time_from(release, wells, cell_type, tracking=tracking)
        assert time == pytest.approx(expected, abs=2 * radius + 4 * rate), offset


@pytest.mark.parametrize("rate", [1e-4, 0.03, 0.3])
def test_the_captured_particles_carry_the_rate_of_weak_and_strong_wells(rate):
    """With a given inflow of 1, the capture zone is as wide at the inlet as the rate."""
    wells, offsets = [{"at": (0.55, 0.52), "pumping": rate}], np.linspace(-1, 1, 21)
    model = {"pressure": {"right": 0}, "flux": {"left": 1}, "wells": wells, "receptors": "wells"}
    times = [
        Solved(Darcy(release=(0, 0.52 + rate * offset), **model), MESHES["triangle"])()[0, 0]
        for offset in offsets
    ]
    assert np.isfinite(times).sum() == pytest.approx(10, abs=1)


def test_a_well_on_a_wall_reaches_twice_as_far():
    wells = [{"at": (0.53, 0), "pumping": 1e-4}]
    times = [time_from((0, y), wells) for y in (0.9e-4, 1.1e-4)]
    assert times == pytest.approx([0.53, 1], abs=1e-3)


def test_a_weak_screen_in_3d_captures_a_slab():
    wells = [{"at": (0.55, 0.52, 0.25), "to": (0.55, 0.52, 0.75), "pumping": 1e-4}]
    places = [(0.52 + 0.5e-4, 0.4), (0.52 + 2e-4, 0.4), (0.52, 0.8)]
    times = [time_from((0, *place), wells, "tetrahedron") for place in places]
    assert times == pytest.approx([0.55, 1, 1], abs=1e-3)


def test_a_screen_across_a_2d_flow_captures_only_if_no_water_gets_past():
    screen = {"at": (0.53, 0.375), "to": (0.53, 0.625)}
    weak, strong = (
        time_from((0, 0.51), [screen | {"pumping": rate}], receptors="wells") for rate in (0.01, 1)
    )
    assert weak == np.inf
    assert strong < 0.53


def test_each_of_several_wells_in_a_cell_has_its_own_capture_zone():
    rates = {(0.56, 0.51): 1e-4, (0.60, 0.52): 1e-4, (0.61, 0.53): -1e-4, (0.9, 0.51): 1e-4}
    wells = [{"at": at, "pumping": rate} for at, rate in rates.items()]
    times = [time_from((0, y), wells) for y in (0.51, 0.515, 0.52, 0.53)]
    assert times == pytest.approx([0.56, 1, 0.60, 1], abs=1e-3)


def test_an_idle_well_captures_nothing_where_water_evaporates():
    wells = [{"at": (0.53, 0.52), "pumping": 0.0}]
    assert time_from((0, 0.52), wells, recharge=-0.1) == time_from((0, 0.52), [], recharge=-0.1)


def test_a_well_captures_nothing_across_a_barrier():
    meshes = unit_mesh(lines={"sheet": (0, 1, 0.5, 0.5)})
    wells = [{"at": (0.53, 0.501), "pumping": 0.01}]
    model = Darcy(pressure=ACROSS, barriers="sheet", wells=wells, release=(0, 0.499))
    assert Solved(model, meshes)()[0, 0] == pytest.approx(1)


@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral"])
def test_a_release_in_an_injecting_well_takes_the_quickest_way(cell_type):
    """Between rivers at x = -1/2 and 1/2, the speed on the x axis is rate / (2 sin(pi x))."""
    meshes = unit_mesh(cell_type, 32, bend=lambda x: x * [1, 2])
    well = {"at": (0.5, 1), "pumping": "rate"}
    model = Darcy(pressure={"left": 0, "right": 0}, wells=[well], release=well["at"])
    injected, pumped = Solved(model, meshes, inputs=("rate",))(np.ones((2, 1)), [[-1], [1]])[:, 0]
    assert injected == pytest.approx(2 / np.pi, rel=0.05)
    assert pumped < 0.01


nearest = njit(lambda a, b, c, d: closest_approach(a, b, c, d))


@given(arrays(float, (4, 3), elements=st.integers(-3, 3)))
def test_the_closest_approach_is_that_of_a_search(points):
    part, distance = nearest(*map(tuple, points))
    places = points[0] + np.r_[part, np.linspace(0, 1, 101)][:, None] * (points[1] - points[0])
    own, *others = distances_from(points[2:], places)
    assert own == pytest.approx(distance, abs=1e-12)
    assert own <= min(others) + 1e-12
