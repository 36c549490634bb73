"""From what the user and the file say about curves to a mesh that carries its true shape."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from reliability_fem.arrays import Bools, Floats, Ints
from reliability_fem.errors import InputError
from reliability_fem.fem.mesh.arrays import MeshArrays
from reliability_fem.fem.mesh.cells import KINDS
from reliability_fem.fem.mesh.curved.detection import looks_curved
from reliability_fem.fem.mesh.curved.fit import SurfaceFit, fit_surface
from reliability_fem.fem.mesh.curved.interior import bend_cells
from reliability_fem.fem.mesh.curved.messages import divided_warning, undeclared_warning
from reliability_fem.fem.mesh.curved.outlines import is_outline, outlines
from reliability_fem.fem.mesh.curved.projection import Offsets, project
from reliability_fem.fem.mesh.curved.surface import FLAT, Surface
from reliability_fem.fem.mesh.lattice import basis, element, node_keys
from reliability_fem.fem.mesh.level import MeshLevel
from reliability_fem.fem.mesh.refinement import refine
from reliability_fem.fem.mesh.regions import group_name
from reliability_fem.options import suggest


class Shaped(NamedTuple):
    """A mesh with its true shape, the doubt that is left, and the chords that are in doubt."""

    level: MeshLevel
    doubt: str = ""
    n_chords: int = 0


def with_true_shape(level: MeshLevel, curved: Any) -> Shaped:
    """Return `level` with the shape that its file gives, and that of the `curved` boundaries.

    `curved` is as in `mesh_hierarchy`. The level's own points do not move: only its refinements do.

    Returns
    -------
    Shaped
        Its level is the given one if nothing is curved. Its warning names what looks curved but was
        not declared, and what was declared but cannot be followed.
    """
    facets, labels = _boundaries_and_interfaces(level)
    declared, said = (chosen[facets] for chosen in _declared(level, curved))
    # A file that gives the shape leaves nothing to guess.
    is_guessing = level.patches is None and (curved is True or not said.all() or declared.any())
    if level.dimension == 1 or not (is_guessing or level.patches or declared.any()):
        return Shaped(level)
    surface = Surface(level.points, level.facets[facets], level.facet_cells[facets, 1] < 0)
    seeming = looks_curved(surface) if is_guessing else np.zeros_like(said)
    declared |= seeming & (curved is True)

    known = Offsets(level.dimension, level.patches or ())
    is_followed = _follow(surface, level, declared, known)
    # A flat side may have passed for a chord of the curve beside it, so look again without that.
    if is_followed.any():
        seeming &= _looks_curved_without(surface, is_followed)
    undeclared, divided = seeming & ~said, seeming & declared & surface.is_plane[surface.faces]
    for outline in outlines(surface, labels) if is_guessing else ():
        edges = looks_curved(outline.curve)
        is_declared = declared[outline.facets].any(axis=1) | (curved is True)
        known.add(outline.patches(edges & is_declared))
        undeclared[outline.facets[edges & ~said[outline.facets].any(axis=1)]] = True

    doubt = undeclared_warning(level, facets[undeclared]) + divided_warning(level, facets[divided])
    if known.largest > level.tolerance:
        held = node_keys(KINDS[level.cell_type].facet, surface.facets).reshape(-1, 4)
        mesh = level.as_arrays()
        shape = bend_cells(mesh, known, held, _sliding_nodes(surface, labels, is_followed))
        level = MeshLevel(replace(mesh, shape=shape))
    return Shaped(level, doubt.strip(), len(np.unique(surface.faces[undeclared])))


def _follow(surface: Surface, level: MeshLevel, declared: Bools, known: Offsets) -> Bools:
    """Add the offsets of the fitted facets to `known`, and return which facets are curved."""
    if not (level.patches or declared.any()):
        return declared
    facet_type = KINDS[level.cell_type].facet
    start = known.on(facet_type, surface.facets)
    is_curved = np.abs(start).max(axis=(1, 2)) > level.tolerance
    given = _quadrics_through(surface, facet_type, start, is_curved)
    for fit in filter(None, [given, fit_surface(surface, declared & ~is_curved)]):
        known.add(project(surface, facet_type, fit, start))
        is_curved |= fit.of_corners[:, 0] >= 0
    return is_curved


def _looks_curved_without(surface: Surface, left_out: Bools) -> Bools:
    """Return which facets look curved by themselves, with those `left_out` taken away."""
    result, kept = np.zeros(len(left_out), dtype=bool), ~left_out
    if kept.any():
        rest = Surface(surface.points, surface.facets[kept], surface.is_outer[kept])
        result[kept] = looks_curved(rest)
    return result


def _boundaries_and_interfaces(level: MeshLevel) -> tuple[Ints, Ints]:
    """Return the outer, named and zone-parting facets, and a label for each set of their groups."""
    chosen = [level.exterior_facets, *level.boundaries.values()]
    chosen += [level.enclosing(cells) for cells in level.zones.values()]
    facets = np.unique(np.concatenate(chosen))
    labels = np.zeros(len(facets), dtype=np.int64)
    for members in chosen:
        labels = np.unique(2 * labels + np.isin(facets, members), return_inverse=True)[1]
    return facets, labels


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
        is_name = isinstance(name, str | Integral) and not isinstance(name, bool)
        if not is_name or type(answer) is not bool:
            raise InputError(
                'curved must be a list of boundaries or zones, such as ["rim"]; a table such as '
                f"{{ rim = true, nut = false }}; or true, for all that looks curved; not "
                f"{curved!r}."
            )
    for name, answer in sorted(answers, key=lambda pair: not pair[1]):  # so that false prevails
        facets = _facets_of(level, name)
        declared[facets], said[facets] = answer, True
    return declared, said


def _facets_of(level: MeshLevel, group: str | Integral) -> Ints:
    name = group_name(group, level.boundary_ids)
    if name in level.boundaries:
        return level.boundaries[name]
    if name in level.zones:
        return level.enclosing(level.zones[name])
    known = [*level.boundaries, *level.zones]
    raise InputError(
        f"curved names {name!r}, but the mesh has no such boundary or zone. "
        f"{suggest(name, known) if known else ''} With curved = true, no names are needed."
    )


def _quadrics_through(
    surface: Surface, facet_type: str, offsets: Floats, bent: Bools
) -> SurfaceFit | None:
    """Return the quadrics that the corners and mid-side nodes of the `bent` facets lie on.

    A parabola through three points of a circle has the wrong curvature at its ends, and so the
    wrong stress. Where the nodes show the circle itself, that is followed.
    """
    if not bent.any():
        return None
    coarse = MeshArrays(cell_type=facet_type, points=surface.points, cells=surface.facets)
    fine, parents, _ = refine(coarse)
    # The children of the reference facet are laid out like every other's.
    reference = element(facet_type, 1).points
    cell = np.arange(len(reference))[None]
    one = refine(MeshArrays(cell_type=facet_type, points=reference, cells=cell))[0]
    moves = basis(facet_type, one.points[one.cells.ravel()])[0] @ offsets
    points = fine.points.copy()
    points[fine.cells.ravel()] += moves.reshape(-1, surface.dimension)
    halves = Surface(points, fine.cells, surface.is_outer[parents])
    fit = fit_surface(halves, np.zeros(len(parents), dtype=bool), if_exact=bent[parents])
    if fit is None:
        return None
    claims = fit.of_corners[:, 0].reshape(len(bent), -1)
    # Child k holds corner k.
    of_corners = np.where((claims >= 0).all(axis=1)[:, None], claims[:, : len(reference)], -1)
    return SurfaceFit(fit.surfaces, of_corners)


def _sliding_nodes(surface: Surface, labels: Ints, is_curved: Bools) -> tuple[Ints, Floats]:
    """Return the keys and normals of the nodes on edges within one flat, named part in 3D."""
    joints = (surface.angles < FLAT) & ~is_outline(surface, labels) & (surface.dimension == 3)
    joints &= ~is_curved[surface.pairs].any(axis=1)
    keys = node_keys("interval", surface.ridges[joints].reshape(-1, 2))
    return keys.reshape(-1, 4), surface.normals[surface.pairs[joints, 0]].repeat(keys.shape[1], 0)
