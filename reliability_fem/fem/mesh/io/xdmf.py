"""XDMF meshes and their tags, as DOLFINx and meshio write them.

DOLFINx's own reader is not used: the HDF5 in its wheel cannot decompress what meshio writes.
"""

import io
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.errors import InputError
from reliability_fem.fem.mesh.arrays import MeshArrays
from reliability_fem.fem.mesh.cells import KINDS
from reliability_fem.fem.mesh.io.elements import CURVED, MIXED, from_elements
from reliability_fem.fem.mesh.io.tag_arrays import ElementArrays, grouped
from reliability_fem.fem.mesh.io.text import decoded, narrowed, parse_numbers

_TYPES = {"polyvertex": "point", "polyline": "interval"}  # the others have our names
# In a mixed topology each element starts with one of these.
_CODES = dict(zip((1, 2, 4, 5, 6, 9), KINDS, strict=False)) | {7: "pyramid", 8: "wedge"}
_WRITE_AGAIN = "Write it again with DOLFINx or meshio."
# A process of its own: PETSc loads its HDF5 for all to see, and h5py then binds to the wrong one.
# No locking, since many ranks read at once, on file systems that may have no locks.
_H5PY_SCRIPT = """
import sys, h5py, numpy
places = zip(sys.argv[1::2], sys.argv[2::2])
arrays = [h5py.File(file, "r", locking=False)[dataset][()] for file, dataset in places]
numpy.savez(sys.stdout.buffer, *arrays)
"""

#: The arrays in HDF5 files ("heavy data"), by their "file:dataset" address.
Heavy = dict[str, np.ndarray]


def read_xdmf(path: Path, tag_files: list[Path], tag_arrays: tuple[str, ...]) -> MeshArrays:
    """Return the mesh in `path`, with the tags in it and in `tag_files` as groups."""
    points, blocks = _read(path)
    if points is None:
        raise InputError("It has no Geometry. If it holds only tags, give it as facet_tags.")
    _check_indices(blocks, len(points))
    for file in tag_files:
        own_points, tagged = _read(file)
        values = (values for block in tagged for values in block.arrays.values())
        if not any((array == np.round(array)).all() for array in values):
            raise InputError(f"{file} has no tags: they must be a cell attribute of whole numbers.")
        numbers = np.arange(len(points)) if own_points is None else _matched(own_points, points)
        _check_indices(tagged, len(numbers))
        tagged = [block._replace(rows=numbers[block.rows]) for block in tagged]
        if any((block.rows < 0).any() for block in tagged):
            raise InputError(f"{file} has other points. Write both files from the same mesh.")
        blocks += tagged
    return from_elements(points, *grouped(blocks, tag_arrays))


def _check_indices(blocks: list[ElementArrays], n_points: int) -> None:
    if any(((block.rows < 0) | (block.rows >= n_points)).any() for block in blocks):
        raise InputError(f"An element uses a point that it lacks. {_WRITE_AGAIN}")


def _matched(others: Floats, points: Floats) -> Ints:
    """Return which of `points` each of `others` is, or -1."""
    width = min(others.shape[1], points.shape[1])  # z may have been pruned from only one
    others, points = others[:, :width], points[:, :width]
    if np.array_equal(others, points):
        return np.arange(len(points))
    _, first, numbers = np.unique(np.vstack([points, others]), True, True, axis=0)
    return np.where(first < len(points), first, -1)[numbers.ravel()[len(points) :]]


def _read(path: Path) -> tuple[Floats | None, list[ElementArrays]]:
    """Return the first grid's points, and the elements of all grids that share them."""
    try:
        grids = _grids(fromstring(decoded(narrowed(path.read_bytes())).lstrip()))
        geometries = [item for grid in grids for item in grid.findall("Geometry")]
        geometries = [item for item in geometries if "Reference" not in item.attrib]
        if not grids or len(geometries) > 1:
            raise InputError(f"{path.name} must hold exactly one mesh. {_WRITE_AGAIN}")
        heavy = _read_heavy(grids, path.parent)
        points = _array(geometries[0], heavy).astype(float) if geometries else None
        if points is not None and points.shape[1:] not in ((2,), (3,)):
            raise ValueError("its Geometry is neither XY nor XYZ")
        return points, [block for grid in grids for block in _elements(grid, heavy)]
    except InputError:
        raise
    except (ParseError, LookupError, ValueError) as error:
        raise InputError(f"{path.name} is not valid XDMF ({error}). {_WRITE_AGAIN}") from None


