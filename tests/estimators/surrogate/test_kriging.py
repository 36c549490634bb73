"""Kriging against functions that are known."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from reliability_fem.estimators.surrogate.kriging import Kriging, rough, smooth


def bumpy(x):
    return 2 - x[:, 0] + np.sin(x[:, 1]) * x[:, 2] / 2


@pytest.mark.parametrize("kernel", [smooth, rough])
def test_the_likelihoods_gradient_matches_differences(kernel):
    rng = np.random.default_rng(1)
    x = rng.standard_normal((20, 3))
    model, at = Kriging(x, bumpy(x), kernel), rng.normal([1, 1, 1, 0, -1, -4], 0.5)
    differences = approx_fprime(at, lambda p: model._misfit(p)[0], 1e-6)
    np.testing.assert_allclose(model._misfit(at)[1], differences, atol=1e-3)


@pytest.mark.parametrize("unit", [1e-30, 1.0, 1e30])
def test_its_errors_are_as_large_as_it_says_in_any_unit(unit):
    x, new = np.random.default_rng(1).standard_normal((2, 80, 3))
    model = Kriging(x, unit * bumpy(x), smooth)
    mean, std = model.predict(new)
    errors = model.warp(unit * bumpy(new)) - mean
    assert errors.std() < 0.1 * model.spread
    assert 1 / 3 < np.sqrt(np.mean((errors / std) ** 2)) < 3
    np.testing.assert_array_equal(model.warp(unit * bumpy(new)) > 0, bumpy(new) > 0)
