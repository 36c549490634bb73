"""Looking at one sample: solve it, and write it for ParaView.

The file is a VTK unstructured grid in XML (.vtu). Writing it needs neither VTK nor DOLFINx, so a
stored run's snapshots can be exported anywhere.
"""

import base64
import os
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
from numpy.typing import ArrayLike

from reliability_fem.arrays import Floats, Ints
from reliability_fem.atomic import replacing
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

    Returns
    -------
    Snapshot
        The mesh, the values on its cells and points, the quantities, and any particle paths.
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
        reason = problem.simulator.explain(point[: problem.dims[level]], level)
        raise SolveError(
            f"The solve of this sample failed: {reason or 'it diverged, or a value is NaN'}."
        )
    return snapshot


class _VtkCell(NamedTuple):
    """VTK's number for a type of cell, its reference corners, and the order that mirrors it."""

    code: int
    corners: list[tuple[int, ...]]
    mirror: list[int]


_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_VTK_CELLS = {
    "interval": _VtkCell(3, [(0,), (1,)], [1, 0]),
    "triangle": _VtkCell(5, [(0, 0), (1, 0), (0, 1)], [0, 2, 1]),
    "quadrilateral": _VtkCell(9, [*_SQUARE], [0, 3, 2, 1]),
    "tetrahedron": _VtkCell(10, [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)], [0, 2, 1, 3]),
    "hexahedron": _VtkCell(
        12, [(*corner, z) for z in (0, 1) for corner in _SQUARE], [4, 5, 6, 7, 0, 1, 2, 3]
    ),
}


def write_paraview(snapshot: Snapshot, file: str | os.PathLike[str]) -> list[Path]:
    """Write a snapshot to NAME.vtu, and any particle paths to NAME_paths.vtu; return the files.

    Take the snapshot from `solve`, or from a result's ``snapshots``.
    """
    path = vtu_path(file)
    grids = {
        path: _grid(
            snapshot.cell_type,
            snapshot.points,
            _right_handed(snapshot),
            snapshot.point_data,
            snapshot.cell_data,
        )
    }
    if any(len(positions) > 1 for positions in snapshot.paths):
        grids[path.with_stem(f"{path.stem}_paths")] = _path_grid(snapshot.paths)
    target = path
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        # Neither old file is replaced until both new ones are written.
        with ExitStack() as stack:
            for target, grid in grids.items():
                new = stack.enter_context(replacing(target))
                new.write(tostring(grid, encoding="utf-8", xml_declaration=True))
                new.flush()
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}.") from None
    return list(grids)


def vtu_path(file: str | os.PathLike[str]) -> Path:
    """Return `file` as a path, if ParaView would know it for what it is."""
    path = Path(file)
    if path.suffix != ".vtu":
        raise InputError(f"Name a file that ends in .vtu, such as sample.vtu, not {str(path)!r}.")
    return path


def _right_handed(snapshot: Snapshot) -> Ints:
    """Return the cells with positive Jacobians: VTK integrates the others with a minus sign."""
    kind, cells = _VTK_CELLS[snapshot.cell_type], snapshot.cells
    reference = kind.corners - np.mean(kind.corners, axis=0)
    corners = snapshot.points[cells, : reference.shape[1]]
    # This determinant has the sign of the Jacobian at the cell's centre.
    is_mirrored = np.linalg.det(reference.T @ (corners - corners[:, :1])) < 0
    return np.where(is_mirrored[:, None], cells[:, kind.mirror], cells)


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
        "types": np.full(len(cells), _VTK_CELLS[cell_type].code),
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
