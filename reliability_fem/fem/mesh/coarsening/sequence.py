"""Ever coarser meshes from one: which vertices stay, and the rounds in which the others go."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from reliability_fem.arrays import Bools, Floats, Ints
from reliability_fem.errors import InputError
from reliability_fem.fem.mesh.arrays import MeshArrays
from reliability_fem.fem.mesh.cells import KINDS
from reliability_fem.fem.mesh.coarsening.collapse import best_targets, qualities
from reliability_fem.fem.mesh.coarsening.strata import Stratum, as_simplices, strata_of, touch
from reliability_fem.fem.mesh.level import MeshLevel

# A new cell's least quality, over the mean of the given cells around the vertex that goes. Being
# relative, it lets stretched cells stay stretched. Twice the share for tetrahedra would leave up
# to twice as many of them after two steps.
_QUALITY_SHARE = {1: 0.5, 2: 0.4, 3: 0.12}
_MAX_TRIES = 3  # of a vertex, each after a neighbour has gone; five leave only 5 % fewer cells
_BEND_STEP = np.radians(5.0)  # a vertex that bends by so much more than another is kept first
_MAX_SHARE_LEFT = 2 / 3  # of the cells; a level with more saves less than it costs to set up


def coarsened(
    given: MeshLevel, count: int, places: Iterable[Floats] = ()
) -> list[tuple[MeshLevel, float]]:
    """Return `count` meshes below `given`, coarse to fine, and the share of its cost of each.

    Each of `places` keeps the vertex, edge, facet or cell that it lies in, and so does a point that
    has a name of its own. The result depends on nothing else, so all ranks get the same.
    """
    named = [points[0] for points in given.named_points.values() if len(points) == 1]
    fixed = [vertex for place in (*named, *places) for vertex in _vertices_around(given, place)]
    mesh = as_simplices(given.as_arrays())
    found, n_cells = list[tuple[MeshLevel, float]](), len(mesh.cells)
    for _, coarse in zip(range(count), _ever_coarser(mesh, fixed), strict=False):
        if len(coarse.cells) > _MAX_SHARE_LEFT * n_cells:
            remedy = f"Use coarsenings = {len(found)}." if found else "Leave `coarsenings` out."
            raise InputError(
                f"The mesh cannot be coarsened {count} time(s): step {len(found) + 1} would only "
                f"go from {n_cells:,} to {len(coarse.cells):,} {coarse.cell_type} cells, since "
                f"the rest are needed for its corners, curves, zones and named places. {remedy}"
            )
        n_cells = len(coarse.cells)
        found.insert(0, (MeshLevel(coarse), n_cells / len(mesh.cells)))
    return found


def _vertices_around(mesh: MeshLevel, place: Floats) -> Ints:
    """Return the vertices that all cells at a place share."""
    cells = mesh.cells[mesh.cells_at(place)]
    vertices, counts = np.unique(cells, return_counts=True)
    return vertices[counts == counts.max()]


def _ever_coarser(mesh: MeshArrays, fixed: Sequence[int]) -> Iterator[MeshArrays]:
    # From the first point, since map coordinates would spend their digits on the offset.
    points, dimension = mesh.points - mesh.points[0], KINDS[mesh.cell_type].dimension
    strata, bends = strata_of(mesh)
    corners = np.union1d(strata[0].simplices, fixed).astype(np.int64)
    around = mesh.cells.ravel()
    sums = np.bincount(around, qualities(points, mesh.cells).repeat(dimension + 1))
    floors = _QUALITY_SHARE[dimension] * sums / np.bincount(around)
    # A fixed shuffle: in their own order, few vertices would come first among their neighbours.
    turns = np.argsort(np.arange(len(points), dtype=np.uint32) * np.uint32(2654435761))
    priorities = np.argsort(np.lexsort((turns, np.floor(bends / _BEND_STEP + 0.25))))
    while True:
        is_spare = _spare_vertices(strata, corners, priorities)
        strata = _without(points, strata, is_spare, floors, turns)
        yield _as_arrays(mesh, strata)


def _spare_vertices(strata: Sequence[Stratum], corners: Ints, priorities: Ints) -> Bools:
    """Return the vertices that are outside a maximal independent set.

    It is chosen from the corners up. A vertex counts only its neighbours in its own stratum, so
    that the two sides of a thin part are coarsened alike.
    """
    is_kept, is_spare = np.zeros((2, len(priorities)), dtype=bool)
    is_kept[corners] = True
    for stratum in strata[1:]:
        simplices = stratum.simplices
        while len(simplices):
            is_spare[simplices[touch(simplices, is_kept)]] = True
            is_spare &= ~is_kept
            is_open = ~(is_kept | is_spare)
            simplices = simplices[touch(simplices, is_open)]
            is_kept |= _foremost(simplices, is_open, priorities)
    return is_spare


def _without(
    points: Floats, strata: list[Stratum], is_spare: Bools, floors: Floats, priorities: Ints
) -> list[Stratum]:
    """Return the strata without those spare vertices that can go."""
    tries_left, is_due = _MAX_TRIES * is_spare, is_spare.copy()
    while is_due.any():
        cells = strata[-1].simplices
        # One that has failed waits for its neighbours, so that its star has changed by then.
        is_chosen = _foremost(cells, is_due, priorities + len(points) * tries_left)
        targets = best_targets(points, strata, is_chosen, floors)
        is_gone = targets != np.arange(len(points))
        tries_left = np.where(is_gone, 0, tries_left - is_chosen)
        is_due &= ~is_chosen
        is_due[cells[touch(cells, is_gone)]] = True
        is_due &= tries_left > 0
        strata = [stratum.collapsed(targets) for stratum in strata]
    return strata


def _foremost(simplices: Ints, is_open: Bools, priorities: Ints) -> Bools:
    """Return the open vertices of `simplices` that come before all their open neighbours (Luby)."""
    vertices = np.ascontiguousarray(simplices[touch(simplices, is_open)].T)
    ranks = np.where(is_open, priorities, -1)[vertices]
    is_first = np.zeros(len(is_open), dtype=bool)
    is_first[vertices] = True
    is_first[vertices[ranks < ranks.max(axis=0)]] = False
    return is_first & is_open


def _as_arrays(given: MeshArrays, strata: Sequence[Stratum]) -> MeshArrays:
    cells = strata[-1]
    used = np.unique(cells.simplices)
    # With it, a point on the true boundary is accepted here too.
    shape = given.shape and replace(
        given.shape, straight_points=given.points[used], roots=np.full(len(cells.labels), -1)
    )

    def groups(stratum: Stratum) -> dict[str, Ints]:
        simplices = np.searchsorted(used, stratum.simplices)
        return {name: simplices[rows] for name, rows in stratum.members().items()}

    return replace(
        given,
        points=given.points[used],
        cells=np.searchsorted(used, cells.simplices),
        boundaries=groups(strata[-2]),
        zones=cells.members(),
        named_edges=groups(strata[1]) if given.named_edges else {},
        notes=(),
        patches=None,
        shape=shape,
    )
