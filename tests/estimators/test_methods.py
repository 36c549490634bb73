"""What several sampling methods have in common: levels, distributions and refusals."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import reliability_fem as rf
from tests.estimators.checks import PLANE, assert_right, run
from tests.estimators.known_problems import SHAPES


def growing():
    """Three levels that each read one more input."""
    levels = [lambda u, c=c: c - u @ [1, 0.4, 0.3][: u.shape[1]] for c in (3.6, 4.0, 4.2)]
    return rf.Problem(levels, 3, costs=[1, 4, 16], dims=[1, 2, 3]), ndtr(-4.2 / 1.25**0.5)


@pytest.mark.parametrize(
    ("single", "multiple"), [(rf.SuS(300), rf.MLSuS(300)), (rf.SIS(300), rf.MLSIS(300))]
)
def test_on_one_level_a_multilevel_method_is_the_single_level_one(single, multiple):
    assert run(PLANE, single).interval == run(PLANE, multiple).interval


@pytest.mark.parametrize(
    "method",
    [
        rf.MLSuS(),
        rf.MLSuS(p0=0.25, burn_in=30),
        rf.MLSIS(),
        rf.MLSIS(kernel="acs"),
        rf.MLSIS(target_weight_cov=1.0, seed_fraction=1.0, burn_in=3),
        rf.MLSIS(kernel="acs", seed_fraction=0.5, burn_in=5, test_fraction=1.0),
    ],
)
def test_multilevel_methods_estimate_the_finest_level(method):
    problem, truth = growing()
    result = run(problem, method)
    assert_right(result, truth)
    assert min(result.n_evaluations) > 0
    assert problem.evaluate(result.failure_samples.x) == pytest.approx(result.failure_samples.g)


@pytest.mark.parametrize("method", [rf.MLSuS(), rf.MLSIS(500)], ids=["mlsus", "mlsis"])
@pytest.mark.parametrize("name", ["coarse_overstates", "coarse_points_away", "coarse_never_fails"])
def test_misleading_coarse_levels_cost_time_but_not_accuracy(name, method):
    problem, truth = SHAPES[name]()
    assert_right(run(problem, method), truth, max_cov=1.2)


@pytest.mark.parametrize("method", [rf.SIS(), rf.SMMC()], ids=["sis", "smmc"])
def test_both_discs_are_found(method):
    problem, truth = SHAPES["two_discs"]()
    result = run(problem, method)
    samples = result.failure_samples
    assert_right(result, truth, max_cov=0.35)
    assert samples.weights @ (samples.x[:, 0] > 0) == pytest.approx(0.5, abs=0.3)


@pytest.mark.parametrize(
    "method", [rf.SuS(3000), rf.MMC(2000), rf.SMMC(2000)], ids=lambda m: m.name
)
def test_the_output_distribution_is_that_of_the_quantity(method):
    curve = run(rf.benchmarks.chi_square(dim=4, threshold=35), method).distribution
    exact, values = stats.chi2(4), np.array([3.0, 10, 20, 30])
    errors = np.log(curve.exceedance(values) / exact.sf(values))
    assert np.all(np.abs(errors) < 4 * np.interp(35 - values, curve.g, curve.cov))
    assert np.log(curve.density(values)) == pytest.approx(exact.logpdf(values), abs=0.7)


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: rf.SuS(p0=1), "p0"),
        (lambda: rf.SuS(cross_check="no"), "cross_check"),
        (lambda: rf.MLSuS(burn_in=-1), "burn_in"),
        (lambda: rf.SIS(kernel="vmf"), "Did you mean 'vmfn'"),
        (lambda: rf.SIS(target_weight_cov=0), "target_weight_cov"),
        (lambda: rf.SIS(seed_fraction=0.001), "Raise n_samples to 5000"),
        (lambda: rf.MLSIS(level_tolerance=2), "level_tolerance"),
        (lambda: rf.MMC(bins=100), "bins must be a list"),
        (lambda: rf.MMC(bins=np.array(5.0)), "bins must have"),
        (lambda: rf.MMC(bins=[[0, 1], [2, 3]]), "edge in bins"),
        (lambda: rf.MMC(bins=[0, math.nan]), "edge in bins"),
        (lambda: rf.SMMC(bins=[2, 1, 0]), "must rise"),
        (lambda: rf.SMMC(scheme="paper"), "scheme"),
        (lambda: run(PLANE, rf.SuS(10**9)), "Lower n_samples"),
    ],
)
def test_bad_options_are_refused(make, named):
    with pytest.raises(rf.InputError, match=named):
        make()
