"""From what the user and the file say about curves to a mesh that carries its true shape."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from reliability_fem.arrays import Bools, Floats, Ints
from reliability_fem.errors import InputError
from reliability_fem.fem.mesh.arrays import MeshArrays, format_point
from reliability_fem.fem.mesh.cells import KINDS
from reliability_fem.fem.mesh.curved.detection import looks_curved
from reliability_fem.fem.mesh.curved.fit import Fit, fit_surface
from reliability_fem.fem.mesh.curved.interior import bend_cells
from reliability_fem.fem.mesh.curved.outlines import is_outline, outlines
from reliability_fem.fem.mesh.curved.projection import Offsets, project
from reliability_fem.fem.mesh.curved.surface import FLAT, Surface
from reliability_fem.fem.mesh.lattice import Patches, basis, element, node_keys
from reliability_fem.fem.mesh.level import MeshLevel
from reliability_fem.fem.mesh.refinement import refine
from reliability_fem.options import suggest


class Shaped(NamedTuple):
    """A mesh with its true shape, the doubt that is left, and the chords that are in doubt."""

    level: MeshLevel
    doubt: str = ""
    n_chords: int = 0


def with_true_shape(level: MeshLevel, curved: Any) -> Shaped:
    """Return `level` with the shape that its file gives, and that of the `curved` boundaries."""
    facets, labels = _boundaries_and_interfaces(level)
    declared, said = (chosen[facets] for chosen in _declared(level, curved))
    if level.dimension == 1:
        return Shaped(level)
    surface = Surface(level.points, level.facets[facets], level.facet_cells[facets, 1] < 0)
    facet_type, given = KINDS[level.cell_type].facet, level.patches or ()
    seeming = looks_curved(surface) & (level.patches is None)
    declared |= seeming & (curved is True)

    known, patches = Offsets(level.dimension), list(given)
    for patch in given:
        known.add(patch)
    start = known.on(facet_type, surface.facets) if given or declared.any() else None
    is_followed = np.zeros(len(facets), dtype=bool)
    if start is not None:
        is_followed = np.abs(start).max(axis=(1, 2)) > level.tolerance
        fits = [_quadrics_through(surface, facet_type, start, is_followed)]
        fits.append(fit_surface(surface, declared & ~is_followed))
        for fit in filter(None, fits):
            patches.append(project(surface, facet_type, fit, start))
            known.add(patches[-1])
            is_followed |= fit.of_corners[:, 0] >= 0
    # The flat side next to a curve may pass for one of its chords.
    is_left = seeming & ~is_followed & (~said | declared & surface.has_inner_point[surface.faces])
    is_left &= looks_curved_without(surface, is_followed)

    for curve, corners, sides, axes in outlines(surface, labels) if level.patches is None else ():
        seems = looks_curved(curve)
        drawn = fit_surface(curve, seems & (declared[sides].any(axis=1) | (curved is True)))
        if drawn is not None:
            straight = np.zeros((len(corners), len(element("interval").points), 2))
            offsets = project(curve, "interval", drawn, straight).offsets @ axes
            patches.append(Patches("interval", corners[drawn.of_corners[:, 0] >= 0], offsets))
            known.add(patches[-1])
        is_left[sides[seems & ~said[sides].any(axis=1)]] = True

    doubt = _doubt(level, facets[is_left & ~declared]) + _divided(level, facets[is_left & declared])
    n_chords = len(np.unique(surface.faces[is_left]))
    if not any(np.abs(patch.offsets).max(initial=0) > level.tolerance for patch in patches):
        return Shaped(level, doubt.strip(), n_chords)
    is_moved = np.zeros(len(level.points), dtype=bool)
    for patch in patches:
        is_moved[patch.corners] = True
    held = node_keys(facet_type, surface.facets).reshape(-1, 4)
    planes = _sliding_nodes(surface, labels, is_followed)
    shape, folded = bend_cells(level.as_arrays(), known, is_moved, held, planes)
    if len(folded):
        doubt += (
            f"The cells near {format_point(folded[0])} are too thin, or too coarse, to follow the "
            "curved boundary without folding. Give the curve more segments there."
        )
    return Shaped(MeshLevel(replace(level.as_arrays(), shape=shape)), doubt.strip(), n_chords)


def looks_curved_without(surface: Surface, left_out: Bools) -> Bools:
    """Return which facets look curved by themselves, with those `left_out` taken away."""
    result, kept = np.zeros(len(left_out), dtype=bool), ~left_out
    if kept.any():
        rest = Surface(surface.points, surface.facets[kept], surface.is_outer[kept])
        result[kept] = looks_curved(rest)
    return result


def _boundaries_and_interfaces(level: MeshLevel) -> tuple[Ints, Ints]:
    """Return the outer, named and zone-parting facets, and a label for each set of their groups."""
    chosen = [level.exterior_facets, *level.boundaries.values()]
    chosen += [_around(level, cells) for cells in level.zones.values()]
    facets = np.unique(np.concatenate(chosen))
    labels = np.zeros(len(facets), dtype=np.int64)
    for members in chosen:
        labels = np.unique(2 * labels + np.isin(facets, members), return_inverse=True)[1]
    return facets, labels


def _around(level: MeshLevel, cells: Ints) -> Ints:
    """Return the facets that enclose a zone."""
    facets, counts = np.unique(level.cell_facets[cells], return_counts=True)
    return facets[counts == 1]


def _declared(level: MeshLevel, curved: Any) -> tuple[Bools, Bools]:
    """Return whether each facet is named as curved, and whether the user has said either way."""
    declared, said = np.zeros((2, len(level.facets)), dtype=bool)
    if curved is None:
        return declared, said
    if isinstance(curved, bool) or (isinstance(curved, list | tuple | Mapping) and not curved):
        return declared, ~said
    names = curved if isinstance(curved, list | tuple | set | Mapping) else [curved]
    answers = [(name, curved[name] if isinstance(curved, Mapping) else True) for name in names]
    for name, answer in answers:
        if (
            isinstance(name, bool)
            or not isinstance(name, str | Integral)
            or type(answer) is not bool
        ):
            raise InputError(
                'curved must be a list of boundaries or zones, such as ["rim"]; a table such as '
                f"{{ rim = true, nut = false }}; or true, for all that looks curved; not "
                f"{curved!r}."
            )
    for name, answer in sorted(answers, key=lambda pair: not pair[1]):  # so that false prevails
        facets = _facets_of(level, name)
        declared[facets], said[facets] = answer, True
    return declared, said


def _facets_of(level: MeshLevel, name: Any) -> Ints:
    name = next((own for own, number in level.boundary_ids.items() if number == name), str(name))
    if name in level.boundaries:
        return level.boundaries[name]
    if name in level.zones:
        return _around(level, level.zones[name])
    known = [*level.boundaries, *level.zones]
    raise InputError(
        f"curved names {name!r}, but the mesh has no such boundary or zone. "
        f"{suggest(name, known) if known else ''} With curved = true, no names are needed."
    )


def _quadrics_through(
    surface: Surface, facet_type: str, offsets: Floats, bent: Bools
) -> Fit | None:
    """Return the quadrics that the corners and mid-side nodes of the `bent` facets lie on.

    A parabola through three points of a circle has the wrong curvature at its ends, and so the
    wrong stress. Where the nodes show the circle itself, that is followed.
    """
    if not bent.any():
        return None
    coarse = MeshArrays(cell_type=facet_type, points=surface.points, cells=surface.facets)
    fine, parents, _ = refine(coarse)
    # The first facet's children, in reference coordinates, are laid out like every other's.
    reference = element(facet_type, 1).points
    cell = np.arange(len(reference))[None]
    one = refine(MeshArrays(cell_type=facet_type, points=reference, cells=cell))[0]
    moves = basis(facet_type, one.points[one.cells.ravel()])[0] @ offsets
    points = fine.points.copy()
    points[fine.cells.ravel()] += moves.reshape(-1, surface.dimension)
    halves = Surface(points, fine.cells, surface.is_outer[parents])
    fit = fit_surface(halves, bent[parents], only_quadrics=True)
    if fit is None:
        return None
    claims = fit.of_corners[:, 0].reshape(len(bent), -1)
    # Child k holds corner k.
    of_corners = np.where((claims >= 0).all(axis=1)[:, None], claims[:, : len(reference)], -1)
    return Fit(fit.surfaces, of_corners)


def _sliding_nodes(surface: Surface, labels: Ints, is_curved: Bools) -> tuple[Ints, Floats]:
    """Return the keys and normals of the nodes on edges within one flat, named part in 3D."""
    joints = (surface.angles < FLAT) & ~is_outline(surface, labels) & (surface.dimension == 3)
    joints &= ~is_curved[surface.pairs].any(axis=1)
    keys = node_keys("interval", surface.ridges[joints].reshape(-1, 2))
    return keys.reshape(-1, 4), surface.normals[surface.pairs[joints, 0]].repeat(keys.shape[1], 0)


def _places(level: MeshLevel, facets: Ints) -> tuple[str, list[str] | None]:
    """Return where `facets` are, in words, and names that cover them all, if there are such."""
    words, names = [], []
    around = {name: _around(level, cells) for name, cells in level.zones.items()}
    inner = {name: own[level.facet_cells[own, 1] >= 0] for name, own in around.items()}
    for kind, groups in (("the boundary", level.boundaries), ("the outline of the zone", inner)):
        for name in sorted(groups, key=lambda name: len(groups[name])):
            if np.isin(facets, groups[name]).any():
                facets = np.setdiff1d(facets, groups[name])
                words.append(f"{kind} {name!r}")
                names.append(name)
    if len(facets):
        middle = level.points[level.facets[facets[len(facets) // 2], 0]]
        words.append(f"a boundary with no name, at {format_point(middle)}")
    return " and ".join(words), None if len(facets) else names


def _doubt(level: MeshLevel, facets: Ints) -> str:
    if not len(facets):
        return ""
    places, names = _places(level, facets)
    quoted = ", ".join(f'"{name}"' for name in names or ())
    return (
        f"The mesh looks curved along {places}, but refinement keeps it a polygon, and no level "
        f"shows that error. Declare it with `curved = {f'[{quoted}]' if names else 'true'}` under "
        "[mesh] or in mesh_hierarchy, beside any others; or say `curved = []` if the mesh is "
        "meant as a polygon. "
    )


def _divided(level: MeshLevel, facets: Ints) -> str:
    if not len(facets):
        return ""
    return (
        f"Along {_places(level, facets)[0]}, which is declared as curved, the nodes lie on the "
        "straight sides of a polygon, so refinement cannot follow the curve. Give the mesh as it "
        "was before those sides were divided, or its geometry. "
    )
