import numpy as np
import pytest
from scipy import stats

from reliability_fem.inference.update.input_change import InputChange
from reliability_fem.inputs import Inputs
from tests.inputs.own_classes import often_absent


def test_only_changed_inputs_and_their_partners_count():
    rho = np.eye(4)
    rho[1, 3] = rho[3, 1] = 0.5
    old = Inputs([stats.gamma(3), stats.lognorm(0.3), stats.norm(), stats.gumbel_r()], rho)
    new = Inputs([stats.gamma(3), stats.lognorm(0.4), None, stats.gumbel_r()], rho)
    change, u = InputChange(old, new), np.random.default_rng(1).normal(size=(20, 4))
    assert change.columns.tolist() == [1, 3]
    carried, log_ratio = change.carry(u)
    x = old.to_physical(u)
    assert new.to_physical(carried) == pytest.approx(x)
    assert log_ratio == pytest.approx(new.logpdf(x) - old.logpdf(x))
    assert change.log_ratio(carried) == pytest.approx(log_ratio)


@pytest.mark.parametrize(("shift", "dim"), [(0.1, 1), (0.5, 1), (0.5, 25)])
def test_magnification_is_that_of_the_worst_half_space(shift, dim):
    change = InputChange(Inputs(dim), Inputs([stats.norm(shift / dim**0.5)] * dim))
    exact = 1e-8 / stats.norm.sf(stats.norm.isf(1e-8) + shift)
    assert change.magnification(1e-8, np.random.default_rng(1)) == pytest.approx(exact, rel=0.2)


def test_a_sliver_of_new_support_has_no_bound_on_its_magnification():
    change = InputChange(Inputs([stats.uniform()]), Inputs([stats.uniform(0, 1 + 1e-6)]))
    assert change.magnification(1e-7, np.random.default_rng(1)) == np.inf


def test_a_rare_value_that_becomes_likelier_is_seen():
    change = InputChange(*(Inputs([stats.bernoulli(p), None]) for p in (1e-9, 1e-6)))
    assert change.obstacle == ""
    assert change.magnification(1e-7, np.random.default_rng(1)) == pytest.approx(1000)


def test_counts_are_carried_with_the_ratio_of_their_probabilities():
    old, new = (Inputs([stats.poisson(mean), 30.0]) for mean in (3, 4))
    u = np.random.default_rng(1).normal(size=(20, 2))
    (carried, log_ratio), x = InputChange(old, new).carry(u), old.to_physical(u)
    assert (new.to_physical(carried) == x).all()
    assert log_ratio == pytest.approx(x[:, 0] * np.log(4 / 3) - 1)


@pytest.mark.parametrize(
    ("old", "new", "rho", "words"),
    [
        ([30.0, None], [31.0, None], 0, "x1 is or was a constant"),
        ([stats.poisson(3), None], [stats.norm(3), None], 0, "between discrete and continuous"),
        ([stats.poisson(3), None], [stats.poisson(3), stats.norm(1)], 0.5, "and correlated"),
        ([None, None], [None, stats.norm(1)], 1, "singular"),
        ([often_absent(0.1), None], [often_absent(0.2), None], 0, "mixes atoms"),
    ],
)
def test_changes_that_have_no_density_ratio(old, new, rho, words):
    matrix = [[1, rho], [rho, 1]]
    assert words in InputChange(Inputs(old, matrix), Inputs(new, matrix)).obstacle
