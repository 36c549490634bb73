import numpy as np
import pytest

import reliability_fem as rf


@pytest.fixture(scope="module")
def problem():
    return rf.benchmarks.diffusion_1d()


def test_the_levels_are_the_papers(problem):
    assert problem.dims == (10, 20, 40, 80, 150, 150, 150, 150)
    assert problem.costs == tuple(2.0**-k for k in range(7, -1, -1))
    assert "86.65 %" in problem.simulator.notes()[0]


@pytest.mark.parametrize("level", range(8))
def test_each_level_matches_the_closed_form(problem, level):
    u = np.random.default_rng(level).standard_normal(problem.dim) * 3
    snapshot = rf.fem.solve(problem, u, level=level)
    middles = snapshot.points[snapshot.cells].mean(axis=1)[:, 0]
    h = 2.0 ** -(level + 2)
    exact = np.sum(h * (1 - middles) / snapshot.cell_data["conductivity"])
    assert len(middles) == 1 / h
    assert problem.simulator.block_size(level) > 1
    assert 0.535 - problem.evaluate(u, level)[0] == pytest.approx(exact, rel=1e-10)
    assert snapshot.quantities["value at (1)"] == pytest.approx(exact, rel=1e-10)


@pytest.mark.parametrize("solver", ["tuned", "plain"])
def test_second_order_on_a_manufactured_solution(solver):
    """With a = 1 + x, the solution is 2 ln(1 + x) - x."""
    meshes = rf.fem.mesh_hierarchy("interval", divisions=8, refinements=3)
    model = rf.fem.Diffusion(conductivity="1 + x", value={"left": 0.0}, source=1.0)
    failure = rf.Criterion(rf.fem.Quantity("value", point=1.0), above=2 * np.log(2) - 1)
    problem = rf.fem.problem(meshes, None, model, failure, solver=solver)
    errors = [abs(problem.evaluate(np.empty((1, 0)), level)[0]) for level in range(4)]
    orders = -np.diff(np.log2(errors))
    print("orders", orders)
    assert orders == pytest.approx(2, abs=0.01)


@pytest.mark.verify
def test_the_failure_probability_is_the_reference(problem):
    result = rf.estimate(problem, rf.AdaptiveIS(target_cov=0.01), seed=1)
    print(result.probability, result.cov)
    assert result.probability == pytest.approx(1.577e-4, rel=4 * result.cov)
