"""Finite element problems whose answer with no mesh and no cut in the field is known.

Each entry of `PROBLEMS` maps a number of refinements to the problem and its exact probability.
The coarsest meshes are far too coarse on purpose.
"""

import math
from functools import cache

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from scipy import optimize, stats
from scipy.spatial import Delaunay
from scipy.special import ndtr

import reliability_fem as rf
from reliability_fem.fem import Darcy, Diffusion, Elasticity, Field, Quantity, mesh_hierarchy

PROBLEMS = {}
SIDES = ("left", "right", "bottom", "top")
ODD = np.arange(1, 400, 2)


def known(function):
    PROBLEMS[function.__name__] = function
    return function


def scaled(meshes, model, quantity, exact, *, beta=3.7, log_std=0.1, side="above"):
    """A quantity that is `exact` times a power +-1 of one log-normal coefficient."""
    limit = exact * math.exp(beta * log_std * (1 if side == "above" else -1))
    field = Field(log_mean=0, log_std=log_std, covariance="constant")
    return rf.fem.problem(meshes, field, model, rf.Criterion(quantity, **{side: limit})), ndtr(
        -beta
    )


def zero_on(*names):
    return dict.fromkeys(names, 0.0)


def from_arrays(points, cells):
    dimension = points.shape[1]
    cell = "triangle" if dimension == 2 else "tetrahedron"
    element = ufl.Mesh(basix.ufl.element("Lagrange", cell, 1, shape=(dimension,)))
    return dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells.astype(np.int64), element, points)


def on_circle(radius):
    return lambda x: np.isclose(np.linalg.norm(x, axis=0), radius)


def quarter_ring(refinements):
    """Radii 1 and 2, in 8 by 3 pairs of triangles."""
    radii, angles = np.meshgrid(np.linspace(1, 2, 4), np.linspace(0, np.pi / 2, 9))
    points = np.c_[(radii * np.cos(angles)).ravel(), (radii * np.sin(angles)).ravel()]
    corner = (4 * np.arange(8)[:, None] + np.arange(3)).ravel()
    cells = np.vstack([corner[:, None] + [0, 1, 5], corner[:, None] + [0, 5, 4]])
    boundaries = {"inner": on_circle(1), "outer": on_circle(2), "x": {"y": 0.0}, "y": {"x": 0.0}}
    return mesh_hierarchy(
        from_arrays(points, cells),
        refinements=refinements,
        boundaries=boundaries,
        curved=["inner", "outer"],
    )


def ball(dimension, refinements):
    """The unit disc with 16 sides, or the unit ball with 50 points on its surface."""
    if dimension == 2:
        turns = [np.exp(2j * np.pi * (np.arange(n) + 0.3) / n) * r for n, r in ((16, 1), (7, 0.55))]
        points = np.vstack([np.c_[z.real, z.imag] for z in turns] + [[[0.0, 0.0]]])
    else:
        heights, turns = 1 - (2 * np.arange(50) + 1) / 50, np.pi * (1 + 5**0.5) * np.arange(50)
        rings = np.sqrt(1 - heights**2)
        points = np.vstack(
            [np.c_[rings * np.cos(turns), rings * np.sin(turns), heights], [0, 0, 0]]
        )
    mesh = from_arrays(points, Delaunay(points).simplices)
    return mesh_hierarchy(
        mesh, refinements=refinements, boundaries={"rim": on_circle(1)}, curved=["rim"]
    )


def heated_square(x, y):
    """The solution of -laplace u = 1 on the unit square, with u = 0 around it."""
    k = ODD * np.pi
    decay = (np.exp(-k * y) + np.exp(-k * (1 - y))) / (1 + np.exp(-k))
    return x * (1 - x) / 2 - float(np.sum(4 / k**3 * np.sin(k * x) * decay))


# ---- Diffusion, with one random conductivity


@known
def rod_between_nodes(refinements):
    meshes = mesh_hierarchy("interval", divisions=2, refinements=refinements)
    model = Diffusion(value=zero_on("left", "right"), source=1.0)
    return scaled(meshes, model, Quantity("value", point=[0.37]), 0.37 * 0.63 / 2)


