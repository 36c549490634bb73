"""Gmsh's ``.geo`` scripts and CAD files, meshed by the optional `gmsh` module.

Gmsh also puts the nodes of quartic elements on every curve and surface. Those are the true shape,
so refinement follows the geometry with no further call of Gmsh.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.errors import InputError
from reliability_fem.fem.mesh.arrays import MeshArrays
from reliability_fem.fem.mesh.cells import KINDS
from reliability_fem.fem.mesh.io import run_gmsh
from reliability_fem.fem.mesh.io.assemble import assemble
from reliability_fem.fem.mesh.io.gmsh import gmsh_elements
from reliability_fem.fem.mesh.io.high_order import Curved, with_patches
from reliability_fem.fem.mesh.lattice import DEGREE, basis
from reliability_fem.fem.mesh.memory import most_cells
from reliability_fem.options import check_float

_SUFFIXES = (".geo", ".geo_unrolled", ".step", ".stp", ".brep", ".iges", ".igs")


def is_geometry(source: object) -> bool:
    """Return whether `source` is the path of a geometry, which has yet to be meshed."""
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in _SUFFIXES


def mesh_geometry(path: Path, cell_size: float | None) -> MeshArrays:
    """Return a mesh of the geometry in `path`, with no cell much larger than `cell_size`."""
    size = 0.0 if cell_size is None else check_float("cell_size", cell_size, above=0)
    arrays = _run(path, size)
    (index, names), points = json.loads(arrays["index"].item()), arrays["points"]
    blocks, curves = [], []
    for number, (code, n_corners, groups, reference) in enumerate(index):
        rows = arrays[f"rows{number}"].astype(np.int64)
        blocks.append(gmsh_elements(code, rows[:, :n_corners], groups))
        if rows.shape[1] > n_corners:
            curves.append(_curved(blocks[-1].cell_type, rows, np.array(reference)))
    top = max((KINDS[block.cell_type].dimension for block in blocks), default=0)
    cells = [block.rows.ravel() for block in blocks if KINDS[block.cell_type].dimension == top]
    mesh = assemble(points, blocks, {(d, tag): name for d, tag, name in names if name})
    return with_patches(mesh, points, np.unique(np.concatenate(cells)), curves, is_exact=True)


def _curved(cell_type: str, rows: Ints, reference: Floats) -> Curved:
    """Return Gmsh's elements, whose nodes lie at the coordinates `reference`."""
    kind, reference = KINDS[cell_type], reference.reshape(rows.shape[1], -1)
    if cell_type != "triangle":  # Gmsh's lines and squares reach from -1 to 1.
        reference = (reference + 1) / 2
    order = [*kind.swap, *range(kind.n_points, len(reference))]
    return Curved(cell_type, rows[:, order], np.linalg.inv(basis(cell_type, reference[order])[0]))


def _run(path: Path, cell_size: float) -> dict[str, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder) / "mesh.npz"
        arguments = [path.absolute(), cell_size, most_cells(), DEGREE, result]
        done = subprocess.run(
            [sys.executable, "-P", run_gmsh.__file__, *map(str, arguments)],
            stdin=subprocess.DEVNULL,
            capture_output=True,
        )
        if result.exists() and not done.returncode:
            with np.load(result) as arrays:
                return dict(arrays)
    cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    if done.returncode == run_gmsh.NO_GMSH:
        raise InputError(
            f"It is a geometry, and Gmsh, which would mesh it, cannot be loaded ({cause}). Install "
            "python-gmsh from conda-forge, or gmsh with pip; or mesh it elsewhere with `gmsh -2 "
            "-order 2` (-3 in 3D), and give the .msh file."
        )
    cause = cause or f"it stopped with status {done.returncode}; a script must not call Exit"
    raise InputError(f"Gmsh cannot mesh it: {cause.rstrip('.')}.")
