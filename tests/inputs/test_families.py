import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import reliability_fem as rf
from reliability_fem.inputs.families import distribution_from
from reliability_fem.inputs.family_table import FAMILIES


@pytest.mark.parametrize(
    "name", [*(n for n in FAMILIES if n not in ("beta", "poisson", "binomial")), "rayleigh"]
)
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
        ("normal", {"mean": 0, "std": 1, "lower": 0}, 0.7978846, 0.6028103, (0, np.inf)),
        ("truncnorm", {"loc": 0, "scale": 1, "upper": 0}, -0.7978846, 0.6028103, (-np.inf, 0)),
        ("exponential", {"mean": 4, "lower": 1}, 4, 3, (1, np.inf)),
        ("exponential", {"mean": 4, "lower": 1, "truncate": True}, 5, 4, (1, np.inf)),
        ("exponential", {"mean": 2, "lower": 1, "upper": 2}, 1.4180233, 0.2816494, (1, 2)),
        ("beta", {"a": 1, "b": 1, "lower": 2, "upper": 8}, 5, 3**0.5, (2, 8)),
        ("poisson", {"mean": 4}, 4, 2, (0, np.inf)),
        ("binomial", {"n": 4, "p": 0.5}, 2, 1, (0, 4)),
        ("table", {"values": [3, 1, 3], "probabilities": [0.25, 0.5, 0.25]}, 2, 1, (1, 3)),
        ("weibull", {"mean": 7, "cov": 0}, 7, 0, (7, 7)),
        ("lognormal", {"log_mean": 0, "log_std": 0}, 1, 0, (1, 1)),
        ("uniform", {"lower": 2, "upper": 2}, 2, 0, (2, 2)),
    ],
)
def test_other_ways_to_give_one(name, keys, mean, std, support):
    d = distribution_from(name, keys)
    assert (d.mean(), d.std(), *d.support()) == pytest.approx((mean, std, *support), rel=1e-5)


@pytest.mark.parametrize(
    ("name", "keys", "words"),
    [
        ("normal", {"mean": 1, "std": -1}, "std must be at least 0"),
        ("normal", {"mean": 1}, "mean and std"),
        ("normal", {"mean": 1, "sd": 1}, "Did you mean 'std'"),
        ("normal", {"mean": "1,5", "std": 1}, "mean must be a finite number"),
        ("normal", {"mean": 1, "std": 1, "cov": 1}, "cannot be given by"),
        ("normal", {"mean": 1, "std": 1, "lower": 2, "upper": 0}, "upper must be above 2"),
        ("normal", {"mean": 1, "std": 0, "lower": 2}, "no probability between"),
        ("normal", {"mean": 0, "cov": 0.1}, "give std where the mean is 0"),
        ("normal", {}, "cannot be given by nothing"),
        ("lognormal", {"mean": -1, "std": 1}, "mean must be above 0"),
        ("beta", {"mean": 0.5, "std": 0.6}, "std must be below 0.5"),
        ("cauchy", {"mean": 0, "std": 1}, "no finite std"),
        ("Weibul", {"mean": 1, "std": 1}, "Did you mean 'weibull'"),
        ("binomial", {"mean": 1, "std": 0.5}, "Give n and p"),
        ("binomial", {"n": 3, "p": 1.5}, "invalid parameters"),
        ("table", {"values": [1, 2], "probabilities": [30, 70]}, "sum to 1, not to 100"),
        ("table", {"values": [1, 2], "probabilities": [1]}, "2 values, but 1"),
        ("table", {"values": [1, "2"]}, "Each of values"),
        ("table", {}, "needs values"),
    ],
)
def test_refusals(name, keys, words):
    with pytest.raises(rf.InputError, match=words):
        distribution_from(name, keys)
