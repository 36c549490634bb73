"""A copy of a mesh that DOLFINx has built."""

import time

import numpy as np

from reliability_fem.arrays import Ints
from reliability_fem.errors import InputError
from reliability_fem.fem.backend import MPI, dolfinx
from reliability_fem.fem.mesh.arrays import Group, MeshArrays
from reliability_fem.fem.mesh.cells import KINDS
from reliability_fem.fem.mesh.io.elements import MIXED, Elements, by_tag, from_elements
from reliability_fem.fem.mesh.io.high_order import Curved, with_patches
from reliability_fem.fem.mesh.lattice import element

# Ranks leave DOLFINx's collective constructor together, so they come here at nearly one time.
_MAX_WAIT_SECONDS = 15.0


def from_dolfinx(
    mesh: dolfinx.mesh.Mesh, tags: list[dolfinx.mesh.MeshTags], names: dict[Group, str]
) -> MeshArrays:
    """Return the whole of a mesh, with its tags as groups. Collective over the mesh's ranks."""
    cell_type = mesh.topology.cell_type.name
    if not KINDS[cell_type].facet:
        raise InputError(MIXED.format(f"{cell_type} cells"))
    _wait_for_all(mesh.comm)
    nodes = mesh.geometry.index_map()
    points = np.concatenate(mesh.comm.allgather(mesh.geometry.x[: nodes.size_local]))
    # Points are numbered by position, so that nothing depends on how the mesh was split.
    order = np.lexsort(points.T)
    everywhere = np.arange(nodes.size_local + nodes.num_ghosts, dtype=np.int32)
    numbers = np.argsort(order)[nodes.local_to_global(everywhere)]

    def gathered(local: Ints) -> Ints:
        return np.concatenate(mesh.comm.allgather(local))

    dimension = mesh.topology.dim
    n_owned = mesh.topology.index_map(dimension).size_local
    cells = gathered(numbers[mesh.geometry.dofmaps[0][:n_owned]])
    corners = cells[:, : KINDS[cell_type].n_points]
    blocks = [Elements(cell_type, corners, [])]
    for tag in tags:
        mesh.topology.create_connectivity(tag.dim, dimension)
        rows = gathered(numbers[dolfinx.mesh.entities_to_geometry(mesh, tag.dim, tag.indices)])
        values = gathered(np.array(tag.values))
        kind = cell_type if tag.dim == dimension else KINDS[cell_type].facet
        blocks += by_tag(kind, rows[:, : KINDS[kind].n_points], values)
    points = points[order].astype(float)
    arrays = from_elements(points, blocks, names)
    if cells.shape == corners.shape:
        return arrays
    geometry = mesh.ufl_domain().ufl_coordinate_element().basix_element
    shape_functions = geometry.tabulate(0, element(cell_type).points.astype(geometry.dtype))
    curved = Curved(cell_type, cells, shape_functions[0, :, :, 0].astype(float))
    return with_patches(arrays, points, np.unique(corners), [curved])


def _wait_for_all(comm: MPI.Comm) -> None:
    """Refuse a call that only some of the mesh's ranks make, which would hang in the gather."""
    barrier, deadline = comm.Ibarrier(), time.monotonic() + _MAX_WAIT_SECONDS
    while not barrier.Test():
        if time.monotonic() > deadline:
            raise InputError(
                f"It is split over {comm.size} ranks, and not all of them called mesh_hierarchy "
                f"within {_MAX_WAIT_SECONDS:g} s. Make it on MPI.COMM_SELF, or call mesh_hierarchy "
                "on every rank, after a barrier if some come late."
            )
        time.sleep(1e-3)
