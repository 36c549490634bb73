"""The total error on hierarchies of plain functions, whose limits are closed forms."""

import numpy as np
import pytest
from scipy.special import log_ndtr, ndtr
from scipy.stats import binom

import reliability_fem as rf
from reliability_fem.estimators.total.outcome import meets
from reliability_fem.result.formatting import difference
from tests.estimators.known_problems import converging
from tests.estimators.total.synthetic import Synthetic


def levels_of(g, n_levels=4, **keywords):
    """The problem whose levels are ``g(u, h)`` for h = 1, 1/2, ..."""
    levels = [lambda u, h=0.5**k: g(u, h) for k in range(n_levels)]
    return rf.Problem(levels, 3, costs=[4**k for k in range(n_levels)], **keywords)


def holds(interval, truth):
    return interval[0] <= truth <= interval[1]


KINDS = {
    "second_order": (lambda u, h: 4 - u[:, 0] + 2 * h**2 * (1 + 0.2 * u[:, 1]), ndtr(-4), None),
    "far_too_high": (lambda u, h: 4 - u[:, 0] - 4 * h, ndtr(-4), None),
    "mean_zero": (lambda u, h: 4 - u[:, 0] + 0.6 * h * u[:, 1], ndtr(-4), None),
    "pass_or_fail": (lambda u, h: np.sign(4 - u[:, 0] + 0.3 * h), ndtr(-4), None),
    "nonlinear": (lambda u, h: np.exp(3 + h**2) - np.exp(u[:, 0]), ndtr(-3), None),
    "infinite": (lambda u, h: np.where(u[:, 1] > 0, np.inf, 3 + h - u[:, 0]), ndtr(-3) / 2, None),
    "mode_that_the_mesh_hides": (
        lambda u, h: np.c_[4 - u[:, 0], 100 * (3.7 - u[:, 1] + 100 * h**2)],
        ndtr(-4) + ndtr(-3.7),
        "series",
    ),
    "parallel": (
        lambda u, h: np.c_[2.5 - u[:, 0] + 2 * h**2, 100 * (2.5 - u[:, 1] - h)],
        ndtr(-2.5) ** 2,
        "parallel",
    ),
}


@pytest.mark.parametrize("n_seeds", [3, pytest.param(50, marks=pytest.mark.verify)])
def test_the_total_interval_holds_the_limit_and_says_something(n_seeds):
    n_missed = 0
    for name, (g, truth, system) in KINDS.items():
        results = [rf.estimate(levels_of(g, system=system), seed=seed) for seed in range(n_seeds)]
        intervals = np.array([result.total_interval for result in results], dtype=float)
        n_missed += (missed := sum(not holds(interval, truth) for interval in intervals))
        print(f"{name}: {missed} of {n_seeds} missed")
        assert np.median(intervals[:, 1] / intervals[:, 0]) < 6, name
    assert n_missed <= binom.isf(1e-3, n_seeds * len(KINDS), 0.05)


@pytest.mark.parametrize(
    ("order", "size", "n_levels"), [(2, 1, 5), (1, 0.5, 5), (1, -0.5, 4), (2, -0.6, 3)]
)
def test_the_order_and_the_error_that_is_left(order, size, n_levels):
    problem, probabilities, limit = converging(order, size, n_levels)
    result, truth = rf.estimate(problem, seed=0), 1 - limit / probabilities[-1]
    assert result.mesh_error.order == pytest.approx(order, abs=0.2)
    assert 0.5 < result.mesh_error.relative_error / truth < 2
    assert any("Add a finer level" in text for text in result.warnings) == (abs(truth) > 0.1)
    assert sum(source.share for source in result.error_sources) == pytest.approx(1)


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (converging(2, 0.3, 2)[0], "only two"),
        (levels_of(lambda u, h: 3 - u[:, 0] + 0.1 * np.log2(h)), "no limit"),
        (levels_of(lambda u, h: 3 - u[:, 0] + 1 / (1 + 0.1 / h**2), 3), "do not shrink"),
    ],
)
def test_an_unknown_total_leads_with_its_reason(problem, reason):
    result = rf.estimate(problem, seed=3)
    assert result.total_interval is result.total_probability is None
    assert result.mesh_error.relative_error is None
    assert reason in result.total_unknown and result.total_unknown in result.warnings[0]
    assert str(result).splitlines()[1].split()[:3] == ["Total", "probability", "unknown."]


