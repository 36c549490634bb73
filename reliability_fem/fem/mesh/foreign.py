"""Meshes that DOLFINx has built, or has read from XDMF files."""

import xml.etree.ElementTree as ElementTree
from pathlib import Path
from typing import Any

import numpy as np

from reliability_fem.arrays import Ints
from reliability_fem.errors import InputError
from reliability_fem.fem.backend import MPI, dolfinx
from reliability_fem.fem.mesh.arrays import MeshArrays
from reliability_fem.fem.mesh.cells import KINDS
from reliability_fem.fem.mesh.elements import CURVED, MIXED, Elements, Group, from_elements

_XDMF_DIMENSIONS = {"polyvertex": 0, "polyline": 1, "triangle": 2, "quadrilateral": 2}


def from_dolfinx(mesh: Any, tags: list[Any], names: dict[Group, str]) -> MeshArrays:
    """Return the whole of a mesh, with its tags as groups. Collective over the mesh's ranks."""
    cell_type = mesh.topology.cell_type.name
    if cell_type not in KINDS:
        raise InputError(MIXED.format(f"{cell_type} cells"))
    if mesh.geometry.dofmaps[0].shape[1] != KINDS[cell_type].n_points:
        raise InputError(CURVED)
    nodes = mesh.geometry.index_map()
    points = np.concatenate(mesh.comm.allgather(mesh.geometry.x[: nodes.size_local]))
    # Points are numbered by position, so that nothing depends on how the mesh was split.
    order = np.lexsort(points.T)
    everywhere = np.arange(nodes.size_local + nodes.num_ghosts, dtype=np.int32)
    numbers = np.argsort(order)[nodes.local_to_global(everywhere)]

    def gathered(local: Ints) -> Ints:
        return np.concatenate(mesh.comm.allgather(local))

    dimension = mesh.topology.dim
    n_owned = mesh.topology.index_map(dimension).size_local
    blocks = [Elements(cell_type, gathered(numbers[mesh.geometry.dofmaps[0][:n_owned]]), [])]
    for tag in tags:
        mesh.topology.create_connectivity(tag.dim, dimension)
        rows = gathered(numbers[dolfinx.mesh.entities_to_geometry(mesh, tag.dim, tag.indices)])
        values = gathered(np.array(tag.values))
        kind = cell_type if tag.dim == dimension else KINDS[cell_type].facet
        blocks += [Elements(kind, rows[values == v], [int(v)]) for v in np.unique(values)]
    return from_elements(points[order].astype(float), blocks, names)


def read_xdmf(path: Path) -> tuple[Any, list[Any]]:
    """Return the mesh in a file, and the cell and facet tags that are stored beside it."""
    grid = max(_grids(path), key=_dimension)
    try:
        with dolfinx.io.XDMFFile(MPI.COMM_SELF, path, "r", _encoding(path)) as file:
            mesh = file.read_mesh(dolfinx.mesh.GhostMode.none, grid.get("Name"))
    except RuntimeError as error:
        raise InputError(f"DOLFINx cannot read it ({error}). Write it again.") from None
    return mesh, read_xdmf_tags(path, mesh)


def read_xdmf_tags(path: Path, mesh: Any) -> list[Any]:
    """Return a file's first tags of the cells of `mesh`, and its first of the facets."""
    tags: dict[int, Any] = {}
    wanted = (mesh.topology.dim - 1, mesh.topology.dim)
    mesh.topology.create_connectivity(*wanted)
    for grid in _grids(path):
        attributes = [item.get("Name") for item in grid.findall("Attribute") if _is_tag(item)]
        if attributes and _dimension(grid) in wanted and _dimension(grid) not in tags:
            try:
                with dolfinx.io.XDMFFile(MPI.COMM_SELF, path, "r", _encoding(path)) as file:
                    tags[_dimension(grid)] = file.read_meshtags(
                        mesh, grid.get("Name"), attributes[0]
                    )
            except RuntimeError as error:
                raise InputError(f"DOLFINx cannot read the tags in {path} ({error}).") from None
    return list(tags.values())


def _root(path: Path) -> ElementTree.Element:
    try:
        return ElementTree.parse(path).getroot()
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"It is not valid XDMF ({error}). Write it again.") from None


def _grids(path: Path) -> list[ElementTree.Element]:
    grids = [grid for grid in _root(path).findall("Domain/Grid") if _topology(grid)]
    if not grids or not all(grid.get("Name") for grid in grids):
        raise InputError("It needs a named Grid with a Topology: write it with DOLFINx or meshio.")
    if any(_topology(grid) == "mixed" for grid in grids):
        raise InputError(
            "Its topology is mixed. Write the cells, all of one type, to one file and the tagged "
            "facets to another, given as facet_tags; or use the Gmsh file itself."
        )
    return grids


def _encoding(path: Path) -> Any:
    """Return how the arrays are stored, having checked that their files are there."""
    items = [item for item in _root(path).iter("DataItem") if item.get("Format") == "HDF"]
    for item in items:
        heavy = path.parent / (item.text or "").strip().rpartition(":")[0]
        if not heavy.is_file():
            raise InputError(f"Its arrays are in {heavy}, which is missing. Copy that file too.")
    return getattr(dolfinx.io.XDMFFile.Encoding, "HDF5" if items else "ASCII")


def _topology(grid: ElementTree.Element) -> str:
    return "".join(item.get("TopologyType", "").lower() for item in grid.findall("Topology"))


def _dimension(grid: ElementTree.Element) -> int:
    return _XDMF_DIMENSIONS.get(_topology(grid).partition("_")[0].replace("edge", "polyline"), 3)


def _is_tag(attribute: ElementTree.Element) -> bool:
    types = {item.get(key) for item in attribute for key in ("DataType", "NumberType")}
    # meshio passes on Gmsh's numbering of the geometry beside that of the physical groups.
    is_group = attribute.get("Name") != "gmsh:geometrical"
    return attribute.get("Center") == "Cell" and "Float" not in types and is_group
