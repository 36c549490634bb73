"""``reliability-fem mesh``: what a mesh file holds, and the names that a study can use."""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from reliability_fem.arrays import Floats
    from reliability_fem.fem.mesh import MeshLevel

HELP = "show a mesh's cells, named boundaries and zones"
EXAMPLES = """\
  reliability-fem mesh meshes/dam.msh
  reliability-fem mesh meshes/dam.msh --json"""


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the arguments."""
    parser.add_argument("file", metavar="FILE", help="a Gmsh .msh or an .xdmf file")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: Namespace) -> int:
    """Read the mesh, and print its summary on rank 0."""
    from pathlib import Path

    from reliability_fem.commands.output import reserved_stdout
    from reliability_fem.runtime.ranks import is_root

    with reserved_stdout(args.json):
        from reliability_fem.fem.mesh import mesh_hierarchy

        level = mesh_hierarchy(Path(args.file)).levels[0]
    if is_root():
        print(
            json.dumps(_summary(level), allow_nan=False) if args.json else _text(level, args.file)
        )
    return 0


def _summary(level: MeshLevel) -> dict[str, Any]:
    return {
        "n_cells": level.n_cells,
        "dimension": level.dimension,
        "boundaries": list(level.boundaries),
        "zones": list(level.zones),
        "cell_type": level.cell_type,
        "n_points": len(level.points),
        "n_unnamed_facets": len(_unnamed(level)),
        "bounds": [level.points.min(axis=0).tolist(), level.points.max(axis=0).tolist()],
        "volume": float(level.volumes.sum()),
    }


def _unnamed(level: MeshLevel) -> list[int]:
    return sorted(set(level.exterior_facets.tolist()).difference(*level.boundaries.values()))


def _text(level: MeshLevel, file: str) -> str:
    measure = ("length", "area", "volume")[level.dimension - 1]
    refined = ", ".join(f"{level.n_cells * 2 ** (level.dimension * k):,}" for k in range(1, 5))
    lines = [
        f"{file}: {level.dimension}D, {level.n_cells:,} {level.cell_type} cells, "
        f"{len(level.points):,} points, {measure} {level.volumes.sum():.6g}",
        f"  It reaches {level.extent}.",
        f"  Refined 1 to 4 times, it has {refined} cells.",
    ]
    width = max(map(len, ["(no name)", *level.boundaries, *level.zones]))

    def row(name: str, count: int, unit: str, points: Floats, remark: str = "") -> str:
        ends = zip("xyz", points.min(axis=(0, 1)), points.max(axis=(0, 1)), strict=False)
        place = ", ".join(
            f"{axis} = {low:.7g}"
            if high - low <= level.tolerance
            else f"{axis} {low:.7g} to {high:.7g}"
            for axis, low, high in ends
        )
        printable = "".join(letter if letter.isprintable() else "?" for letter in name)
        return f"  {printable:<{width}} {count:>8,} {unit:<7} {place}{remark}"

    lines.append("Boundaries")
    for name, facets in [*level.boundaries.items(), ("(no name)", _unnamed(level))]:
        if len(facets):
            remark = "  (inside the mesh)" if (level.facet_cells[facets, 1] >= 0).any() else ""
            lines.append(
                row(name, len(facets), "facets", level.points[level.facets[facets]], remark)
            )
    lines.append("Zones" if level.zones else "No zones")
    for name, cells in level.zones.items():
        lines.append(row(name, len(cells), "cells", level.points[level.cells[cells]]))
    return "\n".join(lines)
