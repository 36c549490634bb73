"""The sections of a Gmsh ``.msh`` file and the numbers in them, whether text or binary."""

import re
from typing import Any

import numpy as np

from reliability_fem.errors import InputError
from reliability_fem.fem.mesh.arrays import Group
from reliability_fem.fem.mesh.io.text import decoded, narrowed, parse_numbers

SAVE_AGAIN = "Save it again from Gmsh, with `-format msh41` or `-format msh22`."


class Numbers:
    """The numbers of one section, read in turn, whether they are text or binary."""

    def __init__(self, body: bytes, file: "MshFile") -> None:
        self._file, self._position = file, 0
        self._body: Any = body if file.binary else parse_numbers(body)

    def peek(self, kind: str, max_count: int) -> np.ndarray:
        """Return `max_count` or fewer values of the kind "int", "size" or "float"; do not move."""
        if self._file.binary:
            dtype = self._file.dtypes[kind]
            count = min(max_count, (len(self._body) - self._position) // dtype.itemsize)
            values = np.frombuffer(self._body, dtype, count, self._position)
        else:
            values = self._body[self._position : self._position + max_count]
        with np.errstate(invalid="ignore"):
            return values.astype(float if kind == "float" else np.int64)

    def take(self, kind: str, count: int) -> np.ndarray:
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

    def finish(self, section: str) -> None:
        """Refuse numbers that are left over: a count that is too low would drop cells."""
        rest = self._body[self._position :]
        if len(rest.strip() if self._file.binary else rest):
            raise ValueError(f"${section} has more numbers than it announces")


class MshFile:
    """A file's format, and its sections."""

    def __init__(self, data: bytes) -> None:
        data = narrowed(data)
        header = re.search(rb"\$MeshFormat\s+(\S+)\s+([01])\s+([48])[ \t]*(?:\r?\n|\r)", data)
        if header is None:
            raise InputError(
                "It is not a Gmsh mesh: it has no $MeshFormat. If it is a geometry, mesh it first: "
                "`gmsh -2 FILE.geo`, or -3 in 3D."
            )
        if data.count(b"$EndMeshFormat") > 1 and data.count(b"$EndElements") > 1:
            raise InputError("It holds several meshes, one after another. Save each in a file.")
        self.version = header[1].decode(errors="replace")
        if self.version not in ("2", "2.0", "2.1", "2.2", "4.1"):
            raise InputError(f"It has Gmsh's format {self.version}, not 2.2 or 4.1. {SAVE_AGAIN}")
        self.binary = header[2] == b"1"
        self._data = data
        order = "<" if data[header.end() : header.end() + 1] == b"\x01" else ">"
        codes = {"int": "i4", "size": f"u{int(header[3])}", "float": "f8"}
        self.dtypes = {kind: np.dtype(order + code) for kind, code in codes.items()}

    def has(self, name: str) -> bool:
        """Return whether it has a section of this name."""
        return f"${name}".encode() in self._data

    def section(self, name: str) -> bytes:
        """Return what lies between ``$name`` and ``$Endname``."""
        start = re.search(rb"\$%b[ \t]*(?:\r?\n|\r)" % name.encode(), self._data)
        end = self._data.find(f"$End{name}".encode(), start.end()) if start else -1
        if start is None or end < 0:
            raise InputError(
                f"It has no whole ${name} section: it was cut short, or saved before it was "
                "meshed. Mesh it (`gmsh -2 FILE.geo`, or -3 in 3D), or copy it again."
            )
        return self._data[start.end() : end]

    def numbers(self, name: str) -> Numbers:
        """Return a section of format 4."""
        return Numbers(self.section(name), self)

    def counted(self, name: str) -> tuple[int, bytes]:
        """Return a section of format 2, whose first line is a count in text, even if binary."""
        line = re.match(rb"\s*(\d+)[ \t]*(?:\r?\n|\r)", body := self.section(name))
        if line is None:
            raise ValueError(f"${name} does not start with a count")
        return int(line[1]), body[line.end() :]

    def names(self) -> dict[Group, str]:
        """Return the names of the physical groups."""
        if not self.has("PhysicalNames"):
            return {}
        count, body = self.counted("PhysicalNames")
        # Gmsh copies the bytes of a .geo file, from Windows too.
        lines = re.findall(r'(\d+)\s+-?(\d+)\s+"([^\r\n]*)"', decoded(body))
        if len(lines) != count:
            raise ValueError('a line of $PhysicalNames does not read like: 1 7 "inlet"')
        return {(int(dimension), int(tag)): name for dimension, tag, name in lines if name}
