"""Checks of a mesh that the user gives.

`validate_cells` refuses cells on which no solve can be right: flat, twisted or overlapping ones.
`connectivity_warning` finds doubled nodes, hanging nodes and separate parts. These are only
warnings, since a crack may be meant.
"""

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.errors import InputError
from reliability_fem.fem.backend import dolfinx
from reliability_fem.fem.mesh.arrays import connected_parts, format_point, number_sets
from reliability_fem.fem.mesh.cells import corner_jacobians, holds, local_facets, signed_volumes
from reliability_fem.fem.mesh.level import MeshLevel

_REMEDY = "If that is not meant, join them in Gmsh with `Coherence;` or BooleanFragments."


def connectivity_warning(level: MeshLevel, title: str) -> str | None:
    """Return a sentence if parts of the mesh called `title` were not joined."""
    unjoined = _nonconforming_facets(level)
    if len(unjoined):
        return (
            f"{title} has cells that touch or overlap without being joined, along {len(unjoined)} "
            f"facet(s), one at {format_point(unjoined[0])}: no flow or force passes between them. "
            f"{_REMEDY}"
        )
    neighbours = level.facet_cells[level.facet_cells[:, 1] >= 0]
    n_parts = connected_parts(level.n_cells, neighbours).max() + 1
    if n_parts > 1:
        return f"{title} falls into {n_parts} parts that share no facet. {_REMEDY}"
    return None


def _nonconforming_facets(level: MeshLevel) -> Floats:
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


def validate_cells(points: Floats, cells: Ints) -> None:
    """Refuse degenerate or overlapping cells, and say where the first fault is.

    A cell is degenerate if its Jacobian vanishes or changes sign. Cells overlap if two lie on the
    same side of a facet that they share. Either handedness is taken, since meshers differ in that.
    """
    _check_shapes(points, cells)
    _check_neighbours(points, cells)


def _check_shapes(points: Floats, cells: Ints) -> None:
    jacobians = corner_jacobians(points, cells)
    corners = points[cells]
    sides = np.sort(np.ptp(corners, axis=1), axis=1)
    # Flat means no thicker than the rounding of its own coordinates.
    rounding = 1e-15 * np.abs(corners).max(axis=(1, 2))
    flat = np.abs(jacobians).max(axis=1) <= rounding * sides[:, 1:].prod(axis=1)
    # Either handedness is fine, so long as a cell keeps to one.
    twisted = np.minimum(jacobians.max(axis=1), -jacobians.min(axis=1)) > 1e-6 * sides.prod(axis=1)
    bad = np.flatnonzero(flat | twisted)
    if len(bad):
        raise InputError(
            f"It has {len(bad)} flat, concave or twisted cell(s), the first at "
            f"{format_point(corners[bad[0]].mean(axis=0))}. Mend the geometry there, and mesh it "
            "again."
        )


def _check_neighbours(points: Floats, cells: Ints) -> None:
    per_cell = local_facets(points.shape[1], cells.shape[1])
    facets = cells[:, per_cell].reshape(len(cells) * len(per_cell), -1)
    representatives, numbers = number_sets(facets)
    if facets.shape[1] == points.shape[1]:
        # A flat facet has at most one cell on each side.
        centres = points[cells].mean(axis=1).repeat(len(per_cell), axis=0)
        cones = np.concatenate([points[facets[representatives[numbers]]], centres[:, None]], axis=1)
        counts = np.bincount(2 * numbers + (signed_volumes(cones) > 0))
        crowded = representatives[np.flatnonzero(counts > 1) // 2]
    else:
        crowded = representatives[np.bincount(numbers) > 2]
    if len(crowded):
        raise InputError(
            f"Its cells overlap at {format_point(points[facets[crowded[0]]].mean(axis=0))}. Cut "
            "each inclusion out of what surrounds it (in Gmsh, BooleanFragments), check that no "
            "outline crosses itself, and mesh it again."
        )
