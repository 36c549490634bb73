"""What the tests of the readers ask of a mesh."""

import numpy as np

from reliability_fem.fem.mesh import mesh_hierarchy

#: The corners of a unit cube in VTK's order, and the ends of its edges in Exodus's and Nastran's.
CUBE = np.array([[x, y, z] for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))], float)
CUBE_EDGES = [
    [k + a, (k + step) % 4 + b]
    for a, b, step in ((0, 0, 1), (0, 4, 0), (4, 4, 1))
    for k in range(4)
]


def opened(path, text=None, **options):
    """Return the finest level of a file, which is first written if there is `text`."""
    if text is not None:
        path.write_text(text)
    return mesh_hierarchy(path, **options).levels[-1]


def zone_volumes(level):
    return {name: round(level.volumes[cells].sum(), 9) for name, cells in level.zones.items()}


def box(points):
    rows = points.reshape(-1, points.shape[-1]).round(9)
    return rows.min(axis=0).tolist(), rows.max(axis=0).tolist()


def boundary_boxes(level):
    return {name: box(level.points[level.facets[own]]) for name, own in level.boundaries.items()}
