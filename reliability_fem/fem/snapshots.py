"""Snapshots as VTK unstructured grids (.vtu), for ParaView. Needs no DOLFINx.

Solving one sample, to look at it.
"""

import base64
import os
from collections.abc import Mapping
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
from numpy.typing import ArrayLike

from reliability_fem.arrays import Floats, Ints
from reliability_fem.errors import InputError, SolveError
from reliability_fem.options import check_int
from reliability_fem.problem import Problem
from reliability_fem.result.records import Snapshot


def solve(
    problem: Problem, x: ArrayLike | None = None, *, seed: int | None = None, level: int = -1
) -> Snapshot:
    """Solve one sample of a finite element problem; return its field, solution and quantities.

    Parameters
    ----------
    problem
        From `rf.fem.problem`, a benchmark or a study.
    x
        All inputs in physical units, such as a row of ``result.failure_samples.x``.
    seed
        Draws a random sample instead. With neither, every input is at its median.
    level
        The mesh, counted from 0; the finest if left out.
    """
    if not isinstance(problem, Problem) or problem.simulator is None:
        raise InputError("Only a finite element problem has a field and a solution to look at.")
    level = check_int("level", level, at_least=-problem.n_levels, at_most=problem.n_levels - 1)
    if x is None:
        u = np.zeros((1, problem.dim))
        if seed is not None:
            u = np.random.default_rng(check_int("seed", seed)).standard_normal(u.shape)
        x = problem.inputs.to_physical(u)[0]
    elif seed is not None:
        raise InputError("Give the sample `x` or a `seed` to draw one, not both.")
    point = np.asarray(x, dtype=float)
    if point.shape != (problem.dim,) or not np.isfinite(point).all():
        raise InputError(
            f"The sample must be {problem.dim} finite numbers, one for each input of the problem; "
            f"it has shape {point.shape}."
        )
    snapshot = problem.simulator.snapshot(point[: problem.dims[level]], level)
    if np.isnan(list(snapshot.quantities.values())).any():
        raise SolveError(
            "The solve of this sample failed: it did not converge, or its field is not positive."
        )
    return snapshot


_VTK_CELLS = {"interval": 3, "triangle": 5, "quadrilateral": 9, "tetrahedron": 10, "hexahedron": 12}


def write_paraview(snapshot: Snapshot, file: str | os.PathLike[str]) -> list[Path]:
    """Write a snapshot to NAME.vtu, and any particle paths to NAME_paths.vtu; return the files.

    Take the snapshot from `solve`, or from a result's ``snapshots``.
    """
    path = vtu_path(file)
    grids = {
        path: _grid(
            snapshot.cell_type,
            snapshot.points,
            snapshot.cells,
            snapshot.point_data,
            snapshot.cell_data,
        )
    }
    if any(len(positions) > 1 for positions in snapshot.paths):
        grids[path.with_stem(f"{path.stem}_paths")] = _path_grid(snapshot.paths)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        for target, grid in grids.items():
            target.write_bytes(tostring(grid, encoding="utf-8", xml_declaration=True))
    except OSError as error:
        raise InputError(f"Cannot write {error.filename or path}: {error.strerror}.") from None
    return list(grids)


def vtu_path(file: str | os.PathLike[str]) -> Path:
    """Return `file` as a path, if ParaView would know it for what it is."""
    path = Path(file)
    if path.suffix != ".vtu":
        raise InputError(f"Name a file that ends in .vtu, such as sample.vtu, not {str(path)!r}.")
    return path


def _path_grid(paths: tuple[Floats, ...]) -> Element:
    particles = np.repeat(np.arange(len(paths)), [len(positions) for positions in paths])
    starts = np.flatnonzero(particles[:-1] == particles[1:])
    segments = np.stack([starts, starts + 1], axis=1)
    return _grid("interval", np.vstack(paths), segments, {}, {"particle": particles[starts] + 1})


def _grid(
    cell_type: str,
    points: Floats,
    cells: Ints,
    point_data: Mapping[str, Floats],
    cell_data: Mapping[str, Floats],
) -> Element:
    root = Element("VTKFile", type="UnstructuredGrid", version="1.0")
    root.attrib |= {"byte_order": "LittleEndian", "header_type": "UInt64"}
    sizes = {"NumberOfPoints": str(len(points)), "NumberOfCells": str(len(cells))}
    piece = SubElement(SubElement(root, "UnstructuredGrid"), "Piece", sizes)
    topology = {
        "connectivity": cells.ravel(),
        "offsets": cells.shape[1] * np.arange(1, len(cells) + 1),
        "types": np.full(len(cells), _VTK_CELLS[cell_type]),
    }
    for tag, arrays in (
        ("Points", {"points": points.astype(float)}),
        ("Cells", topology),
        ("PointData", point_data),
        ("CellData", cell_data),
    ):
        parent = SubElement(piece, tag)
        for name, values in arrays.items():
            _add_array(parent, name, values)
    return root


def _add_array(parent: Element, name: str, values: Floats) -> None:
    kind, dtype = ("Float64", "<f8") if values.dtype.kind == "f" else ("Int64", "<i8")
    if parent.tag == "Cells" and name == "types":
        kind, dtype = "UInt8", "u1"
    array = SubElement(parent, "DataArray", type=kind, Name=name, format="binary")
    if values.ndim == 2:  # ParaView takes only three components for a vector
        values = np.pad(values, ((0, 0), (0, max(0, 3 - values.shape[1]))))
        array.set("NumberOfComponents", str(values.shape[1]))
    data = values.astype(dtype).tobytes()
    array.text = base64.b64encode(len(data).to_bytes(8, "little") + data).decode()
