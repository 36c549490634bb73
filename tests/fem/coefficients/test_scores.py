import numpy as np
import pytest
from scipy import stats

from reliability_fem.fem.coefficients.discrete import DiscreteField
from reliability_fem.fem.coefficients.field import Field
from reliability_fem.fem.mesh import mesh_hierarchy


@pytest.mark.parametrize(
    ("options", "correlation"),
    [
        pytest.param({}, None, marks=pytest.mark.verify),
        ({"distribution": "normal"}, {"a": {"k": 0.7}}),
        ({"measurements": [[0.4, 3.5], [0.9, 2.5]], "measurement_std": 0.3}, None),
    ],
)
def test_scores_give_the_derivatives_of_a_known_probability(options, correlation):
    line = mesh_hierarchy("interval", divisions=5)
    shape = {"covariance": "matern", "length": 0.5, "n_terms": 12}

    def field(mean, std):
        first = Field(name="a", distribution="normal", mean=0, std=1, **shape)
        fields = [first, Field(name="k", mean=mean, std=std, **shape, **options)]
        return DiscreteField(fields, line, correlation=correlation)

    def half_space(mean, std):
        """Failure is a + k > 6, or a + log k > 4, on one cell."""
        made, u = field(mean, std), np.eye(25, 24, k=-1)
        a, k = (made.rows(u, 0, name=name)[:, 1] for name in "ak")
        g = a + k - 6 if "distribution" in options else a + np.log(k) - 4
        norm = np.linalg.norm(g[1:] - g[0])
        return -g[0] / norm, (g[1:] - g[0]) / norm

    index, direction = half_space(2, 0.8)
    steps = [(1e-5, 0), (0, 1e-5)]
    exact = np.array([index - half_space(2 + dm, 0.8 + ds)[0] for dm, ds in steps]) / 1e-5
    scores = field(2, 0.8).moment_scores[1]
    assert (scores.label, scores.mean, scores.std) == (
        "the field k",
        pytest.approx(2),
        pytest.approx(0.8),
    )
    assert scores.shift_error < 0.05
    assert scores.rates(index * direction[None])[0] / index == pytest.approx(exact, rel=0.02)

    rng = np.random.default_rng(0)
    u = rng.normal(size=(100_000, 24))
    u += np.outer(stats.truncnorm(index, 99).rvs(len(u), rng) - u @ direction, direction)
    values, exact = scores.scores(u), exact * stats.norm.pdf(index) / stats.norm.sf(index)
    assert (
        np.abs(values.mean(axis=0) - exact) < 4 * stats.sem(values) + 0.02 * np.abs(exact)
    ).all()
