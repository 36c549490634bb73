"""From a file's elements, of any types and orders, to a mesh of one kind of cell.

Cells of several types, prisms, pyramids and collapsed cells are split into simplices, with their
zones and boundaries, and a note says so. Groups of points, and in 3D of lines, are kept by name.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.mesh.arrays import Group, MeshArrays, find_sets, number_sets
from reliability_fem.fem.mesh.cells import KINDS
from reliability_fem.fem.mesh.io import split
from reliability_fem.fem.mesh.io.elements import Elements, from_elements
from reliability_fem.fem.mesh.io.high_order import from_vtk
from reliability_fem.fem.mesh.io.topology import edges_of, has_repeats

_SIMPLICES = {2: "triangle", 3: "tetrahedron"}


def assemble(
    points: Floats, blocks: list[Elements], names: dict[Group, str], notes: Iterable[str] = ()
) -> MeshArrays:
    """Return the mesh of a file's elements, with its reader's `notes` on what it left out."""
    blocks, notes = [block for block in blocks if len(block.rows)], list(notes)
    top = max(map(_dimension, blocks), default=0)
    given = [block for block in blocks if _dimension(block) == top]
    lower = [block for block in blocks if _dimension(block) < top]
    cells = given
    if top > 1 and _needs_splitting(given):
        points, cells = _split(points, given)
        lower = [_split_facets(block) for block in lower]
        notes.append(_split_note(given, cells))
    if cells is not given or _has_mixed_orders(given):
        points, cells = _in_one_order(points, cells, given)
    mesh = from_elements(points, cells + lower, names)

    used = np.unique(np.concatenate([_corners(block).ravel() for block in cells]))
    edges = _named_edges(mesh, used, _groups(lower, names, 1)) if top == 3 else {}
    notes += [
        f"Its line {name!r} does not follow the edges of the cells, and was left out."
        for name, rows in edges.items()
        if not len(rows)
    ]
    axes = ["xyz".index(axis) for axis in mesh.file_axes]
    return replace(
        mesh,
        named_points={
            name: points[np.unique(rows)][:, axes].astype(float)
            for name, rows in _groups(lower, names, 0).items()
        },
        named_edges={name: rows for name, rows in edges.items() if len(rows)},
        notes=tuple(notes),
    )


def _dimension(block: Elements) -> int:
    return KINDS[block.cell_type].dimension


def _in_vtk_order(block: Elements) -> Ints:
    ours = from_vtk(block.cell_type, np.arange(block.rows.shape[1])[None])[0]
    return block.rows[:, np.argsort(ours)]


def _corners(block: Elements) -> Ints:
    """Return the corners, in VTK's order."""
    return block.rows[:, KINDS[block.cell_type].swap]


def _needs_splitting(cells: list[Elements]) -> bool:
    types = {block.cell_type for block in cells}
    if len(types) > 1 or types & {"prism", "pyramid"}:
        return True
    is_simplex = KINDS[cells[0].cell_type].is_simplex
    return not is_simplex and any(has_repeats(_corners(block)).any() for block in cells)


def _has_mixed_orders(cells: list[Elements]) -> bool:
    widths = {block.rows.shape[1] for block in cells}
    return len(widths) > 1 or any((block.rows < 0).any() for block in cells)


def _split(points: Floats, cells: list[Elements]) -> tuple[Floats, list[Elements]]:
    """Split all blocks of a type at once, since a cell in two groups may be listed in both."""
    dimension, pieces = _dimension(cells[0]), []
    for cell_type in dict.fromkeys(block.cell_type for block in cells):
        own = [block for block in cells if block.cell_type == cell_type]
        rows = np.concatenate([_corners(block) for block in own])
        if KINDS[cell_type].is_simplex:
            parents = np.arange(len(rows))
        elif dimension == 2:
            rows, parents = split.split_plane_cells(points, rows)
        else:
            points, rows, parents = split.split_solids(points, cell_type, rows)
        ends = np.searchsorted(parents, np.cumsum([len(block.rows) for block in own]))
        for block, simplices in zip(own, np.split(rows, ends[:-1]), strict=True):
            pieces.append(Elements(_SIMPLICES[dimension], simplices, block.groups))
    return points, pieces


def _split_facets(block: Elements) -> Elements:
    if block.cell_type == "quadrilateral":
        return Elements("triangle", split.split_faces(_corners(block))[0], block.groups)
    rows = _corners(block)  # the sides of a collapsed cell may be empty
    return block._replace(rows=rows[~has_repeats(rows)])


def _split_note(given: list[Elements], simplices: list[Elements]) -> str:
    def counted(blocks: list[Elements]) -> str:
        counts: Counter[str] = Counter()
        for name in {block.cell_type for block in blocks}:
            rows = np.concatenate([_corners(block) for block in blocks if block.cell_type == name])
            counts[name] = len(number_sets(rows)[0])
        return " and ".join(f"{n:,} {name}" for name, n in sorted(counts.items()))

    return f"Its {counted(given)} cells were split into {counted(simplices)} cells."


def _in_one_order(
    points: Floats, cells: list[Elements], given: list[Elements]
) -> tuple[Floats, list[Elements]]:
    """Give all `cells` mid-side nodes, if any of the `given` ones had some."""
    if all(block.rows.shape[1] == KINDS[block.cell_type].n_points for block in given):
        return points, cells
    nodes = split.MidsideNodes(points, [(b.cell_type, _in_vtk_order(b)) for b in given])
    cell_type = cells[0].cell_type
    points, wide = nodes.added_to(cell_type, [_corners(block) for block in cells])
    pairs = zip(cells, wide, strict=True)
    return points, [block._replace(rows=from_vtk(cell_type, rows)) for block, rows in pairs]


def _groups(blocks: list[Elements], names: dict[Group, str], dimension: int) -> dict[str, Ints]:
    parts = defaultdict(list)
    for block in blocks:
        for tag in block.groups if _dimension(block) == dimension else ():
            parts[names.get((dimension, tag), str(tag))].append(_corners(block))
    return {name: np.concatenate(rows) for name, rows in parts.items()}


def _named_edges(mesh: MeshArrays, used: Ints, lines: dict[str, Ints]) -> dict[str, Ints]:
    """Return each group of lines in the mesh's numbering, or empty if it leaves the edges."""
    if not lines:
        return {}
    edges = edges_of(mesh.cell_type, mesh.cells[:, KINDS[mesh.cell_type].swap])
    in_file = used[edges]
    found = {name: np.unique(find_sets(in_file, rows)) for name, rows in lines.items()}
    return {name: edges[rows if (rows >= 0).all() else []] for name, rows in found.items()}
