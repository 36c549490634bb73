"""Where to put the balls whose largest average is wanted.

An average varies over distances like its radius, however fine the mesh is. So the centres need not
be closer than a share of the radius, and once the cells are smaller than the radius they are the
same on every level. The largest average is then the largest of a fixed set of integrals: it
converges as regularly as they do, and costs a fixed number of weights a cell.

The centres are the vertices that refinement brings, which lie on a curved boundary too. They are
closest on the region's surface, where the largest value usually is.
"""

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.backend import basix
from reliability_fem.fem.interface import LevelSpec, Quantity
from reliability_fem.fem.mesh import MeshLevel
from reliability_fem.fem.mesh.cells import KINDS
from reliability_fem.fem.readout.surfaces import facet_normals, surface_of

# By the mesh's dimension: the centres are at most radius / 2**this apart. A halving inside costs
# 2**dimension times the weights.
_HALVINGS_INSIDE = {1: 3, 2: 1, 3: 0}
_HALVINGS_ON_SURFACE = {1: 0, 2: 3, 3: 1}


def ball_centres(spec: LevelSpec, quantity: Quantity, radius: float) -> Floats:
    """Return the centres on the quantity's boundary, or in its zone or the whole mesh."""
    found, kind = [], KINDS[spec.mesh.cell_type]
    for number, mesh in enumerate(spec.meshes.levels[: spec.level + 1]):
        cells = np.arange(mesh.n_cells) if quantity.zone is None else mesh.zone(quantity.zone)
        on_boundary = quantity.boundary is not None
        facets = mesh.boundary(str(quantity.boundary)) if on_boundary else surface_of(mesh, cells)
        parts = [(kind.facet, mesh.facets[facets], _HALVINGS_ON_SURFACE[mesh.dimension])]
        if not on_boundary:
            parts.append((mesh.cell_type, mesh.cells[cells], _HALVINGS_INSIDE[mesh.dimension]))
        for cell_type, vertices, most in parts:
            corners, spacing = mesh.points[vertices], radius / 2**most
            gaps = corners[:, :, None] - corners[:, None]
            sizes = np.sqrt(np.square(gaps).sum(axis=3).max(axis=(1, 2)))
            # How many halvings each still needs; the factor keeps rounding from deciding a tie.
            needs = np.ceil(np.log2(np.maximum(0.999 * sizes / spacing, 0.25)))
            found.append(mesh.points[np.unique(vertices[needs >= 0])])
            if number == 0:
                found.append(_thinned(mesh, np.unique(vertices[needs < 0]), spacing / 2, facets))
            for halvings in range(1, most + 1) if number == spec.level else ():
                chosen = np.minimum(needs, most) == halvings
                found.append(_lattice(cell_type, corners[chosen], 2**halvings))
    centres = np.concatenate(found)
    boxes = np.rint((centres - centres[0]) / (1e-6 * radius))
    return centres[np.unique(boxes, axis=0, return_index=True)[1]]


def _lattice(cell_type: str, corners: Floats, n: int) -> Floats:
    """Return the vertices that cutting every edge of some cells or facets in n would give."""
    if len(corners) == 0:
        return np.empty((0, corners.shape[2]))
    shape = basix.CellType[cell_type]
    points = basix.create_lattice(shape, n, basix.LatticeType.equispaced, True)
    weights = basix.create_element(basix.ElementFamily.P, shape, 1).tabulate(0, points)[0, :, :, 0]
    return (corners[:, :1] + weights @ (corners - corners[:, :1])).reshape(-1, corners.shape[2])


def _thinned(mesh: MeshLevel, vertices: Ints, side: float, facets: Ints) -> Floats:
    """Return one of the vertices in each box of a grid: where `facets` bend most, or end."""
    sums, counts = np.zeros_like(mesh.points), np.zeros(len(mesh.points))
    np.add.at(sums, mesh.facets[facets], facet_normals(mesh, facets)[:, None])
    np.add.at(counts, mesh.facets[facets], 1)
    flatness = np.linalg.norm(sums, axis=1) / np.maximum(counts, 1)
    points = mesh.points[vertices[np.lexsort((counts[vertices], flatness[vertices].round(2)))]]
    boxes = np.floor((points - mesh.points.min(axis=0)) / side)
    return points[np.unique(boxes, axis=0, return_index=True)[1]]
