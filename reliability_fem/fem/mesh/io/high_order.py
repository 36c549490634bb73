"""Cells of second or higher order: the order of their nodes, and the shape that they give.

A reader lists such a cell as a wider row: its corners, and then its other nodes. The mesh keeps the
corners alone. The rest becomes `lattice.Patches`, which refinement follows.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.errors import InputError
from reliability_fem.fem.backend import basix
from reliability_fem.fem.mesh.arrays import MeshArrays
from reliability_fem.fem.mesh.cells import KINDS
from reliability_fem.fem.mesh.lattice import Patches, basis, blended, corner_weights, element

TOO_HIGH = (
    "It has cells of third or higher order, and only the first two orders are read. Mesh it again "
    "with order 2 (`gmsh -order 2`), or give its geometry."
)
# The corners between which each further node lies, in a format's own numbering.
_VTK = {
    "point": "",
    "interval": "01",
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30 0123",
    "tetrahedron": "01 12 20 03 13 23",
    "hexahedron": "01 12 23 30 45 56 67 74 04 15 26 37 0374 1265 0154 3267 0123 4567 01234567",
}
_GMSH = _VTK | {
    "tetrahedron": "01 12 20 03 23 13",
    "hexahedron": "01 03 04 12 15 23 26 37 45 47 56 67 0123 0145 0347 1256 2367 4567 01234567",
}
# A node is off its straight place if by more than this part of its cell; less is rounding.
_BENT = 1e-5


class Curved(NamedTuple):
    """Elements as rows of nodes, corners first, and their shape functions on the lattice."""

    cell_type: str
    rows: Ints
    shape_functions: Floats


def from_vtk(cell_type: str, rows: Ints) -> Ints:
    """Return elements of first or second order in DOLFINx's order of nodes, given in VTK's."""
    return _reordered(cell_type, rows, _VTK)


def from_gmsh(cell_type: str, rows: Ints) -> Ints:
    """Return elements of first or second order in DOLFINx's order of nodes, given in Gmsh's."""
    return _reordered(cell_type, rows, _GMSH)


def _reordered(cell_type: str, rows: Ints, layouts: dict[str, str]) -> Ints:
    if cell_type not in layouts:  # Prisms and pyramids are split in VTK's order.
        return rows
    swap, width = KINDS[cell_type].swap, rows.shape[1]
    if width == len(swap):
        return rows[:, swap]
    theirs = [{k} for k in range(len(swap))] + [
        set(map(int, n)) for n in layouts[cell_type].split()
    ]
    if width not in (len(theirs), sum(len(node) <= 2 for node in theirs)):
        raise InputError(TOO_HIGH)
    ours = [
        {swap[k] for k in part} for row in basix.topology(basix.CellType[cell_type]) for part in row
    ]
    return rows[:, [theirs.index(node) for node in ours if node in theirs[:width]]]


def second_order(cell_type: str, rows: Ints) -> Curved:
    """Return quadratic elements; those without nodes inside their faces are serendipity ones."""
    count, width = len(element(cell_type, 2).points), rows.shape[1]
    complete = blended(cell_type, np.eye(count)[None, :, :width], np.arange(count) < width, 2)[0]
    return Curved(cell_type, rows, basis(cell_type, element(cell_type).points, 2)[0] @ complete)


def with_patches(
    mesh: MeshArrays, points: Floats, used: Ints, blocks: Iterable[Curved], is_exact: bool = False
) -> MeshArrays:
    """Return `mesh`, whose points are the `used` ones of a file's, with the shape of `blocks`.

    Cells of higher order that are all straight tell nothing, since converters make them from
    polygons; unless the source `is_exact`, as a geometry is.
    """
    numbers, patches = np.full(len(points), -1), []
    numbers[used] = np.arange(len(used))
    points = points[:, ["xyz".index(axis) for axis in mesh.file_axes]]
    for cell_type, rows, shape_functions in blocks:
        n_corners = KINDS[cell_type].n_points
        rows = rows[(numbers[rows[:, :n_corners]] >= 0).all(axis=1)]
        if not np.isfinite(points[rows]).all():
            raise InputError("It has coordinates that are not finite numbers. Mesh it again.")
        matrix = shape_functions.copy()
        matrix[:, :n_corners] -= corner_weights(cell_type)
        for block in np.array_split(rows, len(rows) // 4096 + 1):
            nodes = points[block] - points[block[:, :1]]
            offsets = matrix @ nodes
            bent = abs(offsets).max(axis=(1, 2)) > _BENT * abs(nodes).max(axis=(1, 2))
            if bent.any():
                patches.append(Patches(cell_type, numbers[block[bent, :n_corners]], offsets[bent]))
    return replace(mesh, patches=tuple(patches) if patches or is_exact else None)
