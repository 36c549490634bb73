"""MED files, as Salome, code_aster and Gmsh write them.

Each node and element has one *family*, and a family lists the *groups* that its members are in.
meshio's reader is not used: it fails on a family with no group, and on results that we do not need.
"""

from collections import defaultdict
from pathlib import Path

import numpy as np

from reliability_fem.arrays import Ints
from reliability_fem.errors import InputError
from reliability_fem.fem.mesh.arrays import MeshArrays
from reliability_fem.fem.mesh.io.hdf5 import read_hdf5
from reliability_fem.fem.mesh.io.sets import Set, SetMesh, from_sets
from reliability_fem.fem.mesh.io.text import fixed_names

# The types, and the nodes to keep. Their order is VTK's, but for a hexahedron's face centres.
_TYPES: dict[str, tuple[str, slice | list[int]]] = {
    code: (cell_type, slice(n_nodes))
    for cell_type, codes, n_nodes in [
        ("point", "PO1", 1),
        ("interval", "SE2 SE3", 3),
        ("triangle", "TR3 TR6 TR7", 6),
        ("quadrilateral", "QU4 QU8 QU9", 9),
        ("tetrahedron", "TE4 T10", 10),
        ("hexahedron", "HE8 H20", 20),
        ("prism", "PE6 P15 P18", 15),
        ("pyramid", "PY5 P13", 13),
    ]
    for code in codes.split()
} | {"H27": ("hexahedron", [*range(20), 24, 22, 21, 23, 20, 25, 26])}
_NAME_LENGTH = 80


def read_med(path: Path) -> MeshArrays:
    """Return the mesh in `path`, with its groups of elements and of nodes."""
    arrays = read_hdf5(path, ["ENS_MAA*", "FAS*"])
    root = _mesh_root(arrays)
    n_points = int(arrays[f"{root}/NOE/COO@NBR"])
    file = SetMesh(arrays[f"{root}/NOE/COO"].reshape(-1, n_points).T.astype(float))
    families = [np.empty(0, dtype=int)]
    for code in dict.fromkeys(k.split("/")[-2] for k in arrays if k.startswith(f"{root}/MAI/")):
        block = f"{root}/MAI/{code}"
        if code not in _TYPES or f"{block}/NOD" not in arrays:
            raise InputError(
                f"It has elements of type {code}, which cannot be read: polygons, polyhedra and "
                "cubic elements are not supported. Mesh it again with simpler ones."
            )
        cell_type, kept = _TYPES[code]
        rows = arrays[f"{block}/NOD"].reshape(-1, int(arrays[f"{block}/NOD@NBR"])).T
        file.blocks.append((cell_type, rows[:, kept] - 1))
        families.append(arrays.get(f"{block}/FAM", np.zeros(len(rows), dtype=int)))
    file.element_sets = _groups(arrays, "ELEME", np.concatenate(families))
    file.node_sets = _groups(arrays, "NOEUD", arrays.get(f"{root}/NOE/FAM", families[0]))
    return from_sets(file)


def _mesh_root(arrays: dict[str, np.ndarray]) -> str:
    """Return the group that holds the nodes and elements, which since MED 3 is a time step."""
    roots = [key.removesuffix("/NOE/COO") for key in arrays if key.endswith("/NOE/COO")]
    meshes = list(dict.fromkeys(root.split("/")[1] for root in roots))
    if not meshes:
        raise InputError("It holds no unstructured mesh. Export the mesh itself, as MED.")
    if len(meshes) > 1:
        raise InputError(f"It holds several meshes ({', '.join(meshes)}). Export one to a file.")
    if arrays.get(f"ENS_MAA/{meshes[0]}@REP", 0):
        raise InputError("Its coordinates are cylindrical or spherical. Export Cartesian ones.")
    return roots[0]


def _groups(arrays: dict[str, np.ndarray], kind: str, families: Ints) -> list[Set]:
    numbers = defaultdict(list)
    for key, letters in arrays.items():
        if f"/{kind}/" in key and key.endswith("/GRO/NOM"):
            for name in fixed_names(letters.tobytes(), _NAME_LENGTH):
                numbers[name].append(arrays[key.removesuffix("/GRO/NOM") + "@NUM"])
    return [Set(name, np.flatnonzero(np.isin(families, own))) for name, own in numbers.items()]
