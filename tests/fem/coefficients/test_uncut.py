"""The uncut field is linear in its standard normals, so its law is found without sampling."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular
from scipy.spatial.distance import cdist
from scipy.stats import chi2

from reliability_fem.fem.coefficients.discrete import DiscreteField
from reliability_fem.fem.coefficients.field import Field
from reliability_fem.fem.coefficients.neighbours import EarlierNeighbours
from reliability_fem.fem.coefficients.uncut import UncutField
from reliability_fem.fem.mesh import mesh_hierarchy
from tests.support import ROOT

GAUSSIAN = {"distribution": "normal", "mean": 0.0, "std": 1.0}
SEPARABLE = {"covariance": "separable_exponential", "length": 0.5}
MEASURED = np.column_stack([np.random.default_rng(1).random((12, 2)), np.ones(12)])
MESHES = {
    "interval": lambda: mesh_hierarchy("interval", divisions=50, refinements=2),
    "square": lambda: mesh_hierarchy("rectangle", divisions=6, refinements=2),
    "unstructured": lambda: mesh_hierarchy(ROOT / "meshes" / "square.msh", refinements=1),
    "graded": lambda: mesh_hierarchy(ROOT / "meshes" / "dam.msh", refinements=1),
    "cube": lambda: mesh_hierarchy("box", divisions=2, refinements=2),
}


@pytest.fixture(scope="module")
def square():
    return mesh_hierarchy("rectangle", divisions=3, refinements=1, zones={"west": {"x": [0, 0.4]}})


def normals(n, dim):
    return np.random.default_rng(1).normal(size=(n, dim))


def functionals(meshes):
    """Return weights on the cells of the finest level and then of the one below, by kind."""
    coarse, fine = meshes.levels[-2:]
    n, x, rng = fine.n_cells, fine.centroids, np.random.default_rng(0)
    kinds = {kind: [] for kind in ("point", "increment", "level", "line", "domain")}

    def add(kind, cells, weights):
        kinds[kind].append(np.bincount(cells, weights, n + coarse.n_cells))

    add("domain", np.arange(n), fine.volumes / fine.volumes.sum())
    for cell in rng.integers(n, size=24):
        beside = set(fine.facet_cells[fine.cell_facets[cell]].ravel()) - {cell, -1}
        children = np.flatnonzero(fine.parent_cells == fine.parent_cells[cell])
        offsets = np.linalg.norm(np.delete(x - x[cell], cell % fine.dimension, axis=1), axis=1)
        line = np.flatnonzero(offsets <= 0.4 * fine.volumes[cell] ** (1 / fine.dimension))
        add("point", [cell], [1.0])
        add("increment", [cell, min(beside)], [1.0, -1.0])
        add("level", [*children, n + fine.parent_cells[cell]], [*children * 0 + 1, -len(children)])
        add("line", line, fine.volumes[line] / fine.volumes[line].sum())
    return {kind: np.transpose(columns) for kind, columns in kinds.items()}


def errors_of_law(meshes, options):
    """Return each kind's largest relative error of variance, and the variance off the cut field."""
    (zone,) = DiscreteField(Field(**GAUSSIAN, **options), meshes).zones
    whole = UncutField(zone.kernel, zone.domain(), zone.expansion, zone.n_terms[-1])
    for mesh in meshes.levels:
        whole.add_level(zone.turned(mesh.centroids))
    points = zone.turned(np.vstack([mesh.centroids for mesh in meshes.levels[:-3:-1]]))
    stages, nodes = whole._field.stages, np.concatenate(whole._nodes[:-3:-1])
    size = stages[-1].stop
    rows = (
        sparse.csr_array((w.ravel(), n.ravel(), np.arange(len(w) + 1) * w.shape[1]), (len(w), size))
        for _, n, w, _ in stages
    )
    recursion = sparse.eye(size) - sparse.vstack(list(rows))
    deviations = np.concatenate([stage.deviations for stage in stages])[:, None]
    errors = {}
    for kind, weights in functionals(meshes).items():
        on_nodes = np.zeros((size, weights.shape[1]))
        np.add.at(on_nodes, nodes, weights)
        factors = deviations * spsolve_triangular(recursion.T.tocsr(), on_nodes, lower=False)
        exchanged = whole._basis[whole._n_errors :].T @ factors[: stages[0].stop]
        variances = (factors**2).sum(axis=0) - (exchanged[: zone.n_measured] ** 2).sum(axis=0)
        used = weights.any(axis=1)
        x, weights = points[used], weights[used]
        exact = (weights * zone.kernel.times(x, x, 0.0, weights)).sum(axis=0)
        errors[kind] = np.abs(variances / exact - 1).max()
        if kind == "point":
            terms = zone.expansion.terms(x, zone.n_terms[-1]).T @ weights
            shared = (terms[whole._terms] * exchanged[zone.n_measured :]).sum()
            off = (variances.sum() + (terms**2).sum() - 2 * shared) / (
                exact.sum() - (terms**2).sum()
            )
    print(*(f"{kind} {100 * error:.2f} %;" for kind, error in errors.items()), f"off {off:.2f}")
    return errors, off


