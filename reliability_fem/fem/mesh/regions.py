"""Boundaries and zones named by position, for meshes whose files do not name them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from reliability_fem.arrays import Bools, Floats
from reliability_fem.errors import InputError
from reliability_fem.fem.mesh.arrays import MeshArrays
from reliability_fem.fem.mesh.level import MeshLevel
from reliability_fem.options import check_float, check_keys

_SIDES = {
    1: [("left", "right")],
    2: [("left", "right"), ("bottom", "top")],
    3: [("left", "right"), ("front", "back"), ("bottom", "top")],
}


def with_sides(level: MeshLevel) -> MeshArrays:
    """Return the mesh with names for the facets on each side of its bounding box."""
    facets = level.facets[level.exterior_facets]
    sides = {}
    for coordinates, names in zip(level.points.T, _SIDES[level.dimension], strict=True):
        for name, end in zip(names, (coordinates.min(), coordinates.max()), strict=True):
            on_side = (np.abs(coordinates[facets] - end) <= level.tolerance).all(axis=1)
            if on_side.any():
                sides[name] = facets[on_side]
    return replace(level.as_arrays(), boundaries=sides)


def with_regions(level: MeshLevel, boundaries: Any, zones: Any) -> MeshArrays:
    """Return the mesh with further groups, each a function of position or a table of ranges.

    A boundary takes the outer facets whose points all lie in its region, and a zone the cells
    whose centroids do.
    """
    arrays = level.as_arrays()
    facets = level.facets[level.exterior_facets]
    named_facets, named_cells = dict(arrays.boundaries), dict(arrays.zones)
    for name, region in _regions("boundaries", boundaries).items():
        inside = _inside(f"boundaries.{name}", region, level.points, level.tolerance)
        named_facets[name] = facets[inside[facets].all(axis=1)]
        _check_found(len(named_facets[name]), f"boundaries.{name}", "whole outer facet", level)
    for name, region in _regions("zones", zones).items():
        inside = _inside(f"zones.{name}", region, level.centroids, level.tolerance)
        named_cells[name] = np.flatnonzero(inside)
        _check_found(len(named_cells[name]), f"zones.{name}", "cell's centroid", level)
    return replace(arrays, boundaries=named_facets, zones=named_cells)


def _regions(key: str, regions: Any) -> Mapping[str, Any]:
    if regions is None:
        return {}
    if not isinstance(regions, Mapping) or not all(isinstance(name, str) for name in regions):
        raise InputError(
            f"{key} must map names to regions, as in {{ a = {{ x = [0, 1] }} }}, not {regions!r}."
        )
    return regions


def _inside(key: str, region: Any, points: Floats, tolerance: float) -> Bools:
    if callable(region):
        # As DOLFINx calls its markers: x[0], x[1] and x[2] hold the coordinates.
        inside = np.asarray(region(np.pad(points.T, ((0, 3 - points.shape[1]), (0, 0)))))
        if inside.shape != (len(points),) or inside.dtype != bool:
            raise InputError(f"{key} must return true or false for each column of its argument.")
        return inside
    if not isinstance(region, Mapping):
        raise InputError(
            f"{key} must be a function of x, or coordinates and ranges such as "
            f"{{ x = 0.0, y = [0.2, 0.8] }}, not {region!r}."
        )
    axes = "xyz"[: points.shape[1]]
    check_keys(region, axes, f"axis in {key}")
    inside = np.ones(len(points), dtype=bool)
    for axis, extent in region.items():
        ends = extent if isinstance(extent, list | tuple) and len(extent) == 2 else (extent, extent)
        lower, upper = sorted(check_float(f"{key}.{axis}", end) for end in ends)
        coordinates = points[:, axes.index(axis)]
        inside &= (lower - tolerance <= coordinates) & (coordinates <= upper + tolerance)
    return inside


def _check_found(count: int, key: str, what: str, level: MeshLevel) -> None:
    if count == 0:
        raise InputError(
            f"{key} holds no {what} of the unrefined mesh, which reaches {level.extent}. Widen the "
            "region, or use a finer mesh."
        )
