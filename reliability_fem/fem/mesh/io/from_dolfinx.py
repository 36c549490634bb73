"""A copy of a mesh that DOLFINx has built."""

import time

import numpy as np

from reliability_fem.arrays import Ints
from reliability_fem.errors import InputError
from reliability_fem.fem.backend import MPI, dolfinx
from reliability_fem.fem.mesh.arrays import Group, MeshArrays
from reliability_fem.fem.mesh.cells import KINDS
from reliability_fem.fem.mesh.io.elements import CURVED, MIXED, Elements, by_tag, from_elements

# Ranks leave DOLFINx's collective constructor together, so they come here at nearly one time.
_MAX_WAIT_SECONDS = 15.0


def from_dolfinx(
    mesh: dolfinx.mesh.Mesh, tags: list[dolfinx.mesh.MeshTags], names: dict[Group, str]
) -> MeshArrays:
    """Return the whole of a mesh, with its tags as groups. Collective over the mesh's ranks."""
    cell_type = mesh.topology.cell_type.name
    if cell_type not in KINDS:
        raise InputError(MIXED.format(f"{cell_type} cells"))
    if mesh.geometry.dofmaps[0].shape[1] != KINDS[cell_type].n_points:
        raise InputError(CURVED)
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
    blocks = [Elements(cell_type, gathered(numbers[mesh.geometry.dofmaps[0][:n_owned]]), [])]
    for tag in tags:
        mesh.topology.create_connectivity(tag.dim, dimension)
        rows = gathered(numbers[dolfinx.mesh.entities_to_geometry(mesh, tag.dim, tag.indices)])
        values = gathered(np.array(tag.values))
        kind = cell_type if tag.dim == dimension else KINDS[cell_type].facet
        blocks += by_tag(kind, rows, values)
    return from_elements(points[order].astype(float), blocks, names)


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
