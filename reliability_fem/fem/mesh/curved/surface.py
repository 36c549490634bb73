"""Boundaries and interfaces as one surface of facets, and the angles at which those meet.

A *ridge* is where facets meet: a point in 2D, an edge in 3D. A *face* is a set of joined facets in
one plane, or in 2D on one line.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from reliability_fem.arrays import Bools, Floats, Ints
from reliability_fem.fem.mesh.arrays import connected_parts, number_sets
from reliability_fem.fem.mesh.cells import local_facets

#: Facets that turn by less, in radians, are in one plane. A circle would need 6000 such sides, and
#: its area would then be right to seven digits.
FLAT = 1e-3
#: The most that a sampled curve is taken to turn: Gmsh gives a circle seven sides at least.
GENTLE = np.radians(52)
#: Always a corner. An ellipse of 2 to 1 with eight sides turns by 79 degrees at its tips.
SHARP = np.radians(80)


class Links(NamedTuple):
    """Each face with each of its neighbours, so both ways round.

    `sides` is 1 or -1: towards which side of the face the neighbour turns, by `angles`.
    """

    faces: Ints
    others: Ints
    angles: Floats
    sides: Floats


class Surface:
    """Facets, joined in pairs at their ridges.

    Where more than two meet, as where an interface ends on a boundary, the straightest pair of one
    kind is joined.

    Attributes
    ----------
    normals, areas, centres
        Of each facet. A normal has unit length, and may point to either side.
    pairs, ridges, angles
        For each joint: its two facets, its ridge's points, and the angle by which it turns.
    faces
        The face of each facet.
    """

    def __init__(self, points: Floats, facets: Ints, is_outer: Bools) -> None:
        self.points, self.facets, self.is_outer = points, facets, is_outer
        self.dimension = points.shape[1]
        x = points[facets]
        if self.dimension == 2:
            normals = (x[:, 1] - x[:, 0])[:, ::-1] * [1, -1]
        else:  # Half the cross product of the diagonals; a triangle repeats a corner.
            normals = np.cross(x[:, -1] - x[:, 0], x[:, 2] - x[:, 1]) / 2
        self.areas, self.centres = np.linalg.norm(normals, axis=1), x.mean(axis=1)
        self.normals = normals / self.areas[:, None]

        local = local_facets(self.dimension - 1, facets.shape[1])
        self._sides = facets[:, local].reshape(-1, self.dimension - 1)
        self._owners = np.arange(len(facets)).repeat(len(local))
        self._joined, self.angles = self._join()
        self.pairs, self.ridges = self._owners[self._joined], self._sides[self._joined[:, 0]]
        self.faces = connected_parts(len(facets), self.pairs[self.angles < FLAT])

    @cached_property
    def face_areas(self) -> Floats:
        """The area of each face."""
        return np.bincount(self.faces, self.areas)

    @cached_property
    def is_plane(self) -> Bools:
        """Whether each face is surely flat: it has a point inside, as no chord of a curve has."""
        is_edge = np.ones(len(self._sides), dtype=bool)
        is_edge[self._joined[self.angles < FLAT]] = False
        keys = self.faces[self._owners, None].astype(np.int64) * len(self.points) + self._sides
        inner = np.setdiff1d(keys, keys[is_edge]) // len(self.points)
        (faces, others, angles, sides), areas = self.links, self.face_areas
        is_divided = np.bincount(inner, minlength=len(areas)) > 0
        # In a slice one cell thick no point is inside, but some facets are clear of every turn.
        turning = (self.angles >= FLAT) & (self.angles < SHARP)
        at_turns = keys[self._joined[turning]]
        touches = np.isin(keys, at_turns).reshape(len(self.facets), -1).any(axis=1)
        is_divided |= (np.bincount(self.faces, ~touches) > 0) & (np.bincount(self.faces) > 1)
        # But two chords on either side of an inflection are in line, and twice as long as the next.
        is_next = (angles <= GENTLE) & ~is_divided[others] & (areas[faces] < 2.5 * areas[others])
        turns = [np.bincount(faces[is_next & (sides == s)], minlength=len(areas)) for s in (-1, 1)]
        return is_divided & (np.minimum(*turns) == 0)

    @cached_property
    def links(self) -> Links:
        """How the faces meet."""
        turning = self.faces[self.pairs[:, 0]] != self.faces[self.pairs[:, 1]]
        ours, theirs = np.concatenate([self.pairs[turning], self.pairs[turning, ::-1]]).T
        keys = self.faces[ours].astype(np.int64) * len(self.facets) + self.faces[theirs]
        kept = np.unique(keys, return_index=True)[1]
        ours, theirs = ours[kept], theirs[kept]
        normals = self.normals[np.unique(self.faces, return_index=True)[1]][self.faces[ours]]
        sides = np.sign(((self.centres[theirs] - self.centres[ours]) * normals).sum(axis=1))
        angles = np.tile(self.angles[turning], 2)[kept]
        return Links(self.faces[ours], self.faces[theirs], angles, sides)

    def _join(self) -> tuple[Ints, Floats]:
        """Return the pairs of facets' sides that are joined, and their angles."""
        ends = self.points[self._sides]
        inwards = self.centres[self._owners] - ends.mean(axis=1)
        if self.dimension == 3:
            along = unit(ends[:, 1] - ends[:, 0])
            inwards -= (inwards * along).sum(axis=1, keepdims=True) * along
        inwards = unit(inwards)
        numbers = number_sets(self._sides)[1]
        order = np.argsort(numbers, kind="stable")
        gaps = range(1, np.bincount(numbers).max(initial=2))
        pairs = np.concatenate([np.column_stack([order[:-gap], order[gap:]]) for gap in gaps])
        pairs = pairs[numbers[pairs[:, 0]] == numbers[pairs[:, 1]]]
        kinds = self.is_outer[self._owners[pairs]]
        pairs = pairs[kinds[:, 0] == kinds[:, 1]]
        chords = np.linalg.norm(inwards[pairs].sum(axis=1), axis=1)
        angles = 2 * np.arcsin(np.minimum(chords / 2, 1))
        ranks, best = np.argsort(np.argsort(angles)), np.full(len(numbers), len(pairs))
        np.minimum.at(best, pairs, ranks[:, None])
        mutual = (best[pairs] == ranks[:, None]).all(axis=1)
        return pairs[mutual], angles[mutual]


def largest(count: int, groups: Ints, values: Floats) -> Floats:
    """Return the largest of the positive `values` in each of `count` groups, or 0."""
    result = np.zeros(count)
    np.maximum.at(result, groups, values)
    return result


def unit(vectors: Floats) -> Floats:
    """Return `vectors` scaled to length 1; zero stays zero."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)
