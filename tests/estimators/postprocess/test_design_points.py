import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import reliability_fem as rf
from reliability_fem.estimators.postprocess.design_points import on_limit_state
from reliability_fem.result.records import DesignPoint
from tests.estimators.known_problems import SHAPES, directions, rotated

TIGHT = rf.AdaptiveIS(target_cov=0.02)


def test_each_mode_has_its_point_and_its_share():
    problem = rotated(lambda a, b: np.minimum(4 - a, 50 * (4.2 - b)), 2, 20)
    first, second = rf.estimate(problem, TIGHT, seed=1).design_points
    errors = np.array([first.u, second.u]) - [[4], [4.2]] * directions(2, 20)
    assert np.linalg.norm(errors, axis=1).max() < 0.5
    assert first.share == pytest.approx(ndtr(-4) / (ndtr(-4) + ndtr(-4.2)), abs=0.04)


@pytest.mark.parametrize(
    ("name", "beta"),
    [("concave_10", 5.24), ("convex_20", 2.5), ("chi_square", 75**0.5), ("origin_fails", 0)],
)
def test_the_point_is_about_the_nearest_that_fails(name, beta):
    point = rf.estimate(SHAPES[name]()[0], TIGHT, seed=2).design_points[0]
    assert beta - 0.01 <= np.linalg.norm(point.u) <= 1.08 * beta


def test_a_failing_sample_stands_in_where_the_ray_misses_or_is_not_paid_for():
    def never(u):
        return np.ones(len(u))

    points = [
        DesignPoint(u=np.array([3.0, 0]), share=0.3),
        DesignPoint(u=np.array([0, 3.0]), share=0.7),
    ]
    failing = np.array([[0.5, 3.2], [3.1, 0.4], [6, 0]])
    for g, n_solves in ((never, 100), (None, 0)):
        found = on_limit_state(points, failing, g, n_solves)
        assert [point.u.tolist() for point in found] == failing[:2].tolist()


def test_a_g_that_divides_by_its_inputs_is_never_given_zeros():
    def student(u):
        assert u.all()
        return 12 - u[:, 0] / np.sqrt(np.mean(u[:, 1:] ** 2, axis=1))

    result = rf.estimate(rf.Problem(student, 7), seed=1)
    assert abs(np.log(result.probability / stats.t.sf(12, 6))) < 4 * result.cov
