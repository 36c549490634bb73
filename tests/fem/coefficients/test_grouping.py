import numpy as np
import pytest
from scipy import stats

from reliability_fem.errors import InputError
from reliability_fem.fem.coefficients.discrete import DiscreteField
from reliability_fem.fem.coefficients.field import Field
from reliability_fem.fem.mesh import mesh_hierarchy

SMOOTH = {"covariance": "squared_exponential", "length": 0.7, "n_terms": 10}
GAUSSIAN = {"distribution": "normal", "mean": 0.0, "std": 1.0}
K = {"name": "k", "mean": "10 * exp(x / 2)", "cov": 0.8}
N = {"name": "n", "distribution": "beta", "mean": 0.25, "std": 0.04, "lower": 0.05, "upper": 0.45}


@pytest.fixture(scope="module")
def line():
    return mesh_hierarchy("interval", divisions=4, refinements=1, zones={"west": {"x": [0, 0.5]}})


@pytest.mark.parametrize(
    ("correlation", "measure"),
    [
        ({"k": {"n": 0.6}}, stats.pearsonr),
        ({"kind": "spearman", "n.k": 0.6}, stats.spearmanr),
        ({"kendall": [[1, 0.6], [0.6, 1]]}, stats.kendalltau),
    ],
)
def test_samples_have_the_marginals_trend_and_correlation_asked_for(line, correlation, measure):
    fields = [Field(**K, **SMOOTH), Field(**N, **SMOOTH)]
    field = DiscreteField(fields, line, correlation=correlation)
    u = np.random.default_rng(1).normal(size=(20, 4000, 20))
    k, n = (field.rows(u.reshape(-1, 20), 1, name=name).reshape(20, 4000, -1) for name in "kn")
    trend = 10 * np.exp(line.levels[1].centroids[:, 0] / 2)
    for statistics, exact in (
        (k.mean(axis=1), trend),
        (k.std(axis=1), 0.8 * trend),
        (n.mean(axis=1), 0.25),
        (n.std(axis=1), 0.04),
        ([measure(a[:, 3], b[:, 3])[0] for a, b in zip(k, n, strict=True)], 0.6),
    ):
        assert (np.abs(np.mean(statistics, axis=0) - exact) < 4.5 * stats.sem(statistics)).all()
    assert 0.05 < n.min() < n.max() < 0.45
    assert field.inputs().names[:3] == ("k_kl_1", "n_kl_1", "k_kl_2")


@pytest.mark.parametrize(("errors", "nugget"), [((0, 0), 0), ((0.3, 0.1), 0), ((0, 0.2), 0.2)])
def test_measurements_of_correlated_fields_give_the_cokriged_law(line, errors, nugget):
    data = np.array([[0.1, 1.0], [0.6, 0.4]]), np.array([[0.6, -0.5], [0.9, 0.2]])
    options = GAUSSIAN | SMOOTH | {"nugget": nugget}
    fields = [
        Field(name=name, **options, measurements=rows, measurement_std=error)
        for name, rows, error in zip("ab", data, errors, strict=True)
    ]
    field = DiscreteField(fields, line, correlation={("a", "b"): 0.7})
    u = np.eye(field.n_terms[-1] + 1, field.n_terms[-1], k=-1)
    values = np.hstack([field.rows(u, 1, name=name) for name in "ab"])

    cells = line.levels[1].centroids[:, 0]
    x = np.concatenate([cells, cells, data[0][:, 0], data[1][:, 0]])
    which = np.repeat([0, 1, 0, 1], [8, 8, 2, 2])
    joint = (1 - nugget) * np.exp(-(((x[:, None] - x) / 0.7) ** 2) / 2)
    joint[16:, 16:] += nugget * (x[16:, None] == x[16:])
    joint *= np.where(which[:, None] == which, 1.0, 0.7)
    gain = np.linalg.solve(joint[16:, 16:] + np.diag(np.repeat(errors, 2) ** 2), joint[16:, :16]).T
    assert values[0] == pytest.approx(gain @ np.vstack(data)[:, 1], abs=1e-8)
    terms = values[1:] - values[0]
    assert terms.T @ terms == pytest.approx(joint[:16, :16] - gain @ joint[16:, :16], abs=1e-6)


