"""The true surface behind each facet, from the positions of the nodes alone.

Most parts are made of planes and quadrics, which meet in edges or tangentially. A fit across such a
join would blur it, so these are recognised first, and exactly: a quadric that passes through more
nodes than it has coefficients claims every facet around that lies on it. What is left is taken to
be smooth between its corners, and gets a blend of local graphs of fourth order.
"""

from typing import NamedTuple

import numpy as np

from reliability_fem.arrays import Bools, Floats, Ints
from reliability_fem.fem.mesh.curved.implicit import (
    Implicit,
    Stencils,
    fit_graphs,
    fit_quadrics,
    stencils,
)
from reliability_fem.fem.mesh.curved.surface import FLAT, GENTLE, Surface, largest, unit

# Always a corner. An ellipse of 2 to 1 with eight sides turns by 79 degrees at its tips.
_SHARP = np.radians(80)
# A turn is a corner too if it implies this many times the curvature of the turns beside it; and a
# face is flat if it is this many times as large as its neighbours.
_OUTLIER = 3.0
# By dimension: neighbours in a stencil, and the fewest that put a quadric (4 or 8 coefficients) to
# the test, even if they lie symmetrically.
_STENCIL, _ENOUGH = {2: 6, 3: 24}, {2: 6, 3: 13}
# Nodes lie on a quadric if they miss it by less than this part of the polygon's own error.
_EXACT = 1e-3


class Fit(NamedTuple):
    """Surfaces, and the one that holds at each corner of each facet; -1 where a facet is flat."""

    surfaces: Implicit
    of_corners: Ints


def fit_surface(surface: Surface, declared: Bools, only_quadrics: bool = False) -> Fit | None:
    """Return the true surface of the `declared` facets, or None if they are all flat."""
    size, joints = _STENCIL[surface.dimension], surface.angles < _SHARP
    facets = declared & ~_is_plane(surface)[surface.faces]
    if not facets.any():
        return None
    surfaces, claims = _claim_quadrics(surface, stencils(surface, facets, joints, size), joints)
    of_corners = claims[:, None].repeat(surface.facets.shape[1], axis=1)
    facets &= (claims >= 0) | ~_is_flat_between_curves(surface, surfaces, claims)[surface.faces]
    rest = facets & (claims < 0)
    if rest.any() and not only_quadrics:
        nodes = stencils(surface, facets, joints & ~_is_corner(surface), size)
        of_corners[rest] = len(surfaces.origins) + nodes.of_corners[rest]
        surfaces += fit_graphs(nodes)
    return Fit(surfaces, of_corners)


def lies_on(
    surface: Surface, surfaces: Implicit, which: Ints, facets: Ints, slack: Floats
) -> Bools:
    """Return whether `facets` are chords of the surfaces `which`, to within `slack`."""
    values, gradients = surfaces.evaluate(which[:, None], surface.points[surface.facets[facets]])
    slopes = np.linalg.norm(gradients, axis=2)
    cosines = np.einsum("fcd,fd->fc", unit(gradients), surface.normals[facets])
    # A pair of planes is a quadric too, but its gradient vanishes where they meet.
    is_regular = slopes.min(axis=1) > 0.2 * slopes.max(axis=1)
    is_along = np.maximum(cosines.min(axis=1), -cosines.max(axis=1)) > np.cos(GENTLE)
    return (np.abs(values) <= slack[:, None] * slopes).all(axis=1) & is_regular & is_along


