import math
import re

import numpy as np
import pytest
from scipy import stats

import reliability_fem as rf
from papers import measure_change_tables
from papers.measure_change_tables import BASE, CASES, N
from tests.inputs.own_classes import often_absent

each_case = pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
MVN = stats.multivariate_normal


def draws(p, n=N):
    return p.rvs(n, random_state=np.random.default_rng(1))


def assert_count(found, expected, n=N):
    assert abs(found - expected) < 4 * math.sqrt(expected * (1 - expected / n))


def assert_sample_of(q, x, plan):
    assert stats.kstest(np.concatenate([x[plan.keep], plan.new]), q.cdf).pvalue > 1e-3
    assert plan.weights == pytest.approx(np.full(len(plan.keep) + len(plan.new), 1 / plan.ess))


@each_case
def test_mixing_replaces_the_total_variation_distance(case):
    x = draws(case.p)
    plan = rf.change_measure(x, case.p, case.q, "mixed", seed=1)  # the seed that drew x
    assert_count(len(plan.new), case.mixed)
    assert len(plan.keep) + len(plan.new) == N
    assert_sample_of(case.q, x, plan)


@each_case
def test_reweighting(case):
    x = case.p.ppf((np.arange(N) + 0.5) / N)
    if case.reweight is None:
        with pytest.raises(rf.InputError, match="wider support"):
            rf.change_measure(x, case.p, case.q, "reweight")
    elif case.reweight == 0:
        with pytest.warns(RuntimeWarning, match="heavy-tailed"):
            assert rf.change_measure(x, case.p, case.q, "reweight").warnings
    else:
        plan = rf.change_measure(x, case.p, case.q, "reweight")
        assert plan.ess == pytest.approx(case.reweight, rel=0.011)
        assert plan.weights @ (x < x[N // 2]) == pytest.approx(case.q.cdf(x[N // 2]), abs=2e-3)
        assert (len(plan.keep), len(plan.new), plan.warnings) == (N, 0, ())


@each_case
@pytest.mark.parametrize("strategy", ["augment", "filter"])
def test_augmenting_and_filtering(case, strategy):
    x, exact = draws(case.p), getattr(case, strategy)
    if exact in (None, math.inf, N):
        with pytest.raises(rf.InputError, match="support" if exact is None else "unbounded"):
            rf.change_measure(x, case.p, case.q, strategy, seed=1)
        return
    plan = rf.change_measure(x, case.p, case.q, strategy, seed=1)
    assert_sample_of(case.q, x, plan)
    if strategy == "augment":
        assert len(plan.new) == pytest.approx(exact, abs=1)
    else:
        assert_count(N - len(plan.keep), exact)


@each_case
def test_auto_reweights_only_where_the_true_effective_size_is_high(case):
    x = case.p.ppf((np.arange(N) + 0.5) / N)  # these flatter normal -> lognormal with 9012
    expected = "reweight" if (case.reweight or 0) > 0.9 * N else "mixed"
    assert rf.change_measure(x, case.p, case.q, seed=1).strategy == expected


def test_the_study_prints_a_case_beside_its_exact_values(capsys, monkeypatch):
    monkeypatch.setattr(measure_change_tables, "CASES", CASES[2:3])
    measure_change_tables.main()
    row = capsys.readouterr().out.splitlines()[1]
    assert re.match(r"wider +\d+! \(0\) +5000 \(5000\) +refused \(10000\) .* mixed$", row)


def test_auto_sees_a_sliver_of_new_support_and_a_faintly_heavy_tail():
    for p, q in ((stats.uniform(), stats.uniform(0, 1.00001)), (stats.norm(), stats.t(50))):
        assert rf.change_measure(draws(p), p, q, seed=1).strategy == "mixed"


def test_many_dimensions():
    p, q = MVN(np.zeros(3)), MVN([0.3, 0.4, 0])
    x = draws(p)
    plan = rf.change_measure(x, p, q, "mixed", seed=2)
    assert_count(len(plan.new), N * (2 * stats.norm.cdf(0.25) - 1))
    sample = np.vstack([x[plan.keep], plan.new])
    assert stats.kstest(sample @ [0.6, 0.8, 0], stats.norm(0.5).cdf).pvalue > 1e-3
    assert_count(len(rf.change_measure(x, p, MVN(p.mean, 0.8), "filter", 2).keep), N * 0.8**1.5)
    wider = rf.change_measure(x, p, MVN(p.mean, [2.25, 1, 1]), "augment", 2)
    assert len(wider.new) == pytest.approx(N / 2, abs=2)
    with pytest.raises(rf.InputError, match="unbounded"):
        rf.change_measure(x, p, q, "augment")


def test_lists_of_independent_inputs_and_a_problems_own():
    p, q = [stats.norm(), stats.uniform()], [stats.norm(0, 0.5), stats.uniform(0, 0.5)]
    x = np.random.default_rng(3).random((N, 2))
    x[:, 0] = stats.norm.ppf(x[:, 0])
    assert_count(len(rf.change_measure(x, p, q, "filter", seed=1).keep), N / 4)
    linked = rf.Problem(np.sum, p, correlation=[[1, 0.6], [0.6, 1]]).inputs
    plan = rf.change_measure(x, p, linked, seed=1)
    assert np.corrcoef(np.vstack([x[plan.keep], plan.new]).T)[0, 1] == pytest.approx(0.6, abs=0.03)


def test_a_fit_stands_for_its_distribution():
    x, fit = draws(BASE), rf.fit_distribution(draws(stats.norm(11), 50), families="normal")
    assert_sample_of(fit.distribution, x, rf.change_measure(x, BASE, fit, seed=1))


def test_equal_and_disjoint_distributions():
    x = draws(BASE, 50)
    for strategy in ("auto", "reweight", "augment", "filter", "mixed"):
        plan = rf.change_measure(x, BASE, stats.norm(10, 1), strategy)
        assert (len(plan.keep), len(plan.new)) == (50, 0)
    plan = rf.change_measure(x, BASE, stats.uniform(100), seed=1)
    assert (len(plan.keep), plan.new.shape) == (0, (50,))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1.0], BASE, BASE, "mix"), "Did you mean 'mixed'"),
        (([-1.0], stats.expon(), BASE), "not from p"),
        (([np.nan], BASE, BASE), "not from p"),
        ((np.ones((4, 2)), BASE, BASE), "lists of distributions"),
        (([1.0], BASE, MVN(np.zeros(2))), "must agree"),
        (([1.0], BASE, stats.norm(0, -1)), "q must be"),
        (([1.0], "normal", BASE), "p must be"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(rf.InputError, match=message):
        rf.change_measure(*arguments)


def test_a_sample_of_counts_changes_its_mean():
    x = stats.poisson(3).rvs(4000, random_state=1)
    change = rf.change_measure(x, stats.poisson(3), stats.poisson(5), seed=1)
    new = np.concatenate([x[change.keep], change.new])
    assert change.strategy == "mixed"
    assert new.mean() == pytest.approx(5, abs=4 * (5 / len(new)) ** 0.5)
    assert rf.change_measure(x, stats.poisson(3), stats.poisson(3.1)).strategy == "reweight"


def test_distributions_with_no_density_ratio_are_refused():
    with pytest.raises(rf.InputError, match="discrete in the same columns"):
        rf.change_measure([1, 2], stats.poisson(3), stats.norm(3))
    with pytest.raises(rf.InputError, match="p gives single values a probability"):
        rf.change_measure([0, 5], often_absent(0.1), often_absent(0.2))
