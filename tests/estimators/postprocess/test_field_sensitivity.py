"""A whole field's sensitivities, on a bar whose temperature is linear in the Gaussian field."""

import math
from functools import partial

import numpy as np
import pytest
from scipy import stats

import reliability_fem as rf

MEAN, STD = 2.0, 0.6


def heated_bar(distribution, above, mean=MEAN, std=STD, others=(), correlation=None, **keys):
    keys = {"covariance": "matern", "length": 0.3, "n_terms": 12} | keys
    field = partial(rf.fem.Field, mean=mean, std=std, distribution=distribution, **keys)
    source = "f" if distribution == "normal" else "log(f)"
    return rf.fem.problem(
        rf.fem.mesh_hierarchy("interval", divisions=32),
        [field(name=name) for name in (*others, "f")],
        rf.fem.Diffusion(conductivity=1.0, value={"left": 0, "right": 0}, source=source),
        rf.Criterion(rf.fem.Quantity("value", point=0.5), above=above),
        correlation=correlation,
    )


def exact_probability(problem):
    g = problem.evaluate(np.eye(problem.dim + 1, problem.dim, -1))
    return stats.norm.sf(g[0] / np.linalg.norm(g[1:] - g[0]))


def exact_derivatives(make, step=1e-4):
    return [
        (exact_probability(make(**{key: at + step})) - exact_probability(make(**{key: at - step})))
        / (2 * step)
        for key, at in (("mean", MEAN), ("std", STD))
    ]


@pytest.mark.parametrize(
    ("distribution", "above", "keys"),
    [
        ("normal", 0.43, {}),
        ("lognormal", 0.17, {}),
        ("normal", 0.38, {"measurements": [[0.3, 2.2]]}),
        ("normal", 0.43, {"others": ["idle"], "correlation": {"idle": {"f": 0.7}}}),
    ],
)
def test_the_derivatives_are_those_of_the_closed_form(distribution, above, keys):
    make = partial(heated_bar, distribution, above, **keys)
    problem, truth = make(), np.array(exact_derivatives(make))
    samplers = {"lognormal": [rf.AdaptiveIS()], "normal": [rf.SIS(1000)] * ("others" in keys)}
    for method in (rf.FORM(), *samplers[distribution]):
        *idle, field = rf.estimate(problem, method, seed=1, report=False).sensitivity.fields
        assert (field.name, field.mean, field.std) == pytest.approx(("the field f", MEAN, STD))
        errors = np.nan_to_num([field.d_mean_error, field.d_std_error])
        assert (abs([field.d_mean, field.d_std] - truth) < 4 * errors + 0.01 * truth).all()
        assert (errors < 0.25 * truth).all()
        assert field.importance > 0.9 and len(idle) == ("others" in keys)


def test_none_is_given_where_the_kept_terms_cannot_shift_the_field(tmp_path):
    problem = heated_bar("normal", 0.3, length=0.02, n_terms=2)
    rf.estimate(problem, rf.FORM(), out=tmp_path, report=False)
    result = rf.load(tmp_path)
    (field,) = result.sensitivity.fields
    assert field.importance == pytest.approx(1) and math.isnan(field.d_mean)
    assert result.tables()["fields"].rows[0][0] == "the field f"
