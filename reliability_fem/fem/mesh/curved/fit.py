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
from reliability_fem.fem.mesh.curved.surface import FLAT, GENTLE, SHARP, Surface, largest, unit

# A turn is a corner too if it implies this many times the curvature of the turns beside it; and a
# face is flat if it is this many times as large as its neighbours.
_OUTLIER = 3.0
# By dimension: neighbours in a stencil, and the fewest that put a quadric (4 or 8 coefficients) to
# the test, even if they lie symmetrically.
_STENCIL, _MIN_NEIGHBOURS = {2: 6, 3: 24}, {2: 6, 3: 13}
# Nodes lie on a quadric if they miss it by less than this part of the polygon's own error.
_MAX_RELATIVE_MISS = 1e-3
# A side touches an arc if its angle is right to this part, which allows for rounded coordinates.
_TANGENT_TOLERANCE = 0.01


class SurfaceFit(NamedTuple):
    """Surfaces, and the one that holds at each corner of each facet; -1 where a facet is flat."""

    surfaces: Implicit
    of_corners: Ints


def fit_surface(
    surface: Surface, declared: Bools, if_exact: Bools | bool = False
) -> SurfaceFit | None:
    """Return the true surface of the `declared` facets, or None if they are all flat.

    The facets `if_exact` count as curved too, but only where they lie on a quadric.
    """
    size, joints = _STENCIL[surface.dimension], surface.angles < SHARP
    facets = (declared | if_exact) & ~surface.is_plane[surface.faces]
    if not facets.any():
        return None
    nodes = stencils(surface, facets, joints, size)
    surfaces, claims = _claim_quadrics(surface, nodes, joints, is_declared=bool(declared.any()))
    of_corners = claims[:, None].repeat(surface.facets.shape[1], axis=1)
    is_flat = _is_flat_between_curves(surface, surfaces, claims)[surface.faces]
    facets &= (claims >= 0) | (declared & ~is_flat)
    rest = facets & (claims < 0)
    if rest.any():
        joints &= facets[surface.pairs].all(axis=1)
        nodes = stencils(surface, facets, joints & ~_is_corner(surface, joints), size)
        of_corners[rest] = len(surfaces.origins) + nodes.of_corners[rest]
        surfaces += fit_graphs(nodes)
    return SurfaceFit(surfaces, of_corners)


def lies_on(
    surface: Surface, surfaces: Implicit, which: Ints, facets: Ints, slack: Floats
) -> Bools:
    """Return whether `facets` are chords of the surfaces `which`, to within `slack`.

    A corner's distance is taken to first order, as ``|F| / |grad F|``. The facet must also lie
    along the surface, or a flat lid would pass for a chord of the cylinder under its rim. The three
    arrays and the result have an entry for each facet that is tested.
    """
    values, gradients = surfaces.evaluate(which[:, None], surface.points[surface.facets[facets]])
    slopes = np.linalg.norm(gradients, axis=2)
    cosines = np.einsum("fcd,fd->fc", unit(gradients), surface.normals[facets])
    # A pair of planes is a quadric too, but its gradient vanishes where they meet.
    is_regular = slopes.min(axis=1) > 0.2 * slopes.max(axis=1)
    is_along = np.maximum(cosines.min(axis=1), -cosines.max(axis=1)) > np.cos(GENTLE)
    return (np.abs(values) <= slack[:, None] * slopes).all(axis=1) & is_regular & is_along


def _claim_quadrics(
    surface: Surface, nodes: Stencils, joints: Bools, is_declared: bool
) -> tuple[Implicit, Ints]:
    """Return quadrics, and the one that each facet lies on, or -1."""
    surfaces = fit_quadrics(nodes)
    # Five nodes always lie on a conic. That proves no curve, but suits a declared one best.
    enough = np.where(surfaces.are_ellipses() & is_declared, 4, _MIN_NEIGHBOURS[surface.dimension])
    slack = _slack(surfaces, nodes, enough)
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


def _slack(surfaces: Implicit, nodes: Stencils, enough: Ints | int) -> Floats:
    """Return how far a node may be from each surface, or 0 if its own stencil is further."""
    which = np.arange(len(nodes.origins))[:, None]
    misses = np.abs(surfaces.distances(which, nodes.origins[:, None] + nodes.arms)[0]).max(axis=1)
    heights = np.abs(np.einsum("nkd,nd->nk", nodes.arms, unit(surfaces.frames[:, -1])))
    # A chord's far end is four times as high over the tangent as the arc is over the chord.
    slack = _MAX_RELATIVE_MISS * (heights * (nodes.rings == 1)).max(axis=1) / 4
    return np.where((misses <= slack) & ((nodes.rings > 0).sum(axis=1) >= enough), slack, 0)


def _is_flat_between_curves(surface: Surface, surfaces: Implicit, claims: Ints) -> Bools:
    """Return whether each face, though undivided, is no chord, or touches a claimed quadric."""
    is_flat = _is_no_chord(surface)
    for ours, theirs in (surface.pairs.T, surface.pairs.T[::-1]):
        beside = (claims[ours] < 0) & (claims[theirs] >= 0)
        ends = surface.points[surface.ridges[beside]]
        normals = surfaces.distances(claims[theirs[beside], None], ends)[1]
        cosines = np.abs(np.einsum("fcd,fd->fc", normals, surface.normals[ours[beside]]))
        is_flat[surface.faces[ours[beside]][cosines.min(axis=1) > np.cos(FLAT)]] = True
    return is_flat


def _is_no_chord(surface: Surface) -> Bools:
    """Return whether each face is a tangent of the arcs beside it, or far too long for their chord.

    On a circle, two chords share the turn between them in proportion to their lengths. So the
    neighbour's turn at its far end tells what a tangent would turn by, and what a chord.
    """
    faces, others, angles, _ = (column[surface.links.angles < SHARP] for column in surface.links)
    areas, count = surface.face_areas, len(surface.face_areas)
    shares = areas[faces] / (areas[faces] + areas[others])
    as_tangent = np.bincount(faces, angles * shares, count)[others] - angles * (1 - shares)
    as_tangent *= np.bincount(faces, minlength=count)[others] == 2
    touches = np.abs(angles - as_tangent) < _TANGENT_TOLERANCE * angles
    continues = np.abs(angles - as_tangent / (1 - shares)) < angles / _OUTLIER
    is_long = (areas[faces] > _OUTLIER * areas[others]) & ~continues
    return np.bincount(faces[~touches & ~is_long], minlength=count) == 0


def _is_corner(surface: Surface, joints: Bools) -> Bools:
    """Return whether each joint turns far more than the `joints` across its facets from it."""
    steps = np.linalg.norm(np.diff(surface.centres[surface.pairs], axis=1)[:, 0], axis=1)
    curvatures = np.where(joints, surface.angles / steps, 0)
    corners = surface.facets[surface.pairs].reshape(len(steps), 2 * surface.facets.shape[1])
    across, column = np.nonzero((corners[:, :, None] != surface.ridges[:, None]).all(axis=2))
    around = largest(len(surface.points), corners[across, column], curvatures[across])
    rivals = around[surface.ridges].max(axis=1)
    return np.where(rivals > 0, curvatures > _OUTLIER * rivals, surface.angles > GENTLE)
