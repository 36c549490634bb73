"""The vertices at which a gradient may be infinite, from the mesh's shape and names alone.

Inside a material the solution is smooth, and so it is along a smooth face with one condition. That
leaves the *ridges*, which are vertices in 2D and edges in 3D, where faces of the boundary, of zones
or of barriers bend, end, meet or change their name.
"""

from enum import IntEnum
from itertools import combinations

import numpy as np

from reliability_fem.arrays import Ints
from reliability_fem.fem.interface import Features
from reliability_fem.fem.mesh import MeshLevel
from reliability_fem.fem.mesh.arrays import number_sets
from reliability_fem.fem.readout.surfaces import facet_normals

# A re-entrant corner that bends by less makes a stress grow by under 1 % with each level.
_MIN_BEND = np.radians(2.0)
_QUADRILATERAL_EDGES = [(0, 1), (0, 2), (1, 3), (2, 3)]


class Kind(IntEnum):
    """What a vertex lies on; of several, the highest counts. From `CLAMP` on, most are singular."""

    SMOOTH = 0
    CORNER = 1
    CHANGE = 2
    JUNCTION = 3
    CLAMP = 4
    RE_ENTRANT = 5
    TIP = 6


WORDS = {
    Kind.SMOOTH: "where the solution is not smooth",
    Kind.CORNER: "a corner where the conditions on the two sides disagree",
    Kind.CHANGE: "where the boundary condition changes",
    Kind.JUNCTION: "a corner of a material",
    Kind.CLAMP: "the end of a clamped boundary",
    Kind.RE_ENTRANT: "a re-entrant corner",
    Kind.TIP: "the tip of a crack or barrier",
}


def materials(mesh: MeshLevel) -> Ints:
    """Return a number for each cell, which is the same for cells that are in the same zones."""
    return _numbered(mesh.n_cells, list(mesh.zones.values()))


def classify(mesh: MeshLevel, features: Features) -> tuple[Ints, Ints]:
    """Return each vertex's `Kind`, and the largest angle by which the faces bend there."""
    kinds, bends = np.zeros(len(mesh.points), dtype=int), np.zeros(len(mesh.points))
    if mesh.dimension == 1:
        return kinds, bends
    is_outer = mesh.facet_cells[:, 1] < 0
    is_barrier, is_clamp = (_in_any(mesh, names) for names in (features.barriers, features.clamps))
    is_interface = (np.diff(materials(mesh)[mesh.facet_cells], axis=1)[:, 0] != 0) & ~is_outer
    names = _numbered(len(mesh.facets), list(mesh.boundaries.values()))
    faces = np.flatnonzero(is_outer | is_interface | (names != 0))

    n_corners = mesh.facets.shape[1]
    local = (
        _QUADRILATERAL_EDGES if n_corners == 4 else combinations(range(n_corners), n_corners - 1)
    )
    sides = mesh.facets[faces][:, np.array(list(local))]
    firsts, ridges = number_sets(sides.reshape(-1, mesh.dimension - 1))
    vertices = sides.reshape(-1, mesh.dimension - 1)[firsts]
    facets = faces.repeat(sides.shape[1])

    def count(is_chosen: Ints) -> Ints:
        return np.bincount(ridges, is_chosen[facets]).astype(int)

    # The first two faces of each ridge, which are the outer ones if it has such.
    order = np.lexsort((~is_outer[facets], ridges))
    n_faces = np.bincount(ridges)
    starts = np.cumsum(n_faces) - n_faces
    first, second = facets[order[starts]], facets[order[starts + (n_faces > 1)]]
    normals = facet_normals(mesh, first), facet_normals(mesh, second)
    cosines, is_on_surface = np.einsum("ij,ij->i", *normals), is_outer[first]
    bend = np.arccos(np.clip(np.where(is_on_surface, cosines, np.abs(cosines)), -1, 1))
    middles = [mesh.points[mesh.facets[facet]].mean(axis=1) for facet in (first, second)]
    is_concave = np.einsum("ij,ij->i", normals[0], middles[1] - middles[0]) > 0
    is_bent = bend > _MIN_BEND

    of_ridge = np.zeros(len(firsts), dtype=int)
    for kind, holds in (
        (Kind.CORNER, is_bent),
        (Kind.CHANGE, ~is_bent & ((names[first] != names[second]) | (n_faces != 2))),
        (Kind.JUNCTION, (count(is_interface) > 0) & (is_bent | (n_faces != 2))),
        (Kind.CHANGE, is_on_surface & ~is_bent & (names[first] != names[second])),
        (Kind.CLAMP, is_on_surface & (is_clamp[first] != is_clamp[second])),
        (Kind.RE_ENTRANT, is_bent & np.where(is_on_surface, is_concave, count(is_barrier) == 2)),
        (Kind.TIP, np.where(is_on_surface, bend > np.pi - _MIN_BEND, count(is_barrier) == 1)),
    ):
        of_ridge[holds] = kind
    # More than a bend, so that it cannot be taken for a curve that refinement smooths.
    bend[(names[first] != names[second]) | (n_faces != 2)] += np.pi
    np.maximum.at(kinds, vertices, of_ridge[:, None])
    np.maximum.at(bends, vertices, bend[:, None])
    return kinds, bends


def _in_any(mesh: MeshLevel, boundaries: tuple[str, ...]) -> Ints:
    return _numbered(len(mesh.facets), [mesh.boundary(name) for name in boundaries]) != 0


def _numbered(n: int, groups: list[Ints]) -> Ints:
    """Number n things by the set of `groups` that they are in; 0 is for none."""
    numbers = np.zeros(n, dtype=np.int64)
    for members in groups:
        numbers[members] = numbers.max() + 1 + np.unique(numbers[members], return_inverse=True)[1]
    return numbers
