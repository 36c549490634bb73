"""Cells of any type as triangles or tetrahedra that meet face to face.

Every four-sided face is cut along the diagonal through its lowest-numbered corner, so the two cells
that share it, and any boundary that names it, cut it alike. A solid is then the cones from its own
lowest-numbered corner to the triangles of its faces (Dompierre, Labbé, Vallet and Camarero 1999,
"How to subdivide pyramids, prisms and hexahedra into tetrahedra"). A cone that lists a point twice
is empty and is dropped, which also serves cells that were collapsed into a simpler type.

Rows are in VTK's order here. Each function that splits also returns each piece's parent row.
"""

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.mesh.arrays import find_sets, number_sets
from reliability_fem.fem.mesh.cells import KINDS, signed_volumes
from reliability_fem.fem.mesh.io.topology import EDGES, SIDES, edges_of, has_repeats

_HALVES = [[0, 1, 2], [0, 2, 3]]


def split_faces(rows: Ints) -> tuple[Ints, Ints]:
    """Return the triangles of a solid mesh's four-sided faces."""
    return _whole_pieces(_from_lowest(rows)[:, _HALVES])


def split_plane_cells(points: Floats, rows: Ints) -> tuple[Ints, Ints]:
    """Return the triangles of quadrilaterals, cut along the shorter diagonal that lies inside."""
    rows = _from_lowest(rows)
    a, b, c, d = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))[rows.T]

    def is_outside(a: Floats, b: Floats, c: Floats, d: Floats) -> np.ndarray:
        return (np.cross(b - a, c - a) * np.cross(c - a, d - a)).sum(axis=1) <= 0

    is_longer = ((c - a) ** 2).sum(axis=1) > (1 + 1e-6) * ((d - b) ** 2).sum(axis=1)
    is_turned = is_outside(a, b, c, d) | (is_longer & ~is_outside(b, c, d, a))
    return _whole_pieces(np.where(is_turned[:, None], np.roll(rows, -1, axis=1), rows)[:, _HALVES])


def split_solids(points: Floats, cell_type: str, rows: Ints) -> tuple[Floats, Ints, Ints]:
    """Return the points and tetrahedra of hexahedra, prisms or pyramids.

    A cell so warped that a cone from its corner would be inside out gets a point at its centre.
    """
    sides = [rows[:, side] for side in SIDES[cell_type]]
    faces = np.hstack(
        [s[:, None] if s.shape[1] == 3 else _from_lowest(s)[:, _HALVES] for s in sides]
    )
    cones = np.pad(faces, ((0, 0), (0, 0), (0, 1)))
    cones[..., 3] = rows.min(axis=1, keepdims=True)
    listed = cones.reshape(-1, 4)
    volumes = signed_volumes(points[listed]).reshape(len(rows), -1)
    whole = volumes.sum(axis=1, keepdims=True)
    is_thin = volumes * whole <= 1e-6 * whole**2
    is_warped = (is_thin & ~has_repeats(listed).reshape(len(rows), -1)).any(axis=1)
    if is_warped.any():
        distinct, numbers = number_sets(rows[is_warped])
        cones[is_warped, :, 3] = len(points) + numbers[:, None]
        points = np.vstack([points, points[rows[is_warped][distinct]].mean(axis=1)])
    return points, *_whole_pieces(cones)


class MidsideNodes:
    """Where the middle of any edge lies, given cells of which some have mid-side nodes.

    A node numbered -1 is missing, and its edge is straight. Both diagonals of a four-sided face
    pass through its centre, which the serendipity element puts at (2 Σ middles - Σ corners) / 4.
    """

    def __init__(self, points: Floats, cells: list[tuple[str, Ints]]) -> None:
        self._ends, self._middles = np.empty((0, 2), dtype=np.int64), points[:0]
        self._points = points
        for cell_type, rows in cells:
            nodes = rows[:, KINDS[cell_type].n_points :][:, : len(EDGES[cell_type])].ravel()
            if len(nodes):
                self._add(edges_of(cell_type, rows)[nodes >= 0], points[nodes[nodes >= 0]])
        for cell_type, rows in cells:
            faces = [[0, 1, 2, 3]] if cell_type == "quadrilateral" else SIDES[cell_type]
            for face in (rows[:, face] for face in faces if len(face) == 4):
                face = face[~has_repeats(face)]
                middles = self._at(edges_of("quadrilateral", face)).reshape(-1, 4, points.shape[1])
                centres = (2 * middles - points[face]).sum(axis=1) / 4
                self._add(face[:, [0, 2, 1, 3]].reshape(-1, 2), centres.repeat(2, axis=0))

    def added_to(self, cell_type: str, blocks: list[Ints]) -> tuple[Floats, list[Ints]]:
        """Return the points, and each block of corners with a node for every edge."""
        corners = np.concatenate(blocks)
        ends = edges_of(cell_type, corners)
        distinct, numbers = number_sets(ends)
        rows = np.hstack([corners, len(self._points) + numbers.reshape(len(corners), -1)])
        points = np.vstack([self._points, self._at(ends[distinct])])
        return points, np.split(rows, np.cumsum([len(block) for block in blocks])[:-1])

    def _add(self, ends: Ints, middles: Floats) -> None:
        self._ends = np.vstack([self._ends, ends])
        self._middles = np.vstack([self._middles, middles])

    def _at(self, ends: Ints) -> Floats:
        middles, found = self._points[ends].mean(axis=1), find_sets(self._ends, ends)
        middles[found >= 0] = self._middles[found[found >= 0]]
        return middles


def _from_lowest(rows: Ints) -> Ints:
    """Return four-sided faces turned so that each starts at its lowest-numbered corner."""
    return np.take_along_axis(rows, (rows.argmin(axis=1)[:, None] + np.arange(4)) % 4, axis=1)


def _whole_pieces(pieces: Ints) -> tuple[Ints, Ints]:
    """Return those of ``(n_parents, n_pieces, n_corners)`` simplices that are not empty."""
    rows = pieces.reshape(-1, pieces.shape[2])
    kept = np.flatnonzero(~has_repeats(rows))
    return rows[kept], kept // pieces.shape[1]
