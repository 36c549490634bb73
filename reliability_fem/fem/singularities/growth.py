"""Whether a quantity grows without end at a vertex, from its cell values on two or three meshes.

Two things are measured on each mesh. The *peak* is the largest size in the cells at the vertex. The
*roughness* is what a linear fit leaves in the two rings of cells around it, so a smooth background
does not hide a weak singularity. From one mesh to the next:

============================  ==================  ==================
The quantity is               Roughness           The peak's steps
============================  ==================  ==================
smooth                        halves, or better   halve
bounded, but jumps            stays               halve
like log r                    stays               stay
like r^(lambda - 1)           grows               grow
============================  ==================  ==================
"""

import numpy as np
from scipy import sparse

from reliability_fem.arrays import Bools, Floats, Ints
from reliability_fem.fem.mesh import MeshLevel
from reliability_fem.fem.singularities.candidates import materials

# Ratios from mesh to mesh. On 25 problems, the roughness at the regular ends of clamps kept at most
# 0.57 of itself, and at the singular ones at least 0.71, even with linear elements in bending.
_STAYS, _GROWS, _IS_NOT_SMOOTH = 0.9, 1.2, 0.65
# Of the roughness: the peak's step at a singular point was 0.9 or more, and at a jump under 0.2.
_MIN_STEP = 0.3
_NOISE = 1e-5  # of the largest value; below it, ratios are those of rounding or of far corners


def grows(peaks: Floats, roughness: Floats, largest: float, is_likely: Bools) -> Bools:
    """Return which vertices are singular, from ``(n_meshes, n_vertices)`` `local_measures`.

    Where theory says that it `is_likely`, it is enough that the solution does not look smooth.
    """
    steps, floor = np.diff(peaks, axis=0), _NOISE * largest
    ratios = roughness[1:] / np.maximum(roughness[:-1], floor or 1.0)
    rises = (steps[-1] > _MIN_STEP * roughness[-1]) & (steps[0] > 0)
    is_sure = rises & (ratios >= _STAYS).all(axis=0) & (steps[-1] >= _STAYS * steps[0])
    if len(ratios) > 1:  # this holds even while a falling background outweighs the peak's growth
        is_sure |= (ratios >= _GROWS).all(axis=0) & (steps[-1] > steps[0])
    return (roughness[-1] > floor) & (
        is_sure | (is_likely & rises & (ratios[-1] >= _IS_NOT_SMOOTH))
    )


def local_measures(mesh: MeshLevel, values: Floats, vertices: Ints) -> tuple[Floats, Floats]:
    """Return at each vertex the peak and the roughness of `values`, a number or vector a cell."""
    values, material = values.reshape(mesh.n_cells, -1), materials(mesh)
    starts = mesh.cells.shape[1] * np.arange(mesh.n_cells + 1)
    corners = sparse.csr_array((np.ones(mesh.cells.size), mesh.cells.ravel(), starts))
    touching = corners.T.tocsr()[vertices]
    patches = (touching @ corners @ corners.T).tocsr()
    peaks, roughness = np.zeros(len(vertices)), np.zeros(len(vertices))
    for row, vertex in enumerate(vertices):
        own, patch = (m.indices[m.indptr[row] : m.indptr[row + 1]] for m in (touching, patches))
        peaks[row] = np.linalg.norm(values[own], axis=1).max()
        for number in np.unique(material[patch]):
            cells = patch[material[patch] == number]
            offsets = mesh.centroids[cells] - mesh.points[vertex]
            basis = np.linalg.qr(np.column_stack([np.ones(len(cells)), offsets]))[0]
            misfit = values[cells] - basis @ (basis.T @ values[cells])
            roughness[row] += np.square(misfit).sum() / len(patch)
    return peaks, np.sqrt(roughness)
