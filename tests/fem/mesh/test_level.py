import gc
import weakref

import numpy as np
import pytest

from reliability_fem.errors import InputError
from reliability_fem.fem.backend import dolfinx
from reliability_fem.fem.mesh import mesh_hierarchy
from tests.fem.mesh.cases import FILES, SHAPES
from tests.support import ROOT, run_python

SCRIPT = """
import numpy as np
from reliability_fem.fem.backend import MPI, dolfinx
from reliability_fem.fem.mesh import mesh_hierarchy

world = MPI.COMM_WORLD
sources = {"meshes/dam.msh": {}, "box": {"cell_type": "hexahedron"}, "interval": {"divisions": 1}}
for source, options in sources.items():
    level = mesh_hierarchy(source, **options).levels[0]
    part = level.distribute(world)
    owned = np.concatenate(world.allgather(part.serial_cells[: part.n_owned]))
    assert sorted(owned) == list(range(level.n_cells))
    assert part.n_owned < level.n_cells or level.n_cells < world.size
    corners = part.mesh.geometry.x[part.mesh.geometry.dofmaps[0], : level.dimension]
    assert np.array_equal(corners, level.points[level.cells[part.serial_cells]])
    for name, facets in level.boundaries.items():
        here = part.boundary(name)
        assert np.array_equal(part.facet_tags.find(part.boundary_ids[name]), here)
        assert set(np.concatenate(world.allgather(part.serial_facets[here]))) == set(facets)
        middles = dolfinx.mesh.compute_midpoints(part.mesh, level.dimension - 1, here)
        expected = level.points[level.facets[part.serial_facets[here]]].mean(axis=1)
        assert np.allclose(middles[:, : level.dimension], expected)

part = mesh_hierarchy("meshes/dam.msh").levels[0].distribute(world)
form = dolfinx.fem.form(1 * part.dx("rock") + 0.001 * part.ds("base"))
assert np.isclose(world.allreduce(dolfinx.fem.assemble_scalar(form)), 1100.02, rtol=1e-12)

# A mesh that the user has split over the ranks becomes the same level as in a serial run.
split, whole = (
    mesh_hierarchy(dolfinx.mesh.create_unit_square(comm, 5, 4)).levels[0]
    for comm in (world, MPI.COMM_SELF)
)
assert np.array_equal(split.points, whole.points) and np.array_equal(split.cells, whole.cells)

# If one rank alone hands it over, that rank is told why it waits in vain.
from reliability_fem.errors import InputError
from reliability_fem.fem.mesh.io import from_dolfinx

from_dolfinx._MAX_WAIT_SECONDS = 0.1
mesh = dolfinx.mesh.create_unit_square(world, 5, 4)
if world.rank == 0:
    try:
        mesh_hierarchy(mesh)
    except InputError as error:
        print(error, flush=True)
world.barrier()
if world.rank == 1:
    mesh.comm.Ibarrier().Wait()
world.barrier()
print("checked")
"""


def test_a_level_split_over_two_ranks_keeps_its_cells_and_groups():
    printed = run_python("-c", SCRIPT, ranks=2, cwd=ROOT).stdout
    assert printed.count("checked") == 2
    assert "Make it on MPI.COMM_SELF" in printed


@pytest.mark.parametrize(("shape", "cell_type"), SHAPES)
def test_arrays_are_in_dolfinx_order(shape, cell_type):
    level = mesh_hierarchy(shape, divisions=2, refinements=1, cell_type=cell_type).levels[1]
    constants = dolfinx.fem.functionspace(level.mesh, ("DG", 0))
    assert constants.tabulate_dof_coordinates()[:, : level.dimension] == pytest.approx(
        level.centroids
    )
    linears = dolfinx.fem.functionspace(level.mesh, ("Lagrange", 1))
    corners = linears.tabulate_dof_coordinates()[linears.dofmap.list, : level.dimension]
    assert corners == pytest.approx(level.points[level.cells])
    exterior = dolfinx.mesh.exterior_facet_indices(level.mesh.topology)
    assert np.array_equal(level.exterior_facets, exterior)
    own = level.facet_cells[level.cell_facets] == np.arange(level.n_cells)[:, None, None]
    assert own.any(axis=2).all()


def test_measures_are_right_where_groups_overlap():
    level = mesh_hierarchy(FILES / "text_22.msh", refinements=1).levels[1]
    form = 1 * level.ds("left") + 10 * level.ds("ends") + 100 * level.ds()
    form += 1000 * level.dx("grès fin") + 10_000 * level.dx("all")
    assert dolfinx.fem.assemble_scalar(dolfinx.fem.form(form)) == pytest.approx(21_621)
    assert np.array_equal(level.facet_tags.find(1), level.boundary("left"))
    with pytest.raises(InputError, match="'seam' lies inside"):
        level.ds("seam")


@pytest.mark.parametrize(("size", "origin"), [(1.0, 0.0), (1e-6, 0.0), (100.0, 5.4e6)])
@pytest.mark.parametrize(("shape", "cell_type"), SHAPES)
def test_points_are_located_at_any_scale(shape, cell_type, size, origin):
    options = {"cell_type": cell_type, "size": size, "origin": origin}
    level = mesh_hierarchy(shape, divisions=3, **options).levels[0]
    for cell in range(0, level.n_cells, 7):
        assert level.cells_at(level.centroids[cell]).tolist() == [cell]
    for point in range(0, len(level.points), 5):
        touching = np.flatnonzero((level.cells == point).any(axis=1))
        assert np.array_equal(level.cells_at(level.points[point]), touching)
    with pytest.raises(InputError, match="outside"):
        level.locate([origin - 1e-7 * size] * level.dimension)


def test_a_point_in_a_hole_is_refused_with_its_coordinates():
    level = mesh_hierarchy(ROOT / "meshes" / "plate.msh").levels[0]
    with pytest.raises(InputError, match=r"The probe \(1\.14, 0\.64\) is outside.*nearest vertex"):
        level.locate((1.14, 0.64), "The probe")
    with pytest.raises(InputError, match="must be 2 finite"):
        level.locate((1, 2, 3))


def test_meshes_free_their_communicators_without_the_garbage_collector():
    gc.disable()
    try:
        level = mesh_hierarchy("interval", refinements=1).levels[1]
        assert level.facet_tags.dim == 0 and level.ds("left") is not None
        mesh = weakref.ref(level.mesh)
        del level
        assert mesh() is None  # MPICH has 2048 communicators, and a mesh takes several
    finally:
        gc.enable()
