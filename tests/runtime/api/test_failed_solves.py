"""Solves that raise or give NaN: how they count, what they cost, and when they stop a run."""

import math
import re
import weakref
from contextlib import nullcontext

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import ndtr

import reliability_fem as rf
from tests.runtime.jobs import METHODS


def nan_beyond_four(x):
    return np.where(x[:, 0] > 4, np.nan, 3.5 - x[:, 0])


def raises_beyond_four(x):
    if (x[:, 0] > 4).any():
        raise ArithmeticError("diverged")
    return 3.5 - x[:, 0]


FAILING = [
    rf.Problem(nan_beyond_four, 1),
    rf.Problem(raises_beyond_four, 1),
    rf.Problem(lambda x: raises_beyond_four(x[None])[0], 1, vectorized=False),
]


@pytest.mark.parametrize("on_error", ["auto", "raise"])
@pytest.mark.parametrize("problem", FAILING)
def test_a_failed_solve_that_matters_is_an_error_that_names_the_point(problem, on_error):
    with pytest.raises(rf.SolveError, match="on_error") as caught:
        rf.estimate(problem, rf.SuS(), seed=1, on_error=on_error)
    assert caught.value.x[0] > 4
    assert f"u1 = {caught.value.x[0]:.8g}" in str(caught.value)
    if problem is not FAILING[0]:
        assert "ArithmeticError: diverged" in str(caught.value)
        assert isinstance(caught.value.__cause__, ArithmeticError)


@pytest.mark.parametrize(
    ("on_error", "truth", "words"),
    [
        ("failure", ndtr(-3.5), r"Failed solves carry 1[2-5] % of this probability"),
        ("safe", ndtr(-3.5) - ndtr(-4), "may add about 3e-05"),
    ],
)
def test_failed_solves_count_as_told_and_their_weight_is_named(on_error, truth, words):
    method = rf.AdaptiveIS(target_cov=0.02)
    nan, raised = (rf.estimate(p, method, seed=1, on_error=on_error) for p in FAILING[:2])
    assert abs(nan.probability / truth - 1) < 4 * nan.cov < 0.13
    assert (raised.probability, raised.n_failed_solves) == (nan.probability, nan.n_failed_solves)
    assert f"{nan.n_failed_solves:,} of" in nan.warnings[-2]
    assert re.search(words, nan.warnings[-1]) and nan.status == "converged"
    assert any("diverged" in note for note in raised.notes)


@pytest.mark.parametrize("vectorized", [False, True])
def test_every_solve_of_a_g_that_raises_is_counted(vectorized):
    seen = []

    def g(x):
        seen.extend(np.atleast_2d(x)[:, 1])
        if (x[..., 1] > 2.05).any():
            raise ArithmeticError
        return 1 - x[..., 0]

    problem = rf.Problem(g, 2, vectorized=vectorized)
    result = rf.estimate(problem, rf.MonteCarlo(2000), seed=1, on_error="safe")
    assert result.n_failed_solves == sum(u > 2.05 for u in set(seen)) > 20
    assert (result.n_evaluations, result.status) == ((2000,), "converged")
    if vectorized:
        assert 2000 < result.cost <= len(seen) <= result.cost + 5  # the rest are checks
        assert f"{result.cost - 2000:,.0f} repeated solves" in result.notes[-1]
    else:
        assert len(seen) == result.cost == 2000


def test_failed_solves_do_not_keep_the_models_objects_alive():
    class Solver:
        pass

    alive, most = weakref.WeakSet(), []

    def g(x):
        alive.add(solver := Solver())
        most.append(len(alive))
        raise ArithmeticError(id(solver))

    rf.estimate(rf.Problem(g, 1, vectorized=False), rf.MonteCarlo(300), seed=1, on_error="safe")
    assert max(most) == 2


@pytest.mark.parametrize("std", [4.5, 6.0])
def test_failed_solves_that_cannot_move_the_answer_only_get_a_note(std):
    strength, load = stats.norm(30, std), stats.norm(2.5, 0.6)
    truth = integrate.quad(lambda v: strength.pdf(v) * load.sf(v**0.5), 0, 80)[0]
    problem = rf.Problem(lambda x: math.sqrt(x[0]) - x[1], [strength, load], vectorized=False)
    result = rf.estimate(problem, seed=1)
    assert abs(result.probability / truth - 1) < 4 * result.cov
    assert (result.status, result.warnings) == ("converged", ())
    assert f"{result.n_failed_solves} of" in result.notes[0] and "no difference" in result.notes[0]
    with pytest.raises(rf.SolveError):
        rf.estimate(problem, seed=1, on_error="raise")


