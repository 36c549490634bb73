"""Gmsh's ``.msh`` files, versions 2.2 and 4.1, text and binary.

Gmsh's own library needs graphics libraries, which cluster nodes lack, and meshio cannot read a
file in which only some elements are in physical groups. The format is in chapter 10 of the Gmsh
reference manual.
"""

import codecs
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.errors import InputError
from reliability_fem.fem.mesh.arrays import MeshArrays
from reliability_fem.fem.mesh.cells import KINDS
from reliability_fem.fem.mesh.io.elements import CURVED, MIXED, Elements, Group, from_elements

_TYPES = {
    15: "point",
    1: "interval",
    2: "triangle",
    3: "quadrilateral",
    4: "tetrahedron",
    5: "hexahedron",
}
_PRISM, _PYRAMID = 6, 7
_SAVE_AGAIN = "Save it again from Gmsh, with `-format msh41` or `-format msh22`."

Membership = dict[Group, list[int]]


def read_gmsh(data: bytes) -> MeshArrays:
    """Return the mesh in a file's bytes."""
    try:
        file = _File(data)
        if file.version == "4.1":
            tags, points = _nodes_4(file.numbers("Nodes"))
            blocks = list(_elements_4(file.numbers("Elements"), _entities(file)))
        else:
            tags, points = _nodes_2(file)
            blocks = list(_elements_2(file))
        names = file.names()
    except InputError:
        raise
    except (ValueError, OverflowError, DeprecationWarning) as error:
        raise InputError(f"It is damaged, or was edited by hand ({error}). {_SAVE_AGAIN}") from None
    return from_elements(points, _with_indices(blocks, tags), names)


