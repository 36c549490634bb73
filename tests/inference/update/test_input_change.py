import numpy as np
import pytest
from scipy import stats

from reliability_fem.inference.update.input_change import InputChange
from reliability_fem.inputs import Inputs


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
