"""Built-in intervals, rectangles and boxes."""

import math
from typing import Any

import numpy as np

from reliability_fem.errors import InputError
from reliability_fem.fem.mesh.arrays import MeshArrays
from reliability_fem.fem.mesh.cells import KINDS, cube_simplices
from reliability_fem.fem.mesh.memory import check_fits
from reliability_fem.options import check_choice, check_float, check_int

SHAPES = {
    "interval": ("interval",),
    "rectangle": ("triangle", "quadrilateral"),
    "box": ("tetrahedron", "hexahedron"),
}


def built_in(
    shape: str, *, divisions: Any = 4, size: Any = 1.0, origin: Any = 0.0, cell_type: Any = None
) -> MeshArrays:
    """Return a regular grid. Squares are cut from lower left to upper right, and cubes alike.

    Parameters
    ----------
    shape, cell_type
        A key of `SHAPES`, and one of its types; the first if left out.
    divisions, size, origin
        One value, or one for each axis.

    Returns
    -------
    MeshArrays
        With no groups; `regions.with_sides` names its sides.
    """
    cell_type = SHAPES[shape][0] if cell_type is None else cell_type
    check_choice(f"cell_type of a {shape}", cell_type, SHAPES[shape])
    dimension = KINDS[cell_type].dimension
    counts = [check_int("divisions", n, at_least=1) for n in _axes("divisions", divisions, shape)]
    sizes = [check_float("size", side, above=0) for side in _axes("size", size, shape)]
    starts = [check_float("origin", start) for start in _axes("origin", origin, shape)]
    pieces = cube_simplices(dimension) if KINDS[cell_type].is_simplex else [range(2**dimension)]
    check_fits(math.prod(counts) * len(pieces), dimension, 0)

    ticks = [np.linspace(a, a + b, n + 1) for a, b, n in zip(starts, sizes, counts, strict=True)]
    points = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1).reshape(-1, dimension)
    numbers = np.arange(len(points)).reshape([n + 1 for n in counts])
    first_corners = numbers[(slice(-1),) * dimension].ravel()
    steps = numbers[(slice(2),) * dimension].ravel(order="F")
    cells = (first_corners[:, None] + steps)[:, pieces].reshape(-1, KINDS[cell_type].n_points)
    return MeshArrays(cell_type=cell_type, points=points, cells=cells)


def _axes(name: str, value: Any, shape: str) -> list[Any]:
    dimension = KINDS[SHAPES[shape][0]].dimension
    if not isinstance(value, list | tuple | np.ndarray):
        return [value] * dimension
    if len(value) != dimension:
        raise InputError(
            f"{name} of a {shape} must be one number, or one for each of its {dimension} axes, "
            f"not {value!r}."
        )
    return list(value)
