"""The direct solver and the constraints, on matrices that come from no mesh."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from reliability_fem.fem.simd.layout import to_lanes
from reliability_fem.fem.solvers import BatchSolver, ElementMatrices, TooLargeError, choice
from reliability_fem.fem.solvers.direct import symbolic
from reliability_fem.fem.solvers.multigrid.transfer import CoarseSpaces
from tests.fem.solvers.systems import assembled, exact, random_matrices, relative_error, solve_rows

SEEDS = st.integers(0, 2**32)


def chain(n_springs):
    dofs = np.arange(n_springs)[:, None] + np.arange(2)
    return ElementMatrices(dofs, np.tile([[1.0, -1], [-1, 1]], (n_springs, 1, 1)), n_springs + 1)


@given(SEEDS, st.integers(1, 90), st.integers(1, 24), st.integers(1, 60), st.integers(1, 17))
def test_any_pattern_and_constraints(seed, n_dofs, k, n_elements, n_samples):
    rng = np.random.default_rng(seed)
    matrices = random_matrices(rng, n_dofs, k, n_elements)
    fixed, *groups = np.split(rng.permutation(n_dofs), np.sort(rng.integers(0, n_dofs + 1, 3) // 2))
    tied = [group for group in groups[:-1] if len(group)]
    coefficients = rng.lognormal(size=(n_samples, n_elements))
    loads, values = rng.normal(size=(n_samples, n_dofs)), rng.normal(size=(n_samples, len(fixed)))
    solver = BatchSolver(matrices, fixed=fixed, tied=tied)
    found = solve_rows(solver, coefficients, loads, values)
    for i in {0, n_samples - 1}:
        expected = exact(assembled(matrices, coefficients[i]), loads[i], fixed, values[i], tied)
        assert relative_error(found[i], expected) < 1e-10


@given(SEEDS, st.sampled_from([np.nan, np.inf, -100.0]))
def test_a_bad_sample_fails_alone_and_leaves_no_trace(seed, bad):
    rng = np.random.default_rng(seed)
    solver = BatchSolver(random_matrices(rng, 30, 4, 25))
    coefficients, load = rng.lognormal(size=(19, 25)), rng.normal(size=30)
    before = solve_rows(solver, coefficients, load)
    order, spoilt = rng.permutation(19), rng.random(19) < 0.3
    coefficients[spoilt] = bad
    after = solve_rows(solver, coefficients[order], load)[np.argsort(order)]
    assert np.isnan(after[spoilt]).all()
    assert np.array_equal(after[~spoilt], before[~spoilt])


@pytest.mark.parametrize("is_iterative", [False, True])
def test_a_kept_factor_gives_the_bits_of_a_fresh_one(is_iterative, monkeypatch):
    monkeypatch.setattr(choice, "MIN_UNKNOWNS_TO_SKIP_ANALYSIS", 0)
    rng, fine = np.random.default_rng(1), np.arange(2001)
    halves = np.full(4002, 0.5), (np.tile(fine, 2), np.concatenate([fine // 2, (fine + 1) // 2]))
    coarser = CoarseSpaces([sparse.csr_array(halves)] if is_iterative else [])
    solver = BatchSolver(chain(2000), fixed=[0], prolongations=coarser)
    assert (solver.method.multigrid is not None) == is_iterative
    stiffness = [to_lanes(rng.lognormal(sigma=0.3, size=(8, 2000))) for _ in range(2)]
    loads, value = rng.normal(size=(2, 2001)), np.array([2.0])
    fresh = [[solver.solve(k, load, value) for load in loads] for k in stiffness]
    kept = [solver.factorised(k) for k in stiffness]
    for which, load in [(0, 0), (0, 1), (1, 1), (1, 0), (0, 1)]:
        assert np.array_equal(kept[which].solve(loads[load], value), fresh[which][load])
    solver.solve(stiffness[1])
    assert np.array_equal(kept[0].solve(loads[0], value), fresh[0][0])
    slack = np.repeat([1, 1e9], 4)
    rough = kept[0].solve(loads[0], value, slack)
    assert ((rough == fresh[0][0]).all(axis=1) == (slack == 1) | (not solver.iterates)).all()
    direct = BatchSolver(chain(2000), fixed=[0])
    exact = solver.factorised(stiffness[0], is_exact=True).solve(loads[0], value, slack)
    assert np.array_equal(exact, direct.solve(stiffness[0], loads[0], value))


@pytest.mark.parametrize("unit", [1e-30, 1.0, 1e30])
def test_springs_in_series_in_any_unit(unit):
    stiffness = unit * np.random.default_rng(1).lognormal(size=(3, 50))
    found = solve_rows(BatchSolver(chain(50), fixed=[0]), stiffness, np.eye(51)[50])
    assert found[:, 1:] == pytest.approx(np.cumsum(1 / stiffness, axis=1), rel=1e-11, abs=0)


def test_a_small_rise_on_a_high_datum_keeps_its_digits():
    stiffness = np.random.default_rng(1).lognormal(size=(1, 2000))
    solver = BatchSolver(chain(2000), fixed=[0, 2000])
    rise = solve_rows(solver, stiffness, None, np.array([1e6, 1e6 + 1]))[0, 1:] - 1e6
    assert np.abs(rise - np.cumsum(1 / stiffness) / np.sum(1 / stiffness)).max() < 1e-9


def test_nothing_is_left_to_solve_for():
    solver = BatchSolver(chain(1), fixed=[1, 0])
    assert solve_rows(solver, np.ones((1, 1)), None, np.array([3.0, 5.0])).tolist() == [[5, 3]]


@pytest.mark.parametrize("n_springs", [1, 7, 3000])
def test_a_body_that_nothing_holds_has_no_solution(n_springs):
    stiffness = np.random.default_rng(1).lognormal(sigma=3, size=(16, n_springs))
    found = solve_rows(BatchSolver(chain(n_springs)), stiffness, np.ones(n_springs + 1))
    assert np.isnan(found).all()


def test_a_cut_spring_is_a_failed_solve():
    stiffness = np.random.default_rng(1).lognormal(size=(9, 20))
    stiffness[:8, 10] = 0
    found = solve_rows(BatchSolver(chain(20), fixed=[0]), stiffness, np.ones(21))
    assert np.isnan(found[:8]).all()
    assert np.isfinite(found[8]).all()


def test_wrong_shapes_never_reach_a_kernel():
    solver, good = BatchSolver(chain(4), fixed=[0]), np.ones((2, 4, 8))
    for name, arguments in {
        "coefficient": (np.ones((2, 3, 8)),),
        "load must": (good, np.ones(4)),
        "load has 3 blocks": (good, np.ones((3, 5, 8))),
        "fixed_values": (good, None, np.ones((2, 1, 4))),
    }.items():
        with pytest.raises(ValueError, match=name):
            solver.solve(*arguments)


def test_a_degree_of_freedom_takes_one_constraint():
    with pytest.raises(ValueError, match="also fixed"):
        BatchSolver(chain(4), fixed=[0], tied=[[0, 1]])


def test_a_factor_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(symbolic, "MAX_ENTRIES", 100)
    with pytest.raises(TooLargeError, match="200 unknowns"):
        BatchSolver(chain(200), fixed=[0])