@pytest.mark.parametrize("shift", [-9, -1, 0.3, 0.7, 3, 30])
def test_the_more_two_levels_disagree_the_larger_the_factor_in_the_warning(shift):
    result = rf.estimate(levels_of(lambda u, h: 4.5 + shift * (2 * h - 1) - u[:, 0], 2), seed=5)
    truth = min(log_ndtr(-4.5) - log_ndtr(-4.5 - shift), 700)
    # The slope of g comes from a few dozen failures, and the logarithm goes with its square.
    assert 0.5 < np.log(result.mesh_error.last_ratio) / truth < 2
    (warning,) = result.warnings
    assert warning.startswith("Do not rely") and difference(result.mesh_error.last_ratio) in warning


def test_levels_that_cannot_be_compared_at_all_are_warned_of():
    result = rf.estimate(levels_of(lambda u, h: np.sign(7 * h - u[:, 0]), 2), seed=6)
    assert result.mesh_error.last_ratio is None
    assert "may be large" in result.warnings[0]


def test_equal_levels_and_a_plain_function_have_only_a_sampling_error():
    for n_levels in 1, 2, 4:
        result = rf.estimate(levels_of(lambda u, h: 3 - u[:, 0], n_levels), seed=4)
        assert result.total_probability == pytest.approx(result.probability)
        assert result.total_interval == pytest.approx(result.interval)
        assert result.warnings == ()


def test_a_plain_function_is_sampled_to_the_tolerance():
    result = rf.estimate(levels_of(lambda u, h: 3 - u[:, 0], 1), tolerance=0.03, seed=4)
    assert meets(result.total_probability, result.total_interval, 0.03)


def test_another_method_says_that_it_gives_no_total():
    result = rf.estimate(converging(2, 1, 3)[0], rf.MLSuS(500), tolerance=0.2, seed=1)
    assert result.total_interval is None and "meets no tolerance" in result.warnings[0]


def test_a_tolerance_that_the_given_levels_cannot_meet_is_not_converged():
    result = rf.estimate(converging(1, 0.5, 3)[0], tolerance=0.1, seed=1)
    assert result.status == "not_converged" and "the mesh error makes" in result.warnings[-1]


def stiff(u, h, noise):
    """A structure that the mesh makes too stiff: on the first mesh it fails at 1e-9, not 2e-4."""
    return np.exp(0.35) - np.exp(0.1 * u[:, 0]) / (1 + 0.3 * h**2)


def test_a_tolerance_adds_meshes_until_it_is_met():
    found = Synthetic(stiff, n_meshes=1).run(seed=1, tolerance=0.2)
    assert found.status == "converged" and found.probability < 1e-8
    assert meets(found.total_probability, found.total_interval, 0.2)
    assert found.total_probability == pytest.approx(ndtr(-3.5), rel=0.25)  # four standard errors


def test_a_tolerance_respects_the_budget():
    hierarchy = Synthetic(stiff, n_meshes=1)
    found = hierarchy.run(seed=1, tolerance=0.2, max_cost=12_000)
    assert hierarchy.cost <= 12_000 and found.status == "budget_exhausted"
    assert "max_cost = 12000" in " ".join(found.warnings)


def test_a_tolerance_stops_refining_at_a_singularity():
    hierarchy = Synthetic(lambda u, h, noise: 6 - u[:, 0] - h**-0.45, n_meshes=1)
    found = hierarchy.run(seed=1, tolerance=0.2)
    assert found.status == "not_converged" and "no limit" in found.total_unknown
    assert max(hierarchy.levels) == 3


@pytest.mark.parametrize("cut_share", [0.01, 0.1])
def test_the_cut_part_of_a_field_is_restored(cut_share):
    def g(u, h, noise):
        return 4 - np.sqrt(1 - cut_share) * u[:, 0] + np.sqrt(cut_share) * noise(0)

    found = Synthetic(g, n_meshes=1, is_cut=True).run(seed=2)
    lower, upper = found.truncation_error.interval
    assert upper < 2 * lower and found.total_interval is None
    assert abs(np.log(found.truncation_error.probability / ndtr(-4))) < np.log(upper / lower)
    assert any("Cutting the field" in text for text in found.warnings) == (cut_share > 0.05)
