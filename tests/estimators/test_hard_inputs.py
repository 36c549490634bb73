"""Limit states and inputs that commonly break samplers, with every sampling method."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import reliability_fem as rf

METHODS = [
    rf.MonteCarlo(300_000),
    rf.SuS(),
    rf.MLSuS(),
    rf.SIS(500),
    rf.MLSIS(500),
    rf.MMC(2000),
    rf.SMMC(2000),
    rf.AdaptiveIS(),
]
every_method = pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)


def run(g, method, inputs=1, *, correlation=None, **keywords):
    """Estimate on two levels that differ a little, so that multilevel methods have work to do."""
    problem = rf.Problem([lambda x: g(0.98 * x), g], inputs, correlation=correlation, costs=[1, 4])
    return rf.estimate(problem, method, seed=1, **keywords)


def assert_right(result, truth):
    assert result.status == "converged"
    assert 0 < result.interval[0] < result.probability < result.interval[1] <= 1
    assert result.cov < 1
    assert abs(math.log(result.probability / truth)) < 4 * result.cov


@every_method
@pytest.mark.parametrize(
    "g",
    [lambda x: 1 + x[:, 0] ** 2, lambda x: np.ones(len(x)), lambda x: np.full(len(x), np.inf)],
    ids=["bowl", "constant", "infinite"],
)
def test_a_model_that_never_fails_ends_the_run(g, method):
    result = run(g, method)
    assert (result.status, result.probability) == ("no_failure_found", 0)
    assert result.interval[0] == 0 < result.interval[1] < 0.01
    assert result.warnings


@every_method
@pytest.mark.parametrize(
    "g",
    [lambda x: x[:, 0] - 5000, lambda x: np.full(len(x), -1.0), lambda x: np.zeros(len(x))],
    ids=["far", "constant", "zero"],
)
def test_certain_failure(g, method):
    result = run(g, method)
    assert (result.status, result.probability, result.cov) == ("converged", 1, 0)
    assert 0.98 < result.interval[0] <= result.interval[1] == 1
    assert result.reliability_index == -math.inf


@every_method
def test_the_origin_fails(method):
    result = run(lambda x: x[:, 0] - 1, method)
    assert_right(result, ndtr(1))
    assert result.reliability_index == pytest.approx(-1, abs=0.3)


@every_method
def test_ties(method):
    assert_right(run(lambda x: 7 - np.floor(2 * x[:, 0]), method), ndtr(-3.5))


@pytest.mark.parametrize("method", METHODS[1:-1], ids=lambda method: method.name)
def test_a_plateau_that_chains_cannot_leave_is_named(method):
    result = run(lambda x: np.where(x[:, 0] > 6, -1.0, 1.0), method)
    assert result.status == "no_failure_found"
    assert "ties" in result.warnings[0]
    assert result.interval[0] <= ndtr(-6) <= result.interval[1]


@every_method
def test_the_scale_of_g_does_not_matter(method):
    results = [run(lambda x, c=c: c * (3.5 - x[:, 0]), method) for c in (1e-12, 1, 1e12)]
    assert_right(results[1], ndtr(-3.5))
    assert [r.probability for r in results] == pytest.approx([results[1].probability] * 3, rel=1e-6)


@pytest.mark.parametrize("n_samples", [20, 101, 1003])
@pytest.mark.parametrize(
    ("kind", "options"),
    [(kind, {"p0": p0}) for kind in (rf.SuS, rf.MLSuS, rf.SMMC) for p0 in (0.1, 0.13, 0.3)]
    + [(rf.SIS, {"seed_fraction": 0.13}), (rf.MLSIS, {"seed_fraction": 0.3}), (rf.MMC, {})],
)
def test_sample_sizes_that_do_not_divide(kind, options, n_samples):
    try:
        method = kind(n_samples=n_samples, **options)
    except rf.InputError as error:
        assert n_samples == 20
        assert "n_samples" in str(error)
    else:
        result = run(lambda x: 4 - x.sum(axis=1), method, 2)
        assert 0 < result.interval[0] < result.interval[1] < 1
        assert abs(math.log(result.probability / ndtr(-math.sqrt(8)))) < 4 * result.cov


@every_method
def test_the_wrong_shape_is_refused(method):
    with pytest.raises(rf.InputError, match=r"expected shape \(\d+,\)"):
        run(lambda x: x, method, 2)


@every_method
def test_g_may_write_into_its_argument(method):
    def spoiling(x):
        g = 2 - x[:, 0]
        x[:] = 0
        return g

    assert run(spoiling, method).interval == run(lambda x: 2 - x[:, 0], method).interval


@every_method
def test_bad_options_are_refused_by_name(method):
    kind, name = type(method), method.option_names()[0]
    with pytest.raises(rf.InputError, match=f"Did you mean '{name}'"):
        kind(**{name[:-1]: 1000})
    with pytest.raises(rf.InputError, match=name):
        kind(**{name: 0})


@every_method
def test_failure_samples_give_their_g_again(method):
    def g(x):
        return x[:, 0] - x[:, 1]

    inputs = {"strength": stats.weibull_min(3, loc=14, scale=8), "load": stats.gumbel_r(10, 1.5)}
    samples = run(g, method, inputs).failure_samples
    assert len(samples.g) >= 10
    assert samples.g.max() <= 0
    assert g(samples.x) == pytest.approx(samples.g, abs=1e-10)
    assert samples.weights.min() >= 0
    assert samples.weights.sum() == pytest.approx(1)


@every_method
def test_the_far_tail_of_an_exponential_input(method):
    result = run(lambda x: 30 - x[:, 0], method, [stats.expon()])
    if method.name == "monte_carlo":
        assert result.status == "no_failure_found"
    else:
        assert_right(result, math.exp(-30))


@every_method
def test_nearly_dependent_log_normal_inputs(method):
    # With a coefficient of variation of 1, a correlation of 0.995 is 0.99639 in the logarithms.
    inputs = [stats.lognorm(math.sqrt(math.log(2)))] * 2
    log_ratio_std = math.sqrt(2 * math.log(2) * (1 - 0.99639))
    result = run(
        lambda x: math.exp(3.5 * log_ratio_std) - x[:, 0] / x[:, 1],
        method,
        inputs,
        correlation=[[1, 0.995], [0.995, 1]],
    )
    assert_right(result, ndtr(-3.5))


def gives_nan(x):
    return np.where(x[:, 0] > 4, np.nan, 3.5 - x[:, 0])


def raises(x):
    if x.max() > 4:
        raise ArithmeticError("diverged")
    return 3.5 - x[:, 0]


@every_method
@pytest.mark.parametrize("g", [gives_nan, raises])
def test_a_failed_solve_is_an_error_that_names_the_point(g, method):
    with pytest.raises(rf.SolveError) as caught:
        run(g, method)
    assert caught.value.x[0] > 4


@every_method
@pytest.mark.parametrize(
    ("on_error", "truth"), [("failure", ndtr(-3.5)), ("safe", ndtr(-3.5) - ndtr(-4))]
)
def test_failed_solves_count_as_the_user_says(on_error, truth, method):
    result = run(gives_nan, method, on_error=on_error)
    assert_right(result, truth)
    assert result.n_failed_solves > 0
    assert any("solves failed" in warning for warning in result.warnings)
    assert (result.failure_samples.x.max() > 4) == (on_error == "failure")