def _claim_quadrics(surface: Surface, nodes: Stencils, joints: Bools) -> tuple[Implicit, Ints]:
    """Return quadrics, and the one that each facet lies on, or -1."""
    surfaces = fit_quadrics(nodes)
    slack = _slack(surfaces, nodes, _ENOUGH[surface.dimension])
    seeds = nodes.of_corners
    if surface.dimension == 2:  # A circle shows in five nodes, so on shorter arcs.
        few = nodes._replace(arms=nodes.arms[:, :4], rings=nodes.rings[:, :4])
        circles = fit_graphs(few, degree=2)
        seeds = np.hstack([seeds, seeds + len(slack)])
        surfaces, slack = surfaces + circles, np.append(slack, _slack(circles, few, 4))
    claims, is_open = np.full(len(seeds), -1), nodes.of_corners[:, 0] >= 0

    def claim(facets: Ints, which: Ints) -> Ints:
        tried = is_open[facets] & (slack[which] > 0)
        facets, which = facets[tried], which[tried]
        fits = lies_on(surface, surfaces, which, facets, slack[which])
        claims[facets[fits]], is_open[facets[fits]] = which[fits], False
        return facets[fits]

    for column in seeds.T:
        claim(np.arange(len(seeds)), column)
    sources, targets = np.concatenate([surface.pairs[joints], surface.pairs[joints, ::-1]]).T
    front = np.flatnonzero(claims >= 0)
    while len(front):
        spreading = np.isin(sources, front)
        front = claim(targets[spreading], claims[sources[spreading]])
    return surfaces, claims


def _slack(surfaces: Implicit, nodes: Stencils, enough: int) -> Floats:
    """Return how far a node may be from each surface, or 0 if its own stencil is further."""
    which = np.arange(len(nodes.origins))[:, None]
    misses = np.abs(surfaces.distances(which, nodes.origins[:, None] + nodes.arms)[0]).max(axis=1)
    heights = np.abs(np.einsum("nkd,nd->nk", nodes.arms, unit(surfaces.frames[:, -1])))
    # A chord's far end is four times as high over the tangent as the arc is over the chord.
    slack = _EXACT * (heights * (nodes.rings == 1)).max(axis=1) / 4
    return np.where((misses <= slack) & ((nodes.rings > 0).sum(axis=1) >= enough), slack, 0)


def _is_plane(surface: Surface) -> Bools:
    """Return whether each face is truly flat: it has a point inside, and that is no inflection."""
    faces, others, angles, sides = surface.links
    areas, is_divided = surface.face_areas, surface.has_inner_point
    # Two chords on either side of an inflection are in line, and twice as long as the next.
    next_chord = (angles <= GENTLE) & ~is_divided[others] & (areas[faces] < 2.5 * areas[others])
    turns = [np.bincount(faces[next_chord & (sides == s)], minlength=len(areas)) for s in (-1, 1)]
    return is_divided & (np.minimum(*turns) == 0)


def _is_flat_between_curves(surface: Surface, surfaces: Implicit, claims: Ints) -> Bools:
    """Return whether each face, though undivided, is far too large for a chord, or is a tangent."""
    faces, others, angles, _ = surface.links
    areas, smooth = surface.face_areas, angles < _SHARP
    is_flat = areas > _OUTLIER * largest(len(areas), faces[smooth], areas[others[smooth]])
    for ours, theirs in (surface.pairs.T, surface.pairs.T[::-1]):
        beside = (claims[ours] < 0) & (claims[theirs] >= 0)
        ends = surface.points[surface.ridges[beside]]
        normals = surfaces.distances(claims[theirs[beside], None], ends)[1]
        cosines = np.abs(np.einsum("fcd,fd->fc", normals, surface.normals[ours[beside]]))
        is_flat[surface.faces[ours[beside]][cosines.min(axis=1) > np.cos(FLAT)]] = True
    return is_flat


def _is_corner(surface: Surface) -> Bools:
    """Return whether each joint turns far more than the joints of its two faces with others."""
    faces, others, angles, _ = surface.links
    areas, count = surface.face_areas, len(surface.face_areas)
    if not len(faces):
        return np.zeros(len(surface.pairs), dtype=bool)
    widths = areas ** (1 / (surface.dimension - 1))
    curvatures = np.where(angles < _SHARP, angles / (widths[faces] + widths[others]), 0)
    top = largest(count, faces, curvatures)
    is_top = curvatures == top[faces]
    second = largest(count, faces[~is_top], curvatures[~is_top])
    second = np.where(np.bincount(faces[is_top], minlength=count) > 1, top, second)

    ends = surface.faces[surface.pairs]
    own = surface.angles / widths[ends].sum(axis=1)
    rivals = np.where(own[:, None] > 0.99 * top[ends], second[ends], top[ends]).max(axis=1)
    return np.where(rivals > 0, own > _OUTLIER * rivals, surface.angles > GENTLE)
