"""Which facets look like a sampled curve.

A mesher puts every node of a curve on that curve, so the boundary turns a little at each node, and
the same way for a while. A polygon has straight sides of several facets, and turns seldom, sharply,
or to and fro. A *chord* is a face that turns gently, and to one side, at both ends. One chord is a
chamfer or a dam's crest; several of like size in a row are a curve. So are nodes that lie on a
circle or a quadric, however coarse or uneven.
"""

import numpy as np

from reliability_fem.arrays import Bools, Ints
from reliability_fem.fem.mesh.arrays import connected_parts
from reliability_fem.fem.mesh.curved.fit import fit_surface
from reliability_fem.fem.mesh.curved.surface import GENTLE, Surface, largest

# Neighbouring chords differ in size by less than this: meshers grade by a factor of 2 at most.
_LIKE_SIZE = 3.0
# Near 45 degrees, chamfers are as likely as a circle of eight sides, so sizes must agree better.
_STEEP, _LIKE_SIZE_IF_STEEP = np.radians(40), 1.5
# Chords that were divided again after sampling count only if a circle would have 12 or more.
_SHALLOW = np.radians(31)
# An interface with sharp turns at more of its ridges is a staircase of cells, and no curve.
_MAX_SHARP_SHARE = 0.2


def looks_curved(surface: Surface) -> Bools:
    """Return whether each facet seems to be a chord of a smooth curve or surface.

    This is a guess, since a polygon can be meant. So it moves no point unless the user has said
    ``curved = true``, and otherwise leads only to a warning.

    Returns
    -------
    Bools
        ``(n_facets,)``.
    """
    faces, others, angles, _ = surface.links
    areas, is_divided = surface.face_areas, surface.is_plane
    gentle = angles <= GENTLE
    ratios = np.maximum(areas[faces] / areas[others], areas[others] / areas[faces])
    alike = gentle & (ratios <= np.where(angles > _STEEP, _LIKE_SIZE_IF_STEEP, _LIKE_SIZE))
    pairs = np.column_stack([faces, others])

    single = _chords(surface, gentle) & ~is_divided
    found = _run_lengths(single, pairs[alike]) >= 2
    found |= _run_lengths(single, pairs[angles <= _STEEP]) >= 3
    shallow = _chords(surface, angles <= _SHALLOW)
    found |= _run_lengths(shallow, pairs[alike]) >= 3 * (surface.dimension - 1)

    # An arc between two corners may be too short for two chords, but its sides are then even.
    arcs = connected_parts(len(areas), pairs[gentle])
    lengths = np.bincount(arcs)
    unevenness = largest(len(lengths), arcs[faces[gentle]], ratios[gentle])
    is_plain = np.bincount(arcs, is_divided) == 0
    is_even = (lengths == 2) & (unevenness < 1.02)
    is_even |= (lengths == 3) & (unevenness < _LIKE_SIZE_IF_STEEP) & (np.bincount(arcs, single) > 0)
    found |= (is_plain & is_even)[arcs]

    # The curve goes on through all the undivided faces that join it gently.
    runs = connected_parts(len(areas), pairs[gentle & ~is_divided[pairs].any(axis=1)])
    found = np.isin(runs, runs[found])
    if surface.dimension == 3:  # A sliver in the midst of a surface may stand at any angle.
        is_facet = np.bincount(surface.faces) == 1
        n_curved_beside = np.bincount(faces, found[others], len(areas))
        found |= is_facet & (n_curved_beside == surface.facets.shape[1])
    found = found[surface.faces]
    if fit := fit_surface(surface, np.zeros_like(found), if_exact=~found):
        found |= fit.of_corners[:, 0] >= 0
    return found & ~_is_jagged(surface)


def _chords(surface: Surface, among: Bools) -> Bools:
    """Return whether each face turns to one side at two or more of the links `among`."""
    faces, _, _, sides = surface.links
    count = len(surface.face_areas)
    turns = [np.bincount(faces[among & (sides == side)], minlength=count) for side in (-1, 1)]
    return np.maximum(*turns) >= 2


def _run_lengths(members: Bools, pairs: Ints) -> Ints:
    """Return for each face how many `members` are connected with it by `pairs`, itself included."""
    runs = connected_parts(len(members), pairs[members[pairs].all(axis=1)])
    return np.bincount(runs)[runs] * members


def _is_jagged(surface: Surface) -> Bools:
    """Return whether each facet is in an interface that merely runs between the cells of a zone."""
    parts = connected_parts(len(surface.facets), surface.pairs)
    of_pair, count = parts[surface.pairs[:, 0]], parts.max() + 1
    # A lens or a half disc has corners too, but few.
    n_sharp = np.bincount(of_pair, surface.angles > GENTLE, count)
    is_jagged = (n_sharp > _MAX_SHARP_SHARE * np.bincount(of_pair, minlength=count)) & (n_sharp > 4)
    return is_jagged[parts] & ~surface.is_outer