@known
def rod_integral(refinements):
    meshes = mesh_hierarchy("interval", divisions=3, refinements=refinements)
    model = Diffusion(value=zero_on("left", "right"), source=1.0)
    return scaled(meshes, model, "integral", 1 / 12, beta=5.0)


@known
def square_centre(refinements):
    meshes = mesh_hierarchy("rectangle", divisions=4, refinements=refinements)
    model = Diffusion(value=zero_on(*SIDES), source=1.0)
    return scaled(meshes, model, Quantity("value", point=[0.5, 0.5]), heated_square(0.5, 0.5))


@known
def square_between_nodes(refinements):
    meshes = mesh_hierarchy("rectangle", divisions=3, refinements=refinements)
    model = Diffusion(value=zero_on(*SIDES), source=1.0)
    return scaled(meshes, model, Quantity("value", point=[0.29, 0.62]), heated_square(0.29, 0.62))


@known
def square_quadratic(refinements):
    meshes = mesh_hierarchy("rectangle", divisions=2, refinements=refinements)
    model = Diffusion(value=zero_on(*SIDES), source=1.0, degree=2)
    quantity = Quantity("value", point=[0.21, 0.43])
    return scaled(meshes, model, quantity, heated_square(0.21, 0.43), log_std=0.05)


@known
def square_hottest_on_quadrilaterals(refinements):
    meshes = mesh_hierarchy(
        "rectangle", divisions=3, cell_type="quadrilateral", refinements=refinements
    )
    model = Diffusion(value=zero_on(*SIDES), source=1.0)
    return scaled(meshes, model, "maximum", heated_square(0.5, 0.5), beta=3.2, log_std=0.2)


@known
def slit_flux(refinements):
    """The sheet pile's half, whose tip lowers the order to 1. By symmetry the flow is k."""
    boundaries = {"bed": "top", "gap": {"x": 0.0, "y": [0.0, 1.6]}}
    meshes = mesh_hierarchy(
        "rectangle",
        size=[16, 3.2],
        divisions=[10, 2],
        boundaries=boundaries,
        refinements=refinements,
    )
    model = Diffusion(value={"gap": 1.0, "bed": 0.0}, degree=2)
    return scaled(meshes, model, Quantity("flux", boundary="bed"), 1.0, log_std=0.4)


@known
def disc_centre(refinements):
    model = Diffusion(value={"rim": 0.0}, source=1.0, degree=2)
    quantity = Quantity("value", point=[0, 0])
    return scaled(ball(2, refinements), model, quantity, 0.25, beta=4.3, log_std=0.06)


@known
def pipe_heat_loss(refinements):
    model = Diffusion(value={"inner": 1.0, "outer": 0.0})
    quantity = Quantity("flux", boundary="outer")
    return scaled(quarter_ring(refinements), model, quantity, np.pi / 2 / np.log(2), log_std=0.03)


