import numpy as np

import reliability_fem as rf
from tests.estimators.known_problems import converging


def test_the_probability_on_every_level():
    problem, probabilities, _ = converging(1, 0.5)
    found = rf.estimate(problem, rf.AdaptiveIS(target_cov=0.02), seed=1).mesh_error
    assert (np.abs(found.probabilities - probabilities) < 4 * np.array(found.standard_errors)).all()
    assert (found.standard_errors < 0.15 * probabilities).all()
