"""A Python function's output against a threshold that is a formula of its inputs."""

import pytest

import reliability_fem as rf

STUDY = """
model = { file = "model.py", function = "stress" }
failure = { quantity = "stress", above = "0.5 * strength" }

[inputs]
load = { distribution = "normal", mean = 3.0, std = 1.0 }
strength = { distribution = "normal", mean = 20.0, std = 2.0 }
"""
MODEL = """
import numpy as np

def stress(x):
    x *= 2  # a function may write into its argument
    return x[..., 0]

def both(x):
    return np.column_stack([x[:, 0], 3 * x[:, 0], x[:, 1]])
"""


@pytest.mark.parametrize(
    ("changes", "outputs"),
    [
        ({}, [[10 - 6], [11 - 8]]),
        ({"model.vectorized": False}, [[10 - 6], [11 - 8]]),
        (
            {"model.function": "both", "model.system": "series", "model.n_responses": 1},
            [[10 - 3, 10 - 9, 20], [11 - 4, 11 - 12, 22]],
        ),
    ],
)
def test_a_threshold_reads_the_inputs(tmp_path, changes, outputs):
    (tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "model.py").write_text(MODEL)
    problem = rf.read_study(tmp_path / "study.toml", changes).problem()
    assert problem.outputs([[0, 0], [1, 1]]).tolist() == outputs
