"""Multigrid on DOLFINx's spaces, against SciPy's solve of the matrix that DOLFINx assembles."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reliability_fem.fem import mesh_hierarchy
from reliability_fem.fem.backend import basix, dolfinx, ufl
from reliability_fem.fem.simd.layout import LANES, to_lanes
from reliability_fem.fem.solvers import (
    BatchSolver,
    choice,
    element_matrices,
    facet_prolongations,
    prolongations,
)
from reliability_fem.fem.solvers.direct import symbolic
from tests.fem.solvers.systems import assembled, exact, relative_error, solve_rows
from tests.support import ROOT

PLATE = ROOT / "meshes" / "plate.msh"
CASES = {
    "P1": ("rectangle", 3, ("Lagrange", 1)),
    "P1, unstructured": (PLATE, 2, ("Lagrange", 1)),
    "Crouzeix-Raviart": (PLATE, 1, ("Crouzeix-Raviart", 1)),
    "P1, alone": (PLATE, 2, ("Lagrange", 1), True),
    "P1, 3D": ("box", 2, ("Lagrange", 1)),
    "P2, elastic, on a foundation": ("rectangle", 2, ("Lagrange", 2, (2,))),
}


class Case:
    def __init__(self, source, refinements, element, is_alone=False, **shape):
        self.levels = levels = mesh_hierarchy(source, refinements=refinements, **shape).levels
        self.level, fem = levels[-1], dolfinx.fem
        self.space = fem.functionspace(self.level.mesh, element)
        self._c = c = fem.Function(fem.functionspace(self.level.mesh, ("DG", 0)))
        u, v = ufl.TrialFunction(self.space), ufl.TestFunction(self.space)
        if u.ufl_shape:
            energy = c * ufl.inner(ufl.sym(ufl.grad(u)), ufl.grad(v)) + ufl.inner(u, v)
        else:
            energy = c * ufl.inner(ufl.grad(u), ufl.grad(v))
        self._form = fem.form(energy * ufl.dx)
        self.matrices = element_matrices(energy * ufl.dx, c)
        self.prolongations = prolongations(self.space, levels[-1:] if is_alone else levels)
        self.fixed = self.dofs_on("left")
        self.load = 1 + np.sin(np.arange(self.matrices.n_dofs))

    def dofs_on(self, boundary):
        facets, size = self.level.boundary(boundary), self.space.dofmap.bs
        nodes = dolfinx.fem.locate_dofs_topological(self.space, self.level.dimension - 1, facets)
        return (size * nodes[:, None] + np.arange(size)).ravel()

    def solver(self, **constraints):
        """A solver that takes multigrid, though the mesh is small."""
        constraints = {"fixed": self.fixed} | constraints
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(choice, "MIN_MULTIGRID_UNKNOWNS", 0)
            patch.setattr(choice, "MIN_UNKNOWNS_TO_SKIP_ANALYSIS", 0)
            solver = BatchSolver(self.matrices, prolongations=self.prolongations, **constraints)
        assert solver.method.multigrid is not None
        return solver

    def fields(self, n, log_std=1.0, seed=1):
        rng = np.random.default_rng(seed)
        waves = self.level.centroids @ rng.normal(scale=6, size=(self.level.dimension, 30))
        modes = np.cos(waves + rng.uniform(0, 7, 30)) / np.sqrt(15)
        return np.exp(log_std * rng.normal(size=(n, 30)) @ modes.T)

    def matrix(self, coefficient):
        self._c.x.array[:] = coefficient
        return dolfinx.fem.assemble_matrix(self._form).to_scipy().tocsr()


@cache
def built(name):
    return Case(*CASES[name])


@cache
def square_solver():
    return built("P1").solver()


@pytest.mark.parametrize("name", CASES)
def test_element_matrices_add_up_to_dolfinxs_matrix(name):
    case = built(name)
    for unit in (1e-12, 1e11):
        field = unit * case.fields(1)[0]
        assert relative_error(assembled(case.matrices, field), case.matrix(field)) < 1e-13


@pytest.mark.parametrize("name", [name for name in CASES if "alone" not in name])
def test_prolongations_keep_linear_functions(name):
    case = built(name)
    below = case.levels[-2 if name.startswith("P1") else -1]
    expected = case.space.tabulate_dof_coordinates()[:, :2]
    assert np.abs(case.prolongations.maps[0] @ below.points[:, :2] - expected).max() < 1e-13


def test_spaces_that_p1_does_not_fit_have_no_prolongations():
    levels = built("P1").levels
    flux, pressure = basix.ufl.element("RT", "triangle", 1), basix.ufl.element("DG", "triangle", 0)
    for element in (flux, basix.ufl.mixed_element([flux, pressure])):
        spaces = prolongations(dolfinx.fem.functionspace(levels[-1].mesh, element), levels)
        assert not spaces.maps and spaces.points is None


@pytest.mark.parametrize("log_std", [1, 3])
@pytest.mark.parametrize("name", CASES)
def test_solutions_with_fixed_and_tied_boundaries(name, log_std):
    case = built(name)
    tied = [case.dofs_on("right")[:: case.space.dofmap.bs]]
    fields, values = case.fields(2, log_std), np.cos(np.arange(len(case.fixed)))
    found = solve_rows(case.solver(tied=tied), fields, case.load, values)
    for field, solution in zip(fields, found, strict=True):
        expected = exact(case.matrix(field), case.load, case.fixed, values, tied)
        assert relative_error(solution, expected) < 1e-8


def test_the_number_of_steps_does_not_grow_with_the_mesh():
    for refinements in (3, 5):
        case = Case("rectangle", refinements, ("Lagrange", 1))
        assert steps_of(case, case.fields(8)) <= 14


@pytest.mark.parametrize("name", ["Crouzeix-Raviart", "P2, elastic, on a foundation"])
def test_the_first_guess_spreads_each_fixed_value_to_its_own_component(name):
    case, size = built(name), built(name).space.dofmap.bs
    fixed = np.concatenate([case.fixed, case.dofs_on("right")])
    values = (1.0 + fixed % size) * np.isin(fixed, case.fixed, invert=True)
    field, nothing = case.fields(1), np.zeros_like(case.load)
    expected = exact(case.matrix(field[0]), nothing, fixed, values)
    solver = case.solver(fixed=fixed)
    rough = solver.factorised(to_lanes(field)).solve(nothing, values, slack=1e9)
    assert relative_error(rough[0, :, 0], expected) < 3e-3


def test_rounding_that_is_alike_in_all_cells_stays_within_a_loose_tolerance():
    case = Case("rectangle", 3, ("Lagrange", 1), size=(16, 1), divisions=(32, 2))
    steps = np.random.default_rng(0).random((LANES, 1))
    fields, load = 1 + steps * (case.level.centroids[:, 0] > 1), np.ones_like(case.load)
    arguments = to_lanes(fields), to_lanes(load[None]), np.full((1, LANES), 1e-5)
    solutions, _ = case.solver().method.multigrid.solve(*arguments, 100)
    for field, found in zip(fields, solutions[0].T, strict=True):
        assert relative_error(found, exact(case.matrix(field), load, case.fixed)) < 1e-5


def test_a_start_that_is_already_exact_is_no_failure():
    case = built("P1")
    right, field = case.dofs_on("right"), np.ones((1, case.level.n_cells))
    load = 1.0 * (np.arange(len(case.load)) == right[0])
    arguments = to_lanes(field), to_lanes(load[None]), np.full((1, LANES), 3e-8)
    solutions, _ = case.solver(tied=[right]).method.multigrid.solve(*arguments, 5)
    assert relative_error(solutions[0, :, 0], case.space.tabulate_dof_coordinates()[:, 0]) < 1e-12


def steps_of(case, fields, **options):
    arguments = to_lanes(fields), to_lanes(case.load[None]), np.full((1, LANES), 3e-8)
    solutions, n_steps = case.solver(**options).method.multigrid.solve(*arguments, 100)
    assert np.isfinite(solutions).all()
    return n_steps


@pytest.mark.parametrize(
    ("source", "refinements", "size"),
    [("rectangle", 4, (1, 1)), ("rectangle", 4, (30, 1)), ("box", 2, (1, 1, 1))],
)
def test_a_mesh_with_no_coarser_one_takes_as_few_steps(source, refinements, size):
    case = Case(source, refinements, ("Lagrange", 1), is_alone=True, size=size)
    assert steps_of(case, case.fields(8)) <= 22


@pytest.mark.parametrize(
    ("source", "cell_type", "refinements"),
    [("rectangle", "quadrilateral", 3), ("box", "hexahedron", 1)],
)
def test_quadrilaterals_and_hexahedra_have_nested_grids(source, cell_type, refinements):
    case = Case(source, refinements, ("Lagrange", 1), cell_type=cell_type)
    expected, below = case.space.tabulate_dof_coordinates()[:, :2], case.levels[-2].points[:, :2]
    assert np.abs(case.prolongations.maps[0] @ below - expected).max() < 1e-13
    assert steps_of(case, case.fields(8)) <= 14


def test_algebraic_coarsening_follows_the_zones_of_the_median_field():
    case = built("P1, alone")
    x, y = case.level.centroids.T
    median = np.where(np.sin(7 * x) * np.sin(5 * y + 1) > 0.3, 1e5, 1.0)
    fields = median * case.fields(8)
    assert steps_of(case, fields, median=median) <= 20 < steps_of(case, fields)


@pytest.mark.parametrize("is_cut", [False, True])
def test_values_on_facets_are_coarsened_on_each_side_of_a_cut(is_cut):
    case = Case("rectangle", 3, ("Crouzeix-Raviart", 1))
    dofs, n_dofs = case.matrices.dofs.copy(), case.matrices.n_dofs
    x, y = case.space.tabulate_dof_coordinates()[dofs][..., :2].transpose(2, 0, 1)
    beyond = is_cut & np.isclose(x, 0.5) & (y > 0.25) & (case.level.centroids[:, :1] > 0.5)
    dofs[beyond] = n_dofs + np.arange(beyond.sum())
    case.matrices = replace(case.matrices, dofs=dofs, n_dofs=n_dofs + beyond.sum())
    case.load = np.ones(case.matrices.n_dofs)
    case.prolongations = facet_prolongations(dofs, case.levels)
    assert case.prolongations.maps[0].shape[1] == len(case.level.points) + beyond.sum()
    assert steps_of(case, case.fields(8)) <= 20


@given(st.integers(-40, 40), st.integers(-40, 40))
def test_units_beyond_single_precision_change_nothing(field_exponent, load_exponent):
    case, solver = built("P1"), square_solver()
    fields, a, b = case.fields(1), 10.0**field_exponent, 10.0**load_exponent
    found = solve_rows(solver, a * fields, b * case.load)
    assert relative_error(found * a / b, solve_rows(solver, fields, case.load)) < 1e-9


@given(st.integers(0, 2**32), st.sampled_from([np.nan, np.inf, 0.0, -1.0]))
def test_a_sample_is_the_same_to_the_bit_among_any_others(seed, bad):
    case, solver, rng = built("P1"), square_solver(), np.random.default_rng(seed)
    fields = case.fields(12, seed=seed) ** rng.uniform(0, 3, (12, 1))  # so their steps differ
    fields[::3, 300:600] *= 1e7  # too much for single precision
    loads = np.outer(rng.integers(0, 3, 12), case.load)
    spoilt, own = rng.permutation(12)[:2]
    fields[spoilt], loads[spoilt] = bad, case.load
    together = solve_rows(solver, fields, loads)
    assert np.flatnonzero(~np.isfinite(together).all(axis=1)).tolist() == [spoilt]
    assert np.isnan(together[spoilt]).all()
    assert np.array_equal(together[own], solve_rows(solver, fields[[own]], loads[[own]])[0])


@given(st.integers(0, 2**32))
def test_a_sample_stops_early_by_its_own_distance_alone(seed):
    case, solver, rng = built("P1"), square_solver(), np.random.default_rng(seed)
    fields = case.fields(LANES, seed=seed) ** rng.uniform(0, 3, (LANES, 1))
    distances = rng.permutation([0.0, 0.029, np.nan, 0.06, 0.1, 0.3, 50.0, np.inf])

    def solved(lanes):
        arguments = to_lanes(fields[lanes]), case.load, None
        return solver.solve(*arguments, lambda rough: distances[None, lanes])[0].T

    together, own = solved(np.arange(LANES)), rng.integers(LANES)
    assert np.array_equal(together[own], solved(np.full(LANES, own))[0])
    for distance, found, full in zip(
        distances, together, solve_rows(solver, fields, case.load), strict=True
    ):
        error = relative_error(found, full)
        assert 1e-12 < error <= 2e-3 * min(distance, 0.3) if distance > 0.03 else error < 1e-8


def test_only_the_samples_that_do_not_converge_get_the_direct_solve(monkeypatch):
    case, solver = built("P1"), square_solver()
    fields = case.fields(10, log_std=0.1)
    hard = [3, 9]
    fields[hard] = np.random.default_rng(1).lognormal(sigma=3, size=(2, fields.shape[1]))
    expected = solve_rows(solver, fields, case.load)
    expected[hard] = solve_rows(
        BatchSolver(case.matrices, fixed=case.fixed), fields[hard], case.load
    )
    monkeypatch.setattr(choice, "MAX_STEPS", 15)
    assert np.array_equal(solve_rows(solver, fields, case.load), expected)


def test_no_convergence_and_no_room_for_a_factor_is_a_failed_solve(monkeypatch):
    case = built("P1")
    solver = case.solver()
    monkeypatch.setattr(choice, "MAX_STEPS", 2)
    monkeypatch.setattr(symbolic, "MAX_ENTRIES", 100)
    assert np.isnan(solve_rows(solver, case.fields(2), case.load)).all()


@pytest.mark.parametrize("log_std", [2, 4])
def test_white_noise_which_coarse_grids_cannot_see(log_std):
    case = built("P1")
    fields = np.random.default_rng(2).lognormal(sigma=log_std, size=(4, case.level.n_cells))
    for field, found in zip(fields, solve_rows(square_solver(), fields, case.load), strict=True):
        assert relative_error(found, exact(case.matrix(field), case.load, case.fixed)) < 1e-7


def test_an_indefinite_matrix_is_a_failed_solve():
    case = built("P1")
    fields = case.fields(8)
    fields[np.arange(8), 200 * np.arange(8)] = -1000.0
    assert np.isnan(solve_rows(square_solver(), fields, case.load)).all()


@pytest.mark.parametrize("name", ["P1", "Crouzeix-Raviart"])
def test_a_loaded_pure_neumann_problem_is_a_failed_solve(name):
    case = built(name)
    assert np.isnan(solve_rows(case.solver(fixed=[]), case.fields(8), case.load)).all()


@pytest.mark.parametrize(
    ("source", "refinements", "size", "is_iterative"),
    [
        ("rectangle", 4, (1, 1), True),
        ("rectangle", 3, (1, 1), False),  # small
        ("rectangle", 5, (100, 1), True),  # stretched cells, which are coarsened along one axis
        ("interval", 9, 1, False),  # a factor with no fill
    ],
)
def test_the_method_with_less_work_is_chosen(source, refinements, size, is_iterative):
    case = Case(source, refinements, ("Lagrange", 1), size=size)
    solver = BatchSolver(case.matrices, fixed=case.fixed, prolongations=case.prolongations)
    assert (solver.method.multigrid is not None) == is_iterative