@pytest.mark.parametrize(
    ("mesh", "options"),
    [
        ("interval", {"length": 1.0}),
        ("square", SEPARABLE | {"n_terms": 30}),
        ("square", SEPARABLE | {"n_terms": 10, "measurements": MEASURED, "measurement_std": 0.2}),
        pytest.param("cube", SEPARABLE | {"n_terms": 60}, marks=pytest.mark.verify),
    ],
)
def test_a_product_of_exponentials_is_exact_on_a_structured_mesh(mesh, options):
    errors, off = errors_of_law(MESHES[mesh](), options)
    assert max(errors.values()) < 1e-8 and off < 1.3


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.verify)


@pytest.mark.parametrize(
    ("mesh", "options", "of_averages", "of_differences"),
    [
        ("graded", {"covariance": "matern", "length": [25, 5], "angle": 10}, 0.01, 0.15),
        ("square", {"length": 0.3, "measurements": MEASURED}, 0.01, 0.01),
        slow("square", {"length": 0.02}, 0.01, 0.01),
        slow("square", {"covariance": "spherical", "length": 0.4}, 0.01, 0.01),
        slow("square", {"covariance": "matern", "smoothness": 5, "length": 0.1}, 0.01, 0.05),
        slow("square", {"covariance": "squared_exponential", "length": 0.3}, 0.01, 0.05),
        slow("square", {"covariance": "squared_exponential", "length": 0.05}, 0.01, 0.1),
        slow("interval", {"covariance": "squared_exponential", "length": 0.02}, 0.01, 0.1),
        slow("cube", {"length": 0.3}, 0.01, 0.05),
        slow("cube", {"covariance": "matern", "length": 0.3}, 0.01, 0.1),
        slow("unstructured", SEPARABLE, 0.02, 0.25),
        slow("graded", SEPARABLE | {"length": [25, 5]}, 0.02, 0.25),
    ],
)
def test_the_law_is_the_covariances_on_any_mesh(mesh, options, of_averages, of_differences):
    errors, off = errors_of_law(MESHES[mesh](), options | {"n_terms": 12})
    assert max(errors["line"], errors["domain"]) < of_averages
    assert errors["point"] < 2 * of_averages
    assert max(errors["increment"], errors["level"]) < of_differences
    assert off < 1.3


@pytest.mark.parametrize("length", [0.08, *(slow(length) for length in np.geomspace(0.03, 0.3, 9))])
def test_the_recursion_of_the_smoothest_field_is_stable(length):
    meshes = MESHES["square"]()
    field = Field(**GAUSSIAN, covariance="squared_exponential", length=length, n_terms=3)
    values = DiscreteField(field, meshes).uncut(meshes).rows(normals(400, 3), -1)
    assert (values**2).mean(axis=0).max() < chi2.isf(1e-9, 400) / 400


