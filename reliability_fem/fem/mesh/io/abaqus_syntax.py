"""The keywords and element types of an Abaqus or CalculiX input file."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from reliability_fem.errors import InputError
from reliability_fem.fem.mesh.io.text import included, read_lines

_SOLIDS = {4: "tetrahedron", 10: "tetrahedron", 5: "pyramid", 13: "pyramid", 6: "prism"}
_SOLIDS |= {15: "prism", 8: "hexahedron", 20: "hexahedron", 27: "hexahedron"}
_PLANES = {3: "triangle", 6: "triangle"} | dict.fromkeys((4, 8, 9), "quadrilateral")
_LINES = {2: "interval", 3: "interval"}
_SHELLS = r"S|DS|STRI|M3D|SFM3D|R3D"
# Each pattern ends before the number of nodes. What follows that number is the element's physics.
_FAMILIES = [
    (r"[A-Z]{0,3}C3D|F3D|SC|CSS", _SOLIDS),
    (rf"CPS|CPEG?|[A-Z]{{0,3}}CG?AX|[A-Z]{{0,3}}C2D|WARP2D|{_SHELLS}", _PLANES),
    (r"T[23]D|[A-Z]{1,2}C1D|R2D|RB[23]D|RAX", _LINES),
]
# These give their order, not their number of nodes; a cubic beam has two.
_BEAM = re.compile(r"(?:B[23]|PIPE[23]|D?SAX|MAX)([123])")
_NO_CELLS = re.compile(
    "MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|JOINT|D?GAP|DCOUP|IT[ST]|CIN|COH|GK|FRAME|ELBOW"
)


class Keyword(NamedTuple):
    """A keyword in capitals and without blanks, its parameters, and its lines of data."""

    name: str
    parameters: dict[str, str]
    lines: list[str]
    place: str

    def rows(self) -> Iterator[list[str]]:
        """Yield each line's entries."""
        return (_entries(line.rstrip(", \t")) for line in self.lines)


def keywords(path: Path) -> list[Keyword]:
    """Return the keywords of a file, with those of the files that it includes."""
    found = [Keyword("", {}, [], "")]
    _read((path,), found)
    return found[1:]


def element_type(name: str) -> tuple[str, int] | None:
    """Return the type of cell and its number of nodes; None for a spring, a mass and the like."""
    if _NO_CELLS.match(name):
        return None
    if beam := _BEAM.match(name):
        return "interval", 3 if beam[1] == "2" else 2
    for pattern, types in _FAMILIES:
        match = re.match(rf"(?:{pattern})(\d+)", name.replace("STRI65", "STRI6"))
        if match and int(match[1]) in types:
            return types[int(match[1])], int(match[1])
    raise InputError(f"It has elements of the unknown type {name!r}. Export standard solid ones.")


def is_shell(name: str) -> bool:
    """Return whether elements of this type are surfaces in space."""
    return bool(re.match(rf"(?:{_SHELLS})\d", name))


def _read(chain: tuple[Path, ...], found: list[Keyword]) -> None:
    lines = [line.strip() for line in read_lines(chain[-1])]
    numbered = [(n, line) for n, line in enumerate(lines, 1) if line and not line.startswith("**")]
    position = 0
    while position < len(numbered):
        number, line = numbered[position]
        position += 1
        if not line.startswith("*"):
            found[-1].lines.append(line)
            continue
        # A comma continues a keyword's line, but some writers end every line with one.
        while line.endswith(",") and position < len(numbered):
            if not re.match(r"(?i)[a-z ]+=|generate|internal|unsorted", numbered[position][1]):
                break
            line += numbered[position][1]
            position += 1
        name, *entries = _entries(line[1:])
        pairs = (entry.partition("=") for entry in entries)
        parameters = {_plain(key): value.strip().strip('"') for key, _, value in pairs}
        if _plain(name) != "INCLUDE":
            found.append(
                Keyword(_plain(name), parameters, [], f"line {number} of {chain[-1].name}")
            )
        if "INPUT" in parameters and _plain(name) in (
            "INCLUDE",
            "NODE",
            "ELEMENT",
            "NSET",
            "ELSET",
        ):
            _read((*chain, included(parameters["INPUT"], chain)), found)


def _plain(word: str) -> str:
    return "".join(word.upper().split())


def _entries(line: str) -> list[str]:
    parts = re.split(r',(?=(?:[^"]*"[^"]*")*[^"]*$)', line) if '"' in line else line.split(",")
    return [part.strip().replace('"', "") for part in parts]
