"""Refuse cells on which no solve can be right: flat, twisted, overlapping or folded ones."""

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.errors import InputError
from reliability_fem.fem.mesh.arrays import format_point, number_sets
from reliability_fem.fem.mesh.cells import corner_jacobians, local_facets, signed_volumes


def check_sound(points: Floats, cells: Ints) -> None:
    """Refuse an unsound mesh, and say where the first fault is."""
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
    of_a_cell = local_facets(points.shape[1], cells.shape[1])
    facets = cells[:, of_a_cell].reshape(len(cells) * len(of_a_cell), -1)
    holders, numbers = number_sets(facets)
    if facets.shape[1] == points.shape[1]:
        # A flat facet has at most one cell on each side.
        centres = points[cells].mean(axis=1).repeat(len(of_a_cell), axis=0)
        cones = np.concatenate([points[facets[holders[numbers]]], centres[:, None]], axis=1)
        counts = np.bincount(2 * numbers + (signed_volumes(cones) > 0))
        crowded = holders[np.flatnonzero(counts > 1) // 2]
    else:
        crowded = holders[np.bincount(numbers) > 2]
    if len(crowded):
        raise InputError(
            f"Its cells overlap at {format_point(points[facets[crowded[0]]].mean(axis=0))}. Cut "
            "each inclusion out of what surrounds it (in Gmsh, BooleanFragments), check that no "
            "outline crosses itself, and mesh it again."
        )
