"""Meshes of one domain from coarse to fine, and the one function that makes them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from reliability_fem.errors import InputError
from reliability_fem.fem.mesh.coarsening.sequence import coarsened
from reliability_fem.fem.mesh.curved.declaration import with_true_shape
from reliability_fem.fem.mesh.curved.messages import folding_warning
from reliability_fem.fem.mesh.io.load import is_shape, load
from reliability_fem.fem.mesh.level import MeshLevel
from reliability_fem.fem.mesh.memory import (
    BYTES_PER_CELL,
    check_fits,
    check_room,
    refusing_memory_error,
)
from reliability_fem.fem.mesh.refinement import refine
from reliability_fem.fem.mesh.regions import with_regions
from reliability_fem.fem.mesh.validation import connectivity_warning
from reliability_fem.options import check_float, check_int


@dataclass(frozen=True, eq=False)
class MeshHierarchy:
    """Meshes of one domain, coarse to fine, and each one's cost of a solve.

    `warnings` has a sentence for each given mesh whose parts seem not to have been joined.
    `boundary_doubt` names what looks like a sampled curve that the levels do not converge to; often
    it is empty. `doubt_if_refined` is the same for any further level, which differs for a list of
    meshes that follow the curve by themselves. The first `n_coarsened` levels were made by
    coarsening the next.
    """

    levels: tuple[MeshLevel, ...]
    costs: tuple[float, ...]
    warnings: tuple[str, ...] = ()
    boundary_doubt: str = ""
    doubt_if_refined: str = ""
    n_coarsened: int = 0

    @property
    def n_levels(self) -> int:
        """The number of meshes."""
        return len(self.levels)

    @property
    def dimension(self) -> int:
        """1, 2 or 3."""
        return self.levels[0].dimension

    def without_coarsened(self) -> "MeshHierarchy":
        """Return the given meshes and their refinements alone."""
        first = self.n_coarsened
        return replace(self, levels=self.levels[first:], costs=self.costs[first:], n_coarsened=0)

    def refined(self) -> "MeshHierarchy":
        """Return these levels and one more, whose cost is in proportion to its cells.

        The present levels are shared, and not copied. A level that would not fit in memory is
        refused before it is built.
        """
        last = self.levels[-1]
        n_cells = last.n_cells * 2**self.dimension
        subject, remedy = f"A mesh of {n_cells:,} cells", "Use fewer refinements."
        check_room(n_cells * BYTES_PER_CELL, subject, remedy)
        with refusing_memory_error("Refining the mesh", remedy):
            level = MeshLevel(*refine(last.as_arrays()))
        cost = self.costs[-1] * level.n_cells / last.n_cells
        doubt = self.doubt_if_refined or folding_warning(level)
        levels, costs = (*self.levels, level), (*self.costs, cost)
        return replace(self, levels=levels, costs=costs, boundary_doubt=doubt)


def mesh_hierarchy(
    source: Any,
    *,
    refinements: int = 0,
    coarsenings: int = 0,
    costs: Sequence[float] | None = None,
    boundaries: Mapping[str, Any] | None = None,
    zones: Mapping[str, Any] | None = None,
    divisions: Any = None,
    size: Any = None,
    origin: Any = None,
    cell_type: str | None = None,
    facet_tags: Any = None,
    cell_tags: Any = None,
    tag_arrays: str | Sequence[str] | None = None,
    curved: Any = None,
    cell_size: float | None = None,
) -> MeshHierarchy:
    """Return meshes from coarse to fine, each held whole by this process.

    Parameters
    ----------
    source
        A mesh file; a ``.geo``, STEP, BREP or IGES file, which Gmsh meshes; a DOLFINx mesh (then
        the call is collective over its ranks); a list of those, coarse to fine; or ``"interval"``,
        ``"rectangle"`` or ``"box"``.
    refinements
        How many more levels to make, each by halving every edge of the last.
    coarsenings
        How many cheap levels to make below the first mesh, each with edges about twice as long as
        the last. They save time, and change neither what is estimated nor the total error.
    costs
        Each level's cost of a solve, in any unit; its number of cells if left out.
    boundaries, zones
        Further names: name -> a region such as ``{"x": 0.0, "y": [0.2, 0.8]}``, a DOLFINx marker
        function, or the name or number of a group that the mesh has, or a list of those.
    divisions, size, origin, cell_type
        Of a built-in shape: one value, or one for each axis. The default is a unit shape at the
        origin, with 4 divisions, in simplices.
    facet_tags, cell_tags
        The ``MeshTags`` of a DOLFINx mesh, or for an XDMF file, other files that hold its tags.
        With a list of meshes, a list with one entry for each.
    tag_arrays
        The name, or a list of names, of the file's cell arrays that hold its zones and boundaries.
        Needed only if several could.
    curved
        The boundaries, or zones' outlines, that are smooth between their corners: refinement
        follows a fit through their nodes. True stands for all that looks curved, named or not, and
        ``[]`` says that the mesh is a polygon. A mapping says of each name whether it is curved.
        Second-order cells and geometry files need none of this.
    cell_size
        The largest cell of the mesh that Gmsh makes from a geometry file.

    Returns
    -------
    MeshHierarchy
        Its ``levels`` are the coarsened meshes, the given ones, and then their refinements.

    Notes
    -----
    A DOLFINx mesh is copied whole to every rank, and renumbered. If some rank has not called within
    15 s it is refused, so build a mesh for one rank on ``MPI.COMM_SELF``. Without facet tags it
    gets the sides of its bounding box, named as a shape's are. The ``MeshData`` of
    ``dolfinx.io.gmsh`` brings its names.

    A geometry's physical groups give the names; without any, each face and solid is called by its
    number. In a CAD file, solids that touch are joined. Another version of Gmsh may make another
    mesh, so keep a ``.msh`` file of second order for a run that must be repeated exactly.

    A region's coordinates may be off by a thousandth of the thinnest cell. With ``"inside": True``,
    a boundary takes inner facets.

    Every level has straight cells, with its new nodes on the true shape. The fit for `curved` keeps
    corners and flat parts, and recovers conics and quadrics to about five digits from six sides to
    an arc. An arc of two or three uneven sides cannot be told from a polygon. Listed meshes that
    follow a curve need no declaration, but levels after the last do. Where a cell would be
    inverted, the level stops short of the curve, and says so if that matters. A point on the true
    boundary is accepted on every level.

    A coarsened level has a subset of the given vertices, and keeps corners, holes, boundaries and
    zones. Its cells are triangles or tetrahedra, even below quadrilaterals or hexahedra. It takes
    the given mesh's time steps, terms of a field and ``context.level``, so a list of ``n_terms``
    has no entry for it. It is made again if it has lost a point that the model names. A step that
    cannot remove a third of the cells is refused.

    A hierarchy is refused if it would not fit in a rank's memory, at 2 kB for each cell of the
    finest level. Fields and 3D solvers take more.

    Examples
    --------
    >>> meshes = mesh_hierarchy("rectangle", divisions=4, refinements=2)
    >>> [level.n_cells for level in meshes.levels]
    [32, 128, 512]
    """
    refinements = check_int("refinements", refinements, at_most=10**9)
    coarsenings = check_int("coarsenings", coarsenings, at_most=10**9)
    shape = _given(divisions=divisions, size=size, origin=origin, cell_type=cell_type)
    sources = _listed(source)
    if not sources:
        raise InputError("A list of meshes needs at least one.")
    tags = _tags_of_each(len(sources), _given(facet_tags=facet_tags, cell_tags=cell_tags))

    names = tuple(_listed(() if tag_arrays is None else tag_arrays))
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"tag_arrays must be a name in quotes, or a list, not {tag_arrays!r}.")

    levels = [
        load(one, shape, own, names, cell_size) for one, own in zip(sources, tags, strict=True)
    ]
    if boundaries is not None or zones is not None:
        levels = [MeshLevel(with_regions(level, boundaries, zones)) for level in levels]
    for number, (coarse, fine) in enumerate(pairwise(levels), start=1):
        _check_alike(coarse, fine, f"Meshes {number} and {number + 1} of the list")
    check_fits(levels[-1].n_cells, levels[-1].dimension, refinements)
    costs = _checked_costs(costs, coarsenings + len(levels) + refinements)
    titles = [f"Mesh {n + 1}" if len(levels) > 1 else "The mesh" for n in range(len(levels))]
    given = [] if is_shape(sources[0]) else levels
    warnings = [*filter(None, map(connectivity_warning, given, titles))]
    for level, title in zip(levels, titles, strict=True):
        warnings += [f"{title} was read with a change. {note}" for note in level.notes]
    # A built-in shape is straight, whatever zones are drawn in it.
    curved = curved if given or curved is not None else False
    shaped = [with_true_shape(level, curved) for level in levels]
    levels, doubt = [one.level for one in shaped], shaped[-1].doubt
    converges = len(shaped) > 1 and 0 < shaped[-2].n_chords < shaped[-1].n_chords

    below = coarsened(levels[0], coarsenings) if coarsenings else []
    with refusing_memory_error("Refining the mesh", "Use fewer refinements."):
        for _ in range(refinements):
            levels.append(MeshLevel(*refine(levels[-1].as_arrays())))
    by_cells = tuple(level.n_cells / levels[-1].n_cells for level in levels)
    by_cells = (*(share * by_cells[0] for _, share in below), *by_cells)
    standing = "" if converges and not refinements else doubt or folding_warning(levels[-1])
    every = (*(level for level, _ in below), *levels)
    return MeshHierarchy(every, costs or by_cells, tuple(warnings), standing, doubt, coarsenings)


def _listed(value: Any) -> list[Any]:
    # Not isinstance: DOLFINx's MeshData is a named tuple.
    return list(value) if type(value) in (list, tuple) else [value]


def _tags_of_each(n_meshes: int, tags: dict[str, Any]) -> list[dict[str, Any]]:
    for key, value in tags.items():
        if len(_listed(value)) != n_meshes:
            raise InputError(f"{key} must have one entry for each of the {n_meshes} mesh(es).")
    return [{key: _listed(value)[n] for key, value in tags.items()} for n in range(n_meshes)]


def _checked_costs(costs: Sequence[float] | None, n_levels: int) -> tuple[float, ...] | None:
    if costs is None:
        return None
    if np.shape(np.array(costs, dtype=object)) != (n_levels,):
        raise InputError(
            f"costs must list one number for each of the {n_levels} levels, not {costs!r}."
        )
    return tuple(check_float("Each of costs", cost, above=0) for cost in costs)


def _given(**keywords: Any) -> dict[str, Any]:
    return {key: value for key, value in keywords.items() if value is not None}


def _check_alike(coarse: MeshLevel, fine: MeshLevel, which: str) -> None:
    if coarse.dimension != fine.dimension:
        raise InputError(f"{which} are {coarse.dimension}D and {fine.dimension}D: list one domain.")
    if coarse.n_cells >= fine.n_cells:
        raise InputError(
            f"{which} have {coarse.n_cells} and {fine.n_cells} cells: go from coarse to fine."
        )
    # Curved sides move a little from one mesh to the next.
    ends = [np.stack([m.points.min(axis=0), m.points.max(axis=0)]) for m in (coarse, fine)]
    if (np.abs(ends[0] - ends[1]) > 0.2 * np.ptp(fine.points, axis=0)).any():
        raise InputError(
            f"{which} reach {coarse.extent} and {fine.extent}: list meshes of one domain, in the "
            "same units."
        )
    for kind in ("boundaries", "zones"):
        odd = sorted(getattr(coarse, kind).keys() ^ getattr(fine, kind).keys())
        if odd:
            raise InputError(f"{which} must name the same {kind}, but only one has {odd[0]!r}.")
