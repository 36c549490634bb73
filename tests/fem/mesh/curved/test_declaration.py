"""Levels that follow a declared curve, and solutions that converge to those of the true domain."""

import numpy as np
import pytest

import reliability_fem as rf
from reliability_fem.errors import InputError
from reliability_fem.fem.mesh import mesh_hierarchy
from reliability_fem.fem.mesh.cells import corner_jacobians
from tests.fem.mesh.curved.shapes import at_radius, ball, disc, mapped, points_of, polar, radii

RING = {"inner": at_radius(1), "outer": at_radius(2)}
GRIDS = [
    ([2, 4], "triangle"),
    ([2, 4], "quadrilateral"),
    ([2, 4, 1], "tetrahedron"),
    ([2, 4, 2], "hexahedron"),
]


def assert_nothing_is_inverted(level):
    before = corner_jacobians(level.shape.straight_points, level.cells)
    assert (corner_jacobians(level.points, level.cells) / before).min() > 0.1


@pytest.mark.parametrize(("divisions", "cell_type"), GRIDS)
def test_a_ring_or_tube_is_followed_and_its_flat_sides_stay_flat(divisions, cell_type):
    mesh = mapped(polar, divisions, cell_type)
    meshes = mesh_hierarchy(mesh, boundaries=RING, curved=list(RING), refinements=2).refined()
    finest = meshes.levels[-1]
    assert radii(finest, "inner") == pytest.approx(1, abs=1e-4)
    assert radii(finest, "outer") == pytest.approx(2, abs=1e-4)
    assert points_of(finest, "left")[:, 0] == pytest.approx(0, abs=1e-9)
    assert len(divisions) == 2 or points_of(finest, "top")[:, 2] == pytest.approx(1, abs=1e-9)
    errors = np.array([0.75 * np.pi - level.volumes.sum() for level in meshes.levels])
    assert errors[:-1] / errors[1:] == pytest.approx(4, rel=0.04)


@pytest.mark.parametrize(("divisions", "cell_type"), GRIDS)
def test_a_boundary_layer_thinner_than_the_bulge_bends_with_it(divisions, cell_type):
    mesh = mapped(lambda r, *others: polar(r**3, *others), [8, *divisions[1:]], cell_type)
    meshes = mesh_hierarchy(mesh, boundaries=RING, curved=list(RING), refinements=2)
    assert meshes.boundary_doubt == ""
    assert radii(meshes.levels[-1], "inner") == pytest.approx(1, abs=1e-4)
    assert len(divisions) == 2 or points_of(meshes.levels[-1], "top")[:, 2] == pytest.approx(1)
    assert_nothing_is_inverted(meshes.levels[-1])


def test_a_curve_that_would_cross_another_side_is_held_back_and_doubted():
    mesh = mapped(lambda r, t: polar(r / 100, t), [1, 4], "quadrilateral")
    names = {"inner": at_radius(1), "outer": at_radius(1.01)}
    curved = {"inner": True, "outer": False}
    meshes = mesh_hierarchy(mesh, boundaries=names, curved=curved, refinements=2)
    assert "without folding" in meshes.boundary_doubt
    level = meshes.levels[-1]
    before = corner_jacobians(level.shape.straight_points, level.cells)
    assert (corner_jacobians(level.points, level.cells) * before > 0).all()


@pytest.mark.parametrize(("divisions", "cell_type"), GRIDS)
def test_an_interface_between_zones_is_followed(divisions, cell_type):
    mesh = mapped(polar, divisions, cell_type)
    options = {"boundaries": RING, "zones": {"core": lambda x: np.hypot(x[0], x[1]) < 1.45}}
    assert "zone 'core'" in mesh_hierarchy(mesh, curved=list(RING), **options).boundary_doubt
    meshes = mesh_hierarchy(mesh, curved=["core", "outer"], refinements=2, **options)
    assert meshes.boundary_doubt == ""
    # The polygon with 16 sides to a quarter circle has this area.
    area = 8 * np.sin(np.pi / 32) * (1.5**2 - 1)
    finest = meshes.levels[-1]
    assert finest.volumes[finest.zone("core")].sum() == pytest.approx(area, rel=1e-3)


def test_a_round_patch_on_a_flat_face_is_followed():
    def square_outside(r, t, z):
        x, y, _ = polar(r, t, z)
        stretch = np.where(r > 0.9, 2 / np.maximum(x, y), np.where(r < 0.1, 1 / (x + y), 1))
        return x * stretch, y * stretch, z

    mesh = mapped(square_outside, [2, 6, 2], "tetrahedron")
    names = {"pad": lambda x: (x[2] > 0.99) & (np.hypot(x[0], x[1]) < 1.501)}
    assert "'pad'" in mesh_hierarchy(mesh, boundaries=names).boundary_doubt
    meshes = mesh_hierarchy(mesh, boundaries=names, curved=["pad"], refinements=1)
    assert meshes.boundary_doubt == ""
    assert np.isclose(radii(meshes.levels[1], "pad"), 1.5).sum() == 13
    assert points_of(meshes.levels[1], "pad")[:, 2] == pytest.approx(1)


def test_a_point_on_the_true_boundary_is_accepted_on_every_level():
    meshes = mesh_hierarchy(disc(8), curved=True, refinements=3)
    for angle in np.random.default_rng(0).uniform(0, 7, 5):
        point = np.round([np.cos(angle), np.sin(angle)], 4)
        for n, level in enumerate(meshes.levels):
            inside = level.within(point)
            assert np.linalg.norm(inside - point) < 0.09 / 4**n + 1e-4
            assert level.locate(point) in level.cells_at(inside)
            with pytest.raises(InputError, match="outside the mesh"):
                level.locate(1.01 * point)


@pytest.mark.parametrize(
    ("make", "dimension"), [(lambda: disc(12), 2), pytest.param(ball, 3, marks=pytest.mark.verify)]
)
def test_the_centre_of_a_heated_disc_or_ball_converges_at_second_order(make, dimension):
    meshes = mesh_hierarchy(make(), boundaries={"rim": {}}, curved="rim", refinements=2)
    problem = rf.fem.problem(
        meshes,
        rf.fem.Field(log_mean=0, log_std=0.1, length=0.5, n_terms=4),
        rf.fem.Diffusion(value={"rim": 0}, source=1.0, degree=2),
        rf.Criterion(rf.fem.Quantity("value", point=[0] * dimension), above=1 / (2 * dimension)),
    )
    errors = np.array([problem.evaluate(np.zeros((1, problem.dim)), n)[0] for n in range(3)])
    assert errors[1:] / errors[:-1] == pytest.approx(0.25, abs=0.04)


@pytest.mark.parametrize(
    ("curved", "message"),
    [
        (["rin"], "Did you mean 'rim'"),
        ([["rim"]], "must be a list"),
        ({"rim": 1}, "must be a list"),
    ],
)
def test_a_wrong_declaration_is_refused(curved, message):
    with pytest.raises(InputError, match=message):
        mesh_hierarchy(disc(8), boundaries={"rim": {}}, curved=curved)
