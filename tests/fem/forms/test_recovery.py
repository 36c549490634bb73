"""Models that fail at some samples, in ways that spoil their solver for the next."""

import gc
import weakref

import numpy as np
import pytest
from scipy import stats

import reliability_fem as rf
from reliability_fem.fem import Field, Forms, Quantity, mesh_hierarchy
from reliability_fem.fem.backend import PETSc, dolfinx, ufl
from tests.fem.small_models import path_of, recording, resident_megabytes, rod

UNIT = Field(mean=1, std=0)
TIP = Quantity("u", point=1.0)
LOAD = {"load": stats.norm(0.5, 0.13)}
MUMPS = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
LOADS = np.array([0.3, 1.5, 0.6, 1.2, 3.0, 0.1, 0.8])


def newton_bar(mesh, k, context, resets=True, options=None):
    """tanh(u') = load, which has no solution above a load of 1. The tip moves by artanh(load)."""
    space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
    u, v = dolfinx.fem.Function(space), ufl.TestFunction(space)
    load = context.constant("load") * v * context.ds("right")
    newton = dolfinx.fem.petsc.NonlinearProblem(
        k * ufl.tanh(u.dx(0)) * v.dx(0) * ufl.dx - load,
        u,
        bcs=[context.fix(space, "left")],
        petsc_options_prefix="bar_",
        petsc_options=options,
    )

    def solve():
        if resets:
            u.x.array[:] = 0
        return newton.solve()

    return solve


def warm_started(mesh, k, context):
    return newton_bar(mesh, k, context, resets=False)


def raising(mesh, k, context):
    return newton_bar(mesh, k, context, options=MUMPS | {"snes_error_if_not_converged": True})


def built_anew(mesh, k, context):
    return newton_bar(mesh, k, context, options=MUMPS)()


def secant_forms(mesh, k, context):
    """The same tip from a linear problem, whose matrix is zero above a load of 1."""
    load = context.constant("load")
    secant = ufl.conditional(load < 1, 1 / ufl.ln((1 + load) / (1 - load)), 0)
    return rod(lambda k: k * secant, petsc_options=MUMPS)(mesh, k, context)


def raising_forms(mesh, k, context):
    forms = secant_forms(mesh, k, context)
    options = MUMPS | {"ksp_error_if_not_converged": True}
    return Forms(
        forms.a, forms.L, bcs=forms.bcs, quantities=forms.quantities, petsc_options=options
    )


def linear_problem(mesh, k, context):
    forms = secant_forms(mesh, k, context)
    return dolfinx.fem.petsc.LinearProblem(
        forms.a, forms.L, bcs=forms.bcs, petsc_options=MUMPS, petsc_options_prefix="secant_"
    ).solve


def own_ksp(mesh, k, context, when_failed=None):
    forms = secant_forms(mesh, k, context)
    a, load = dolfinx.fem.form([forms.a, forms.L])
    matrix, u = dolfinx.fem.petsc.create_matrix(a), dolfinx.fem.Function(forms.space)
    b = dolfinx.fem.petsc.assemble_vector(load)
    dolfinx.fem.petsc.set_bc(b, forms.bcs)
    ksp = PETSc.KSP().create()
    ksp.setOperators(matrix)

    def solve():
        matrix.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(matrix, a, bcs=forms.bcs).assemble()
        ksp.solve(b, u.x.petsc_vec)
        u.x.scatter_forward()
        if when_failed is not None and ksp.getConvergedReason() < 0:
            return when_failed
        return u

    return solve


def keeps_nan(mesh, k, context):
    guess = np.zeros(1)

    def solve():
        with np.errstate(invalid="ignore"):
            guess[:] = np.arctanh(context.constant("load").value) + 0 * guess
        return dolfinx.fem.Constant(mesh, guess[0])

    return solve


SPOILT = [newton_bar, warm_started, raising, built_anew, secant_forms, raising_forms]
SPOILT += [linear_problem, own_ksp, keeps_nan]


def bar(model, quantity=TIP):
    return recording(mesh_hierarchy("interval", divisions=8), UNIT, model, [quantity], inputs=LOAD)


def tips(problem, loads):
    values = []
    for load in loads:
        try:
            values.append(problem.evaluate([(load - 0.5) / 0.13])[0])
        except (rf.SolveError, PETSc.Error):
            values.append(np.nan)
    return np.array(values)


def assert_recovers(problem, loads=LOADS):
    expected = np.arctanh(np.where(loads < 1, loads, np.nan))
    np.testing.assert_allclose(tips(problem, loads), expected, rtol=1e-4)


@pytest.mark.parametrize("model", SPOILT)
def test_a_failed_sample_does_not_spoil_the_next(model):
    assert_recovers(bar(model))


