from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
import pytest
from scipy.spatial import Delaunay

from reliability_fem.errors import InputError
from reliability_fem.fem.mesh import MeshLevel, mesh_hierarchy
from reliability_fem.fem.mesh.arrays import MeshArrays, number_sets
from reliability_fem.fem.mesh.coarsening.collapse import qualities
from reliability_fem.fem.mesh.coarsening.sequence import coarsened
from reliability_fem.fem.mesh.validation import validate_cells
from tests.fem.mesh.cases import SHAPES

DIVISIONS = {"interval": 40, "rectangle": 16, "box": 8}


def size_of(level, rows):
    """Return the length, area or count of some points, edges, triangles or rectangles."""
    arms = (level.points[rows[:, 1:]] - level.points[rows[:, :1]])[:, :2]
    sizes = np.sqrt(np.linalg.det(arms @ arms.transpose(0, 2, 1)))
    return sizes.sum() / (2 if rows.shape[1] == 3 else 1)


def euler_characteristic(level):
    width = level.cells.shape[1]
    faces = (level.cells[:, list(combinations(range(width), n + 1))] for n in range(width))
    return sum((-1) ** n * len(number_sets(x.reshape(-1, n + 1))[0]) for n, x in enumerate(faces))


def mapped(shape, divisions, move):
    arrays = mesh_hierarchy(shape, divisions=divisions).levels[0].as_arrays()
    return MeshLevel(replace(arrays, points=np.column_stack(move(*arrays.points.T))))


@pytest.mark.parametrize(("shape", "cell_type"), SHAPES)
def test_flat_boundaries_and_overlapping_zones_are_kept_exactly(shape, cell_type):
    boundaries = {"wall": {"x": 0.5, "inside": True}}
    if shape != "interval":
        boundaries["patch"] = {"x": 0.0, "y": [0.25, 0.75]}
    zones = {"a": {"x": [0.0, 0.75]}, "b": {"x": [0.5, 1.0]}}
    options = {"cell_type": cell_type, "boundaries": boundaries, "zones": zones}
    meshes = mesh_hierarchy(shape, divisions=DIVISIONS[shape], coarsenings=1, **options)
    coarse, given = meshes.levels
    validate_cells(coarse.points, coarse.cells)
    assert meshes.costs[0] < (0.5 if shape == "interval" else 0.33)
    assert {*map(tuple, coarse.points)} < {*map(tuple, given.points)}
    for name, cells in given.zones.items():
        assert coarse.volumes[coarse.zones[name]].sum() == pytest.approx(given.volumes[cells].sum())
    for name in given.boundaries:
        ours, theirs = (mesh.facets[mesh.boundaries[name]] for mesh in (coarse, given))
        assert size_of(coarse, ours) == pytest.approx(size_of(given, theirs))
        for end in (np.min, np.max):
            assert (end(coarse.points[ours], (0, 1)) == end(given.points[theirs], (0, 1))).all()
    assert coarse.boundary_ids == given.boundary_ids


@pytest.mark.parametrize(("dimension", "seed"), [(2, 0), (2, 1), (2, 2), (3, 3)])
def test_random_meshes_with_holes_stay_valid_and_keep_their_topology(dimension, seed):
    rng = np.random.default_rng(seed)
    points = rng.uniform(size=(600, dimension))
    cells = Delaunay(points).simplices
    cells = cells[rng.uniform(size=len(cells)) > 0.02 / dimension**2]
    used, cells = np.unique(cells, return_inverse=True)
    cell_type = "triangle" if dimension == 2 else "tetrahedron"
    given = MeshLevel(MeshArrays(cell_type=cell_type, points=points[used] + 1e6, cells=cells))
    ((coarse, _),) = coarsened(given, 1)
    validate_cells(coarse.points, coarse.cells)
    assert euler_characteristic(coarse) == euler_characteristic(given) != 1
    assert coarse.volumes.sum() == pytest.approx(given.volumes.sum(), rel=0.02)
    worst = [qualities(mesh.points, mesh.cells).min() for mesh in (coarse, given)]
    assert worst[0] >= min(worst[1], 0.01)


