"""A g that mixes its rows, or is written for one point, and sound models that resemble them."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import reliability_fem as rf
from tests.runtime.jobs import METHODS

INPUTS = [stats.norm(8, 1), stats.norm(2, 1), stats.norm(2, 1)]
MIXED = {
    "max": lambda x: x[:, 0] - np.max(x[:, 1:]),
    "min": lambda x: np.min(x[:, 0]) - x[:, 1],
    "norm": lambda x: x[:, 0] - np.linalg.norm(x[:, 1:]),
    "mean": lambda x: x[:, 0] - x[:, 1:].mean(),
    "first row": lambda x: x[:, 0] - x[0, 1],
    "running sum": lambda x: x[:, 0] - np.cumsum(x[:, 1:]).reshape(-1, 2)[:, 1],
    "sorted": lambda x: x[:, 0] - np.sort(x[:, 1:], axis=0)[:, -1],
    "only near failure": lambda x: np.where(x[:, 1] > 4.5, 4 - x[:, 2].max(), 6.5 - x[:, 1]),
}


@pytest.mark.parametrize("name", METHODS)
def test_every_method_refuses_a_g_that_mixes_its_rows(name):
    with pytest.raises(rf.InputError, match=r"depends on the other points.*axis=1"):
        rf.estimate(rf.Problem(MIXED["max"], INPUTS), METHODS[name](), seed=1)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("slip", MIXED)
def test_other_slips_are_refused_too(slip, seed):
    with pytest.raises(rf.InputError, match="depends on the other points"):
        rf.estimate(rf.Problem(MIXED[slip], INPUTS), rf.SuS(500), seed=seed, on_error="safe")


def test_a_slip_on_one_level_or_in_a_response_is_refused():
    def sound(x):
        return np.column_stack([x[:, 0] - x[:, 1], x[:, 2]])

    problem = rf.Problem([sound, lambda x: sound(x) - [0, x.max()]], 3, costs=[1, 4], n_responses=1)
    with pytest.raises(rf.InputError, match="depends on the other points"):
        rf.estimate(problem, rf.MLSIS(200), seed=1)


def shared_steps(x):
    """All rows in one system of equations, whose step size they choose together."""
    decay = integrate.solve_ivp(lambda t, y: -x[:, 1] * y, (0, 0.5), x[:, 0], rtol=1e-4)
    return decay.y[:, -1] - 1


def iterates_until_all_converge(x):
    root = np.ones(len(x))
    while np.abs(root**2 - x[:, 0]).max() > 1e-3:
        root = (root + x[:, 0] / root) / 2
    return root - x[:, 1]


def needs_two_rows(x):
    strength, load, _ = x.squeeze().T
    return strength[:] - load


@pytest.mark.parametrize("g", [shared_steps, iterates_until_all_converge, needs_two_rows])
def test_a_solvers_tolerance_is_no_slip(g):
    for seed in range(5):
        result = rf.estimate(rf.Problem(g, INPUTS), rf.MonteCarlo(200), seed=seed)
        assert not any("batch" in text or "repeated" in text for text in result.warnings)


@pytest.mark.parametrize("std", [0.1, 10])
def test_a_noisy_model_gets_a_warning(std):
    noise = np.random.default_rng(0)
    problem = rf.Problem(lambda x: 1 - x[:, 0] + noise.normal(0, std, len(x)), 2)
    for seed in range(30):
        result = rf.estimate(problem, rf.MonteCarlo(100), seed=seed)
        assert "cannot be repeated" in result.warnings[-1]


def unpacking(x):
    strength, load, _ = x
    return strength - load


@pytest.mark.parametrize(
    ("g", "vectorized", "remedy"),
    [
        (unpacking, True, "pass vectorized=False"),
        (lambda x: math.exp(x[0]) - math.exp(x[1]), True, "pass vectorized=False"),
        (lambda x: x[0] - max(x[1], x[2]), True, "pass vectorized=False"),
        (lambda x: x[:, 0] - x[:, 1], False, "leave out vectorized=False"),
    ],
)
def test_a_g_that_is_called_the_wrong_way_is_told_so(g, vectorized, remedy, tmp_path):
    problem = rf.Problem(g, INPUTS, vectorized=vectorized)
    with pytest.raises(rf.SolveError, match=remedy) as caught:
        rf.estimate(problem, seed=1)
    assert "on_error" not in str(caught.value)
    keywords = {"seed": 1, "on_error": "failure", "out": tmp_path, "report": False}
    result = rf.estimate(problem, rf.MonteCarlo(50), **keywords)
    assert result.status == "not_converged" and remedy in result.warnings[-1]
    mended = rf.Problem(g, INPUTS, vectorized=not vectorized)
    assert rf.estimate(mended, rf.MonteCarlo(50), **keywords).n_failed_solves == 0
