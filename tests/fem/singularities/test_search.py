import pytest

from reliability_fem.fem import Darcy, Diffusion, Elasticity, Forms, Quantity, mesh_hierarchy
from reliability_fem.fem.backend import dolfinx, ufl
from tests.fem.models.darcy.cases import ACROSS, unit_mesh
from tests.fem.small_models import ROUGH, recording

HALF = {"x": [0, 0.5]}
SQUARE = mesh_hierarchy(
    "rectangle",
    divisions=8,
    refinements=2,
    boundaries={"patch": HALF | {"y": 0}},
    zones={"west": HALF, "corner": HALF | {"y": [0, 0.5]}, "all": {}},
)
GRADIENT, STRESS = Quantity("gradient"), Quantity("von_mises")
ROLLERS = {"left": {"x": 0}, "top": {"y": 0}}


def obstacle(model, quantity, meshes=SQUARE, field=ROUGH):
    return recording(meshes, field, model, [quantity]).simulator.obstacle(meshes.n_levels - 1)


@pytest.mark.parametrize(
    ("model", "quantity", "place"),
    [
        # The gradient there is far from the largest.
        (
            Diffusion(value={"patch": "x^8", "top": "20 * x^8"}),
            GRADIENT,
            "(0.5, 0), where the boundary condition changes",
        ),
        (Diffusion(value={"left": 0}, flux={"top": 1}), GRADIENT, "(0, 1), a corner where"),
        (
            Elasticity(displacement={"left": [0, 0]}, traction={"right": [1, 0]}, plane="stress"),
            Quantity("von_mises", point=(0, 1)),
            "(0, 1), the end of a clamped",
        ),
        (
            Darcy(pressure=ACROSS, wells=[{"at": (0.3, 0.4), "pumping": 1}]),
            Quantity("pressure", point=(0.3, 0.4)),
            "(0.3, 0.4), where a well",
        ),
    ],
)
def test_a_singular_place_is_named(model, quantity, place):
    text = obstacle(model, quantity)
    assert place in text and "`radius`" in text


def test_a_materials_corner_is_singular_but_its_straight_side_is_not():
    def layered(zone):
        return Diffusion(value=ACROSS, conductivity={"all": 1, zone: 5}, source=1)

    assert "(0.5, 0.5), a corner of a material" in obstacle(layered("corner"), GRADIENT, field=None)
    assert obstacle(layered("west"), GRADIENT, field=None) == ""


def test_the_tip_of_a_barrier_is_named_from_one_coarse_mesh():
    meshes = unit_mesh(lines={"sheet": (0.5, 0.5, 0.5, 1)})
    model = Darcy(pressure=ACROSS, barriers=["sheet"])
    assert "(0.5, 0.5), the tip" in obstacle(model, GRADIENT, meshes)
    assert obstacle(model, Quantity("gradient", boundary="top"), meshes) == ""


def test_a_users_form_has_its_re_entrant_corners_named():
    def model(mesh, field, context):
        space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
        u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        a = field * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx
        shown = {"heat": field * ufl.grad(u), "u": u}
        return Forms(a, v * ufl.dx, bcs=[context.fix(space, "hole")], quantities=shown)

    meshes = unit_mesh(hole=True, refinements=2)
    assert "(0.5, 0.5), a re-entrant corner" in obstacle(model, Quantity("heat"), meshes)
    assert obstacle(model, Quantity("u"), meshes) == ""


@pytest.mark.parametrize(
    ("model", "quantity"),
    [
        (Diffusion(value={"patch": 0, "top": 1}), Quantity("gradient", radius=0.1)),
        (Diffusion(value={"patch": 0, "top": 1}), Quantity("gradient", boundary="top")),
        (Diffusion(value={"patch": 0, "top": 1}), Quantity("gradient", point=(0.5, 0.05))),
        (Diffusion(value={"patch": 0, "top": 1}), Quantity("maximum")),
        (Diffusion(value=dict.fromkeys(("left", "right", "top", "bottom"), 0), source=1), GRADIENT),
        # At the edge of a pressure the stress jumps, but is bounded.
        (Elasticity(displacement=ROLLERS, pressure={"patch": 1}, plane="stress"), STRESS),
    ],
)
def test_a_finite_quantity_has_no_obstacle(model, quantity):
    assert obstacle(model, quantity) == ""
