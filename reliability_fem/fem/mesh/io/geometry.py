"""Gmsh's ``.geo`` files and CAD files."""

import os
from pathlib import Path

from reliability_fem.fem.mesh.arrays import MeshArrays
from reliability_fem.fem.mesh.io.gmsh import read_gmsh

SUFFIXES = (".geo", ".geo_unrolled", ".step", ".stp", ".brep", ".iges", ".igs")


def is_geometry(source: object) -> bool:
    """Return whether `source` is the path of a geometry, which has yet to be meshed."""
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in SUFFIXES


def mesh_geometry(path: Path, cell_size: float | None) -> MeshArrays:
    """Return a mesh of the geometry in `path`."""
    return read_gmsh(path.read_bytes())
