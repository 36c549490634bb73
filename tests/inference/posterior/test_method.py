import re

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

import reliability_fem as rf
from reliability_fem.study.study import read_study
from studies import aquifer_heads


def linear_gaussian(n_measured=10, noise=0.1, beta=4.0, dim=100, n_levels=1, twist=0.0):
    """Return a problem, a method and the true P(failure | data), which is Phi(-beta).

    A twist turns pairs of inputs by an angle that is another input. That keeps the prior, and so
    the answer, but makes the model far from linear.
    """
    rng = np.random.default_rng(5)
    rows = rng.normal(size=(n_measured, dim)) / dim**0.5
    load = rows[0] + rng.normal(size=dim) / dim**0.5
    data = rows @ rng.normal(size=dim) + noise * rng.normal(size=n_measured)
    gain = load @ np.linalg.solve(rows @ rows.T + noise**2 * np.eye(n_measured), rows).T
    capacity = gain @ data + beta * np.sqrt(load @ load - gain @ rows @ load)

    def level(error):
        def g(x):
            if twist:
                first, second, angle, rest = np.array_split(x, 4, axis=1)
                turned = (first + 1j * second) * np.exp(1j * twist * angle)
                x = np.hstack([turned.real, turned.imag, angle, rest])
            margin = capacity - x @ load + 2 * error * (1 + x[:, 0])
            return np.column_stack([margin, x @ rows.T + error * x[:, 1 : n_measured + 1]])

        return g

    levels = [level(error) for error in (0.1, 0.025, 0.0)[-n_levels:]]
    problem = rf.Problem(levels, dim, costs=[1, 4, 16][-n_levels:], n_responses=n_measured)
    return problem, rf.Posterior(measurements=data, noise_std=noise), stats.norm.sf(beta)


@pytest.mark.parametrize(
    "case",
    [
        {},
        {"n_levels": 3, "dim": 20},
        {"n_levels": 3, "dim": 20, "beta": 0.5},
        {"noise": 1e-3, "n_measured": 3, "dim": 20},
        {"n_measured": 3, "dim": 8, "twist": 0.2},
    ],
    ids=str,
)
def test_it_matches_the_closed_form(case):
    problem, method, truth = linear_gaussian(**case)
    result = rf.estimate(problem, method, seed=1)
    assert result.status == "converged"
    assert result.cov < 0.25
    assert abs(np.log(result.probability / truth)) < 3.5 * result.cov
    assert result.sensitivity is None  # the prior's derivatives do not hold for a posterior
    assert problem.evaluate(result.failure_samples.x) == pytest.approx(result.failure_samples.g)


def over_40_seeds(**case):
    """Return each estimate over the truth, and the share of intervals that hold it."""
    problem, method, truth = linear_gaussian(**case)
    results = [rf.estimate(problem, method, seed=seed) for seed in range(40)]
    ratios = np.array([result.probability for result in results]) / truth
    covered = np.mean([low <= truth <= high for low, high in (r.interval for r in results)])
    print(
        f"{case}: mean / truth {ratios.mean():.3f}, scatter {ratios.std():.3f}, reported "
        f"{np.mean([r.cov for r in results]):.3f}, covered {covered:.0%}, "
        f"cost {np.mean([r.cost for r in results]):.0f}"
    )
    return ratios, covered


@pytest.mark.verify
@pytest.mark.parametrize(
    "case", [{}, {"n_levels": 3}, {"noise": 0.2, "twist": 0.3, "dim": 40}], ids=str
)
def test_the_interval_holds_the_truth(case):
    ratios, covered = over_40_seeds(**case)
    assert covered >= 0.85  # honest intervals fall below this once in 300 times
    assert abs(ratios.mean() - 1) < 3.5 * ratios.std() / len(ratios) ** 0.5


@pytest.mark.verify
def test_a_thin_helix_is_no_worse_than_the_manual_says():
    ratios, covered = over_40_seeds(n_measured=3, dim=4, twist=0.5)
    assert covered >= 0.65  # 82 %, less three standard errors
    assert ratios.mean() > 0.78


