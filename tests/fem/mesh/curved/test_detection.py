"""What looks curved is never passed over, and a polygon is left in peace."""

import numpy as np
import pytest

from reliability_fem.fem.mesh import mesh_hierarchy
from tests.fem.mesh.curved.shapes import at_radius, ball, circle, convex, disc, mapped, polar


def under(xs, heights, divisions, cell_type):
    """The ground below a polyline."""

    def lifted(x, y, *z):
        return x * xs[-1], y * np.interp(x * xs[-1], xs, heights), *z

    return mapped(lifted, divisions, cell_type)


PROFILES = {
    "slope": ([0, 4, 8, 12], [2, 2, 4, 4]),
    "dam": ([0, 2, 5, 6, 10, 12], [1, 1, 2.5, 2.5, 1, 1]),
    "benches": ([0, 2, 4, 6, 8, 10, 12], [1, 1, 2, 2, 3, 3, 4]),
    "chamfers": ([0, 1, 11, 12], [2, 3, 3, 2]),
    "roof": ([0, 6, 12], [2, 3, 2]),
}


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("divisions", [[12, 2], [36, 4], [12, 2, 1], [12, 1, 3]])
def test_polygons_raise_no_doubt_and_stay_as_they_are(profile, divisions):
    mesh = under(
        *PROFILES[profile], divisions, "triangle" if len(divisions) == 2 else "tetrahedron"
    )
    assert mesh_hierarchy(mesh).boundary_doubt == ""
    assert mesh_hierarchy(mesh, curved=True).levels[0].shape is None


def test_a_zone_that_is_a_staircase_of_cells_is_no_curve():
    corners = [[0, 0], [0, 1], [1, 0], [1, 1]]
    mesh = convex(np.vstack([corners, np.random.default_rng(1).uniform(0.02, 0.98, (400, 2))]))
    zones = {"lens": lambda x: np.hypot(x[0] - 0.5, x[1] - 0.5) < 0.3}
    assert mesh_hierarchy(mesh, zones=zones).boundary_doubt == ""
    assert mesh_hierarchy("rectangle", divisions=9, zones=zones).boundary_doubt == ""


@pytest.mark.parametrize(
    "make",
    [
        lambda: disc(8),
        lambda: disc(200),
        lambda: convex(np.vstack([circle(6), [0, 0]])),
        lambda: mapped(polar, [2, 2], "quadrilateral"),
        lambda: mapped(polar, [2, 3, 2], "hexahedron"),
        lambda: mapped(polar, [1, 6, 1], "tetrahedron"),
        lambda: mapped(lambda x, y: (x, y * (1 + 0.1 * np.sin(7 * x))), [16, 3], "triangle"),
        ball,
    ],
)
def test_an_unnamed_curve_is_doubted_until_the_user_says(make):
    doubt = mesh_hierarchy(make(), refinements=1).boundary_doubt
    assert "no name, at (" in doubt and "`curved = true`" in doubt and "`curved = []`" in doubt
    polygon, round_ = (mesh_hierarchy(make(), curved=said) for said in ([], True))
    assert polygon.boundary_doubt == round_.boundary_doubt == ""
    assert polygon.levels[0].shape is None and round_.levels[0].shape is not None


def test_a_curve_that_is_left_out_of_the_list_is_still_doubted():
    def doubt(curved):
        names = {"inner": at_radius(1), "outer": at_radius(2)}
        mesh = mapped(polar, [2, 6], "triangle")
        return mesh_hierarchy(mesh, boundaries=names, curved=curved).boundary_doubt

    assert '`curved = ["inner", "outer"]`' in doubt(None)
    assert "'outer'" in doubt(["inner"]) and "'inner'" not in doubt(["inner"])
    assert doubt({"inner": True, "outer": False}) == doubt(["inner", "outer"]) == ""


def test_a_polygon_that_was_refined_elsewhere_is_doubted_even_if_declared():
    fine = mesh_hierarchy(disc(16), refinements=1).levels[1].mesh
    assert "looks curved" in mesh_hierarchy(fine).boundary_doubt
    assert "straight sides of a polygon" in mesh_hierarchy(fine, curved=True).boundary_doubt


def test_listed_meshes_converge_by_themselves_but_their_refinements_do_not():
    names = {"rim": at_radius(1)}
    meshes = mesh_hierarchy([disc(12), disc(24)], boundaries=names)
    assert meshes.boundary_doubt == ""
    assert "'rim'" in meshes.refined().boundary_doubt
