"""MMC and SMMC on known answers, and what their options do."""

import numpy as np
import pytest
from scipy.special import ndtr

import reliability_fem as rf
from tests.estimators.checks import ON_PLANE, PLANE, assert_right, run


@pytest.mark.parametrize("kind", [rf.MMC, rf.SMMC])
@pytest.mark.parametrize(
    "options",
    [{"kernel": "acs"}, {"bins": np.linspace(-1, 7, 33)}, {"bins": [50, 60]}, {"n_iterations": 8}],
    ids=["acs", "bins", "useless_bins", "n_iterations"],
)
def test_multicanonical_options(kind, options):
    assert_right(run(PLANE, kind(1000, **options)), ON_PLANE)


@pytest.mark.parametrize("kind", [rf.MMC, rf.SMMC])
def test_the_literal_scheme_is_near_the_truth_and_warns_of_its_bias(kind):
    result = run(PLANE, kind(5000, np.linspace(0, 7, 29), scheme="literal"))
    assert_right(result, ON_PLANE)
    assert "biased" in result.warnings[0]
    assert result.distribution.quantile(ndtr(-2)) == pytest.approx(1.5, abs=0.4)


def test_too_few_iterations_are_reported():
    result = run(rf.Problem(lambda u: 7 - u[:, 0], 1), rf.MMC(500, n_iterations=2))
    assert result.status == "no_failure_found"
    assert "n_iterations" in result.warnings[0]
