from itertools import pairwise, permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reliability_fem.errors import InputError
from reliability_fem.fields.conditioning import Conditioned
from reliability_fem.fields.covariance import Covariance
from reliability_fem.fields.domain import Domain
from reliability_fem.fields.expansion import expand, variance_share
from reliability_fem.fields.numerical import NumericalExpansion
from reliability_fem.fields.separable import IntervalModes, SeparableExpansion


def interval(ticks):
    return Domain(np.stack([ticks[:-1], ticks[1:]], axis=1)[:, :, None], np.diff(ticks))


def cube(dimension):
    steps = np.eye(dimension)[np.array(list(permutations(range(dimension))))]
    corners = np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
    return Domain(corners, np.full(len(corners), 1 / len(corners)))


def midpoints(n, dimension):
    axes = np.meshgrid(*[(np.arange(n) + 0.5) / n] * dimension)
    return np.stack(axes, axis=-1).reshape(-1, dimension)


UNIFORM, GRADED = interval(np.linspace(0, 1, 9)), interval(np.linspace(0, 1, 41) ** 3)
CORNERS = [[0, 0], [1, 0], [1, 1], [0, 1]]
SQUARE = cube(2)
FAN = Domain(
    np.array([[[0.5, 0.5], a, b] for a, b in pairwise([*CORNERS, CORNERS[0]])]), np.full(4, 0.25)
)


@pytest.mark.parametrize("domain", [UNIFORM, GRADED])
@pytest.mark.parametrize("numerical", [False, True])
def test_exponential_covariance_on_the_unit_interval(domain, numerical):
    kernel = Covariance("exponential", (1.0,))
    expansion = NumericalExpansion(kernel, domain, 3) if numerical else expand(kernel, domain)[0]
    assert expansion.eigenvalues[:3] == pytest.approx([0.73881, 0.13800, 0.04509], abs=6e-6)
    modes = expansion.terms(midpoints(2000, 1), 3) / np.sqrt(expansion.eigenvalues[:3])
    assert modes.T @ modes / 2000 == pytest.approx(np.eye(3), abs=1e-5)


@pytest.mark.parametrize(
    ("domain", "length", "share"), [(UNIFORM, 0.01, 0.8665), (SQUARE, 0.5, 0.9603)]
)
def test_variance_kept_by_the_benchmarks_150_terms(domain, length, share):
    kernel = Covariance("separable_exponential", (length,) * domain.corners.shape[2])
    assert variance_share(*expand(kernel, domain, n_terms=150)) == pytest.approx(share, abs=5e-5)


@given(st.floats(-50, 50), st.floats(0.1, 10), st.floats(0.02, 1000))
def test_interval_modes_solve_the_integral_equation(lower, width, ratio):
    modes = IntervalModes(lower, lower + width, ratio * width, 6)
    x = lower + width * midpoints(2000, 1)[:, 0]
    terms = modes.terms(x, 6)
    applied = np.exp(-np.abs(x[::97, None] - x) / (ratio * width)) @ terms * width / 2000
    assert applied / modes.eigenvalues == pytest.approx(terms[::97], abs=1e-3 * abs(terms).max())


def test_box_terms_are_the_largest_products_and_orthogonal():
    expansion = SeparableExpansion(np.zeros(3), np.ones(3), (2.0, 0.5, 0.3), 40)
    products = np.einsum("i,j,k", *(axis.eigenvalues for axis in expansion.axes))
    assert expansion.eigenvalues == pytest.approx(np.sort(products.ravel())[::-1][:40])
    modes = expansion.terms(midpoints(30, 3), 40) / np.sqrt(expansion.eigenvalues)
    assert modes.T @ modes / 30**3 == pytest.approx(np.eye(40), abs=5e-3)


@pytest.mark.parametrize(
    ("domain", "counts"),
    [(UNIFORM, (128, 256, 512)), (GRADED, (128, 256, 512)), (SQUARE, (144, 324, 576, 900))],
    ids=["uniform", "graded", "square"],
)
def test_numerical_eigenvalues_converge_at_second_order(domain, counts):
    dimension = domain.corners.shape[2]
    kernel = Covariance("separable_exponential", (1.0, 0.5)[:dimension])
    exact = expand(kernel, domain, n_terms=4)[0].eigenvalues
    found = [NumericalExpansion(kernel, domain, 4, count).eigenvalues for count in counts]
    errors = np.abs(np.array(found) / exact - 1)
    first, worst = (
        -dimension * np.polyfit(np.log(counts), np.log(error), 1)[0]
        for error in (errors[:, 0], errors.max(axis=1))
    )
    print(f"order {first:.2f} of the first, {worst:.2f} of the worst; errors {errors.max(axis=1)}")
    assert first == pytest.approx(2, abs=0.1)
    assert worst > 1.75  # in 1D a third-order term still leads, and in 2D the nodes are uneven


