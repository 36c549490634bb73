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
