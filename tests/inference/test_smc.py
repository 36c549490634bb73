import numpy as np
import pytest
from scipy import stats

import reliability_fem as rf
from reliability_fem.inference.l_kernels import log_backward
from studies import gp_hyperparameters
from studies.l_kernel_tables import bimodal, gaussian_2d, measure
from tests.support import run_python


def standard(x):
    return -0.5 * (x**2).sum(axis=1)


def test_the_fitted_kernel_is_the_closed_form_of_equation_33():
    rng = np.random.default_rng(1)
    before = rng.standard_normal((100_000, 1))
    after = before + rng.standard_normal(before.shape)
    exact = stats.norm.logpdf(before, after / 2, 0.5**0.5)[:, 0]
    assert np.abs(log_backward(before, after, 1) - exact).mean() < 0.01
    apart = np.where(rng.random(before.shape) < 0.3, 20.0, -20.0)
    assert np.abs(log_backward(before + apart, after + apart, 2) - exact).mean() < 0.01


def test_the_gaussian_kernel_beats_the_forward_one():
    forward, gaussian = (measure(gaussian_2d, kernel, 20) for kernel in ("forward", "gaussian"))
    assert forward[0] >= 98
    assert 33 <= gaussian[0] <= 37
    assert gaussian[1] < forward[1] / 5
    assert gaussian[2] < 3e-4


def test_the_mixture_kernel_keeps_both_modes():
    run = bimodal("mixture", seed=1)
    assert 31 <= run.n_resamplings <= 41
    assert (run.mean[0], run.covariance[0, 0]) == pytest.approx((0, 10), abs=0.4)
    assert run.weights @ (run.samples[:, 0] > 0) == pytest.approx(0.5, abs=0.07)
    assert run.warnings == ()


@pytest.mark.verify
def test_bimodal_table_over_20_seeds():
    forward, mixture = (measure(bimodal, kernel, 20) for kernel in ("forward", "mixture"))
    print("resamplings, MSE of mean and variance:", forward[:3], "against", mixture[:3])
    assert 33 <= mixture[0] <= 39
    assert mixture[1] < forward[1] / 5


def test_hyperparameters_match_quadrature():
    mean, std = gp_hyperparameters.by_quadrature()
    found_mean, found_std, _ = gp_hyperparameters.by_smc("gaussian", seed=1)
    assert np.all(np.abs(found_mean - mean) < 0.15 * std)
    assert found_std == pytest.approx(std, rel=0.1)


def test_a_correlated_target_in_unequal_units():
    scales = np.array([1e6, 1e-3])
    correlation = np.array([[1, 0.7], [0.7, 1]])
    run = rf.smc(
        lambda x: stats.multivariate_normal([1, 1], correlation).logpdf(x / scales),
        [stats.norm(0, 2 * scale) for scale in scales],
        proposal_cov=0.3 * correlation * np.outer(scales, scales),
        seed=1,
    )
    assert run.mean / scales == pytest.approx([1, 1], abs=0.08)
    assert run.covariance / np.outer(scales, scales) == pytest.approx(correlation, abs=0.08)


@pytest.mark.parametrize("l_kernel", ["gaussian", "forward"])
def test_it_warns_when_it_has_collapsed(l_kernel):
    initial = stats.multivariate_normal(np.full(20, 0.5))
    with pytest.warns(RuntimeWarning) as caught:
        run = rf.smc(standard, initial, 0.1, l_kernel, seed=1)
    assert any("collapse" in str(warning.message) for warning in caught)
    assert run.covariance.diagonal().mean() < 0.8
    assert not hasattr(run, "log_evidence")


def test_it_warns_of_a_bounded_target():
    with pytest.warns(RuntimeWarning, match="outside the target's support"):
        rf.smc(stats.expon.logpdf, stats.expon(), n_iterations=20, seed=1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"l_kernel": "gausian"}, "Did you mean 'gaussian'"),
        ({"n_samples": 0}, "n_samples"),
        ({"n_iterations": 10**7}, "at most"),
        ({"proposal_cov": -1}, "proposal_cov"),
        ({"proposal_cov": [[1, 2], [2, 1]]}, "proposal_cov"),
        ({"initial": 3}, "initial must be"),
        ({"log_target": lambda x: x}, "expected 500"),
        ({"log_target": lambda x: np.full(len(x), -np.inf)}, "covers the target"),
    ],
)
def test_bad_arguments_are_refused(change, message):
    with pytest.raises(rf.InputError, match=message):
        rf.smc(**{"log_target": standard, "initial": [stats.norm()] * 2} | change)


def test_nan_is_a_failed_solve():
    with pytest.raises(rf.SolveError, match="nan"):
        rf.smc(lambda x: np.where(x > 2, np.nan, 0), stats.norm(), seed=1)


SCRIPT = """
from mpi4py import MPI
from scipy import stats
import reliability_fem as rf
calls = []
def target(x):
    calls.append(len(x))
    return -0.5 * (x[:, 0] - 1) ** 2
shared = rf.smc(target, stats.norm(), n_samples=101, n_iterations=8, seed=3)
total = MPI.COMM_WORLD.allreduce(sum(calls))
alone = rf.smc(target, stats.norm(), n_samples=101, n_iterations=8, seed=3, comm=MPI.COMM_SELF)
assert total == 808 and (shared.samples == alone.samples).all() and shared.mean == alone.mean
"""


def test_ranks_share_the_targets_and_get_the_serial_run():
    run_python("-c", SCRIPT, ranks=2)
