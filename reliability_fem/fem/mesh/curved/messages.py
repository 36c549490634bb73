"""The sentences that say why a hierarchy may not converge to the true boundary."""

import numpy as np

from reliability_fem.arrays import Ints
from reliability_fem.fem.mesh.arrays import format_point
from reliability_fem.fem.mesh.level import MeshLevel


def undeclared_warning(level: MeshLevel, facets: Ints) -> str:
    """Return what to say of `facets` that look curved, if there are any."""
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


def divided_warning(level: MeshLevel, facets: Ints) -> str:
    """Return what to say of declared `facets` whose nodes are not on their curve, if any."""
    if not len(facets):
        return ""
    return (
        f"Along {_places(level, facets)[0]}, which is declared as curved, the nodes lie on the "
        "straight sides of a polygon, so refinement cannot follow the curve. Give the mesh as it "
        "was before those sides were divided, or its geometry. "
    )


def folding_warning(level: MeshLevel) -> str:
    """Return what to say of a level that could not reach its true shape, if it could not."""
    if level.shape is None or level.shape.folded_at is None:
        return ""
    return (
        f"The cells near {format_point(level.shape.folded_at)} are too thin, or too coarse, to "
        "follow the curved boundary without folding. Give the curve more segments there."
    )


def _places(level: MeshLevel, facets: Ints) -> tuple[str, list[str] | None]:
    """Return where `facets` are, in words, and names that cover them all, if there are such."""
    words, names = [], []
    around = {name: level.enclosing(cells) for name, cells in level.zones.items()}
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