def test_a_posterior_with_two_modes():
    problem = rf.Problem(
        lambda x: np.column_stack([5 - x[:, 0] - x[:, 1], x[:, 0] ** 2]), 6, n_responses=1
    )
    result = rf.estimate(problem, rf.Posterior(measurements=[4], noise_std=0.3), seed=1)
    u = np.linspace(-4, 4, 2001)
    truth = softmax(-0.5 * u**2 - 0.5 * ((u**2 - 4) / 0.3) ** 2) @ stats.norm.sf(5 - u)
    assert abs(np.log(result.probability / truth)) < 3.5 * result.cov < 1.4


def test_conflicting_data_and_a_model_that_never_fails_are_reported():
    problem = rf.Problem(
        lambda x: np.column_stack([1 + x[:, 1] ** 2, x[:, 0], x[:, 0]]), 2, n_responses=2
    )
    method = rf.Posterior(measurements=[-1, 1], noise_std=0.1, n_samples=400)
    result = rf.estimate(problem, method, seed=1)
    assert (result.probability, result.status) == (0, "no_failure_found")
    assert "misses the measurements by 10" in result.warnings[0]


def test_measurements_that_the_prior_cannot_explain_end_the_run_early():
    calls = []
    problem = rf.Problem(lambda x: calls.append(len(x)) or 1 - x, 2, n_responses=1)
    with pytest.raises(rf.InputError, match="prior rules out"):
        rf.estimate(problem, rf.Posterior(measurements=1000, noise_std=0.1, n_samples=400), seed=1)
    assert sum(calls) < 100 * 400
    far = rf.estimate(problem, rf.Posterior(measurements=7, noise_std=0.1, n_samples=400), seed=1)
    assert "far out in the tails" in far.warnings[0]


def test_bad_options_are_refused_before_any_solve():
    for options in ({}, {"measurements": [1, 2, 3], "noise_std": [1, 2]}):
        with pytest.raises(rf.InputError, match="noise_std"):
            rf.Posterior(**options)
    with pytest.raises(rf.InputError, match="noise_std must be above 0"):
        rf.Posterior(measurements=1, noise_std=0)
    with pytest.raises(rf.InputError, match="0 responses"):
        rf.estimate(rf.Problem(pytest.fail, 2), rf.Posterior(measurements=1, noise_std=1))


def test_the_heads_lower_the_aquifers_risk(capsys):
    aquifer_heads.main(
        "mesh.divisions=[8,4]", "mesh.refinements=0", "field.n_terms=10", "method.n_samples=400"
    )
    before, after = map(float, re.findall(r"Probability +([\d.e-]+)", capsys.readouterr().out))
    assert 0 < after < before / 3


@pytest.mark.verify
def test_the_aquifer_matches_draws_of_the_prior_weighted_by_their_likelihood():
    study = read_study(aquifer_heads.STUDY)
    heads = aquifer_heads.synthetic_heads(study.problem(), 0.2)
    assert heads == pytest.approx(study.method().measurements, abs=0.011)
    easier = {"mesh.divisions": [8, 4], "failure.below": 900.0, "method.noise_std": 0.5}
    study = study.with_values(easier)
    problem, method, rng = study.problem(), study.method(), np.random.default_rng(1)
    outputs = np.vstack(
        [problem.outputs(rng.normal(size=(10_000, problem.dim))) for _ in range(50)]
    )
    weights = softmax(-0.5 * (((outputs[:, 1:] - method.measurements) / 0.5) ** 2).sum(axis=1))
    truth = weights @ (outputs[:, 0] <= 0)
    error = np.linalg.norm(weights * ((outputs[:, 0] <= 0) - truth))
    result = rf.estimate(problem, method, seed=1)
    print(
        f"{result.probability:.4f} +- {result.cov:.1%} against {truth:.4f} +- {error / truth:.1%}"
    )
    assert abs(result.probability - truth) < 3.5 * np.hypot(error, result.cov * truth)
