"""Which neighbour each of some vertices is best merged into, if any will do.

Merging a into b removes the simplices that have both, and puts b in a's place in the rest of a's
*star*, the simplices around it. Each of those keeps its face opposite a, so its new size and shape
follow from where b lies over that face. A collapse must

* follow an edge of every stratum that holds a;
* leave each cell the right way out, and not much worse in shape than the given mesh is there;
* turn no piece of a boundary far, and change no region's size by much of what lay around a, which
  also protects thin parts;
* join nothing that was apart: the link condition (Dey, Edelsbrunner, Guha and Nekhayev 1999,
  "Topology preserving edge contraction").
"""

import math
from collections.abc import Sequence
from itertools import combinations, product

import numpy as np

from reliability_fem.arrays import Bools, Floats, Ints
from reliability_fem.fem.mesh.arrays import number_sets
from reliability_fem.fem.mesh.cells import signed_volumes
from reliability_fem.fem.mesh.coarsening.strata import Stratum, touch

# With these two, a circle keeps about a dozen sides, and so 95 % of its area.
_MIN_COSINE = math.cos(math.radians(25.0))
_MAX_CHANGE = 0.12


def qualities(points: Floats, cells: Ints) -> Floats:
    """Return each simplex's volume over a power of its edges: 1 if it is regular, and 0 if flat."""
    corners = points[cells]
    return _quality(np.abs(signed_volumes(corners)), _squared_edges(corners), points.shape[1])


def best_targets(
    points: Floats, strata: Sequence[Stratum], is_chosen: Bools, floors: Floats
) -> Ints:
    """Return the vertex into which each is to be merged; itself, if it is not chosen or must stay.

    No two chosen vertices may share a cell. A new cell's quality must reach the vertex's entry in
    `floors`, or else be no worse than the worst that it replaces.
    """
    *outlines, cells = (_Stars(points, stratum, is_chosen) for stratum in strata[1:])
    keys = np.unique(cells.owners[:, None].astype(np.int64) * len(points) + cells.opposite)
    sources, ends = np.divmod(keys, len(points))
    is_on_outline = np.zeros(len(points), dtype=bool)
    for stratum in strata[:-1]:
        is_on_outline[stratum.simplices] = True
    for stars in outlines:
        is_allowed = stars.keep_their_course(sources, ends)
        sources, ends = sources[is_allowed], ends[is_allowed]
    scores = cells.worst_qualities(sources, ends)
    is_allowed = scores >= np.minimum(floors, cells.present_qualities())[sources]
    for stars in (*outlines[1:], cells):
        checked = np.flatnonzero(is_allowed & is_on_outline[sources])
        is_allowed[checked] = stars.keep_their_sizes(sources[checked], ends[checked])

    order = np.flatnonzero(is_allowed)
    # Rounded, so that the last bits of a sum do not decide between equals.
    order = order[np.lexsort((-scores[order].round(9), sources[order]))]
    best = order[np.unique(sources[order], return_index=True)[1]]
    targets = np.arange(len(points))
    targets[sources[best]] = ends[best]
    # The edges of every stratum, and the triangles of a solid's surfaces.
    for stratum, size in [*product(strata[1:], [2]), *product(strata[2:-1], [3])]:
        staying = _joining(stratum.simplices, size, targets, is_on_outline)
        targets[staying] = staying
    return targets