class _Numbers:
    """The numbers of one section, read in turn, whether they are text or binary."""

    def __init__(self, body: bytes, file: "_File") -> None:
        self._file, self._position = file, 0
        self._body: Any = body
        if not file.binary:
            with warnings.catch_warnings():
                warnings.simplefilter("error")  # NumPy 1 only warns of a stray word
                self._body = np.fromstring(body, sep=" ")

    def peek(self, kind: str, most: int) -> Any:
        """Return up to `most` values of the kind "int", "size" or "float", and stay in place."""
        if self._file.binary:
            dtype = self._file.dtypes[kind]
            count = min(most, (len(self._body) - self._position) // dtype.itemsize)
            values = np.frombuffer(self._body, dtype, count, self._position)
        else:
            values = self._body[self._position : self._position + most]
        with np.errstate(invalid="ignore"):
            return values.astype(float if kind == "float" else np.int64)

    def take(self, kind: str, count: int) -> Any:
        """Return the next `count` values."""
        values = self.peek(kind, max(int(count), 0))
        if len(values) != count:
            raise ValueError("a section has fewer numbers than it announces")
        self._position += len(values) * (
            self._file.dtypes[kind].itemsize if self._file.binary else 1
        )
        return values

    def one(self, kind: str) -> int:
        """Return the next whole number."""
        return int(self.take(kind, 1)[0])

    def listed(self) -> list[int]:
        """Return a list of tags that is led by its length; a tag's sign is only an orientation."""
        return np.abs(self.take("int", self.one("size"))).tolist()


class _File:
    """A file's format, and its sections."""

    def __init__(self, data: bytes) -> None:
        if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            data = data.decode("utf-16").encode()
        header = re.search(rb"\$MeshFormat\s+(\S+)\s+([01])\s+([48])[ \t]*(?:\r?\n|\r)", data)
        if header is None:
            raise InputError(
                "It is not a Gmsh mesh: it has no $MeshFormat. If it is a geometry, mesh it first: "
                "`gmsh -2 FILE.geo`, or -3 in 3D."
            )
        self.version = header[1].decode(errors="replace")
        if self.version not in ("2", "2.0", "2.1", "2.2", "4.1"):
            raise InputError(f"It has Gmsh's format {self.version}, not 2.2 or 4.1. {_SAVE_AGAIN}")
        self.binary = header[2] == b"1"
        self._data = data
        order = "<" if data[header.end() : header.end() + 1] == b"\x01" else ">"
        codes = {"int": "i4", "size": f"u{int(header[3])}", "float": "f8"}
        self.dtypes = {kind: np.dtype(order + code) for kind, code in codes.items()}

    def has(self, name: str) -> bool:
        return f"${name}".encode() in self._data

    def section(self, name: str) -> bytes:
        start = re.search(rb"\$%b[ \t]*(?:\r?\n|\r)" % name.encode(), self._data)
        end = self._data.find(f"$End{name}".encode(), start.end()) if start else -1
        if start is None or end < 0:
            raise InputError(
                f"It has no whole ${name} section: it was cut short, or saved before it was "
                "meshed. Mesh it (`gmsh -2 FILE.geo`, or -3 in 3D), or copy it again."
            )
        return self._data[start.end() : end]

    def numbers(self, name: str) -> _Numbers:
        return _Numbers(self.section(name), self)

    def counted(self, name: str) -> tuple[int, bytes]:
        """Return a section of format 2, whose first line is a count in text, even if binary."""
        line = re.match(rb"\s*(\d+)[ \t]*(?:\r?\n|\r)", body := self.section(name))
        if line is None:
            raise ValueError(f"${name} does not start with a count")
        return int(line[1]), body[line.end() :]

    def names(self) -> dict[Group, str]:
        if not self.has("PhysicalNames"):
            return {}
        count, body = self.counted("PhysicalNames")
        try:
            text = body.decode()
        except UnicodeDecodeError:  # Gmsh copies the bytes of a .geo file, from Windows too
            text = body.decode("cp1252", errors="replace")
        lines = re.findall(r'(\d+)\s+-?(\d+)\s+"([^\r\n]*)"', text)
        if len(lines) != count:
            raise ValueError('a line of $PhysicalNames does not read like: 1 7 "inlet"')
        return {(int(dimension), int(tag)): name for dimension, tag, name in lines if name}


def _nodes_2(file: _File) -> tuple[Ints, Floats]:
    count, body = file.counted("Nodes")
    if file.binary:
        record = np.dtype([("tag", file.dtypes["int"]), ("x", file.dtypes["float"], 3)])
        records = np.frombuffer(body, record, count)
        return records["tag"].astype(np.int64), records["x"].astype(float)
    rows = _Numbers(body, file).take("float", 4 * count).reshape(count, 4)
    return np.nan_to_num(rows[:, 0]).astype(np.int64), rows[:, 1:]


def _elements_2(file: _File) -> Iterator[Elements]:
    left, body = file.counted("Elements")
    numbers = _Numbers(body, file)
    while left > 0:
        code, n_tags, rows = _run_2(numbers, file.binary, left)
        left -= len(rows)
        # An element in several groups is written once for each.
        physical = np.abs(rows[:, 0]) if n_tags else np.zeros(len(rows), dtype=np.int64)
        for tag in np.unique(physical).tolist():
            yield _elements(code, rows[physical == tag, n_tags:], [tag] if tag else [])


def _run_2(numbers: _Numbers, binary: bool, left: int) -> tuple[int, int, Ints]:
    """Read elements while they are alike: their type, their number of tags, and tags and nodes."""
    first, second, n_tags = head = numbers.peek("int", 3).tolist()
    code, count = (first, second) if binary else (second, 1)
    width = n_tags + KINDS[_cell_type(code)].n_points
    if n_tags < 0 or count < 1:
        raise ValueError("an element has a negative count")
    if count > 1:
        numbers.take("int", 3)
        return code, n_tags, numbers.take("int", count * (1 + width)).reshape(count, -1)[:, 1:]
    # Gmsh gives each binary element its own header of three numbers, and then its number.
    lead, same = (4, slice(0, 3)) if binary else (3, slice(1, 3))
    ahead = numbers.peek("int", min(left, 2048) * (lead + width))
    rows = ahead[: len(ahead) - len(ahead) % (lead + width)].reshape(-1, lead + width)
    count = max(int(np.cumprod((rows[:, same] == head[same]).all(axis=1)).sum()), 1)
    return code, n_tags, numbers.take("int", count * (lead + width)).reshape(count, -1)[:, lead:]


def _entities(file: _File) -> Membership:
    """Return the physical groups of each point, curve, surface and volume."""
    membership: Membership = {}
    if file.has("Entities"):
        membership.update(_entity_list(file.numbers("Entities"), partitioned=False))
    if file.has("PartitionedEntities"):
        numbers = file.numbers("PartitionedEntities")
        numbers.one("size")
        numbers.take("int", 2 * numbers.one("size"))  # ghost entities
        membership.update(_entity_list(numbers, partitioned=True))
    return membership


def _entity_list(numbers: _Numbers, partitioned: bool) -> Iterator[tuple[Group, list[int]]]:
    for dimension, count in enumerate(numbers.take("size", 4)):
        for _ in range(count):
            tag, parent_dimension = numbers.one("int"), dimension
            if partitioned:
                parent_dimension = numbers.take("int", 2)[0]
                numbers.listed()
            numbers.take("float", 6 if dimension else 3)
            groups = numbers.listed()
            if dimension:
                numbers.listed()
            # The seam between two partitions carries the groups of the cells that it parts.
            yield (dimension, tag), groups if parent_dimension == dimension else []


def _nodes_4(numbers: _Numbers) -> tuple[Ints, Floats]:
    tags, points = [np.empty(0, dtype=np.int64)], [np.empty((0, 3))]
    for _ in range(numbers.take("size", 4)[0]):
        dimension, _, parametric = numbers.take("int", 3).tolist()
        count, width = numbers.one("size"), 3 + (abs(dimension) if parametric else 0)
        tags.append(numbers.take("size", count))
        points.append(numbers.take("float", count * width).reshape(count, width)[:, :3])
    return np.concatenate(tags), np.concatenate(points)


def _elements_4(numbers: _Numbers, membership: Membership) -> Iterator[Elements]:
    for _ in range(numbers.take("size", 4)[0]):
        dimension, entity, code = numbers.take("int", 3).tolist()
        count, width = numbers.one("size"), 1 + KINDS[_cell_type(code)].n_points
        rows = numbers.take("size", count * width).reshape(count, width)
        yield _elements(code, rows[:, 1:], membership.get((dimension, entity), []))


def _cell_type(code: int) -> str:
    if code in (_PRISM, _PYRAMID):
        raise InputError(MIXED.format("prisms or pyramids"))
    if code not in _TYPES and 8 <= code <= 140:
        raise InputError(CURVED)
    if code not in _TYPES:
        raise ValueError(f"Gmsh has no element type {code}")
    return _TYPES[code]


def _elements(code: int, rows: Ints, groups: list[int]) -> Elements:
    cell_type = _cell_type(code)
    return Elements(cell_type, rows[:, KINDS[cell_type].swap], groups)


def _with_indices(blocks: list[Elements], tags: Ints) -> list[Elements]:
    """Replace node tags, which may have gaps and any order, by positions in the list of nodes."""
    order = np.argsort(tags)
    known = np.append(tags[order], np.iinfo(np.int64).max)
    if (known[1:] == known[:-1]).any():
        raise InputError(f"Two of its nodes have the same number. {_SAVE_AGAIN}")
    indexed = []
    for block in blocks:
        places = np.searchsorted(known[:-1], block.rows)
        unknown = block.rows[(known[places] != block.rows) | (places == len(tags))]
        if len(unknown):
            raise InputError(f"An element uses node {unknown[0]}, which it lacks. {_SAVE_AGAIN}")
        indexed.append(Elements(block.cell_type, order[places], block.groups))
    return indexed
