"""Monte Carlo, SuS, SIS and MMC against known answers, and what each of their options does."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import reliability_fem as rf
from tests.estimators.known_problems import SHAPES, converging, normal_mean, rotated

PLANE, ON_PLANE = rotated(lambda a: 3.5 - a, 1, 5), ndtr(-3.5)


def run(problem, method, seed=1):
    return rf.estimate(problem, method, seed=seed)


def assert_right(result, truth, max_cov=0.8):
    assert result.status == "converged"
    assert result.cov < max_cov
    assert abs(math.log(result.probability / truth)) < 4 * result.cov


def growing():
    """Three levels that each read one more input."""
    levels = [lambda u, c=c: c - u @ [1, 0.4, 0.3][: u.shape[1]] for c in (3.6, 4.0, 4.2)]
    return rf.Problem(levels, 3, costs=[1, 4, 16], dims=[1, 2, 3]), ndtr(-4.2 / 1.25**0.5)


def test_monte_carlo_gives_the_exact_binomial_interval():
    result = run(PLANE, rf.MonteCarlo(50_001))
    exact = stats.binomtest(len(result.failure_samples.g), 50_001).proportion_ci()
    assert result.n_evaluations == (50_001,)
    assert result.interval == pytest.approx(tuple(exact))
    assert_right(result, ON_PLANE)


def test_monte_carlo_bounds_a_probability_that_it_cannot_see():
    result = run(rf.Problem(lambda u: 9 - u[:, 0], 1), rf.MonteCarlo(1000))
    assert result.interval == pytest.approx((0, 1 - 0.025 ** (1 / 1000)))


def test_monte_carlo_keeps_a_bounded_number_of_failures():
    result = run(rf.Problem(lambda u: u[:, 0] - 3, 100), rf.MonteCarlo(70_000))
    assert result.failure_samples.x.size < 6e6
    assert_right(result, ndtr(3))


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


def test_mlsis_drops_a_coarse_level_that_is_blind_to_half_of_the_failures():
    def coarse(u):
        return np.where(u[:, 1] > 0, np.inf, 3 - u[:, 0])

    result = run(rf.Problem([coarse, lambda u: 3 - u[:, 0]], 2, costs=[1, 4]), rf.MLSIS(500))
    assert_right(result, ndtr(-3))
    assert "started again without level 1" in result.warnings[0]


def test_mlsis_tempers_on_coarse_levels_that_agree_with_the_finest():
    problem, truths, _ = converging(order=2, size=0.1)
    multilevel, single = run(problem, rf.MLSIS(500)), run(problem, rf.SIS(500))
    assert_right(multilevel, truths[-1])
    assert multilevel.cost < 0.4 * single.cost
    assert single.n_evaluations[:-1] == (0,) * 4


def test_mlsis_can_end_on_a_level_that_agrees_with_the_next():
    levels = [lambda u, c=c: c - u[:, 0] for c in (3.2, 3.001, 3, 3)]
    problem = rf.Problem(levels, 4, costs=[1, 2, 4, 8], dims=[1, 2, 3, 4])
    result = run(problem, rf.MLSIS(500, level_tolerance=0.1))
    assert result.n_evaluations[-1] == 0
    assert "ended on level 2" in result.warnings[0]
    assert result.failure_samples.x.shape[1] == 4
    assert_right(result, ndtr(-3.001))


def test_a_smaller_target_weight_cov_takes_more_steps():
    coarse, fine = (run(PLANE, rf.SIS(300, cov, "acs")) for cov in (1.0, 0.25))
    assert len(fine.history) > 2 * len(coarse.history)


@pytest.mark.parametrize("name", ["linear_100", "two_sided_100", "lognormal_product", "infinite"])
def test_sis_on_other_shapes(name):
    problem, truth = SHAPES[name]()
    assert_right(run(problem, rf.SIS()), truth, max_cov=0.25)


@pytest.mark.parametrize(("dof", "capacity"), [(3, 60), (4, 20)])
def test_sis_follows_a_load_with_a_power_law_tail(dof, capacity):
    load = stats.t(dof)
    problem = rf.Problem(lambda x: capacity - x[:, 0] + x[:, 1], [load, stats.norm()])
    truth = normal_mean(lambda v: load.sf(capacity + v))
    results = [run(problem, rf.SIS(500, cross_check=False), seed) for seed in range(3)]
    for result in results:
        assert_right(result, truth, max_cov=0.2)


def test_mlsis_bridges_early_whatever_its_target():
    """Long steps must not put the bridges off until the densities are nearly indicators."""
    problem, _, _ = converging(order=1, size=0.6, n_levels=2)
    short, long = (
        next(s.probability for s in run(problem, rf.MLSIS(500, cov)).history if s.level == 1)
        for cov in (0.5, 1.0)
    )
    assert long > short / 8  # one long step


@pytest.mark.parametrize("method", [rf.SIS(), rf.SMMC()], ids=["sis", "smmc"])
def test_both_discs_are_found(method):
    problem, truth = SHAPES["two_discs"]()
    result = run(problem, method)
    samples = result.failure_samples
    assert_right(result, truth, max_cov=0.35)
    assert samples.weights @ (samples.x[:, 0] > 0) == pytest.approx(0.5, abs=0.3)


@pytest.mark.parametrize("kind", [rf.MMC, rf.SMMC])
@pytest.mark.parametrize(
    "options",
    [{"kernel": "acs"}, {"bins": np.linspace(-1, 7, 33)}, {"bins": [50, 60]}, {"n_iterations": 8}],
    ids=["acs", "bins", "useless_bins", "n_iterations"],
)
def test_multicanonical_options(kind, options):
    assert_right(run(PLANE, kind(1000, **options)), ON_PLANE)


@pytest.mark.parametrize("kind", [rf.MMC, rf.SMMC])
def test_the_literal_scheme_is_near_the_truth_and_warns_of_its_bias(kind):
    result = run(PLANE, kind(5000, np.linspace(0, 7, 29), scheme="literal"))
    assert_right(result, ON_PLANE)
    assert "biased" in result.warnings[0]
    assert result.distribution.quantile(ndtr(-2)) == pytest.approx(1.5, abs=0.4)


def test_too_few_iterations_are_reported():
    result = run(rf.Problem(lambda u: 7 - u[:, 0], 1), rf.MMC(500, n_iterations=2))
    assert result.status == "no_failure_found"
    assert "n_iterations" in result.warnings[0]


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
