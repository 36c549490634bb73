"""Travel times against closed forms, and particles that take awkward ways."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import reliability_fem as rf
from reliability_fem.fem.interface import LevelSpec, Quantity
from reliability_fem.fem.models.darcy import Darcy
from reliability_fem.fem.models.darcy.conditions import Conditions
from reliability_fem.fem.models.darcy.flow import Flow, FlowBatch
from reliability_fem.fem.models.darcy.loading import Loading
from reliability_fem.fem.models.darcy.travel_time import ParticleTracker
from reliability_fem.fem.simd.layout import to_lanes
from tests.fem.models.darcy.cases import ACROSS, TIME, Solved, rough_fields, unit_mesh

ALL_CELLS = ["triangle", "quadrilateral", "tetrahedron", "hexahedron"]
SCHEMES = [(cell_type, "exact") for cell_type in ALL_CELLS] + [("triangle", "euler")]


def carried(meshes, velocity, release, **model):
    """The travel time and path in a given velocity field, with its values at the sides' middles."""
    model = Darcy(release=release, **{"pressure": ACROSS} | model)
    spec = LevelSpec(meshes=meshes, level=0, quantities=(TIME,))
    conditions = Conditions(model, spec.mesh)
    sides = conditions.sides.of_cells(np.arange(conditions.level.n_cells))
    outflows = (velocity(conditions.sides.midpoints(sides)) * conditions.sides.normals(sides)).sum(
        axis=-1
    )
    identities = np.tile(np.eye(sides.shape[1]), (len(sides), 1, 1))
    solution = to_lanes(outflows.reshape(1, -1))
    flow = Flow(sides.astype(np.int32), identities, solution, is_potential=False)
    ones = to_lanes(np.ones((1, 1)))
    samples = FlowBatch(ones, ones, None, ones, 1)
    particles = ParticleTracker(conditions, Loading(conditions, spec), spec, TIME)
    return particles.first_arrival(flow, samples)[0, 0], particles.paths(flow, samples)[0]


@pytest.mark.parametrize("batched", [True, False])
@pytest.mark.parametrize(("cell_type", "tracking"), SCHEMES)
def test_along_edges_and_walls_and_through_vertices(cell_type, tracking, batched):
    meshes = unit_mesh(cell_type, 4)
    starts = [
        (0, 0.5, 0.5),
        (0, 0, 0),
        (0, 1, 0.3),
        (0.25, 0.75, 0.75),
        (0.3, 0.3, 0.3),
        (1, 0.5, 0),
    ]
    for start in starts:
        model = Darcy(pressure=ACROSS, release=start[: meshes.dimension], tracking=tracking)
        time = Solved(model, meshes, batched=batched)(2.0)[0, 0]
        assert time == pytest.approx((1 - start[0]) / 2, abs=1e-10), start


BENT = {cell_type: unit_mesh(cell_type, 4, jitter=0.25) for cell_type in ALL_CELLS[:3]}
COORDINATES = st.sampled_from([0, 0.25, 0.5, 1]) | st.floats(0, 1)


@given(st.sampled_from(list(BENT)), st.tuples(COORDINATES, COORDINATES, COORDINATES))
def test_uniform_flow_is_exact_on_distorted_cells(cell_type, start):
    meshes = BENT[cell_type]
    start = start[: meshes.dimension]
    time, path = carried(meshes, lambda x: np.eye(meshes.dimension)[0], start)
    assert time == pytest.approx(1 - start[0], abs=1e-8)
    assert_allclose(path[-1], (1, *start[1:]), atol=1e-8)


@pytest.mark.parametrize("cell_type", ALL_CELLS)
def test_a_spreading_flow_is_exact(cell_type):
    """q = x - centre is an RT0 field, in which distances from the centre grow as exp(t)."""
    meshes = unit_mesh(cell_type, 3)
    names = meshes.levels[0].boundaries
    start = (0.41, 0.405, 0.397)[: meshes.dimension]
    time, _ = carried(meshes, lambda x: x - 0.4, start, pressure=dict.fromkeys(names, 0.0))
    assert time == pytest.approx(np.log(0.6 / 0.01), rel=1e-10)


