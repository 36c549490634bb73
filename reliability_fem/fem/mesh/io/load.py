"""One mesh, from whatever the user has: a file, a DOLFINx mesh or the name of a shape."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np

from reliability_fem.errors import InputError
from reliability_fem.fem.backend import dolfinx
from reliability_fem.fem.mesh.arrays import MeshArrays
from reliability_fem.fem.mesh.io.abaqus import read_abaqus
from reliability_fem.fem.mesh.io.exodus import read_exodus
from reliability_fem.fem.mesh.io.from_dolfinx import from_dolfinx
from reliability_fem.fem.mesh.io.geometry import is_geometry, mesh_geometry
from reliability_fem.fem.mesh.io.gmsh import read_gmsh
from reliability_fem.fem.mesh.io.med import read_med
from reliability_fem.fem.mesh.io.nastran import read_nastran
from reliability_fem.fem.mesh.io.vtk import read_vtk
from reliability_fem.fem.mesh.io.xdmf import read_xdmf
from reliability_fem.fem.mesh.level import MeshLevel
from reliability_fem.fem.mesh.regions import with_sides
from reliability_fem.fem.mesh.shapes import SHAPES, built_in
from reliability_fem.options import suggest

_SUFFIXES = {
    "Gmsh": (".msh", ".msh2", ".msh4"),
    "XDMF": (".xdmf", ".xmf"),
    "Abaqus": (".inp",),
    "Exodus": (".exo", ".e", ".ex2", ".exii", ".g", ".gen"),
    "MED": (".med", ".rmed", ".mmed"),
    "Nastran": (".bdf", ".nas", ".dat", ".fem", ".blk", ".bulk"),
    "VTK": (".vtk", ".vtu", ".pvtu"),
}
_FORMATS = (
    f"Give a {', '.join(f'{name} ({ends[0]})' for name, ends in _SUFFIXES.items())} or .vtu file, "
    "or a geometry (.geo, STEP, BREP, IGES)."
)
_WITH_SETS = {
    "Abaqus": read_abaqus,
    "Exodus": read_exodus,
    "MED": read_med,
    "Nastran": read_nastran,
}


def is_shape(source: object) -> bool:
    """Return whether `source` names a built-in shape."""
    return isinstance(source, str) and source in SHAPES


def load(
    source: Any,
    shape: dict[str, Any],
    tags: dict[str, Any],
    tag_arrays: tuple[str, ...],
    cell_size: float | None = None,
) -> MeshLevel:
    """Return the mesh of `source`, given the keywords for a built-in `shape` and for its tags."""
    if not is_shape(source):
        _refuse_keywords(shape, "a built-in shape")
    if tag_arrays and _format(source) not in ("XDMF", "VTK"):
        _refuse_keywords(["tag_arrays"], "an XDMF file or a VTK file")
    if cell_size is not None and not is_geometry(source):
        _refuse_keywords(["cell_size"], "a .geo or CAD file")
    if not isinstance(source, str | os.PathLike):
        return _copy_dolfinx(source, tags)
    if _format(source) != "XDMF":
        _refuse_keywords(tags, "an XDMF file or a DOLFINx mesh")
    if is_shape(source):
        return MeshLevel(with_sides(MeshLevel(built_in(str(source), **shape))))
    path = _existing(source)
    try:
        if is_geometry(path):
            return MeshLevel(mesh_geometry(path, cell_size))
        with np.errstate(all="ignore"):  # coordinates that are not finite are refused later
            arrays = _read(path, tags, tag_arrays)
        return MeshLevel(arrays)
    except InputError as error:
        raise InputError(f"The mesh {path} cannot be used. {error}") from None
    except OSError as error:
        raise InputError(f"The mesh {path} cannot be read: {error.strerror}.") from None


def _existing(source: str | os.PathLike[str]) -> Path:
    path = Path(os.path.expanduser(source))
    if os.path.isfile(path):
        return path
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder, not a mesh. {_FORMATS}")
    if not path.suffix and path.name == source:
        raise InputError(f"{source!r} is no file and no built-in shape. {suggest(source, SHAPES)}")
    beside = sorted(p.name for p in path.parent.glob("*.*") if _format(p) or is_geometry(p))
    hint = suggest(path.name, beside) if beside else "Check the path."
    raise InputError(f"The mesh file {path} does not exist. {hint}")


def _format(source: object) -> str | None:
    """Return the format that a file's name stands for."""
    suffix = Path(source).suffix.lower() if isinstance(source, str | os.PathLike) else ""
    return next((name for name, suffixes in _SUFFIXES.items() if suffix in suffixes), None)


def _read(path: Path, tags: dict[str, Any], tag_arrays: tuple[str, ...]) -> MeshArrays:
    with path.open("rb") as stream:
        start = stream.read(4096)
    if not start:
        raise InputError("It is empty. Save or copy it again.")
    if start.startswith(b"version ") and b"git-lfs" in start:
        raise InputError("It is only a pointer to a file in Git LFS. Run `git lfs pull`.")
    name = _format(path)
    if name == "XDMF":
        for key, file in tags.items():
            if not isinstance(file, str | os.PathLike):
                raise InputError(f"Its {key} must be another XDMF file, not {file!r}.")
        return read_xdmf(path, [_existing(file) for file in tags.values()], tag_arrays)
    if b"$MeshFormat" in start:
        name = "Gmsh"
    elif re.search(rb"(?im)^\*NODE\b", start):  # CalculiX calls these .msh
        name = "Abaqus"
    if name is None and not path.suffix.lower().startswith(".msh"):
        raise InputError(f"Its format is not supported. {_FORMATS}")
    if name in ("Gmsh", None):
        return read_gmsh(path.read_bytes())
    try:
        return read_vtk(path, tag_arrays) if name == "VTK" else _WITH_SETS[name](path)
    except InputError:
        raise
    except (ValueError, LookupError, OverflowError, TypeError, ParseError) as error:
        raise InputError(
            f"It is cut short or damaged, or is no {name} file ({error!s:.200}). Export it again."
        ) from None


def _copy_dolfinx(source: Any, tags: dict[str, Any]) -> MeshLevel:
    """Copy a DOLFINx mesh, or the ``MeshData`` that ``dolfinx.io.gmsh`` returns."""
    mesh = getattr(source, "mesh", source)
    if not isinstance(mesh, dolfinx.mesh.Mesh):
        raise InputError(
            "A mesh must be a file, a DOLFINx mesh, a list of those, or one of the shapes "
            f"{', '.join(SHAPES)}; not {source!r:.200}."
        )
    own = {key: getattr(source, key, None) for key in ("cell_tags", "facet_tags")}
    given = {key: tag for key, tag in (own | tags).items() if tag is not None}
    for key, tag in given.items():
        dimension = mesh.topology.dim - (key == "facet_tags")
        if not isinstance(tag, dolfinx.mesh.MeshTags) or tag.dim != dimension:
            raise InputError(f"{key} must be DOLFINx MeshTags of dimension {dimension}.")
    groups = getattr(source, "physical_groups", {})
    names = {(group.dim, group.tag): name for name, group in groups.items() if name}
    try:
        level = MeshLevel(from_dolfinx(mesh, list(given.values()), names))
    except InputError as error:
        raise InputError(f"The DOLFINx mesh cannot be used. {error}") from None
    return level if level.boundaries else MeshLevel(with_sides(level))


def _refuse_keywords(keywords: Iterable[str], purpose: str) -> None:
    for keyword in keywords:
        raise InputError(f"{keyword} is only for {purpose}: remove it.")
