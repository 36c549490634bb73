"""``reliability-fem mesh``: what a mesh file holds, and the names that a study can use."""

from __future__ import annotations

import functools
import json
import math
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from reliability_fem.cli.output import reserved_stdout

if TYPE_CHECKING:
    from reliability_fem.arrays import Floats, Ints
    from reliability_fem.fem.mesh import MeshLevel

HELP = "show a mesh's cells, named boundaries, zones and points"
_FILES = "a Gmsh, XDMF, Abaqus, Exodus, MED, Nastran or VTK mesh, or a .geo or CAD file"
EXAMPLES = """\
  reliability-fem mesh meshes/dam.msh --coarsenings 1
  reliability-fem mesh mesh.xdmf --facet-tags facets.xdmf --json"""


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the arguments."""
    parser.add_argument(
        "file",
        metavar="FILE",
        help=_FILES,
    )
    for kind in ("facet", "cell"):
        parser.add_argument(f"--{kind}-tags", metavar="FILE", help=f"an .xdmf file of {kind} tags")
    parser.add_argument(
        "--tag-arrays", metavar="NAME", nargs="+", help="the arrays that hold zones and boundaries"
    )
    parser.add_argument(
        "--cell-size", metavar="SIZE", type=float, help="the largest cell, for a .geo or CAD file"
    )
    parser.add_argument(
        "--coarsenings", metavar="N", type=int, default=0, help="try making N coarser levels"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: Namespace) -> int:
    """Read the mesh, and print its summary on rank 0."""
    from reliability_fem.runtime.parallel.communicator import is_root

    with reserved_stdout(args.json):
        from reliability_fem.fem.mesh import mesh_hierarchy

        tags = {"facet_tags": args.facet_tags, "cell_tags": args.cell_tags}
        options = {"tag_arrays": args.tag_arrays, "cell_size": args.cell_size}
        meshes = mesh_hierarchy(Path(args.file), coarsenings=args.coarsenings, **options, **tags)
    *coarser, level = meshes.levels
    counts = [mesh.n_cells for mesh in reversed(coarser)]
    notes = {"warnings": meshes.warnings, "boundary_doubt": meshes.boundary_doubt}
    if is_root() and args.json:
        print(json.dumps(_summary(level) | notes | {"coarsened_cells": counts}))
    elif is_root():
        warnings = (f"Warning: {text}" for text in meshes.warnings)
        print(*_outline(level, args.file, counts), *_groups(level), *warnings, sep="\n")
        if meshes.boundary_doubt:
            print(meshes.boundary_doubt)
    return 0


def _summary(level: MeshLevel) -> dict[str, Any]:
    return {
        "n_cells": level.n_cells,
        "dimension": level.dimension,
        "boundaries": list(level.boundaries),
        "zones": list(level.zones),
        "edges": list(level.named_edges),
        "points": {name: points.tolist() for name, points in level.named_points.items()},
        "cell_type": level.cell_type,
        "n_points": len(level.points),
        "n_unnamed_facets": len(_unnamed(level)),
        "bounds": [level.points.min(axis=0).tolist(), level.points.max(axis=0).tolist()],
        "volume": float(level.volumes.sum()),
    }


def _unnamed(level: MeshLevel) -> Ints:
    import numpy as np

    return functools.reduce(np.setdiff1d, level.boundaries.values(), level.exterior_facets)


def _outline(level: MeshLevel, file: str, coarsened: list[int]) -> list[str]:
    measure = ("length", "area", "volume")[level.dimension - 1]
    refined = ", ".join(f"{level.n_cells * 2 ** (level.dimension * k):,}" for k in range(1, 5))
    lines = [
        f"{file}: {level.dimension}D, {level.n_cells:,} {level.cell_type} cells, "
        f"{len(level.points):,} points, {measure} {level.volumes.sum():.6g}",
        f"  It reaches {level.extent}.",
        f"  Refined 1 to 4 times, it has {refined} cells.",
    ]
    if coarsened:
        lines.append(f"  Coarsened, it has {', then '.join(f'{n:,}' for n in coarsened)} cells.")
    if level.file_axes != "xyz"[: level.dimension]:
        renamed = zip(level.file_axes, "xy", strict=False)
        pairs = " and ".join(f"{theirs} is called {ours}" for theirs, ours in renamed)
        lines.append(f"  Here and in a study, the file's {pairs}.")
    return lines


def _groups(level: MeshLevel) -> list[str]:
    names = ["(no name)", *level.boundaries, *level.zones, *level.named_edges, *level.named_points]
    width = max(map(len, names))
    # Map coordinates need more digits, since their first ones are the same all over the mesh.
    size = abs(level.points - level.points[0]).max()
    digits = 7 + max(round(math.log10(abs(level.points).max() / size)), 0)

    def row(name: str, count: int, unit: str, points: Floats, remark: str = "") -> str:
        ends = zip("xyz", points.min(axis=(0, 1)), points.max(axis=(0, 1)), strict=False)
        place = ", ".join(
            f"{axis} = {low:.{digits}g}"
            if high - low <= level.tolerance
            else f"{axis} {low:.{digits}g} to {high:.{digits}g}"
            for axis, low, high in ends
        )
        printable = "".join(letter if letter.isprintable() else "?" for letter in name)
        return f"  {printable:<{width}} {count:>8,} {unit:<7} {place}{remark}"

    lines = ["Boundaries"]
    for name, facets in [*level.boundaries.items(), ("(no name)", _unnamed(level))]:
        if len(facets):
            remark = "  (inside the mesh)" if (level.facet_cells[facets, 1] >= 0).any() else ""
            lines.append(
                row(name, len(facets), "facets", level.points[level.facets[facets]], remark)
            )
    lines.append("Zones" if level.zones else "No zones")
    for name, cells in level.zones.items():
        lines.append(row(name, len(cells), "cells", level.points[level.cells[cells]]))
    lines += ["Edges"] if level.named_edges else []
    for name, edges in level.named_edges.items():
        lines.append(row(name, len(edges), "edges", level.points[edges]))
    lines += ["Points"] if level.named_points else []
    for name, points in level.named_points.items():
        lines.append(row(name, len(points), "points", points[None]))
    return lines
