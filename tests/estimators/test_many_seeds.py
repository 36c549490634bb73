"""Bias, scatter and coverage over many seeds. `make verify` prints docs/validation.md's figures."""

from functools import cache

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import reliability_fem as rf
from tests.estimators.known_problems import LITERATURE, SHAPES, paraboloid, rotated
from tests.estimators.sequential.test_cross_check import HIDDEN_MODES

pytestmark = pytest.mark.verify

PROBLEMS = {
    **SHAPES,
    **LITERATURE,
    **HIDDEN_MODES,
    "plane_2": lambda: (rotated(lambda a: 4 - a, 1, 2), ndtr(-4)),
    "plane_100": lambda: (rotated(lambda a: 4 - a, 1, 100), ndtr(-4)),
    "curved_10": lambda: paraboloid(10, 3.0, 0.1),
    "diffusion_1d": lambda: (rf.benchmarks.diffusion_1d(), 1.577e-4),
    "flow_cell_4": lambda: (rf.benchmarks.flow_cell(n_levels=4), 4.25e-7),
    "flow_cell": lambda: (rf.benchmarks.flow_cell(), 4.78e-7),
}
METHODS = {
    "monte_carlo": rf.MonteCarlo(),
    "sus": rf.SuS(),
    "mlsus": rf.MLSuS(),
    "sis": rf.SIS(),
    "sis_acs": rf.SIS(kernel="acs"),
    "mlsis": rf.MLSIS(),
    "mlsis_acs": rf.MLSIS(kernel="acs"),
    "mmc": rf.MMC(),
    "smmc": rf.SMMC(),
}


@cache
def known(name):
    return PROBLEMS[name]()


def coverage_floor(n_runs):
    """Return the share below which 95 % intervals fall once in a thousand times."""
    return stats.binom.ppf(0.001, n_runs, 0.95) / n_runs


class Runs:
    """One method's runs on one problem, with seeds from 1."""

    def __init__(self, name, method, n_runs, note=lambda result: None):
        problem, truth = known(name)
        rows, self.notes = [], []
        for seed in range(1, n_runs + 1):
            result = rf.estimate(problem, method, seed=seed)
            held = result.interval[0] <= truth <= result.interval[1]
            rows.append([result.probability / truth, result.cov, held, result.cost])
            rows[-1].append(any("independent check" in warning for warning in result.warnings))
            self.notes.append(note(result))
        self.ratios, self.covs, self.held, self.costs, self.checked = np.array(rows).T
        self.scatter = np.std(self.ratios, ddof=1) / self.ratios.mean()
        print(
            f"{name}, {method.name}, {n_runs} runs: held {self.held.mean():.1%}, check warned "
            f"{self.checked.mean():.1%}, mean/truth {self.ratios.mean():.3f}, scatter "
            f"{self.scatter:.3f}, median cov {np.median(self.covs):.3f}, relative MSE "
            f"{np.mean((self.ratios - 1) ** 2):.4f}, cost {self.costs.mean():.0f}"
        )

    def check_error_bars(self):
        assert self.held.mean() >= coverage_floor(len(self.held))
        assert 1 / 1.3 <= np.median(self.covs) / self.scatter <= 1.3
        assert self.checked.mean() <= 0.02

    def check_mean(self, reference_error=0.0):
        error = np.hypot(self.scatter / len(self.ratios) ** 0.5, reference_error)
        assert abs(self.ratios.mean() - 1) <= 3.5 * error


# On one level a multilevel method is its single-level one; test_methods.py shows that.
@pytest.mark.parametrize("method", ["monte_carlo", "sus", "sis", "sis_acs", "mmc", "smmc"])
@pytest.mark.parametrize("name", ["plane_2", "plane_100", "curved_10"])
def test_error_bars_hold(name, method):
    Runs(name, METHODS[method], 200).check_error_bars()


@pytest.mark.parametrize("method", ["mlsus", "mlsis", "mlsis_acs"])
def test_error_bars_hold_on_the_diffusion_problem(method):
    runs = Runs("diffusion_1d", METHODS[method], 200)
    runs.check_error_bars()
    runs.check_mean()


@pytest.mark.parametrize(
    ("name", "method"), [("diffusion_1d", "sus"), ("flow_cell_4", "sus"), ("flow_cell_4", "mlsus")]
)
def test_subset_simulation_is_right_on_average(name, method):
    runs = Runs(name, METHODS[method], 100)
    runs.check_mean(0.008)
    assert runs.held.mean() >= coverage_floor(100)


def test_mlsis_is_right_on_the_flow_cell_and_cheaper_than_sis():
    multilevel = Runs("flow_cell", rf.MLSIS(), 60)
    multilevel.check_mean(0.008)
    assert multilevel.held.mean() >= coverage_floor(60)
    # The cost of SIS differs between runs by one step in twenty.
    assert multilevel.costs.mean() <= 0.3 * Runs("flow_cell", rf.SIS(), 3).costs.mean()


@pytest.mark.parametrize(
    ("name", "n_samples", "limit"), [("two_discs", 6000, 0.065), ("chi_square", 6600, 0.015)]
)
def test_smmc_with_1e5_solves(name, n_samples, limit):
    def share_on_the_right(result):
        return result.failure_samples.weights @ (result.failure_samples.x[:, 0] > 0)

    runs = Runs(name, rf.SMMC(n_samples), 100, share_on_the_right)
    print(f"share with x1 > 0: {min(runs.notes):.2f} to {max(runs.notes):.2f}")
    assert runs.costs.mean() <= 1.05e5
    assert np.mean((runs.ratios - 1) ** 2) <= limit
    assert 0.35 < min(runs.notes) <= max(runs.notes) < 0.65
    runs.check_error_bars()


@pytest.mark.parametrize("seed", range(1, 6))
def test_the_quarter_cars_extreme_quantiles(seed):
    result = rf.estimate(rf.benchmarks.quarter_car(), rf.SMMC(), seed=seed)
    quantiles = result.distribution.quantile([1e-8, 1e-10])
    print(f"quantiles {quantiles}, probability {result.probability:.2e}, cost {result.cost:.0f}")
    assert quantiles == pytest.approx([0.01986, 0.02223], rel=0.03)


@pytest.mark.parametrize(("method", "n_runs"), [("sus", 40), ("sis", 5), ("mmc", 3), ("smmc", 5)])
def test_on_awkward_problems_the_interval_holds(method, n_runs):
    every = [Runs(name, METHODS[method], n_runs) for name in {**SHAPES, **LITERATURE}]
    held = np.concatenate([runs.held for runs in every])
    print(f"{method} on {len(every)} problems: held {held.mean():.1%}")
    # No warning excuses a miss. Three standard errors below 93 %.
    assert held.mean() >= 0.93 - 3 * (0.93 * 0.07 / len(held)) ** 0.5


@pytest.mark.parametrize(
    ("method", "n_runs"), [(rf.SuS(), 20), (rf.SIS(500), 8)], ids=["sus", "sis"]
)
def test_hidden_modes_are_seldom_missed_in_silence(method, n_runs):
    every = [Runs(name, method, n_runs) for name in HIDDEN_MODES]
    silent = np.concatenate([(runs.held == 0) & (runs.checked == 0) for runs in every])
    print(f"{method.name}: {silent.sum()} of {len(silent)} missed with no warning from the check")
    assert 1 - silent.mean() >= coverage_floor(len(silent))
