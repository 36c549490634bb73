import numpy as np
import pytest
from scipy import stats

import reliability_fem as rf
from reliability_fem.errors import InputError
from reliability_fem.fem.coefficients.discrete import DiscreteField
from reliability_fem.fem.coefficients.field import Field
from reliability_fem.fem.mesh import mesh_hierarchy

Z = np.array([-6.0, -2.3, 0.0, 0.7, 5.0])
ONE_VALUE = {"covariance": "constant"}


@pytest.fixture(scope="module")
def line():
    return mesh_hierarchy("interval", divisions=3)


def quantiles(distribution):
    return np.where(Z < 0, distribution.ppf(stats.norm.cdf(Z)), distribution.isf(stats.norm.sf(Z)))


@pytest.mark.parametrize(
    ("options", "exact"),
    [
        ({"mean": 3, "cov": 0.2}, stats.lognorm(np.log(1.04) ** 0.5, scale=3 / 1.04**0.5)),
        ({"distribution": "gamma", "mean": 6, "std": 3}, stats.gamma(4, scale=1.5)),
        (
            {"distribution": "beta", "mean": 3, "std": 0.2, "lower": 2, "upper": 4},
            stats.beta(12, 12, 2, 2),
        ),
        ({"distribution": "uniform", "lower": 1, "upper": 4}, stats.uniform(1, 3)),
        (
            {"distribution": "normal", "mean": 1, "std": 2, "lower": 0},
            stats.truncnorm(-0.5, 99, 1, 2),
        ),
        ({"distribution": "triang", "parameters": {"c": 0.3, "loc": 1}}, stats.triang(0.3, 1)),
        ({"distribution": stats.gumbel_r(5, 2)}, stats.gumbel_r(5, 2)),
        ({"distribution": "table", "parameters": {"values": [1, 2, 3]}}, stats.randint(1, 4)),
    ],
)
def test_a_field_has_the_quantiles_of_any_distribution(line, options, exact):
    values = DiscreteField(Field(**options, **ONE_VALUE), line).rows(Z[:, None], 0)
    assert values[:, 1] == pytest.approx(quantiles(exact), rel=1e-5, abs=1e-9)


@pytest.mark.parametrize(
    ("family", "keys"),
    [
        ("lognormal", {"cov": 0.4}),
        ("lognormal", {"std": 0.4}),
        ("lognormal", {"std": 0.4, "lower": 1.0, "upper": 6.0}),
        ("normal", {"cov": 0.1}),
        ("normal", {"std": 2.0, "lower": 0.0}),
        ("normal", {"std": 2.0, "upper": 5.0}),
        ("gumbel", {"cov": 0.2}),
        ("uniform", {"std": 0.5}),
        ("exponential", {}),
        ("exponential", {"lower": 1.0}),
        ("weibull", {"cov": 0.2}),
        ("weibull", {"std": 0.5}),
        ("gamma", {"std": 1.5, "lower": 1.0, "truncate": True}),
        ("beta", {"std": 0.5, "lower": 1.0, "upper": 7.0}),
    ],
)
def test_a_trend_and_an_uncertain_mean_give_each_cell_its_distribution(line, family, keys):
    field = Field(distribution=family, mean="m * (1 + x / depth)", **keys, **ONE_VALUE)
    for m, given in ((2.1, stats.uniform(2, 1)), (2.9, 2.9)):
        discrete = DiscreteField(field, line, {"m": given, "depth": 2.0})
        values = discrete.rows(Z[:, None], 0, np.tile([m, 2.0], (len(Z), 1)))
        for x, column in zip(line.levels[0].centroids[:, 0], values.T, strict=True):
            exact = rf.distribution(family, mean=m * (1 + x / 2), **keys)
            assert column == pytest.approx(quantiles(exact), rel=1e-4, abs=1e-7)


def test_formulas_read_earlier_fields_and_a_declared_name_wins(line):
    fields = [
        Field(name="a", log_mean="2 * x", log_std=0.5, **ONE_VALUE),
        Field(name="b", distribution="normal", mean="3 * a", std="x", **ONE_VALUE),
        Field(name="c", mean="b^2", std=0),
    ]
    x, u = line.levels[0].centroids[:, 0], np.array([[1.0, -2.0]])
    exact = (3 * np.exp(2 * x + 0.5) - 2 * x) ** 2
    assert DiscreteField(fields, line).rows(u, 0, name="c")[0] == pytest.approx(exact)
    exact = (3 * np.exp(1.5) - 1) ** 2
    assert DiscreteField(fields, line, {"x": 0.5}).rows(u, 0, name="c") == pytest.approx(exact)


def test_a_sample_whose_mean_is_out_of_range_is_not_a_number(line):
    field = DiscreteField(Field(mean="m", cov=0.1, **ONE_VALUE), line, {"m": stats.norm(3)})
    values = field.rows(np.zeros((2, 1)), 0, np.array([[1.0], [-1.0]]))
    assert np.isnan(values[:, 0]).tolist() == [False, True]


def test_a_constant_may_set_the_length_but_cannot_change_afterwards(line):
    field = DiscreteField(Field(mean=1, std=1, length="2 * l", n_terms=2), line, {"l": 0.3})
    assert field.zones[0].kernel.lengths == (0.6,)
    with pytest.raises(InputError, match=r"'l' has shaped .* stay 0\.3"):
        field.rows(np.zeros((1, 2)), 0, np.array([[0.4]]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mean": "2 * laod"}, "mean = '2 . laod', at character 5.*Did you mean 'load'"),
        ({"mean": "1 + y"}, "no coordinate y"),
        ({"mean": "0.4 - x"}, r"mean = -0\.1 at \(0\.5\).*above 0"),
        ({"std": "x - 1"}, "std must be at least 0"),
        ({"mean": "x", "distribution": "beta", "std": 0.45}, "std must be below"),
        ({"name": "k", "mean": "k"}, "only the fields that are listed before"),
        ({"length": "load"}, "only constant inputs"),
        ({"length": "-1"}, "length must be above 0"),
        ({"name": "load"}, "both an input and a field"),
        ({"angle": 10}, "1D mesh takes no angle"),
    ],
)
def test_formulas_that_give_no_field_are_refused(line, options, message):
    with pytest.raises(InputError, match=message):
        field = Field(**{"mean": 1, "std": 0.1, "length": 1} | options)
        DiscreteField(field, line, {"load": stats.norm(1)})
