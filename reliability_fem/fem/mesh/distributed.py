"""A level's mesh, split over a group of ranks that share each solve."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from reliability_fem.arrays import Ints
from reliability_fem.fem.backend import dolfinx
from reliability_fem.fem.mesh.tagged import TaggedMesh, connectivity, create_mesh

if TYPE_CHECKING:
    from reliability_fem.fem.mesh.level import MeshLevel


class DistributedMesh(TaggedMesh):
    """One rank's part of a level, with one layer of ghost cells. Made collectively.

    Attributes
    ----------
    serial_cells, serial_facets
        The number in the whole level of each cell and facet here: owned ones first, then ghosts.
        So ``function.x.array[:] = values[serial_cells]`` fills a DG0 function.
    n_owned
        The number of cells that this rank owns.
    """

    def __init__(self, level: MeshLevel, group: Any) -> None:
        self._level = level
        points, cells = (
            np.array_split(a, group.size)[group.rank] for a in (level.points, level.cells)
        )
        partitioner = dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.shared_facet, 2)
        mesh = create_mesh(group, level.cell_type, points, cells, partitioner)
        self.n_owned = mesh.topology.index_map(level.dimension).size_local
        self.serial_cells = np.array(mesh.topology.original_cell_index)
        # Facets are matched through their cells, within which DOLFINx keeps their order.
        facets = connectivity(mesh, level.dimension, level.dimension - 1)
        self.serial_facets = np.empty(facets.max(initial=-1) + 1, dtype=np.int64)
        self.serial_facets[facets] = level.cell_facets[self.serial_cells]
        super().__init__(
            mesh,
            _local_groups(level.boundaries, self.serial_facets),
            _local_groups(level.zones, self.serial_cells),
            level.boundary_ids,
            level.zone_ids,
        )

    @property
    def whole(self) -> MeshLevel:
        """The level of which this is a part."""
        return self._level


def _local_groups(groups: dict[str, Ints], serial: Ints) -> dict[str, Ints]:
    return {
        name: np.flatnonzero(np.isin(serial, members)).astype(np.int32)
        for name, members in groups.items()
    }
