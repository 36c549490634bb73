"""Make the mesh files of this folder from strip.geo and wedge.geo, with Gmsh 4.15 and meshio 5.3.

They are kept in the repository because Gmsh needs graphics libraries, which the tests must not.
"""

import os
import subprocess
from pathlib import Path

import meshio

GMSH = {
    "text_22": "-2 strip.geo -format msh22",
    "binary_22": "-2 strip.geo -format msh22 -bin",
    "text_41": "-2 strip.geo -format msh41",
    "binary_41": "-2 strip.geo -format msh41 -bin",
    "save_all": "-2 strip.geo -save_all -save_parametric",
    "partitioned": "-2 strip.geo -part 2",
    "parametric_22": "-2 strip.geo -save_parametric -format msh22",
    "parametric_binary_22": "-2 strip.geo -save_parametric -format msh22 -bin",
    "partitioned_22": "-2 strip.geo -part 2 -part_ghosts -format msh22",
    "split_22": "-2 strip.geo -part 2 -part_split -format msh22",
    "split_41": "-2 strip.geo -part 2 -part_split -part_ghosts",
    "no_volume": "-2 wedge.geo",
    "curved": "-2 strip.geo -order 2",
    "mixed": "-2 strip.geo -setnumber quads 1",
    "quadrilaterals": "-2 strip.geo -setnumber quads 2",
    "no_groups": "-2 strip.geo -setnumber groups 0",
    "no_cells": "-2 strip.geo -setnumber groups 1",
    "hexahedra": "-3 wedge.geo",
}


def main():
    os.chdir(Path(__file__).parent)
    for name, arguments in GMSH.items():
        subprocess.run(["gmsh", *arguments.split(), "-v", "2", "-o", f"{name}.msh"], check=True)

    mesh = meshio.read("text_41.msh")
    for name, kind in (("cells", "triangle"), ("facets", "line")):
        tags = {"name_to_read": [mesh.get_cell_data("gmsh:physical", kind)]}
        part = meshio.Mesh(mesh.points[:, :2], {kind: mesh.get_cells_type(kind)}, cell_data=tags)
        part.write(f"meshio_{name}.xdmf")
    whole = meshio.Mesh(mesh.points, mesh.cells, cell_data=mesh.cell_data)
    whole.write("meshio_mixed.xdmf", data_format="XML")


if __name__ == "__main__":
    main()