@pytest.mark.parametrize(("dimension", "length"), [(1, 1e-4), (2, 0.05), (2, 0.002), (3, 0.03)])
def test_lengths_shorter_than_the_gaps_between_nodes_keep_the_smooth_modes(dimension, length):
    kernel, domain = Covariance("separable_exponential", (length,) * dimension), cube(dimension)
    exact, found = expand(kernel, domain, n_terms=30)[0], NumericalExpansion(kernel, domain, 30)
    assert found.eigenvalues == pytest.approx(exact.eigenvalues, rel=0.05)
    # The variance of the field's mean over the domain, which spikes at the nodes would lose.
    points = midpoints(round(2000 ** (1 / dimension)), dimension)
    variances = [(one.terms(points, 30).mean(axis=0) ** 2).sum() for one in (found, exact)]
    whole = (2 * length * (1 + length * np.expm1(-1 / length))) ** dimension
    assert 0.95 * variances[1] < variances[0] < whole


def test_modes_survive_another_mesh_other_units_and_more_terms():
    points, origin = midpoints(9, 2), np.array([5e5, 5e6])
    kernel = Covariance("matern", (0.7, 0.3))
    first = NumericalExpansion(kernel, SQUARE, 6).terms(points, 6)
    moved = Domain(origin + 1000 * FAN.corners, 1e6 * FAN.volumes)
    second = NumericalExpansion(Covariance("matern", (700, 300)), moved, 40)
    assert second.terms(origin + 1000 * points, 6) == pytest.approx(first, abs=0.02)


@pytest.mark.parametrize("kind", ["exponential", "matern", "squared_exponential"])
def test_numerical_terms_carry_the_share_reported_and_never_more_than_all(kind):
    kernel = Covariance(kind, (0.8, 0.4))
    expansion, count = expand(kernel, SQUARE, n_terms=100)
    points = midpoints(47, 2)
    terms = expansion.terms(points, count)
    variances = (terms**2).sum(axis=1)
    assert variances.max() <= 1 + 1e-9
    assert variances.mean() == pytest.approx(variance_share(expansion, count), abs=2e-3)
    # What is left out is itself a covariance, so Cauchy-Schwarz bounds it.
    missing = kernel(points[::9], points[::9]) - terms[::9] @ terms[::9].T
    assert np.abs(missing).max() <= (1 - variances).max() + 1e-9 < 0.15


def test_rounding_does_not_choose_among_equal_modes():
    # A square has pairs of equal eigenvalues; another machine's rounding acts like this change.
    first, second = (
        NumericalExpansion(Covariance("matern", (length, length)), FAN, 8, 64)
        for length in (0.5, 0.5 + 1e-14)
    )
    assert first.eigenvalues[1] == pytest.approx(first.eigenvalues[2], rel=1e-9)
    assert first.terms(midpoints(9, 2), 8) == pytest.approx(
        second.terms(midpoints(9, 2), 8), abs=1e-9
    )


def test_truncation_by_share_keeps_the_fewest_terms():
    kernel = Covariance("separable_exponential", (0.5, 0.5))
    expansion, count = expand(kernel, SQUARE, share=0.98)
    assert variance_share(expansion, count - 1) < 0.98 <= variance_share(expansion, count)
    with pytest.raises(InputError, match="needs more than the limit of 1000 terms"):
        expand(Covariance("exponential", (0.001, 0.001)), SQUARE, share=0.9)


def test_quadrature_follows_a_thin_bent_domain():
    corners = np.array([[[0, 0], [100, 0], [100, 1]], [[0, 0], [0, 100], [-1, 100.0]]])
    rule = Domain(corners, np.full(2, 50.0)).quadrature(500, (1.0, 1.0))
    assert 400 < len(rule.points) <= 500
    assert rule.weights.sum() == pytest.approx(100)
    assert rule.weights @ rule.points[:, 0] ** 2 == pytest.approx(250_000 + 50 / 6, rel=1e-4)


def test_a_field_pinned_at_both_ends_is_a_brownian_bridge():
    # With a long length the exponential covariance is Brownian motion of variance 2 t / length.
    bridge = Conditioned(Covariance("exponential", (1e4,)), np.array([[0.0], [1.0]]), np.zeros(2))
    expansion, _ = expand(bridge, UNIFORM, n_terms=3)
    assert expansion.eigenvalues == pytest.approx(2e-4 / (np.pi * np.arange(1, 4)) ** 2, rel=1e-3)