@pytest.mark.parametrize("dim", [2, 50])
@pytest.mark.parametrize("name", METHODS)
def test_no_method_passes_over_an_unsolved_region_as_likely_as_failure(name, dim):
    def g(x):
        return np.where(x[:, 1] < -2.3, np.nan, 2.5 - x[:, 0])

    try:
        result = rf.estimate(rf.Problem(g, dim), METHODS[name](), seed=1)
    except rf.SolveError as error:
        assert error.x[1] < -2.3
    else:
        is_local = name in ("form", "sorm") or "along the slope" in result.warnings[0]
        assert is_local and result.n_failed_solves == 0


def test_an_unsolved_region_on_a_coarse_level_or_above_a_component_stops_the_run():
    levels = [nan_beyond_four, lambda x: 3.5 - x[:, 0]]
    with pytest.raises(rf.SolveError, match="on level 1"):
        rf.estimate(rf.Problem(levels, 2, costs=[1, 10]), seed=1)

    def g(x):
        return np.where(x[:, :1] > 4.6, np.nan, [2.5, 4.6] - x)

    with pytest.raises(rf.SolveError, match="so they matter"):
        rf.estimate(rf.Problem(g, 2, system="series"), seed=1)


@pytest.mark.parametrize(("edge", "matters"), [(6.0, False), (3.5, True)])
def test_form_looks_where_the_unsolved_region_begins(edge, matters):
    class Overshoots(rf.FORM):
        def run(self, levels, rng, progress):
            estimate = super().run(levels, rng, progress)
            levels[-1](np.array([[9.0, 0.0]]))
            return estimate

    problem = rf.Problem(lambda x: np.where(x[:, 0] > edge, np.nan, 3 - x[:, 0]), 2)
    with pytest.raises(rf.SolveError) if matters else nullcontext():
        assert rf.estimate(problem, Overshoots(), seed=1).probability == pytest.approx(
            ndtr(-3), 1e-3
        )


def test_a_model_that_fails_at_ordinary_points_stops_at_once():
    calls = []
    problem = rf.Problem(lambda x: calls.append(x) or 1 / 0, 1, vectorized=False)
    with pytest.raises(rf.SolveError, match="ZeroDivisionError"):
        rf.estimate(problem, rf.MonteCarlo(10**6), seed=1)
    assert len(calls) <= 2**14


@pytest.mark.parametrize("on_error", ["failure", "safe"])
@pytest.mark.parametrize("method", [rf.MonteCarlo(500), rf.SuS(300), rf.AdaptiveIS(0.2)], ids=str)
@pytest.mark.parametrize(("edge", "words"), [(0.5, "of ordinary inputs"), (-np.inf, "Every solve")])
def test_a_run_whose_ordinary_points_fail_has_not_converged(edge, words, method, on_error):
    problem = rf.Problem(lambda x: np.where(x[:, 1] > edge, np.nan, 1 - x[:, 0]), 2)
    result = rf.estimate(problem, method, seed=1, on_error=on_error)
    assert result.status == "not_converged" and words in result.warnings[-1]


def test_an_update_that_magnifies_old_failed_solves_says_so():
    problem = rf.Problem(lambda x: np.where(x[:, 0] > 2.5, np.nan, 2 - x[:, 0]), 1)
    old = rf.estimate(problem, rf.MonteCarlo(20_000), seed=1, on_error="failure")
    new = rf.update(old, problem.with_inputs([stats.norm(0.05)]), seed=1)
    assert new.n_failed_solves == 0 and new.warnings[-1].startswith("Failed solves carry")


def test_an_update_does_not_hide_that_ordinary_points_fail():
    problem = rf.Problem(lambda x: np.where(x[:, 1] > 0.5, np.nan, 1 - x[:, 0]), 2)
    old = rf.estimate(problem, rf.MonteCarlo(500), seed=1, on_error="safe")
    new = problem.with_inputs({"u1": stats.norm(1)})
    assert rf.update(old, new, seed=1, on_error="safe").status == "not_converged"


def test_a_system_survives_solves_that_raise():
    def g(x):
        return np.column_stack([raises_beyond_four(4 * x), 3 - x[:, 1]])

    problem = rf.Problem(g, 2, system="series")
    result = rf.estimate(problem, rf.MonteCarlo(n_samples=2000), seed=1, on_error="failure")
    assert result.probability == pytest.approx(ndtr(-3.5 / 4), rel=4 * result.cov)


def test_an_error_that_does_not_come_again_is_still_an_error():
    calls = iter([True])

    def flaky(x):
        if next(calls, False):
            raise OSError("no licence")
        return 3 - x[:, 0]

    with pytest.raises(rf.SolveError, match="no licence"):
        rf.estimate(rf.Problem(flaky, 1), rf.MonteCarlo(n_samples=100), seed=1)


@pytest.mark.parametrize("on_error", ["auto", "raise", "failure", "safe"])
def test_a_wrong_shape_is_never_a_failed_solve(on_error):
    with pytest.raises(rf.InputError, match="expected shape"):
        rf.estimate(rf.Problem(lambda x: x[0], 3), rf.MonteCarlo(n_samples=50), on_error=on_error)