@known
def cube_centre(refinements):
    meshes = mesh_hierarchy("box", divisions=2, refinements=refinements)
    model = Diffusion(value=zero_on(*SIDES, "front", "back"), source=1.0)
    i, j = np.meshgrid(ODD, ODD)
    k, signs = np.pi * np.hypot(i, j), (-1.0) ** ((i + j) // 2 - 1)
    ends = np.sum(16 * signs / (np.pi**2 * i * j * k**2) * 2 * np.exp(-k / 2) / (1 + np.exp(-k)))
    exact = heated_square(0.5, 0.5) - ends
    return scaled(meshes, model, Quantity("value", point=[0.5] * 3), exact, log_std=0.3)


@known
def ball_centre(refinements):
    model = Diffusion(value={"rim": 0.0}, source=1.0)
    return scaled(ball(3, refinements), model, Quantity("value", point=[0] * 3), 1 / 6, log_std=0.3)


# ---- Elasticity


@known
def hanging_sheet(refinements):
    """With no lateral contraction, the sag at depth d below the clamp is d - d^2 / 2."""
    meshes = mesh_hierarchy("rectangle", divisions=2, refinements=refinements)
    model = Elasticity(
        plane="stress", poisson_ratio=0.0, displacement={"top": [0, 0]}, body_force={"y": -1.0}
    )
    return scaled(meshes, model, "compliance", 1 / 3, log_std=0.05)


@known
def hanging_block(refinements):
    meshes = mesh_hierarchy("box", divisions=1, refinements=refinements)
    model = Elasticity(poisson_ratio=0.0, displacement={"left": [0, 0, 0]}, body_force={"x": 1.0})
    quantity = Quantity("displacement", point=[0.6, 0.45, 0.3], component="x")
    return scaled(meshes, model, quantity, 0.6 - 0.18, log_std=0.15)


def thick_cylinder(degree):
    """Lame's solution under inner pressure p: radial and hoop stresses of -p and 5 p / 3 inside."""
    supports = {"x": {"y": 0}, "y": {"x": 0}}
    return Elasticity(
        plane="stress",
        poisson_ratio=0.3,
        displacement=supports,
        pressure={"inner": "p" if degree == 2 else 1.0},
        degree=degree,
    )


@known
def cylinder_expansion(refinements):
    quantity = Quantity("displacement", point=[1, 0], component="x")
    return scaled(quarter_ring(refinements), thick_cylinder(1), quantity, 5 / 3 + 0.3)


@known
def cylinder_stress(refinements):
    failure = rf.Criterion(Quantity("von_mises", point=[1, 0]), above=7 / 3 * math.exp(4 * 0.15))
    modulus = Field(mean=200.0, std=10.0, covariance="constant")
    problem = rf.fem.problem(
        quarter_ring(refinements),
        modulus,
        thick_cylinder(2),
        failure,
        inputs={"p": stats.lognorm(0.15)},
    )
    return problem, ndtr(-4)


# ---- Darcy flow


@known
def recharge_mound(refinements):
    meshes = mesh_hierarchy("rectangle", divisions=3, refinements=refinements)
    model = Darcy(pressure=zero_on(*SIDES), recharge=1.0)
    quantity = Quantity("pressure", point=[0.44, 0.57])
    return scaled(meshes, model, quantity, heated_square(0.44, 0.57), log_std=0.2)


@known
def radial_travel_time(refinements):
    model = Darcy(pressure={"inner": 1.0, "outer": 0.0}, release=[1.1 * 0.8, 1.1 * 0.6])
    exact = np.log(2) * (4 - 1.1**2) / 2
    return scaled(quarter_ring(refinements), model, "travel_time", exact, log_std=0.2, side="below")


@known
def seepage_under_a_pile(refinements):
    boundaries = {"bed": "top", "gap": {"x": 0.0, "y": [0.0, 1.6]}}
    meshes = mesh_hierarchy(
        "rectangle",
        size=[16, 3.2],
        divisions=[20, 4],
        boundaries=boundaries,
        refinements=refinements,
    )
    model = Darcy(pressure={"gap": 1.0, "bed": 0.0})
    return scaled(meshes, model, Quantity("flux", boundary="bed"), 1.0, beta=3.2, log_std=0.5)


@known
def recharged_slab(refinements):
    meshes = mesh_hierarchy("box", divisions=[2, 1, 1], refinements=refinements)
    model = Darcy(pressure=zero_on("left", "right"), recharge=1.0)
    quantity = Quantity("pressure", point=[0.4, 0.3, 0.65])
    return scaled(meshes, model, quantity, 0.4 * 0.6 / 2, log_std=0.25)


# ---- Random fields


@known
def layered_travel_time(refinements):
    """In layers, a particle stays in its own: the time is 1 / K there."""
    meshes = mesh_hierarchy("rectangle", divisions=[1, 4], refinements=refinements)
    field = Field(log_mean=0, log_std=0.5, covariance="matern", length=[1e4, 0.4])
    model = Darcy(pressure={"left": 1.0, "right": 0.0}, release=[0.0, 0.37])
    failure = rf.Criterion("travel_time", below=math.exp(-3.5 * 0.5))
    return rf.fem.problem(meshes, field, model, failure), ndtr(-3.5)


@cache
def mean_of_lognormal_exceeds(covariance, length, log_std, limit):
    """P(the mean over (0, 1) of a log-normal field > limit), by line sampling on 600 points."""
    x = (np.arange(600) + 0.5) / 600
    r = np.abs(x[:, None] - x) / length
    matrix = np.exp(-r) if covariance == "exponential" else np.exp(-(r**2) / 2)
    values, vectors = np.linalg.eigh(matrix)
    root = log_std * vectors * np.sqrt(values.clip(0))
    direction = root.sum(axis=0) / np.linalg.norm(root.sum(axis=0))
    u = np.random.default_rng(0).standard_normal((4000, len(x)))
    across, along = (u - np.outer(u @ direction, direction)) @ root.T, root @ direction

    def margin(t):
        return np.log(np.exp(across + t[:, None] * along).mean(axis=1) / limit)

    return float(ndtr(-optimize.newton(margin, np.full(len(u), 3.0), tol=1e-6)).mean())


@known
def rough_bar(refinements):
    meshes = mesh_hierarchy("interval", divisions=4, refinements=refinements)
    field = Field(log_mean=0, log_std=0.3, length=0.1, n_terms=6)
    model = Elasticity(displacement={"left": [0.0]}, traction={"right": [1.0]})
    failure = rf.Criterion(Quantity("displacement", point=[1.0]), above=1.7)
    exact = mean_of_lognormal_exceeds("exponential", 0.1, 0.3, 1.7)
    return rf.fem.problem(meshes, field, model, failure), exact


@known
def smooth_layers_flux(refinements):
    meshes = mesh_hierarchy("rectangle", divisions=[1, 3], refinements=refinements)
    field = Field(log_mean=0, log_std=0.6, covariance="squared_exponential", length=[1e4, 0.15])
    model = Darcy(pressure={"left": 1.0, "right": 0.0})
    failure = rf.Criterion(Quantity("flux", boundary="right"), above=4.5)
    exact = mean_of_lognormal_exceeds("squared_exponential", 0.15, 0.6, 4.5)
    return rf.fem.problem(meshes, field, model, failure), exact


def random_source(mesh, source, context):
    space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    bcs = [context.fix(space, side) for side in SIDES[: 2 * mesh.topology.dim]]
    a = ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
    return rf.fem.Forms(a, source * v * ufl.dx, bcs=bcs, quantities={"u": u, "heat": u * ufl.dx})


@known
def rough_source_on_a_line(refinements):
    """u(1/2) is the source weighted by Green's function, and so is normal."""
    x = (np.arange(2000) + 0.5) / 2000
    green = np.minimum(x, 1 - x) / 2 / len(x)
    std = math.sqrt(green @ np.exp(-np.abs(x[:, None] - x) / 0.05) @ green)
    meshes = mesh_hierarchy("interval", divisions=8, refinements=refinements)
    field = Field(mean=0.0, std=1.0, distribution="normal", length=0.05, n_terms=3)
    failure = rf.Criterion(Quantity("u", point=[0.5]), above=4 * std)
    return rf.fem.problem(meshes, field, random_source, failure), ndtr(-4)


@known
def rough_source_on_a_square(refinements):
    """The integral of u is the source weighted by `heated_square`, and so is normal."""
    x = (np.arange(100) + 0.5) / 100
    weights = np.array([[heated_square(a, b) for a in x] for b in x]) / len(x) ** 2
    along = np.exp(-np.abs(x[:, None] - x) / 0.3)
    std = math.sqrt(np.sum(weights * (along @ weights @ along)))
    meshes = mesh_hierarchy("rectangle", divisions=4, refinements=refinements)
    field = Field(
        mean=0.0,
        std=1.0,
        distribution="normal",
        covariance="separable_exponential",
        length=0.3,
        n_terms=8,
    )
    failure = rf.Criterion("heat", above=3.3 * std)
    return rf.fem.problem(meshes, field, random_source, failure), ndtr(-3.3)
