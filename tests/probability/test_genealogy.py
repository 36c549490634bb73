"""The standard error from a genealogy, where it is known exactly."""

import numpy as np
import pytest

from reliability_fem.probability.genealogy import NormalizingConstant


def test_independent_draws_have_the_binomial_error():
    constant = NormalizingConstant(1000)
    constant.multiply(np.arange(1000) < 100)
    assert constant.log_value == pytest.approx(np.log(0.1))
    assert constant.log_error().log_std == pytest.approx(np.sqrt(0.9 / 100), rel=1e-3)


def test_chains_that_never_move_add_no_information():
    """Two stages of copies are plain Monte Carlo, which a sum over stages would not see."""
    values, constant = np.arange(10_000), NormalizingConstant(10_000)
    constant.multiply(values < 1000)
    chain = np.arange(10_000) % 1000
    constant.advance(np.arange(1000), chain)
    constant.multiply(values[chain] < 100)
    assert constant.log_value == pytest.approx(np.log(0.01))
    assert constant.log_error().log_std == pytest.approx(np.sqrt(0.99 / 100), rel=0.01)