def _grids(root: Element) -> list[Element]:
    """Return the grids that have elements, with the attributes that belong to each."""
    grids = root.findall("Domain/Grid[Topology]")
    # DOLFINx writes a function as a series in time, on the first grid. Materials have one step.
    for series in root.findall("Domain/Grid[@GridType='Collection']"):
        if grids and len(steps := series.findall("Grid")) == 1 and not series.findall("*/Topology"):
            grids[0].extend(steps[0].findall("Attribute[@Center='Cell']"))
    return grids


def _elements(grid: Element, heavy: Heavy) -> Iterator[ElementArrays]:
    topology = grid.findall("Topology")[0]
    name = (topology.get("TopologyType") or topology.attrib["Type"]).lower()
    entries = _array(topology, heavy).astype(np.int64).ravel()
    runs = _mixed(entries) if name == "mixed" else {_cell_type(name): (entries, slice(None))}
    n_elements = sum(len(points) // KINDS[kind].n_points for kind, (points, _) in runs.items())
    arrays = _cell_arrays(grid, heavy, n_elements)
    for cell_type, (points, members) in runs.items():
        rows = np.reshape(points, (-1, KINDS[cell_type].n_points))[:, KINDS[cell_type].swap]
        yield ElementArrays(cell_type, rows, {key: array[members] for key, array in arrays.items()})


def _mixed(entries: Ints) -> dict[str, tuple[Any, Any]]:
    """Return, for each type in a mixed topology, its elements' points and their numbers."""
    runs: dict[str, tuple[Any, Any]] = {}
    values, position, number = entries.tolist(), 0, 0
    while position < len(values):
        cell_type = _cell_type(_CODES.get(values[position], "higher_order"))
        start = position + (2 if KINDS[cell_type].dimension < 2 else 1)  # these give their length
        position = start + KINDS[cell_type].n_points
        points, members = runs.setdefault(cell_type, ([], []))
        points.extend(values[start:position])
        members.append(number)
        number += 1
    return runs


def _cell_type(name: str) -> str:
    if name in ("wedge", "pyramid"):
        raise InputError(MIXED.format("prisms or pyramids"))
    if "_" in name:  # as in Triangle_6
        raise InputError(CURVED)
    return _TYPES.get(name, name)


def _cell_arrays(grid: Element, heavy: Heavy, n_elements: int) -> dict[str, Floats]:
    """Return the grid's scalar cell attributes. Their declared types say nothing of their use."""
    arrays: dict[str, Floats] = {}
    for number, attribute in enumerate(grid.findall("Attribute[@Center='Cell']"), start=1):
        values, name = _array(attribute, heavy), attribute.get("Name", "")
        if values.size == n_elements:
            key = name if name and name not in arrays else f"{name}#{number}"
            arrays[key] = values.astype(float).ravel()
        elif attribute.get("AttributeType", "Scalar") == "Scalar" and values.size == len(values):
            raise ValueError(f"it has {len(values)} tags for {n_elements} elements")
    return arrays


def _array(parent: Element, heavy: Heavy) -> np.ndarray:
    item = parent.findall("DataItem")[0]
    text, form = (item.text or "").strip(), item.get("Format", "XML")
    if form == "HDF":
        return heavy[text]
    if form != "XML":
        raise InputError(f"Its arrays have the format {form}, not HDF or XML. {_WRITE_AGAIN}")
    shape = [int(n) for n in item.attrib["Dimensions"].split()]
    return parse_numbers(text.encode()).reshape(shape)


def _read_heavy(grids: list[Element], folder: Path) -> Heavy:
    """Return the arrays that the grids keep in HDF5 files, by their "file:dataset" address."""
    items = [item for grid in grids for item in grid.iter("DataItem")]
    addresses = [(item.text or "").strip() for item in items if item.get("Format") == "HDF"]
    if not addresses:
        return {}
    arguments = []
    for address in addresses:
        # Either side may hold a colon, as in /MeshTags/gmsh:physical.
        name, _, dataset = address.rpartition(":/" if ":/" in address else ":")
        if not (folder / name).is_file():
            raise InputError(f"Its arrays are in {folder / name}, which is missing. Copy that too.")
        arguments += [str(folder / name), dataset]
    done = subprocess.run(
        [sys.executable, "-P", "-c", _H5PY_SCRIPT, *arguments],
        stdin=subprocess.DEVNULL,
        capture_output=True,
    )
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise InputError(f"Its arrays in {arguments[0]} cannot be read ({cause}). {_WRITE_AGAIN}")
    return dict(zip(addresses, np.load(io.BytesIO(done.stdout)).values(), strict=True))
