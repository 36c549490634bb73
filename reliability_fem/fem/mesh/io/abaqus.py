"""Abaqus and CalculiX input files: nodes, elements, sets, surfaces and sections.

Numbers and names belong to a *scope*: an instance of a part, or the model itself. An instance
reads its part's keywords again, and then moves its nodes. meshio's reader is not used: it knows
neither instances nor surfaces, and few of the element types.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.errors import InputError
from reliability_fem.fem.mesh.arrays import MeshArrays
from reliability_fem.fem.mesh.io.abaqus_syntax import Keyword, element_type, is_shell, keywords
from reliability_fem.fem.mesh.io.sets import FREE, WHOLE, Set, SetMesh, from_sets, left_out
from reliability_fem.fem.mesh.io.text import parse_number

_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYMMETRICMODELGENERATION")
_CONSTRAINTS = ("TIE", "EQUATION", "MPC", "COUPLING", "CONTACTPAIR", "EMBEDDEDELEMENT", "RIGIDBODY")
_MEMBERS = ("BEAMSECTION", "BEAMGENERALSECTION", "SHELLSECTION", "MEMBRANESECTION")
# A set may be written before what it lists, and a surface before its sets.
_PASSES = {"ELSET": 1, "NSET": 2, "SURFACE": 3}

#: A node or an element: its scope, and its number there.
_Label = tuple[str, int]


@dataclass
class _Set:
    scope: str
    name: str
    members: list[_Label] = field(default_factory=list)
    faces: list[str] = field(default_factory=list)
    is_internal: bool = False
    is_hidden: bool = False


def read_abaqus(path: Path) -> MeshArrays:
    """Return the mesh in `path`, with its sets, surfaces, materials and instances as groups."""
    deck, own, parts = _Deck(), [], {}
    stream = iter(keywords(path))
    for keyword in stream:
        name = keyword.parameters.get("NAME", "")
        if keyword.name == "PART":
            parts[name.upper()] = _until("ENDPART", keyword, stream)
        elif keyword.name == "INSTANCE":
            part = keyword.parameters.get("PART", "")
            if part.upper() not in parts:
                raise InputError(f"Its instance {name!r} is of the part {part!r}, which it lacks.")
            deck.read(name, parts[part.upper()] + _until("ENDINSTANCE", keyword, stream), keyword)
        else:
            own.append(keyword)
    if not deck.instances:
        if len(parts) > 1:
            raise InputError("It has several parts, but no assembly. Export it with instances.")
        own = [*next(iter(parts.values()), []), *own]
    deck.read("", own)
    if not deck.nodes:
        raise InputError("It has no *Node, so it is no Abaqus mesh. Give the file with the nodes.")
    return from_sets(deck.content())


def _until(end: str, start: Keyword, stream: Iterator[Keyword]) -> list[Keyword]:
    found: list[Keyword] = []
    for keyword in stream:
        if keyword.name == end:
            return found
        found.append(keyword)
    raise InputError(f"It is cut short: the *{start.name} on {start.place} has no end.")


class _Deck:
    """What has been read so far. Names are matched in capitals, and shown as first written."""

    def __init__(self) -> None:
        self.nodes: dict[_Label, list[float]] = {}
        self.instances: dict[str, str] = {}
        self._elements: dict[_Label, tuple[str, list[_Label]]] = {}
        self._sets: dict[tuple[str, str, str], _Set] = {}
        self._sections: list[tuple[Keyword, str]] = []
        self._omitted: Counter[str] = Counter()
        self._scope, self._system = "", np.eye(4)[:3]

    def read(self, scope: str, content: list[Keyword], instance: Keyword | None = None) -> None:
        """Read the keywords of one scope, and place its nodes as its `instance` says."""
        self._scope, self._system = scope.upper(), np.eye(4)[:3]
        if instance is not None:
            self.instances[self._scope] = scope
        content = sorted(content, key=lambda keyword: _PASSES.get(keyword.name, 0))
        for keyword in [*content, *filter(None, [instance])]:
            if keyword.name in _GENERATORS:
                raise InputError(
                    f"It builds its mesh with *{keyword.name} ({keyword.place}), which is not "
                    "supported. Import it into Abaqus/CAE, and write the input file again."
                )
            try:
                self._read(keyword)
            except InputError:
                raise
            except (ValueError, LookupError) as error:
                cause = f"it lacks {error}" if isinstance(error, KeyError) else error
                raise InputError(
                    f"Its *{keyword.name} on {keyword.place} cannot be read: {cause}."
                ) from None

    def content(self) -> SetMesh:
        """Return the mesh and its sets, by position."""
        file, elements = self._mesh()
        nodes = {label: position for position, label in enumerate(self.nodes)}
        self._add_zones()
        shown = [(key[0], group) for key, group in self._sets.items() if not group.is_hidden]
        n_scopes = Counter(name for name, _ in {(g.name.upper(), g.scope) for _, g in shown})
        for kind, group in shown:
            name = group.name
            if group.scope and n_scopes[name.upper()] > 1:
                name = f"{self.instances[group.scope]}.{name}"
            # A generated range may run over numbers that are not in use.
            known = nodes if kind == "NSET" else elements
            kept = [k for k, label in enumerate(group.members) if label in known]
            members = np.array([known[group.members[k]] for k in kept], dtype=int)
            if kind == "SURFACE":
                sides = [_side(group.faces[k], self._elements[group.members[k]][0]) for k in kept]
                file.element_sets.append(Set(name, members, np.array(sides, dtype=int)))
            else:
                (file.node_sets if kind == "NSET" else file.element_sets).append(Set(name, members))
        file.notes += left_out(self._omitted) + self._physics_notes()
        return file

    def _read(self, keyword: Keyword) -> None:
        options = keyword.parameters
        if keyword.name == "NODE":
            self._read_nodes(keyword)
        elif keyword.name == "ELEMENT":
            self._read_elements(keyword)
        elif keyword.name in ("NSET", "ELSET"):
            self._read_set(keyword)
        elif keyword.name == "SURFACE":
            self._read_surface(keyword)
        elif keyword.name == "SYSTEM":
            self._system = _frame([x for row in keyword.rows() for x in _numbers(row)])
        elif keyword.name == "INSTANCE":
            labels = [label for label in self.nodes if label[0] == self._scope]
            points = np.reshape([self.nodes[label] for label in labels], (-1, 3))
            moved = _placed(points, [_numbers(row) for row in keyword.rows()])
            self.nodes.update(zip(labels, moved.tolist(), strict=True))
        elif keyword.name.endswith("SECTION") and "ELSET" in options:
            self._sections.append((keyword, self._scope))
        elif keyword.name in _CONSTRAINTS:
            self._omitted[f"*{keyword.name} constraint(s)"] += 1

    def _read_nodes(self, keyword: Keyword) -> None:
        rows = list(keyword.rows())
        labels = [(self._scope, _whole(row[0])) for row in rows]
        if short := [row for row in rows if len(row) < 2]:
            raise ValueError(f"node {short[0][0]} has no coordinates")
        points = np.reshape([[*_numbers(row[1:4]), 0, 0, 0][:3] for row in rows], (-1, 3))
        system = keyword.parameters.get("SYSTEM", "R").upper()
        if system != "R":
            radii, angles, heights = points[:, 0], np.radians(points[:, 1]), points[:, 2]
            if system == "S":
                rises = np.radians(heights)
                radii, heights = radii * np.cos(rises), radii * np.sin(rises)
            points = np.stack([radii * np.cos(angles), radii * np.sin(angles), heights], axis=1)
        points = points @ self._system[:, :3].T + self._system[:, 3]
        for label, point in zip(labels, points.tolist(), strict=True):
            if self.nodes.setdefault(label, point) != point:
                raise ValueError(f"node {label[1]} is defined twice")
        if "NSET" in keyword.parameters:
            self._set("NSET", keyword.parameters["NSET"]).members += labels

    def _read_elements(self, keyword: Keyword) -> None:
        type_name = keyword.parameters["TYPE"].upper()
        if (kind := element_type(type_name)) is None:
            self._omitted[f"{type_name} element(s)"] += len(keyword.lines)
            self._set("ELSET", keyword.parameters.get("ELSET", ""))
            return
        labels, entries = [], []
        for row in keyword.rows():
            entries += row
            if len(entries) > kind[1]:
                # A beam may have one more node, for its orientation.
                if len(entries) > kind[1] + 1 + (kind[0] == "interval"):
                    raise ValueError(f"element {entries[0]} does not have {kind[1]} nodes")
                label, *nodes = (self._label(entry) for entry in entries[: kind[1] + 1])
                if self._elements.setdefault(label, (type_name, nodes)) != (type_name, nodes):
                    raise ValueError(f"element {label[1]} is defined twice")
                labels.append(label)
                entries = []
        if entries:
            raise ValueError(f"element {entries[0]} does not have {kind[1]} nodes")
        if "ELSET" in keyword.parameters:
            self._set("ELSET", keyword.parameters["ELSET"]).members += labels

    def _read_set(self, keyword: Keyword) -> None:
        kind, options = keyword.name, keyword.parameters
        scope, members = options.get("INSTANCE", self._scope).upper(), []
        if kind == "NSET" and "ELSET" in options:
            elements = self._members("ELSET", options["ELSET"], scope)
            members = [n for e in elements if e in self._elements for n in self._elements[e][1]]
        for row in keyword.rows():
            if "GENERATE" in options:
                first, last, step = [*map(_whole, row), 1][:3]
                numbers = range(first, last + 1, step)
                known = self.nodes if kind == "NSET" else self._elements
                # The range may be far longer than the mesh.
                if len(numbers) > len(known):
                    members += [own for own in known if own[0] == scope and own[1] in numbers]
                else:
                    members += [(scope, number) for number in numbers]
            else:
                members += [m for entry in row if entry for m in self._members(kind, entry, scope)]
        group = self._set(kind, options[kind])
        group.members += members
        group.is_internal = "INTERNAL" in options

    def _read_surface(self, keyword: Keyword) -> None:
        name, kind = keyword.parameters["NAME"], keyword.parameters.get("TYPE", "ELEMENT").upper()
        if kind not in ("ELEMENT", "NODE") or {"COMBINE", "CROP"} & keyword.parameters.keys():
            self._omitted[f"surface {name!r}, which lists no faces or nodes,"] += 1
            return
        group = self._set("NSET" if kind == "NODE" else "SURFACE", name)
        for entry, face, *_ in ([*row, ""] for row in keyword.rows()):
            members = self._members("NSET" if kind == "NODE" else "ELSET", entry, self._scope)
            group.members += members
            group.faces += [face.upper()] * len(members)
            # Abaqus/CAE makes such a set for each face number of a surface.
            if kind == "ELEMENT" and (helper := self._find("ELSET", entry, self._scope)):
                helper.is_hidden = helper.is_internal

    def _set(self, kind: str, name: str) -> _Set:
        return self._sets.setdefault((kind, self._scope, name.upper()), _Set(self._scope, name))

    def _find(self, kind: str, name: str, scope: str) -> _Set | None:
        instance, _, own = name.upper().removeprefix("ASSEMBLY.").partition(".")
        return self._sets.get((kind, scope, name.upper())) or self._sets.get((kind, instance, own))

    def _members(self, kind: str, entry: str, scope: str) -> list[_Label]:
        if not entry.isdigit() and (group := self._find(kind, entry, scope)):
            return list(group.members)
        if not entry.rpartition(".")[2].isdigit():
            raise KeyError(entry)
        return [self._label(entry, scope)]

    def _label(self, entry: str, scope: str | None = None) -> _Label:
        instance, _, number = entry.rpartition(".")
        if instance.upper() in self.instances:
            return instance.upper(), _whole(number)
        return self._scope if scope is None else scope, _whole(entry)

    def _mesh(self) -> tuple[SetMesh, dict[_Label, int]]:
        file = SetMesh(np.array(list(self.nodes.values()), dtype=float))
        nodes = {label: position for position, label in enumerate(self.nodes)}
        order: list[_Label] = []
        for type_name in dict.fromkeys(name for name, _ in self._elements.values()):
            own = {label: row for label, (name, row) in self._elements.items() if name == type_name}
            try:
                rows = np.array([[nodes[node] for node in row] for row in own.values()])
            except KeyError as error:
                raise InputError(
                    f"An element uses node {error.args[0][1]}, which it lacks."
                ) from None
            cell_type = (element_type(type_name) or ("", 0))[0]
            if cell_type == "interval" and rows.shape[1] == 3:
                rows = rows[:, [0, 2, 1]]
            file.blocks.append((cell_type, rows[:, :20]))
            order += own
        return file, {label: position for position, label in enumerate(order)}

    def _add_zones(self) -> None:
        """Add a set for each material, and for each instance if there are several."""
        zones: list[tuple[str, str, Iterable[_Label]]] = []
        for keyword, scope in self._sections:
            group = self._find("ELSET", keyword.parameters["ELSET"], scope)
            if group and "MATERIAL" in keyword.parameters:
                zones.append(("material", keyword.parameters["MATERIAL"], group.members))
        for scope, name in self.instances.items() if len(self.instances) > 1 else ():
            zones.append(("instance", name, [e for e in self._elements if e[0] == scope]))
        taken = {name for kind, _, name in self._sets if kind == "ELSET"}
        for kind, name, members in zones:
            self._set(
                "ELSET", f"{name}:{kind}" if name.upper() in taken else name
            ).members += members

    def _physics_notes(self) -> list[str]:
        """Say so if the elements mean more than their shapes do."""
        types = sorted({name for name, _ in self._elements.values()})
        special = [f"axisymmetric {name} elements" for name in types if "AX" in name]
        special += sorted({f"*{k.name}" for k, _ in self._sections if k.name in _MEMBERS})
        if not special:
            return []
        return [
            f"It has {' and '.join(special)}, but only the shapes of its cells were read: the "
            "study's model says what is solved on them."
        ]


def _side(face: str, type_name: str) -> int:
    if face in ("SPOS", "SNEG") or (not face and is_shell(type_name)):
        return WHOLE
    if not face:
        return FREE
    if not (match := re.fullmatch(r"(S|E|END)([1-9])", face)):
        raise InputError(f"A *Surface has the unknown face {face!r}. Use S1, S2 and so on.")
    # CalculiX numbers a shell's two faces first, and then its edges.
    n_faces = 2 if match[1] == "S" and is_shell(type_name) else 0
    return max(int(match[2]) - 1 - n_faces, WHOLE)


def _whole(entry: str) -> int:
    if not entry.isdigit():
        raise ValueError(f"{entry[:40]!r} is not a whole number; entries need commas between them")
    return int(entry)


def _numbers(entries: list[str]) -> list[float]:
    return [parse_number(entry or "0") for entry in entries]


def _frame(values: list[float]) -> Floats:
    """Return the axes and origin of a *System: its origin, a point on x, and one in xy."""
    origin, axes = np.array([*values, 0, 0, 0][:3], dtype=float), np.eye(3)
    if len(values) > 3:
        x = np.array([*values, 0, 0][3:6]) - origin
        z = np.cross(x, np.array([*values, 0, 0][6:9]) - origin) if len(values) > 6 else axes[2]
        axes = np.array([np.cross(np.cross(z, x), z), np.cross(z, x), z])
        if not np.linalg.norm(axes, axis=1).all():
            raise ValueError("its points lie on one line")
    return np.column_stack([axes.T / np.linalg.norm(axes, axis=1), origin])


def _placed(points: Floats, rows: list[list[float]]) -> Floats:
    """Return an instance's points: translated, and then turned about the line from a to b."""
    from scipy.spatial.transform import Rotation

    for row in rows:
        if len(row) <= 3:
            points = points + np.array([*row, 0, 0][:3])
        elif row[6]:
            a, axis = np.array(row[:3]), np.subtract(row[3:6], row[:3])
            turn = Rotation.from_rotvec(row[6] * axis / np.linalg.norm(axis), degrees=True)
            points = a + turn.apply(points - a)
    return points
