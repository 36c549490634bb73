"""The edges and sides of each type of element, by the positions of their corners in VTK's order.

The corners of a face go round it, and a hexahedron or prism lists one face and then the opposite
one. Abaqus, Exodus, MED and Nastran do the same, and differ only in the nodes that follow.
"""

import numpy as np

from reliability_fem.arrays import Ints


def _table(text: str) -> list[list[int]]:
    return [list(map(int, word)) for word in text.split()]


#: In the order of their mid-side nodes.
EDGES = {
    "point": [],
    "interval": _table("01"),
    "triangle": _table("01 12 20"),
    "quadrilateral": _table("01 12 23 30"),
    "tetrahedron": _table("01 12 20 03 13 23"),
    "hexahedron": _table("01 12 23 30 45 56 67 74 04 15 26 37"),
    "prism": _table("01 12 20 34 45 53 03 14 25"),
    "pyramid": _table("01 12 23 30 04 14 24 34"),
}

#: In the order of Abaqus's S1, S2, ... All the faces of a solid turn the same way.
SIDES = EDGES | {
    "interval": _table("0 1"),
    "tetrahedron": _table("012 031 132 230"),
    "hexahedron": _table("0123 4765 0451 1562 2673 3740"),
    "prism": _table("012 354 0341 1452 2530"),
    "pyramid": _table("0123 041 142 243 340"),
}

#: The type of a side, by its number of corners.
SIDE_TYPES = {1: "point", 2: "interval", 3: "triangle", 4: "quadrilateral"}

#: VTK's order, for formats that list the upright edges before those of the top face.
UPRIGHTS_FIRST = {
    "hexahedron": [*range(12), 16, 17, 18, 19, 12, 13, 14, 15],
    "prism": [*range(9), 12, 13, 14, 9, 10, 11],
}


def edges_of(cell_type: str, rows: Ints) -> Ints:
    """Return the ``(n * n_edges, 2)`` ends of the elements' edges."""
    return rows[:, np.array(EDGES[cell_type], dtype=int)].reshape(-1, 2)


def has_repeats(rows: Ints) -> np.ndarray:
    """Return whether each row lists a point twice, as a collapsed cell does."""
    return (np.diff(np.sort(rows, axis=1), axis=1) == 0).any(axis=1)
