import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import reliability_fem as rf
from reliability_fem.inputs.families import SCIPY_NAMES, distribution_from


@pytest.mark.parametrize("name", [*(n for n in SCIPY_NAMES if n != "beta"), "rayleigh"])
@given(mean=st.floats(1e-9, 1e11), cov=st.floats(0.005, 1.5))
def test_every_family_meets_its_mean_and_std(name, mean, cov):
    distribution = distribution_from(name, {"mean": mean, "std": cov * mean})
    assert distribution.mean() == pytest.approx(mean, rel=1e-7)
    assert distribution.std() == pytest.approx(cov * mean, rel=1e-5)


def test_a_lognormal_is_given_by_either_pair_and_never_by_a_mix():
    own = distribution_from("lognormal", {"mean": 1, "std": 0.1})
    assert own.args[0] == pytest.approx(0.099751, abs=1e-6)
    assert np.log(own.median()) == pytest.approx(-0.004975, abs=1e-6)
    logs = distribution_from("lognormal", {"log_mean": -0.004975, "log_std": 0.099751})
    assert (logs.mean(), logs.std()) == pytest.approx((1, 0.1), abs=1e-6)
    with pytest.raises(rf.InputError, match="log_mean and log_std, which are those of its log"):
        distribution_from("lognormal", {"mean": 1, "log_std": 0.1})


@pytest.mark.parametrize(
    ("name", "keys", "mean", "std", "support"),
    [
        ("uniform", {"lower": 2, "upper": 8}, 5, 3**0.5, (2, 8)),
        ("beta", {"mean": 3, "std": 1, "lower": 1, "upper": 9}, 3, 1, (1, 9)),
        ("exponential", {"mean": 4}, 4, 4, (0, np.inf)),
        ("weibull", {"mean": 7, "cov": 0.1, "lower": 5}, 7, 0.7, (5, np.inf)),
        ("gamma", {"a": 4, "scale": 3}, 12, 6, (0, np.inf)),
        ("t", {"df": 5, "mean": -1, "std": 2}, -1, 2, (-np.inf, np.inf)),
        ("truncnorm", {"a": 0, "b": np.inf}, 0.7978846, 0.6028103, (0, np.inf)),
    ],
)
def test_other_ways_to_give_one(name, keys, mean, std, support):
    d = distribution_from(name, keys)
    assert (d.mean(), d.std(), *d.support()) == pytest.approx((mean, std, *support))


@pytest.mark.parametrize(
    ("name", "keys", "words"),
    [
        ("normal", {"mean": 1, "std": -1}, "std must be above 0"),
        ("normal", {"mean": 1}, "mean and std"),
        ("normal", {"mean": 1, "sd": 1}, "Did you mean 'std'"),
        ("normal", {"mean": "1,5", "std": 1}, "mean must be a finite number"),
        ("normal", {"mean": 1, "std": 1, "cov": 1}, "cannot be given by"),
        ("normal", {"mean": 1, "std": 1, "lower": 0}, "cannot be given by"),
        ("normal", {}, "cannot be given by nothing"),
        ("lognormal", {"mean": -1, "std": 1}, "mean must be above 0"),
        ("beta", {"mean": 0.5, "std": 0.6}, "std must be below 0.5"),
        ("cauchy", {"mean": 0, "std": 1}, "no finite std"),
        ("Weibul", {"mean": 1, "std": 1}, "Did you mean 'weibull'"),
        ("poisson", {"mu": 1}, "Unknown distribution"),
    ],
)
def test_refusals(name, keys, words):
    with pytest.raises(rf.InputError, match=words):
        distribution_from(name, keys)
