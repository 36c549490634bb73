"""Signs that a mesh is not what its author meant, though it can be solved on."""

import numpy as np

from reliability_fem.fem.mesh.arrays import format_point
from reliability_fem.fem.mesh.level import MeshLevel


def flaws(level: MeshLevel) -> list[str]:
    """Return a sentence for each sign that parts of a mesh were not joined."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    found = []
    remedy = "If that is not meant, join them in Gmsh with `Coherence;` or BooleanFragments."
    pairs = level.facet_cells[level.facet_cells[:, 1] >= 0]
    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(level.n_cells,) * 2)
    n_parts = connected_components(graph, directed=False)[0]
    if n_parts > 1:
        found.append(f"The mesh falls into {n_parts} parts that share no facet. {remedy}")

    outer = level.points[np.unique(level.facets[level.exterior_facets])]
    positions = np.round((outer - outer[0]) / (100 * level.tolerance))
    _, first, counts = np.unique(positions, axis=0, return_index=True, return_counts=True)
    doubled = outer[first[counts > 1]]
    if len(doubled):
        found.append(
            f"The mesh has {len(doubled)} doubled point(s), one at {format_point(doubled[0])}: the "
            f"cells there touch, but no flow or force passes between them. {remedy}"
        )
    return found