def test_a_run_counts_only_the_samples_that_fail():
    def failures(model):
        problem = bar(model, "u").with_inputs({"load": stats.uniform(0.1, 1)})
        return rf.estimate(problem, rf.MonteCarlo(50), seed=1, on_error="failure").n_failed_solves

    def closed_form(mesh, k, context):
        return lambda: 1.0 if context.constant("load").value < 1 else np.nan

    assert failures(newton_bar) == failures(closed_form) > 0


def test_a_failure_at_the_first_sample_or_in_a_snapshot_is_undone_too():
    problem = bar(warm_started)
    assert_recovers(problem, LOADS[1:3])
    with pytest.raises(rf.SolveError):
        rf.fem.solve(problem, [2.0])
    assert rf.fem.solve(problem, [0.5]).quantities["u at (1)"] == pytest.approx(np.arctanh(0.5))


@pytest.mark.parametrize("value", [np.inf, 99.0])
def test_a_model_that_deals_with_its_own_failure_keeps_its_answer(value):
    def model(mesh, k, context):
        solve = own_ksp(mesh, k, context, when_failed=value)
        return lambda: found if isinstance(found := solve(), float) else found.x.array.max()

    expected = [np.arctanh(load) if load < 1 else value for load in LOADS]
    assert tips(bar(model, "u"), LOADS) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("first", [newton_bar, linear_problem])
def test_a_model_may_catch_a_failed_solve_and_try_again(first):
    def model(mesh, k, context):
        solve, load = first(mesh, k, context), context.constant("load")

        def solve_or_halve():
            try:
                return solve()
            except rf.SolveError:
                load.value = load.value / 2
                return solve()

        return solve_or_halve

    assert tips(bar(model), [1.5, 0.3, 1.2]) == pytest.approx(
        np.arctanh([0.75, 0.3, 0.6]), rel=1e-4
    )


def test_a_quantity_that_fails_does_not_spoil_the_rest_of_its_batch():
    def model(mesh, k, context):
        solve = keeps_nan(mesh, k, context)
        return rod(quantities=lambda u: solve().value)(mesh, k, context)

    problem = bar(model, "u")
    found = problem.evaluate((LOADS[:, None] - 0.5) / 0.13)
    np.testing.assert_allclose(found, np.arctanh(np.where(LOADS < 1, LOADS, np.nan)))
    assert path_of(problem).startswith("tuned")


def test_state_outside_the_model_that_cannot_be_restored_stops_the_run():
    kept = {}

    def model(mesh, k, context):
        def solve():
            if context.constant("load").value > 0.7:
                kept["broken"] = True
            return np.nan if kept else float(context.constant("load").value)

        return solve

    with pytest.raises(rf.InputError, match=r"does not repeat its values .* outside itself"):
        rf.estimate(bar(model, "u"), rf.MonteCarlo(200), seed=1, on_error="failure")


@pytest.mark.verify
def test_a_bar_that_collapses_fails_with_the_known_probability():
    meshes, failure = mesh_hierarchy("interval", divisions=2), rf.Criterion("u", above=2)
    problem = rf.fem.problem(meshes, UNIT, newton_bar, failure, inputs=LOAD)
    result = rf.estimate(problem, rf.AdaptiveIS(target_cov=0.2), seed=1, on_error="failure")
    assert result.n_failed_solves > 0
    exact = LOAD["load"].sf(np.tanh(2))
    assert result.probability == pytest.approx(exact, rel=4 * result.cov)


@pytest.mark.parametrize("is_built_anew", [True, False])
def test_a_run_frees_the_solvers_of_failed_samples_at_once(is_built_anew):
    """Each holds MPI communicators, of which there are about 2000 in all."""
    solves = weakref.WeakSet()

    def counted(mesh, k, context):
        solves.add(solve := raising(mesh, k, context))
        return solve() if is_built_anew else solve

    problem = bar(counted).with_inputs({"load": stats.norm(1.2, 0.4)})
    gc.disable()
    try:
        result = rf.estimate(problem, rf.MonteCarlo(12), seed=1, on_error="failure")
        assert result.n_failed_solves > 6
        assert len(solves) <= 2
    finally:
        gc.enable()


@pytest.mark.verify
@pytest.mark.parametrize("model", [built_anew, raising])
def test_memory_is_flat_over_1000_failed_solves(model):
    def megabytes_after(n_samples):
        failed = rf.estimate(problem, rf.MonteCarlo(n_samples), seed=1, on_error="failure")
        assert failed.n_failed_solves > 0.9 * n_samples
        return resident_megabytes()

    problem = bar(model).with_inputs({"load": stats.norm(2, 0.5)})
    before, after = megabytes_after(100), megabytes_after(1050)
    print("MB before and after", before, after)
    assert after - before < 5
