"""Signs that a sound mesh is not the one that was meant. They are warnings: cracks are legal."""

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.fem.backend import dolfinx
from reliability_fem.fem.mesh.arrays import format_point
from reliability_fem.fem.mesh.cells import holds
from reliability_fem.fem.mesh.level import MeshLevel

_REMEDY = "If that is not meant, join them in Gmsh with `Coherence;` or BooleanFragments."


def flaw(level: MeshLevel, title: str) -> str | None:
    """Return a sentence if parts of the mesh called `title` were not joined."""
    unjoined = _unjoined(level)
    if len(unjoined):
        return (
            f"{title} has cells that touch or overlap without being joined, along {len(unjoined)} "
            f"facet(s), one at {format_point(unjoined[0])}: no flow or force passes between them. "
            f"{_REMEDY}"
        )
    n_parts = _count_parts(level)
    if n_parts > 1:
        return f"{title} falls into {n_parts} parts that share no facet. {_REMEDY}"
    return None


def _unjoined(level: MeshLevel) -> Floats:
    """Return the middles of outer facets that lie in another cell: doubled or hanging nodes."""
    outer = level.exterior_facets
    middles = level.points[level.facets[outer]].mean(axis=1)
    tree = dolfinx.geometry.bb_tree(level.mesh, level.dimension, padding=level.tolerance)
    in_3d = np.pad(middles, ((0, 0), (0, 3 - level.dimension)))
    near = dolfinx.geometry.compute_collisions_points(tree, in_3d)
    probes, cells = np.repeat(np.arange(len(outer)), np.diff(near.offsets)), near.array
    is_other = cells != level.facet_cells[outer[probes], 0]
    found = is_other & holds(level.points, level.cells[cells], middles[probes])
    return middles[np.unique(probes[found])]


def _count_parts(level: MeshLevel) -> int:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    pairs = level.facet_cells[level.facet_cells[:, 1] >= 0]
    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(level.n_cells,) * 2)
    return int(connected_components(graph, directed=False)[0])