@pytest.mark.parametrize("tracking", ["exact", "euler"])
@pytest.mark.parametrize("start", [(0.5, 0.5), (0.45, 0.6)])
def test_a_particle_that_is_drawn_to_a_point_never_leaves(start, tracking):
    time, _ = carried(unit_mesh(), lambda x: [0.52, 0.47] - x, start, tracking=tracking)
    assert time == np.inf


@pytest.mark.parametrize("start", [(0.5, 0.5), (0.5, 0.7), (0.43, 0.62)])
def test_a_particle_that_circles_never_leaves(start):
    time, path = carried(unit_mesh(), lambda x: (x - 0.5)[..., ::-1] * [-1, 1], start)
    assert time == np.inf
    assert np.abs(path - 0.5).max() < 0.25


def test_a_particle_spirals_along_an_edge():
    def swirl(x):
        return np.stack([np.ones(x.shape[:-1]), 0.5 - x[..., 2], x[..., 1] - 0.5], axis=-1)

    time, _ = carried(unit_mesh("hexahedron", 4), swirl, (0, 0.5, 0.5))
    assert time == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("solver", ["tuned", "plain"])
@pytest.mark.parametrize("tracking", ["exact", "euler"])
def test_still_water_has_not_failed(solver, tracking):
    model = Darcy(pressure={"left": 3.3, "right": 3.3}, release=(0, 0.5), tracking=tracking)
    field = rf.fem.Field(log_mean=0, log_std=1, covariance="exponential", length=0.5, n_terms=3)
    failure = rf.Criterion("travel_time", below=1e30)
    problem = rf.fem.problem(unit_mesh(), field, model, failure, solver=solver)
    assert problem.evaluate([[0.3, -1, 2]]) == np.inf


def test_a_particle_on_a_wall_follows_it_round_corners():
    meshes = unit_mesh(hole=True, lines={"sheet": (0.75, 0.75, 0, 0.5)}, jitter=0.2)
    model = Darcy(pressure=ACROSS, barriers=["sheet"], release=(0, 0))
    fields = rough_fields(meshes, 5)
    batched, per_sample = (Solved(model, meshes, batched=t) for t in (True, False))
    assert np.isfinite(per_sample(fields)).all()
    assert_allclose(batched(fields), per_sample(fields), rtol=1e-7)
    (path,) = batched.snapshot(fields[0]).paths
    assert_allclose([path[:, 1].max(), *path[-1]], [0.5, 1, 0], atol=1e-9)


@pytest.mark.parametrize("cell_type", ["triangle", "tetrahedron"])
def test_every_particle_leaves_a_rough_field_from_every_inner_vertex(cell_type):
    meshes = unit_mesh(cell_type, 4)
    points = meshes.levels[0].points
    fields = rough_fields(meshes, 64, log_std=3)
    for start in points[((points > 0) & (points < 1)).all(axis=1)]:
        times = Solved(Darcy(pressure=ACROSS, release=start), meshes)(fields)
        assert (np.isfinite(times) & (times > 0)).all(), start


def test_the_first_of_several_particles_counts():
    solved = Solved(
        Darcy(pressure=ACROSS, release=[(0.1, 0.2), (0.7, 0.6), (0.4, 0.9)]), unit_mesh()
    )
    assert solved()[0, 0] == pytest.approx(0.3)
    assert_allclose([path[-1] for path in solved.snapshot().paths], [(1, 0.2), (1, 0.6), (1, 0.9)])


def test_only_receptors_count():
    def time(release, receptors):
        well = {"at": (0.5, 0.5), "pumping": 0.1}
        model = Darcy(pressure=ACROSS, wells=[well], release=release, receptors=receptors)
        return Solved(model, unit_mesh())()[0, 0]

    drawn_in, passing = (0.1, 0.5), (0.8, 0.1)
    assert time([drawn_in, passing], "wells") == time(drawn_in, ()) > time(passing, ())
    assert time([drawn_in, passing], ["right", "wells"]) == time(passing, ())
    assert time(drawn_in, "right") == time(passing, "wells") == np.inf


