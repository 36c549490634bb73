import numpy as np
import pytest
from scipy.special import log_ndtr, ndtr

import reliability_fem as rf
from reliability_fem.estimators.postprocess.mesh_error import mesh_warnings
from reliability_fem.result.formatting import difference
from reliability_fem.result.records import MeshError
from tests.estimators.known_problems import converging


def levels_of(g, n_levels=4):
    """The problem whose levels are ``g(u, h)`` for h = 1, 1/2, ..."""
    levels = [lambda u, h=0.5**k: g(u, h) for k in range(n_levels)]
    return rf.Problem(levels, 3, costs=[4**k for k in range(n_levels)])


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.verify) for seed in range(1, 30))]
)
@pytest.mark.parametrize(
    ("order", "size", "n_levels"), [(2, 1, 5), (1, 0.5, 5), (1, -0.5, 4), (2, -0.6, 3)]
)
def test_the_order_and_the_error_that_is_left(order, size, n_levels, seed):
    problem, probabilities, limit = converging(order, size, n_levels)
    result, truth = rf.estimate(problem, seed=seed), 1 - limit / probabilities[-1]
    assert result.mesh_error.order == pytest.approx(order, abs=0.4)
    assert 0.5 < result.mesh_error.relative_error / truth < 2
    assert any("Add a finer level" in text for text in result.warnings) == (abs(truth) > 0.05)


def test_the_probability_on_every_level():
    problem, probabilities, _ = converging(1, 0.5)
    found = rf.estimate(problem, rf.AdaptiveIS(target_cov=0.02), seed=1).mesh_error
    assert (np.abs(found.probabilities - probabilities) < 4 * np.array(found.standard_errors)).all()
    assert (found.standard_errors < 0.15 * probabilities).all()


@pytest.mark.parametrize(
    ("g", "probability"),
    [
        (lambda u, h: 4 - u[:, 0] + 0.6 * h * u[:, 1], lambda h: ndtr(-4 / np.hypot(1, 0.6 * h))),
        (lambda u, h: np.sign(4 - u[:, 0] + 0.3 * h), lambda h: ndtr(-4 - 0.3 * h)),
        (lambda u, h: np.exp(3 + h**2) - np.exp(u[:, 0]), lambda h: ndtr(-3 - h**2)),
        (
            lambda u, h: np.where(u[:, 1] > 0, np.inf, 3 + 0.3 * h - u[:, 0]),
            lambda h: ndtr(-3 - 0.3 * h),
        ),
    ],
    ids=["error_of_mean_zero", "pass_or_fail", "nonlinear", "infinite"],
)
def test_other_kinds_of_error(g, probability):
    found = rf.estimate(levels_of(g), rf.AdaptiveIS(target_cov=0.01), seed=2).mesh_error
    assert 0.5 < found.relative_error / (1 - probability(0) / probability(1 / 8)) < 2


@pytest.mark.parametrize(
    "problem",
    [converging(2, 0.3, 2)[0], levels_of(lambda u, h: 3 - u[:, 0] + 0.1 * np.log2(h))],
    ids=["two_levels", "no_convergence"],
)
def test_an_error_that_cannot_be_estimated_is_called_unknown(problem):
    result = rf.estimate(problem, seed=3)
    assert result.mesh_error.relative_error is None
    assert "is unknown" in result.warnings[0]


@pytest.mark.parametrize("shift", [-9, -1, 0.3, 0.7, 3, 30])
def test_the_more_two_levels_disagree_the_larger_the_factor_in_the_warning(shift):
    result = rf.estimate(levels_of(lambda u, h: 4.5 + shift * (2 * h - 1) - u[:, 0], 2), seed=5)
    truth = min(log_ndtr(-4.5) - log_ndtr(-4.5 - shift), 700)
    # The slope of g comes from a few dozen failures, and the logarithm goes with its square.
    assert 0.5 < np.log(result.mesh_error.last_ratio) / truth < 2
    (warning,) = result.warnings
    assert warning.startswith("Do not rely") and difference(result.mesh_error.last_ratio) in warning
    assert difference(result.mesh_error.last_ratio) in str(result).split("WARNING")[0]


def test_levels_that_cannot_be_compared_at_all_are_warned_of():
    result = rf.estimate(levels_of(lambda u, h: np.sign(7 * h - u[:, 0]), 2), seed=6)
    assert result.mesh_error.last_ratio is None
    assert "may be large" in result.warnings[0]


@pytest.mark.parametrize("cov", [0.05, np.inf, np.nan])
@pytest.mark.parametrize("relative_error", [None, np.nan, -1.2])
@pytest.mark.parametrize("coarse", [np.nan, 0.0, 1e-5])
def test_no_missing_number_switches_the_warning_off(coarse, relative_error, cov):
    error = MeshError(
        probabilities=(coarse, 1e-4),
        standard_errors=(np.nan, 1e-5),
        order=None,
        relative_error=relative_error,
    )
    (warning,) = mesh_warnings(error, cov)
    assert "nan" not in warning and ("factor of 2.2" in warning) == (relative_error == -1.2)


def test_equal_levels_have_no_error_and_one_level_has_no_estimate():
    equal = rf.estimate(levels_of(lambda u, h: 3 - u[:, 0]), seed=4)
    assert (equal.mesh_error.relative_error, equal.warnings) == (0, ())
    assert rf.estimate(levels_of(lambda u, h: 3 - u[:, 0], 1), seed=4).mesh_error is None
