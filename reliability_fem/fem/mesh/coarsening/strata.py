"""A mesh of simplices as its regions, the surfaces between them, their edges, and their corners.

The stratum of dimension k - 1 holds those faces of the one of dimension k at which something ends
or changes: a face with other than two simplices, or with two that differ in their names or meet at
a sharp angle, and a face that has a name itself. A vertex that only slides within every stratum
that holds it therefore changes no corner, and takes no name to another place.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from reliability_fem.arrays import Bools, Floats, Ints
from reliability_fem.fem.mesh.arrays import MeshArrays, number_sets
from reliability_fem.fem.mesh.cells import KINDS
from reliability_fem.fem.mesh.io.split import split_faces, split_plane_cells, split_solids

# The usual feature angle of meshers, and a little more, so that twelve sides count as a circle.
_SHARP = np.radians(31.0)


@dataclass(frozen=True, eq=False)
class Stratum:
    """Simplices of one dimension.

    Attributes
    ----------
    simplices, labels
        ``(n, k + 1)`` vertices, and a number that two share if all their names are the same.
    groups
        Name -> the labels of its simplices.
    """

    simplices: Ints
    labels: Ints
    groups: dict[str, Ints]

    def members(self) -> dict[str, Ints]:
        """Return the rows of each named group."""
        return {name: np.flatnonzero(np.isin(self.labels, x)) for name, x in self.groups.items()}

    def collapsed(self, targets: Ints) -> "Stratum":
        """Return what is left once each vertex is merged into its target, which may be itself."""
        simplices = targets[self.simplices]
        is_whole = np.ones(len(simplices), dtype=bool)
        for one, other in combinations(simplices.T, 2):
            is_whole &= one != other
        return replace(self, simplices=simplices[is_whole], labels=self.labels[is_whole])


def touch(simplices: Ints, is_marked: Bools) -> Bools:
    """Return whether each simplex has a marked vertex."""
    return np.any([is_marked[vertices] for vertices in simplices.T], axis=0)


def as_simplices(mesh: MeshArrays) -> MeshArrays:
    """Return a mesh with its quadrilaterals or hexahedra split. Its points keep their numbers."""
    kind = KINDS[mesh.cell_type]
    if kind.is_simplex:
        return mesh
    points, boundaries, rows = mesh.points, mesh.boundaries, mesh.cells[:, kind.swap]
    if kind.dimension == 2:
        cells, parents = split_plane_cells(points, rows)
    else:
        points, cells, parents = split_solids(points, mesh.cell_type, rows)
        around = KINDS[kind.facet].swap
        boundaries = {name: split_faces(faces[:, around])[0] for name, faces in boundaries.items()}
    zones = {name: np.flatnonzero(np.isin(parents, own)) for name, own in mesh.zones.items()}
    cell_type = "triangle" if kind.dimension == 2 else "tetrahedron"
    return replace(
        mesh, cell_type=cell_type, points=points, cells=cells, boundaries=boundaries, zones=zones
    )


def strata_of(mesh: MeshArrays) -> tuple[list[Stratum], Floats]:
    """Return the strata of a mesh of simplices, from its corners up to its cells.

    Returns
    -------
    strata
        One for each dimension from 0.
    bends
        ``(n_points,)``: the largest angle by which a surface or a curve turns at each vertex.
    """
    dimension = mesh.points.shape[1]
    strata = [_labelled(mesh.cells, np.zeros(len(mesh.cells), dtype=np.int64), mesh.zones)]
    bends = np.zeros(len(mesh.points))
    for named in (mesh.boundaries, mesh.named_edges if dimension == 3 else {}, {})[:dimension]:
        strata.insert(0, _below(strata[0], named, mesh.points, bends))
    return strata, bends


def _below(stratum: Stratum, named: dict[str, Ints], points: Floats, bends: Floats) -> Stratum:
    """Return the stratum of one dimension less, and raise `bends` to the angles at its faces."""
    width = stratum.simplices.shape[1]
    # Face i of a simplex is opposite its vertex i.
    sides = [[j for j in range(width) if j != i] for i in range(width)]
    own = stratum.simplices[:, sides].reshape(-1, width - 1)
    faces = np.concatenate([own, *named.values()])
    representatives, numbers = number_sets(faces)
    faces, n_faces = faces[representatives], len(representatives)
    numbers, *of_names = np.split(numbers, np.cumsum([len(own), *map(len, named.values())])[:-1])

    counts, of_sides = np.bincount(numbers, minlength=n_faces), stratum.labels.repeat(width)
    lowest, highest = np.full(n_faces, of_sides.max(initial=0)), np.full(n_faces, -1)
    np.minimum.at(lowest, numbers, of_sides)
    np.maximum.at(highest, numbers, of_sides)
    is_kept = (counts != 2) | (lowest != highest)
    if width <= points.shape[1]:  # cells cannot bend
        paired = np.flatnonzero(~is_kept[numbers])
        pairs = paired[np.argsort(numbers[paired], kind="stable")].reshape(-1, 2)
        shared = numbers[pairs[:, 0]]
        angles = _turns(points[faces[shared]], points[stratum.simplices.ravel()[pairs]])
        is_kept[shared] = angles > _SHARP
        np.maximum.at(bends, faces[shared], np.where(angles > _SHARP, 0.0, angles)[:, None])
    for members in of_names:
        is_kept[members] = True

    kinds = np.column_stack([counts, lowest, highest])[is_kept]
    labels = np.unique(kinds, axis=0, return_inverse=True)[1].ravel()
    rows = np.cumsum(is_kept) - 1
    groups = {name: rows[members] for name, members in zip(named, of_names, strict=True)}
    return _labelled(faces[is_kept], labels, groups)


def _turns(faces: Floats, tips: Floats) -> Floats:
    """Return the angles from flat of pairs of simplices, given their shared face and two `tips`."""
    arms = tips - faces[:, :1]
    if faces.shape[1] == 2:
        hinges = _unit(faces[:, 1:] - faces[:, :1])
        arms -= (arms * hinges).sum(axis=2, keepdims=True) * hinges
    return np.arccos(np.clip(-_unit(arms).prod(axis=1).sum(axis=1), -1.0, 1.0))


def _unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _labelled(simplices: Ints, labels: Ints, groups: dict[str, Ints]) -> Stratum:
    labels = _told_apart(labels, groups.values())
    return Stratum(simplices, labels, {name: np.unique(labels[x]) for name, x in groups.items()})


def _told_apart(labels: Ints, groups: Iterable[Ints]) -> Ints:
    """Return `labels` split so that none is both inside and outside a group."""
    labels, count = labels.copy(), int(labels.max(initial=0)) + 1
    for members in groups:
        before, numbers = np.unique(labels[members], return_inverse=True)
        labels[members], count = count + numbers, count + len(before)
    return labels
