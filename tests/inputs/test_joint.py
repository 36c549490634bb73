"""Ordinary inputs, from the problem to the stored result."""

import json

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.stats import norm

import reliability_fem as rf
from reliability_fem.inputs import Inputs
from tests.inputs.own_classes import often_absent, two_populations

COUNTS = np.arange(60)
SMOOTH = np.exp(-((np.subtract.outer(*[np.linspace(0, 2, 20)] * 2)) ** 2))
BOUNDED = rf.distribution("normal", mean=8, std=1, lower=7, upper=9)


def margin(x):
    return x[:, 0] - x[:, 1]


CASES = {
    "constant": (margin, [8.0, norm(4, 1)], None, norm.sf(4)),
    "no deviation": (margin, [norm(8, 0), norm(4, 1)], None, norm.sf(4)),
    "count": (
        margin,
        [norm(15, 1), stats.poisson(3)],
        None,
        stats.poisson.pmf(COUNTS, 3) @ norm.cdf(COUNTS - 15),
    ),
    "correlation 1": (lambda x: 8 - x.sum(axis=1), 2, np.ones((2, 2)), norm.sf(4)),
    "correlation -1": (lambda x: 8 - margin(x), 2, [[1, -1], [-1, 1]], norm.sf(4)),
    "singular": (lambda x: 3.5 - x.mean(axis=1), 20, SMOOTH, norm.sf(3.5 / SMOOTH.mean() ** 0.5)),
    "atom": (margin, [9, often_absent(0.1)], None, 0.1 * norm.sf(4)),
    "own class": (margin, [7, two_populations(5)], None, 0.1 * norm.sf(2)),
    "bounds": (
        margin,
        [BOUNDED, norm(4, 1)],
        None,
        integrate.quad(lambda r: stats.truncnorm.pdf(r, -1, 1, 8) * norm.sf(r - 4), 7, 9)[0],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_run_finds_the_true_probability_and_is_stored(case, tmp_path):
    g, inputs, correlation, exact = CASES[case]
    problem = rf.Problem(g, inputs, correlation=correlation)
    result = rf.estimate(problem, seed=1, out=tmp_path, report=False)
    assert result.status == "converged" and result.cov < 0.06
    assert result.probability == pytest.approx(exact, rel=4 * result.cov)
    stored = rf.load(tmp_path).inputs
    assert stored.describe() == problem.inputs.describe()
    u = np.random.default_rng(0).uniform(-1, 1, (20, problem.dim))
    np.testing.assert_allclose(stored.to_physical(u), problem.inputs.to_physical(u), atol=1e-3)


@pytest.mark.parametrize(("case", "has_steps"), [("count", True), ("constant", False)])
def test_form_says_when_g_has_steps(case, has_steps):
    result = rf.estimate(rf.Problem(*CASES[case][:2]), rf.FORM())
    assert any("g has steps" in text for text in result.warnings) == has_steps
    assert result.status == ("not_converged" if has_steps else "converged")


def test_a_result_warns_of_a_truncnorm_with_physical_bounds():
    result = rf.estimate(rf.Problem(margin, [stats.truncnorm(7, 9, 8, 1), norm(12, 1)]), seed=1)
    assert any("between 15 and 17" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("mean", "limit", "strategy"), [(3.2, 10.0, "reweight"), (3.0, 11.0, "rerun")]
)
def test_an_update_of_a_count_or_a_constant(mean, limit, strategy):
    problem = rf.Problem(lambda x: x[:, 0] - x[:, 1] + x[:, 2], [10.0, stats.poisson(3), None])
    changed = problem.with_inputs({"x1": limit, "x2": stats.poisson(mean)})
    result = rf.update(rf.estimate(problem, seed=1), changed, seed=2)
    exact = stats.poisson.pmf(COUNTS, mean) @ norm.cdf(COUNTS - limit)
    assert result.change.plan.strategy == strategy and result.cov < 0.06
    assert result.probability == pytest.approx(exact, rel=4 * result.cov)


def test_the_kind_of_correlation_is_kept():
    inputs = Inputs({"a": stats.poisson(2), "b": None}, {"spearman": [[1, 0.5], [0.5, 1]]})
    stored = Inputs.from_description(json.loads(json.dumps(inputs.describe())))
    for other in (Inputs(inputs), stored, inputs.changed({"b": stats.lognorm(1)})):
        np.testing.assert_allclose(other.cholesky, inputs.cholesky, atol=1e-6)


def test_sources_are_stored_apart_from_the_checksum():
    inputs = Inputs({"kl_1": norm(), "b": 2.0}, [[1, 0], [0, 1]], terms={"t": "the field in clay"})
    assert inputs.sources == inputs.changed({"b": 3}).sources == ("kl_1", "b", "the field in clay")
    assert Inputs.from_description(inputs.to_record()).sources == inputs.sources
    assert list(inputs.describe()) == ["names", "distributions", "data", "correlation"]
    with pytest.raises(rf.InputError, match="'t' belongs to a term of the field"):
        Inputs({"t": norm()}, terms={"t": "the field"})


def test_format_1_tells_fields_by_name():
    described = Inputs(dict.fromkeys(["load", "kl_1", "sand_kl_12"])).describe()
    assert Inputs.from_description(described).sources == ("load", "the field", "the field in sand")