def to_disc(x):
    """Map the unit square onto the unit disc, ring by ring."""
    centred = 2 * x[:, :2] - 1
    scale = np.abs(centred).max(axis=1) / np.maximum(np.linalg.norm(centred, axis=1), 1e-12)
    return np.hstack([centred * scale[:, None], x[:, 2:]])


def radial_errors(cell_type, n, angles):
    """Relative errors of the travel time and the head, on rays from a well in a disc or drum.

    From the radius r the time is pi porosity r^2 / rate, and the head follows Thiem's logarithm.
    """
    meshes = unit_mesh(cell_type, n, bend=to_disc)
    flat = meshes.dimension == 2
    rim = ["left", "right", *(["bottom", "top"] if flat else ["front", "back"])]
    well = {"at": (0, 0)} if flat else {"at": (0, 0, 0), "to": (0, 0, 1)}
    values = []
    for angle in angles:
        point = (0.75 * np.cos(angle), 0.75 * np.sin(angle), 0.4)[: meshes.dimension]
        model = Darcy(
            pressure=dict.fromkeys(rim, 0.0),
            wells=[well | {"pumping": 2.0}],
            porosity=0.25,
            release=point,
        )
        values += [*Solved(model, meshes, [TIME, Quantity("pressure", point=point)])(3.0)]
    return np.array(values) / [np.pi * 0.25 * 0.75**2 / 2, np.log(0.75) / (3 * np.pi)] - 1


@pytest.mark.parametrize(("cell_type", "n"), [("triangle", 64), ("quadrilateral", 32)])
def test_radial_flow_to_a_well(cell_type, n):
    assert np.abs(radial_errors(cell_type, n, [-0.3])).max() < 0.01


@pytest.mark.verify
def test_radial_flow_to_a_screen():
    """Cells a quarter of the radius wide scatter the times, but do not bias them."""
    errors = radial_errors("tetrahedron", 8, np.arange(8) * 0.8)
    assert (np.abs(errors.mean(axis=0)) < 3 * errors.std(axis=0, ddof=1) / np.sqrt(8) + 0.01).all()
    assert np.abs(errors).max() < 0.25


@pytest.mark.verify
def test_radial_flow_converges():
    sizes, largest = (16, 32, 64, 128), []
    for n in sizes:
        largest.append(np.abs(radial_errors("triangle", n, np.arange(8) * 0.8)).max(axis=0))
        print(f"{2 * n * n} triangles: time within {largest[-1][0]:.2%}, head {largest[-1][1]:.3%}")
    orders = -np.polyfit(np.log(sizes), np.log(largest), 1)[0]
    assert (orders > [0.8, 1.7]).all()


def test_radial_flow_to_a_well_bore():
    """A sector of a ring around a bore of radius 0.1, where the head is held."""

    def ring(x):
        return 0.1 * 10 ** x[:, :1] * np.stack([np.cos(x[:, 1]), np.sin(x[:, 1])], axis=1)

    model = Darcy(pressure={"left": 0.0, "right": 1.0}, release=(0.72, 0.54))
    exact = np.log(10) * (0.9**2 - 0.1**2) / 2
    time = Solved(model, unit_mesh(n=96, bend=ring))()[0, 0]
    assert time == pytest.approx(exact, rel=0.01)


def test_an_injecting_well_captures_nothing():
    model = Darcy(
        pressure=ACROSS, wells=[{"at": (0.5, 0.5), "pumping": "rate"}], release=(0.1, 0.5)
    )
    solved = Solved(model, unit_mesh(), inputs=("rate",))
    ends = [solved.snapshot(1.0, [rate]).paths[0][-1, 0] for rate in (0.2, 0.0, -0.01)]
    assert_allclose(ends, [0.375, 1, 1], atol=0.02)
