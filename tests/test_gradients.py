"""Gradients from a user's function to a method, through the journal and the budget."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import reliability_fem as rf

INPUTS = {
    "r": stats.lognorm(0.1, scale=30),
    "s": stats.gumbel_r(4, 0.5),
    "t": stats.norm(3, 0.3),
    "c": 2.0,
}
CORRELATION = [[1, 0.3, 0, 0], [0.3, 1, -0.4, 0], [0, -0.4, 1, 0], [0, 0, 0, 1]]


def g(x):
    return x[..., 0] - x[..., 1] * x[..., 2] - x[..., 3]


def dg(x):
    one = np.ones_like(x[..., 0])
    return np.stack([one, -x[..., 2], -x[..., 1], -one], axis=-1)


def beam(gradient=dg, **keywords):
    return rf.Problem(g, INPUTS, gradient=gradient, correlation=CORRELATION, **keywords)


@dataclass(frozen=True)
class Slopes(rf.Method):
    max_cost: float = 100

    def run(self, levels, rng, progress):
        means = [levels[-1].gradient(rng.standard_normal((10, 4))).mean() for _ in range(3)]
        return rf.Estimate(
            probability=0.5, cov=1, interval=(0, 1), status="converged", notes=(str(means),)
        )


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize(("gradient", "tolerance"), [(dg, 1e-6), (None, 1e-3)])
def test_the_chain_rule_passes_through_marginals_and_the_copula(vectorized, gradient, tolerance):
    problem = beam(gradient, vectorized=vectorized)
    u = 2 * np.random.default_rng(0).standard_normal((5, 4))
    central = [(problem.evaluate(u + h) - problem.evaluate(u - h)) / 2e-4 for h in 1e-4 * np.eye(4)]
    assert problem.gradient(u) == pytest.approx(np.transpose(central), abs=tolerance)


def test_a_system_on_levels_that_read_fewer_inputs():
    def slopes(x):
        return np.stack([-np.ones_like(x), 2 * x], axis=1)

    levels = [lambda x: np.column_stack([3 - x.sum(axis=1), (x**2).sum(axis=1)])] * 2
    problem = rf.Problem(
        levels, 3, gradient=[slopes, None], costs=[1, 4], dims=[2, 3], system="series"
    )
    assert problem.gradient([1, 2, 3], 0)[0] == pytest.approx(np.array([[-1, -1, 0], [2, 4, 0]]))
    assert problem.gradient([1, 2, 3])[0, 1] == pytest.approx([2, 4, 6], abs=1e-3)


def test_a_gradient_costs_one_solve_and_is_held_to_the_budget():
    assert rf.estimate(beam(), Slopes(), seed=1).cost == 30 + 3
    assert rf.estimate(beam(None), Slopes(200), seed=1).cost == 30 * 5
    short = rf.estimate(beam(), Slopes(30), seed=1)
    assert short.status == "budget_exhausted" and short.cost <= 30


@pytest.mark.parametrize(
    ("gradient", "message"),
    [
        (lambda x: dg(x) * [1, 1, -1, 1], "does not match.* By t"),
        (lambda x: 2 * dg(x), "does not match"),
        (lambda x: dg(x)[:, :3], r"expected shape \(1, 4\)"),
        (lambda x: None, "no array of real numbers"),
        ([dg, dg], "gradient must be a function"),
    ],
)
def test_a_wrong_gradient_is_refused(gradient, message):
    with pytest.raises(rf.InputError, match=message):
        rf.estimate(beam(gradient), rf.FORM())


def test_a_right_gradient_of_a_rounded_g_is_taken():
    problem = rf.Problem(lambda x: g(x).round(3), INPUTS, gradient=dg)
    assert rf.estimate(problem, Slopes(), seed=1).status == "converged"


def test_a_resumed_run_recalls_gradients_but_not_a_wrong_one(tmp_path):
    def run(gradient):
        return rf.estimate(beam(gradient), Slopes(), seed=1, out=tmp_path, report=False)

    with pytest.raises(rf.InputError, match="does not match"):
        run(lambda x: -dg(x))
    first, rows = run(dg), []
    again = run(lambda x: rows.extend(x) or dg(x))
    assert len(rows) == 1  # that of the check
    assert (again.notes, again.cost) == (first.notes, first.cost)


def test_a_failed_gradient_is_a_failed_solve_and_form_goes_on_by_differences():
    def fragile(x):
        if x[0, 1] > 5.5:
            raise ZeroDivisionError
        return dg(x)

    with pytest.raises(rf.SolveError, match=r"ZeroDivisionError.* in its gradient"):
        rf.estimate(beam(fragile), rf.FORM(), on_error="raise")
    result, exact = (rf.estimate(beam(f), rf.FORM(), on_error="safe") for f in (fragile, dg))
    assert result.n_failed_solves > 0
    assert result.reliability_index == pytest.approx(exact.reliability_index, abs=1e-3)


def test_form_with_a_gradient_costs_the_same_for_any_number_of_inputs():
    def run(dim):
        slope = -np.ones(dim) / dim**0.5
        problem = rf.Problem(lambda u: 3 + u @ slope, dim, gradient=lambda u: 0 * u + slope)
        return rf.estimate(problem, rf.FORM())

    few, many = run(100), run(1000)
    assert many.reliability_index == pytest.approx(3) and many.cost == few.cost