def test_each_step_leaves_a_quarter_in_good_shape_and_is_the_same_every_time():
    once, again = (mesh_hierarchy("rectangle", divisions=32, coarsenings=2) for _ in range(2))
    for coarse, fine in pairwise(once.levels):
        assert 3.3 < fine.n_cells / coarse.n_cells < 5
        assert qualities(coarse.points, coarse.cells).min() > 0.3
    assert np.array_equal(once.levels[0].centroids, again.levels[0].centroids)


def test_a_thin_curved_wall_keeps_its_thickness():
    def arch(x, y):
        return (1 + 0.01 * y) * np.cos(3 * x), (1 + 0.01 * y) * np.sin(3 * x)

    given = mapped("rectangle", [200, 2], arch)
    for coarse, _ in coarsened(given, 2):
        validate_cells(coarse.points, coarse.cells)
        assert coarse.volumes.sum() == pytest.approx(given.volumes.sum(), rel=0.05)


def test_a_slight_corner_between_straight_sides_is_kept():
    given = mapped("rectangle", 16, lambda x, y: (x, y * (1 + 0.2 * np.abs(x - 5 / 16))))
    for coarse, _ in coarsened(given, 2):
        assert coarse.volumes.sum() == pytest.approx(given.volumes.sum(), rel=1e-12)


@pytest.mark.parametrize(("shape", "divisions"), [("rectangle", 8), ("box", 4)])
def test_the_smallest_crack_does_not_close(shape, divisions):
    whole = mesh_hierarchy(shape, divisions=divisions).levels[0]
    middle = np.linalg.norm(whole.points - 0.5, axis=1).argmin()
    is_doubled = (whole.cells == middle) & (whole.centroids[:, :1] > 0.5)
    points = np.vstack([whole.points, whole.points[middle]])
    cells = np.where(is_doubled, len(whole.points), whole.cells)
    given = MeshLevel(MeshArrays(cell_type=whole.cell_type, points=points, cells=cells))
    ((coarse, _),) = coarsened(given, 1)
    sizes = [size_of(mesh, mesh.facets[mesh.exterior_facets]) for mesh in (coarse, given)]
    assert sizes[0] == pytest.approx(sizes[1])


def test_named_points_and_edges_stay():
    whole = mesh_hierarchy("box", divisions=4).levels[0]
    line = np.flatnonzero((whole.points[:, 1:] == [0.25, 0.5]).all(axis=1))
    line = line[whole.points[line, 0].argsort()]
    names = {"named_edges": {"bar": np.array([*pairwise(line)])}}
    names["named_points"] = {"gauge": np.full((1, 3), 0.75), "all": whole.points}
    ((coarse, _),) = coarsened(MeshLevel(replace(whole.as_arrays(), **names)), 1)
    assert (coarse.points == 0.75).all(axis=1).any()
    assert (coarse.points[coarse.named_edges["bar"]][..., 1:] == [0.25, 0.5]).all()
    assert size_of(coarse, coarse.named_edges["bar"]) == pytest.approx(1)


def test_too_many_steps_are_refused_with_the_number_that_works():
    with pytest.raises(InputError, match=r"cannot be coarsened 1000 .* Use coarsenings = ") as info:
        mesh_hierarchy("rectangle", divisions=8, coarsenings=1000)
    most = int(str(info.value)[-2])
    assert mesh_hierarchy("rectangle", divisions=8, coarsenings=most).n_levels == most + 1
    with pytest.raises(InputError, match="Leave `coarsenings` out"):
        mesh_hierarchy("rectangle", divisions=1, coarsenings=1)
    with pytest.raises(InputError, match="coarsenings"):
        mesh_hierarchy("rectangle", coarsenings=-1)
