import numpy as np
import pytest
from scipy import stats

import reliability_fem as rf

U = np.random.default_rng(0).normal(size=(5, 3))


def total(x):
    return x.sum(axis=1)


def test_g_sees_physical_units_and_a_coarse_level_the_first_columns():
    inputs = {"a": stats.norm(10, 2), "b": stats.lognorm(0.5), "c": stats.norm()}
    problem = rf.Problem([total, total], inputs, costs=[2, 8], dims=[2, 3])
    coarse = 10 + 2 * U[:, 0] + np.exp(0.5 * U[:, 1])
    np.testing.assert_allclose(problem.evaluate(U, level=0), coarse)
    np.testing.assert_allclose(problem.evaluate(U), coarse + U[:, 2])
    assert problem.costs == (0.25, 1.0)


def test_a_one_point_g_gives_the_same_values():
    problem = rf.Problem(lambda x: float(x[0] - x[2]), 3, vectorized=False)
    np.testing.assert_array_equal(problem.evaluate(U), U[:, 0] - U[:, 2])


def test_a_g_that_writes_into_its_argument_changes_nothing():
    def careless(x):
        x += 1
        return x[:, 0]

    u = U.copy()
    np.testing.assert_array_equal(rf.Problem(careless, 3).evaluate(u), U[:, 0] + 1)
    np.testing.assert_array_equal(u, U)


@pytest.mark.parametrize(("system", "combine"), [("series", np.min), ("parallel", np.max)])
def test_systems_leave_responses_out(system, combine):
    problem = rf.Problem(lambda x: x, 3, system=system, n_responses=1)
    np.testing.assert_array_equal(problem.evaluate(U), combine(U[:, :2], axis=1))


@pytest.mark.parametrize(
    ("g", "words"),
    [
        (lambda x: x, r"shape \(5, 3\).*expected shape \(5,\)"),
        (lambda x: x[0], r"shape \(3,\).*expected shape \(5,\)"),
        (lambda x: 1.0, r"expected shape \(5,\)"),
        (lambda x: None, "gave None"),
        (lambda x: x[:, 0] > 1, "type bool"),
    ],
)
def test_a_wrong_return_value_is_named(g, words):
    with pytest.raises(rf.InputError, match=words):
        rf.Problem(g, 3).evaluate(U)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "needs `costs`"),
        ({"costs": [1]}, "each of the 2 levels"),
        ({"costs": [4, 1]}, "coarse to fine"),
        ({"costs": [0, 1]}, "above 0"),
        ({"costs": [1, 4], "dims": [1, 2]}, "end at the 3 inputs"),
        ({"costs": [1, 4], "system": "serial"}, "Did you mean 'series'"),
    ],
)
def test_bad_levels_are_refused(options, words):
    with pytest.raises(rf.InputError, match=words):
        rf.Problem([total, total], 3, **options)


def test_a_criterion_has_one_side_and_names_a_misspelt_one():
    assert rf.Criterion("stress", above=3).to_g(5) == -2
    assert rf.Criterion("time", below=3).to_quantity(-2) == 1
    with pytest.raises(rf.InputError, match="one of `below` and `above`"):
        rf.Criterion("time", below=1, above=2)
    with pytest.raises(rf.InputError, match="Did you mean 'below'"):
        rf.Criterion("time", bellow=1)


def test_with_inputs_changes_those_named_and_keeps_the_rest():
    rho = [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]
    fit = rf.fit_distribution([9.1, 10.2, 10.9, 9.7], seed=0)  # too few to be sure of
    inputs = {"a": stats.Normal(mu=1, sigma=2), "b": stats.norm(), "c": fit}
    old = rf.Problem(lambda x: x[:, 0], inputs, correlation=rho)
    new = old.with_inputs({"b": stats.norm(7)}).inputs
    assert [d.median() for d in new.distributions] == [1, 7, fit.distribution.median()]
    assert new.correlation.tolist() == rho and list(new.data) == ["c"]
    assert new.notes == tuple(f"c: {text}" for text in fit.warnings) != ()
    assert old.inputs.distributions[1].mean() == 0
    assert old.with_inputs(3, correlation=np.eye(3)).inputs.correlation is None
    assert old.with_inputs([stats.norm()] * 3).inputs.names == ("a", "b", "c")
    with pytest.raises(rf.InputError, match=r"Unknown input: 'B'. Did you mean 'b'"):
        old.with_inputs({"B": stats.norm()})
    with pytest.raises(rf.InputError, match="takes 3 inputs, but 1"):
        old.with_inputs([stats.norm()])
