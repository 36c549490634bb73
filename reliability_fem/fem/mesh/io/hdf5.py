"""Arrays from HDF5 files, in which XDMF, MED and newer Exodus files keep their meshes.

They are read in a process of their own: PETSc loads its HDF5 for all to see, and h5py then binds
to the wrong one.
"""

import io
import subprocess
import sys
from pathlib import Path

import numpy as np

from reliability_fem.errors import InputError

SIGNATURE = b"\x89HDF"

# No locking, since many ranks read at once, on file systems that may have no locks.
_SCRIPT = """
import fnmatch, sys, h5py, numpy
file, found = h5py.File(sys.argv[1], "r", locking=False), {}
def visit(name, item):
    if isinstance(item, h5py.Dataset):
        found[name] = item[()]
    for key in {"NBR", "NUM", "REP", "elem_type"} & set(item.attrs):
        found[f"{name}@{key}"] = item.attrs[key]
    for key, child in item.items() if isinstance(item, h5py.Group) else ():
        visit(f"{name}/{key if isinstance(key, str) else key.decode('cp1252', 'replace')}", child)
for pattern in sys.argv[2:]:
    for name in fnmatch.filter(file, pattern) if pattern.endswith("*") else [pattern]:
        visit(name, file[name])
found = {k: v for k, v in found.items() if not numpy.asarray(v).dtype.hasobject}
numpy.savez(sys.stdout.buffer, list(found), *found.values())
"""


def read_hdf5(path: Path, names: list[str]) -> dict[str, np.ndarray]:
    """Return the named datasets, and all those in named groups, by their paths.

    A name that ends in ``*`` stands for all that start so, at the top of the file. The attributes
    that MED and Exodus need are returned as ``"path@attribute"``.
    """
    done = subprocess.run(
        [sys.executable, "-P", "-c", _SCRIPT, str(path), *names],
        stdin=subprocess.DEVNULL,
        capture_output=True,
    )
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise InputError(f"Its arrays in {path} cannot be read ({cause}). Save or copy it again.")
    paths, *arrays = np.load(io.BytesIO(done.stdout)).values()
    return dict(zip(paths.tolist(), arrays, strict=True))