class _Stars:
    """The simplices of a stratum around the chosen vertices, sorted by that vertex, their owner."""

    def __init__(self, points: Floats, stratum: Stratum, is_chosen: Bools) -> None:
        self._points, width = points, stratum.simplices.shape[1]
        rows = np.flatnonzero(touch(stratum.simplices, is_chosen))
        places = is_chosen[stratum.simplices[rows]].argmax(axis=1)
        order = np.argsort(stratum.simplices[rows, places], kind="stable")
        rows, places = rows[order], places[order]
        turned = stratum.simplices[rows[:, None], (places[:, None] + np.arange(width)) % width]
        self.owners, self.opposite, self._labels = turned[:, 0], turned[:, 1:], stratum.labels[rows]
        self._counts = np.bincount(self.owners, minlength=len(points))
        self._starts = np.cumsum(self._counts) - self._counts

        # Of the opposite faces: the centre, orthonormal axes, and a simplex's size by its height.
        faces = points[self.opposite]
        self._centres, self._axes = faces.mean(axis=1), list[Floats]()
        self._bases = np.full(len(rows), 1 / math.factorial(width - 1))
        for corner in range(1, width - 1):
            axis = self._across(faces[:, corner] - faces[:, 0], slice(None))
            lengths = _norms(axis)
            self._axes.append(axis / lengths[:, None])
            self._bases *= lengths
        # The squared edges to a tip sum to k |tip - centre|^2, and 1 / k of the face's own.
        self._own_edges = _squared_edges(faces) * width / (width - 1)
        upright = self._across(points[self.owners] - self._centres, slice(None))
        self._heights = _norms(upright)
        self._normals = upright / self._heights[:, None]

    def keep_their_course(self, sources: Ints, ends: Ints) -> Bools:
        """Return whether each collapse stays in this stratum, and turns none of it far."""
        collapses, rows, arms, vanishes = self._moved(sources, ends)
        upright = self._across(arms, rows)
        turns = ~vanishes & (_dots(upright, self._normals[rows]) <= _MIN_COSINE * _norms(upright))
        follows = np.bincount(collapses[vanishes], minlength=len(sources)) > 0
        is_straight = np.bincount(collapses[turns], minlength=len(sources)) == 0
        return is_straight & (follows | (self._counts[sources] == 0))

    def keep_their_sizes(self, sources: Ints, ends: Ints) -> Bools:
        """Return whether each collapse leaves each label about its share of the star."""
        collapses, rows, arms, _ = self._moved(sources, ends)
        keys = collapses * (self._labels.max(initial=0) + 1) + self._labels[rows]
        _, firsts, parts = np.unique(keys, return_index=True, return_inverse=True)
        before = np.bincount(parts, self._bases[rows] * self._heights[rows])
        after = np.bincount(parts, self._bases[rows] * _norms(self._across(arms, rows)))
        spoilt = collapses[firsts[np.abs(after - before) > _MAX_CHANGE * before]]
        return np.bincount(spoilt, minlength=len(sources)) == 0

    def worst_qualities(self, sources: Ints, ends: Ints) -> Floats:
        """Return the least quality of each collapse's new cells; negative if one is inside out."""
        collapses, rows, arms, vanishes = self._moved(sources, ends)
        worst = np.ones(len(sources))
        np.minimum.at(worst, collapses, np.where(vanishes, 1.0, self._qualities(arms, rows)))
        return worst

    def present_qualities(self) -> Floats:
        """Return the least quality of the cells around each vertex; 1 if it is not chosen."""
        worst, arms = np.ones(len(self._points)), self._points[self.owners] - self._centres
        np.minimum.at(worst, self.owners, self._qualities(arms, slice(None)))
        return worst

    def _moved(self, sources: Ints, ends: Ints) -> tuple[Ints, Ints, Floats, Bools]:
        """Return a row for each collapse and each simplex of its star.

        It has the numbers of those two, the way from the opposite face's centre to the new tip, and
        whether the simplex vanishes.
        """
        counts = self._counts[sources]
        collapses = np.arange(len(sources)).repeat(counts)
        firsts = self._starts[sources] - (np.cumsum(counts) - counts)
        rows, tips = firsts.repeat(counts) + np.arange(len(collapses)), ends.repeat(counts)
        vanishes = np.any([corner[rows] == tips for corner in self.opposite.T], axis=0)
        arms = self._points.take(tips, axis=0) - self._centres.take(rows, axis=0)
        return collapses, rows, arms, vanishes

    def _across(self, arms: Floats, rows: Ints | slice) -> Floats:
        """Return the part of `arms` that is perpendicular to the opposite faces."""
        for axis in self._axes:
            arms = arms - _dots(arms, axis[rows])[:, None] * axis[rows]
        return arms

    def _qualities(self, arms: Floats, rows: Ints | slice) -> Floats:
        dimension = self._points.shape[1]
        volumes = self._bases[rows] * _dots(arms, self._normals[rows])
        squares = dimension * _dots(arms, arms) + self._own_edges[rows]
        with np.errstate(invalid="ignore"):  # an interval that vanishes
            return _quality(volumes, squares, dimension)


def _joining(simplices: Ints, size: int, targets: Ints, is_on_outline: Bools) -> Ints:
    """Return the vertices whose collapse would make a face of `size` vertices a second time.

    Two faces may only become one if a simplex between them vanishes. Inside a region, geometry
    rules out all else; but a crack or a small hole could close.
    """
    is_moved = is_on_outline & (targets != np.arange(len(targets)))
    is_involved = is_moved.copy()
    is_involved[targets[is_moved]] = True
    near = simplices[touch(simplices, is_involved)]
    vanishes = (np.diff(np.sort(targets[near], axis=1), axis=1) == 0).any(axis=1)
    faces = near[:, list(combinations(range(near.shape[1]), size))].reshape(-1, size)
    rows = np.flatnonzero(touch(faces, is_involved) & ~touch(faces, ~is_on_outline))
    faces, parents = faces[rows], rows // math.comb(near.shape[1], size)
    distinct, numbers = number_sets(faces)
    is_absorbed = np.bincount(numbers[vanishes[parents]], minlength=len(distinct)) > 0
    images = number_sets(targets[faces[distinct]])[1]
    clashing = faces[distinct[~is_absorbed & (np.bincount(images)[images] > 1)]]
    return clashing[is_moved[clashing]]


def _quality(volumes: Floats, squared_edges: Floats, dimension: int) -> Floats:
    regular = math.sqrt((dimension + 1) / 2**dimension) / math.factorial(dimension)
    mean = squared_edges / math.comb(dimension + 1, 2)
    return volumes / (regular * np.sqrt(mean) * mean ** ((dimension - 1) / 2))


def _squared_edges(corners: Floats) -> Floats:
    edges = (corners[:, i] - corners[:, j] for i, j in combinations(range(corners.shape[1]), 2))
    return sum((_dots(edge, edge) for edge in edges), np.zeros(len(corners)))


def _dots(one: Floats, other: Floats) -> Floats:
    return np.einsum("ij,ij->i", one, other)


def _norms(vectors: Floats) -> Floats:
    return np.sqrt(_dots(vectors, vectors))
