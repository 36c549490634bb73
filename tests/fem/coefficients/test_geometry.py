import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from reliability_fem.fem.coefficients.discrete import DiscreteField
from reliability_fem.fem.coefficients.field import Field
from reliability_fem.fem.coefficients.geometry import axes_of, covariance_of
from reliability_fem.fem.mesh import mesh_hierarchy

GAUSSIAN = {"distribution": "normal", "mean": 0.0, "std": 1.0}


@pytest.fixture(scope="module")
def square():
    return mesh_hierarchy("rectangle", divisions=3)


def test_the_first_length_lies_anticlockwise_from_x(square):
    field = Field(
        **GAUSSIAN, covariance="squared_exponential", length=[2, 0.5], angle=30, n_terms=25
    )
    terms = DiscreteField(field, square).rows(np.eye(25), 0)
    offsets = square.levels[0].centroids[:, None] - square.levels[0].centroids
    along, across = offsets @ [np.sqrt(3) / 2, 0.5], offsets @ [-0.5, np.sqrt(3) / 2]
    exact = np.exp(-((along / 2) ** 2 + (across / 0.5) ** 2) / 2)
    assert terms.T @ terms == pytest.approx(exact, abs=1e-5)


def test_three_angles_turn_about_z_and_then_the_turned_y_and_x():
    exact = Rotation.from_euler("ZYX", [20, -35, 70], degrees=True).as_matrix()
    assert axes_of(Field(**GAUSSIAN, length=1, angle=[20, -35, 70]), 3) == pytest.approx(exact)


@pytest.mark.parametrize(
    "options",
    [
        *({"covariance": kind} for kind in ("exponential", "squared_exponential", "spherical")),
        {"covariance": "matern", "smoothness": 0.8},
    ],
)
def test_the_scale_of_fluctuation_is_the_correlations_integral(square, options):
    kernel = covariance_of(
        Field(**GAUSSIAN, **options, scale_of_fluctuation=[3, 1]), square.levels[0]
    )
    x = np.linspace(-40, 40, 80_001)
    values = kernel(np.outer(x, [1, 0]), np.zeros((1, 2)))
    assert values.sum() * (x[1] - x[0]) == pytest.approx(3, rel=1e-5)
