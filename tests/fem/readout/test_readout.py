import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import reliability_fem as rf
from reliability_fem.fem import Diffusion, Quantity, mesh_hierarchy
from reliability_fem.fem.interface import LevelSpec
from reliability_fem.fem.readout import Readout
from reliability_fem.fem.readout.centres import ball_centres
from tests.fem.small_models import ROUGH, assert_solvers_agree, recording

SHAPES = {"interval": "interval", "triangle": "rectangle", "quadrilateral": "rectangle"}
SHAPES |= {"tetrahedron": "box", "hexahedron": "box"}
MESHES = {
    kind: mesh_hierarchy(shape, divisions=4, cell_type=kind) for kind, shape in SHAPES.items()
}


def average(meshes, function, links=None, **place):
    spec = LevelSpec(meshes=meshes, level=meshes.n_levels - 1, quantities=())
    read = Readout(spec, Quantity("u", **place), 2, links)
    return (read.weights @ function(read.node_positions).ravel()).max()


@pytest.mark.parametrize("kind", SHAPES)
@given(data=st.data(), radius=st.floats(1e-4, 0.25))
def test_the_mean_of_a_quadratic_over_any_ball_is_exact(kind, data, radius):
    d = MESHES[kind].dimension
    coordinate = st.floats(0.25, 0.75) | st.sampled_from([0.25, 0.375, 0.5])
    centre = np.array(data.draw(st.lists(coordinate, min_size=d, max_size=d)))
    found = average(MESHES[kind], lambda x: x.sum(axis=2) ** 2, point=centre, radius=radius)
    assert found == pytest.approx(centre.sum() ** 2 + d * radius**2 / (d + 2), rel=1e-8)


@pytest.mark.parametrize(
    ("kind", "share"), [("interval", 1 / 2), ("triangle", 4 / (3 * np.pi)), ("tetrahedron", 3 / 8)]
)
def test_only_the_part_inside_the_mesh_counts(kind, share):
    corner = [0] * MESHES[kind].dimension
    for radius, expected in ((0.01, 0.01 * share), (0.9, 0.9 * share), (1e200, 0.5)):
        found = average(MESHES[kind], lambda x: x[..., 0], point=corner, radius=radius)
        assert found == pytest.approx(expected, rel=1e-10)


def test_the_largest_average_is_found_between_the_vertices_and_its_centres_settle():
    meshes, radius = mesh_hierarchy("rectangle", divisions=3, refinements=4), 0.2
    # Over a half disc, the mean of (x - a)^2 is (c - a)^2 + radius^2 / 4.
    found = average(meshes, lambda x: -((x[..., 0] - 0.43) ** 2), boundary="top", radius=radius)
    assert 0 <= -found - radius**2 / 4 <= (radius / 16) ** 2
    specs = (LevelSpec(meshes=meshes, level=level, quantities=()) for level in (2, 4))
    coarse, fine = (ball_centres(spec, Quantity("u"), radius) for spec in specs)
    np.testing.assert_allclose(coarse, fine, atol=1e-14)


@pytest.mark.parametrize(("degree", "order"), [(1, 2), (2, 3)])
def test_an_averaged_gradient_gains_an_order(degree, order):
    """The gradient is harmonic, so its mean over a disc is its value at the centre."""
    sides = dict.fromkeys(("left", "right", "top", "bottom"), "exp(x) * sin(y)")
    model = Diffusion(value=sides, conductivity=1, degree=degree)
    quantity = Quantity("gradient", point=(0.41, 0.57), radius=0.2)
    problem = recording(mesh_hierarchy("rectangle", refinements=3), None, model, [quantity])
    errors = [abs(problem.outputs([], level)[0, 0] - np.exp(0.41)) for level in range(4)]
    print(errors)
    assert errors[-1] < errors[0] / 2 ** (3 * (order - 0.5))


def test_a_gradient_at_a_node_is_the_mean_over_its_cells():
    model = Diffusion(value={"left": 0, "right": 0}, source=1, conductivity=1)
    at = [Quantity("gradient", point=x, component="x") for x in (0.25, 0.2)]
    found = recording(MESHES["interval"], None, model, at).outputs([])[0]
    assert found == pytest.approx([0.25, 0.375])


def test_averages_stay_on_the_batched_solver():
    meshes = mesh_hierarchy("rectangle", refinements=1, zones={"core": {"x": [0, 0.5]}})
    places = ({"point": (0.3, 0.3)}, {"boundary": "top"}, {"zone": "core"}, {})
    quantities = [Quantity("gradient", radius=0.1, **place) for place in places]
    problem = assert_solvers_agree(
        meshes, ROUGH, Diffusion(value={"left": 0}, source=1), quantities
    )
    assert None not in problem.simulator._solvers[1]._batched


def test_a_radius_needs_a_quantity_with_a_value_at_each_point():
    quantity = Quantity("integral", radius=0.1)
    with pytest.raises(rf.InputError, match="takes no `radius`"):
        recording(MESHES["interval"], ROUGH, Diffusion(value={"left": 0}), [quantity])