@pytest.mark.parametrize("options", [SEPARABLE, {"length": 0.3, "nugget": 0.3, "angle": 30}])
def test_samples_have_the_whole_covariance_and_follow_the_terms(square, options):
    fields = [Field(name=name, **GAUSSIAN, **options, n_terms=3) for name in "ab"]
    cut = DiscreteField(fields, square, correlation={"a": {"b": -0.6}})
    whole, u = cut.uncut(square), normals(2000, 6)
    a, b = (whole.rows(u, 1, name=name) for name in "ab")
    x, nugget = cut.zones[0].turned(square.levels[1].centroids), options.get("nugget", 0)
    exact = (1 - nugget) * cut.zones[0].kernel(x, x) + nugget * np.eye(len(x))
    error = 5 * np.sqrt(2 / len(u))
    assert b.T @ b / len(u) == pytest.approx(exact, abs=error)
    assert a.T @ b / len(u) == pytest.approx(-0.6 * exact, abs=error)
    assert u.T @ b / len(u) == pytest.approx(cut.rows(np.eye(6), 1, name="b"), abs=error)
    assert cut.is_cut and not whole.is_cut


@pytest.mark.parametrize("options", [SEPARABLE, {"covariance": "matern", "length": 0.2}])
def test_a_point_has_one_realisation_in_any_batch_and_on_any_mesh(square, options):
    fields = [Field(**GAUSSIAN, **options, n_terms=[2, 40]), Field(zone="west", mean=2, std=0)]
    whole = DiscreteField(fields, square).uncut(square)
    finer = DiscreteField(fields, square).uncut(square.refined())
    u = normals(11, 40)
    assert finer.n_terms == (40, 40, 40)
    fine, middle = finer.rows(u, 2), finer.rows(u, 1)
    assert np.array_equal(whole.rows(u[[9, 2]], 1), middle[[9, 2]])
    assert whole.rows(u * (1 + 1e-15), 1) == pytest.approx(middle, abs=1e-9)
    gaps = cdist(square.levels[1].centroids, square.refined().levels[2].centroids)
    assert gaps.min(axis=1).max() < 1e-12  # a middle child has its parent's centroid
    assert fine[:, gaps.argmin(axis=1)] == pytest.approx(middle, abs=1e-12)


def test_the_uncut_field_honours_exact_measurements(square):
    rows = np.column_stack([square.levels[1].centroids[[3, 40]], [0.2, 5.0]])
    field = Field(log_mean=0, log_std=1, length=0.3, n_terms=4, measurements=rows)
    values = DiscreteField(field, square).uncut(square).rows(normals(9, 4), 1)
    assert values[:, [3, 40]] == pytest.approx(np.tile([0.2, 5.0], (9, 1)), rel=1e-9)


def test_a_nugget_averages_out_within_a_refined_cell(square):
    field = DiscreteField(Field(**GAUSSIAN, covariance="constant", nugget=0.36), square)
    whole, u = field.uncut(square), normals(8, 1)
    coarse, fine = (whole.rows(u, level) - 0.8 * u for level in (0, 1))
    sums = np.array([np.bincount(square.levels[1].parent_cells, row) for row in fine])
    assert sums / 4 == pytest.approx(coarse / 2)


def test_doubled_terms_follow_the_others_up_to_the_limits(square):
    fields = [
        Field(**GAUSSIAN, length=1, n_terms=3),
        Field(name="c", mean=2, cov=0.1, covariance="constant"),
    ]
    line = mesh_hierarchy("interval", divisions=4)
    field = DiscreteField(fields, line)
    names = field.uncut(line, 1).inputs().names
    assert names == ("kl_1", "kl_2", "kl_3", "c", "kl_4", "kl_5", "kl_6")
    assert field.uncut(line, 99).n_terms == (1900,)
    smooth = Field(**GAUSSIAN, covariance="squared_exponential", length=2, n_terms=15)
    assert not DiscreteField(smooth, square).is_cut
    assert DiscreteField(smooth, square).uncut(square, 2).n_terms == (15, 15)


@given(st.integers(1, 3), st.integers(1, 200), st.integers(1, 20), st.integers(0, 99))
def test_the_search_finds_the_nearest_earlier_points(dimension, n, count, seed):
    points = np.random.default_rng(seed).random((n, dimension)) ** 4
    _, squares = EarlierNeighbours(points).nearest(points, np.arange(n), count)
    exact = np.where(np.tri(n, k=-1), cdist(points, points, "sqeuclidean"), np.inf)
    exact = np.sort(np.pad(exact, ((0, 0), (0, count)), constant_values=np.inf))[:, :count]
    assert squares == pytest.approx(exact)
