import numpy as np
import pytest

import reliability_fem as rf
from reliability_fem.benchmarks.plate import STATISTICS, strength


def test_strength_at_the_nominal_values_and_at_the_means():
    x = np.array([[36, 0.75, 34, 29000, 0.35, 5.25], [mean for mean, _ in STATISTICS.values()]])
    assert strength(x) == pytest.approx([0.620068, 0.620526], abs=1e-6)


def test_the_five_percent_quantile():
    # By 2^20 Sobol points.
    result = rf.estimate(rf.benchmarks.plate_buckling(0.5796), rf.MonteCarlo(200_000), seed=1)
    assert result.probability == pytest.approx(0.05, rel=4 * result.cov)
