"""XDMF meshes and their tags, as DOLFINx and meshio write them.

DOLFINx's own reader is not used: the HDF5 in its wheel cannot decompress what meshio writes.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.errors import InputError
from reliability_fem.fem.mesh.arrays import MeshArrays
from reliability_fem.fem.mesh.io.assemble import assemble
from reliability_fem.fem.mesh.io.hdf5 import read_hdf5
from reliability_fem.fem.mesh.io.high_order import from_vtk
from reliability_fem.fem.mesh.io.tag_arrays import ElementArrays, grouped
from reliability_fem.fem.mesh.io.text import decoded, narrowed, parse_numbers

# The code that starts an element in a mixed topology -> its name, our type and its number of nodes.
_TYPES = {
    1: ("polyvertex", "point", 1),
    2: ("polyline", "interval", 2),
    4: ("triangle", "triangle", 3),
    5: ("quadrilateral", "quadrilateral", 4),
    6: ("tetrahedron", "tetrahedron", 4),
    7: ("pyramid", "pyramid", 5),
    8: ("wedge", "prism", 6),
    9: ("hexahedron", "hexahedron", 8),
    34: ("edge_3", "interval", 3),
    35: ("quadrilateral_9", "quadrilateral", 9),
    36: ("triangle_6", "triangle", 6),
    37: ("quadrilateral_8", "quadrilateral", 8),
    38: ("tetrahedron_10", "tetrahedron", 10),
    39: ("pyramid_13", "pyramid", 13),
    40: ("wedge_15", "prism", 15),
    41: ("wedge_18", "prism", 18),
    48: ("hexahedron_20", "hexahedron", 20),
    50: ("hexahedron_27", "hexahedron", 27),
}
_CODES = {name: code for code, (name, _, _) in _TYPES.items()}
_CODES |= {"tri_6": 36, "quad_8": 37, "quad_9": 35, "tet_10": 38, "hex_20": 48, "hex_27": 50}
_WRITE_AGAIN = "Write it again with DOLFINx or meshio."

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
    return assemble(points, *grouped(blocks, tag_arrays))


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
    runs = _mixed(entries) if name == "mixed" else {_known(_CODES.get(name, name)): (entries, ...)}
    n_elements = sum(len(points) // _TYPES[code][2] for code, (points, _) in runs.items())
    arrays = _cell_arrays(grid, heavy, n_elements)
    for code, (points, members) in runs.items():
        _, cell_type, n_nodes = _TYPES[code]
        rows = from_vtk(cell_type, np.reshape(points, (-1, n_nodes)))
        yield ElementArrays(cell_type, rows, {key: array[members] for key, array in arrays.items()})


def _mixed(entries: Ints) -> dict[int, tuple[Any, Any]]:
    """Return, for each type in a mixed topology, its elements' points and their numbers."""
    runs: dict[int, tuple[Any, Any]] = {}
    values, position, number = entries.tolist(), 0, 0
    while position < len(values):
        code = _known(values[position])
        start = position + (2 if code <= 2 else 1)  # points and lines give their length
        position = start + _TYPES[code][2]
        points, members = runs.setdefault(code, ([], []))
        points.extend(values[start:position])
        members.append(number)
        number += 1
    return runs


def _known(code: int | str) -> int:
    if code not in _TYPES:
        raise InputError(
            f"It has cells of type {code}: polygons, polyhedra, structured grids and cubic cells "
            "are not supported. Mesh it again with simpler ones."
        )
    return int(code)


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
    files: dict[Path, dict[str, str]] = {}
    for address in addresses:
        # Either side may hold a colon, as in /MeshTags/gmsh:physical.
        name, _, dataset = address.rpartition(":/" if ":/" in address else ":")
        if not (folder / name).is_file():
            raise InputError(f"Its arrays are in {folder / name}, which is missing. Copy that too.")
        files.setdefault(folder / name, {})[address] = dataset
    heavy: Heavy = {}
    for file, datasets in files.items():
        arrays = read_hdf5(file, list(datasets.values()))
        heavy |= {address: arrays[dataset] for address, dataset in datasets.items()}
    return heavy