def test_fields_that_are_one_number_are_inputs_in_their_own_units(line):
    one = {"covariance": "constant"}
    fields = [
        Field(zone="west", mean=200, cov=0.1, **one),
        Field(mean=1, std=1, length=1, n_terms=2),
        Field(**N, **one),
    ]
    field = DiscreteField(fields, line, {"load": stats.norm()}, {"load": {"n": -0.4}}, "modulus")
    inputs = field.inputs()
    assert inputs.names == ("load", "west_modulus", "kl_1", "kl_2", "n")
    assert inputs.sources == ("load", "west_modulus", "the field", "the field", "n")
    assert (inputs.marginals[1].mean, inputs.marginals[1].std) == pytest.approx((200, 20))
    assert inputs.correlation[0, 4] == -0.4
    x = np.array([[210.0, 0, 0, 0.3]])
    assert (field.rows(x, 1)[0, line.levels[1].zone("west")] == 210).all()
    assert (field.rows(x, 1, name="n") == 0.3).all()


def test_a_name_may_fill_some_zones_or_differ_between_them(line):
    known = {"std": 0, "distribution": "normal"}
    fields = [
        Field(name="a", zone="west", mean=1, **known),
        Field(name="b", zone="west", mean=2, **known),
        Field(name="b", mean=3, **known),
    ]
    field, west = DiscreteField(fields, line), line.levels[0].centroids[:, 0] < 0.5
    a, b = (field.rows(np.empty((1, 0)), 0, name=name)[0] for name in field.names)
    assert np.array_equal(a, np.where(west, 1, np.nan), equal_nan=True)
    assert np.array_equal(b, np.where(west, 2, 3))
    assert np.array_equal(field.filled("a", 0), west)


def test_there_may_be_no_field(line):
    field = DiscreteField(None, line, {"load": stats.norm()})
    assert (field.names, field.n_terms, field.is_cut) == ((), (0, 0), False)
    assert field.uncut(line, 2).inputs().names == ("load",)


@pytest.mark.parametrize(
    ("changes", "correlation", "message"),
    [
        ({"length": 0.5}, {"k": {"n": 0.5}}, "need the same length"),
        ({"covariance": "matern"}, {"k": {"n": 0.5}}, "need the same covariance"),
        ({"n_terms": 5}, {"k": {"n": 0.5}}, "share their terms"),
        ({"zone": "west"}, {"k": {"n": 0.5}}, "fill the same zones"),
        ({}, {"k": {"load": 0.5}}, "put load in the formula"),
        ({}, {"k": {"m": 0.5}}, "Unknown input or named field"),
        ({}, {"k": {"n": 0.99}}, "the most possible is"),
        ({}, {"k": {"n": 0.5}, "n": {"k": 0.4}}, "is already 0.5"),
        ({}, {"k": 0.5}, "a matrix, or pairs"),
    ],
)
def test_correlations_that_have_no_valid_model_are_refused(line, changes, correlation, message):
    fields = [Field(**K, **SMOOTH), Field(**N | SMOOTH | changes)]
    with pytest.raises(InputError, match=message):
        DiscreteField(fields, line, {"load": stats.norm()}, correlation)


def test_a_main_field_that_is_one_number_still_answers_to_its_terms_name(line):
    field, load = Field(log_mean=1, log_std=0.2, covariance="constant"), {"load": stats.norm()}
    now, before = (DiscreteField(field, line, load, None, name).inputs() for name in ("E", ""))
    assert (now.names, before.names) == (("load", "E"), ("load", "kl_1"))
    assert now.describe_former() == before.describe()
    u = np.array([[0.0, -3.0], [0.0, 1.0]])
    for change in ({"kl_1": stats.norm(1, 2)}, {"kl_1": 0.5}, [stats.norm(), stats.norm()]):
        term, changed = before.changed(change).to_physical(u)[:, 1], now.changed(change)
        assert changed.to_physical(u)[:, 1] == pytest.approx(np.exp(1 + 0.2 * term), rel=1e-6)
    shifted = {"kl_1": stats.norm(1, 2)}
    assert now.changed(shifted).describe_former() == before.changed(shifted).describe()
    assert now.changed({"E": stats.norm(3)}).describe_former()["names"] == ["load", "E"]
