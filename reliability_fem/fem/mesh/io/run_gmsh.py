"""Mesh a geometry with Gmsh: a script, which `geometry` runs in a process of its own.

There Gmsh cannot disturb a session that the user has open, take over signals, or end the run by
crashing. It is given the geometry's path, the largest cell size or 0, the most cells that fit in
memory, the order of the true shape, and the path of its result. It imports nothing of this package.
"""

import json
import math
import sys
from typing import Any

#: The exit status if Gmsh cannot be loaded.
NO_GMSH = 3


def _open(gmsh: Any, path: str) -> None:
    gmsh.open(path)
    if path.lower().endswith((".geo", ".geo_unrolled")):
        return
    model, sides = gmsh.model, _sides(gmsh)
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 12)  # sides to a circle
    if model.getDimension() == 2 and sides[2] > 1e-4 * sides[0]:
        # IGES often has only a solid's faces, to six digits.
        model.occ.healShapes(tolerance=1e-6 * sides[0], fixDegenerated=False)
        if not model.occ.getEntities(3):  # One closed face is not sewn.
            faces = [tag for _, tag in model.occ.getEntities(2)]
            model.occ.addVolume([model.occ.addSurfaceLoop(faces)])
        model.occ.synchronize()
    if len(model.getEntities(model.getDimension())) > 1:
        model.occ.removeAllDuplicates()  # Parts that touch must share their nodes.
        model.occ.synchronize()


def _sides(gmsh: Any) -> list[float]:
    """Return the sides of the bounding box, the longest first."""
    box = gmsh.model.getBoundingBox(-1, -1)
    return sorted((high - low for low, high in zip(box[:3], box[3:], strict=True)), reverse=True)


def _set_size(gmsh: Any, cell_size: float, most_cells: int) -> None:
    # A box has several cells to each square or cube of this size, which allows for empty parts.
    count = math.prod(max(side / cell_size, 1) for side in _sides(gmsh))
    if count > most_cells:
        raise ValueError(
            f"cell_size = {cell_size:g} would give some {count:.0e} cells, and memory holds "
            f"{most_cells:,}. Give a larger one, in the geometry's units: it is "
            f"{_sides(gmsh)[0]:.3g} long"
        )
    least = gmsh.option.getNumber("Mesh.MeshSizeMin")
    gmsh.option.setNumber("Mesh.MeshSizeMin", min(least, cell_size))
    gmsh.option.setNumber("Mesh.MeshSizeMax", cell_size)
    if not any(gmsh.model.mesh.getSizes(gmsh.model.getEntities(0))):
        gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)  # or they get a tenth of the model


def _elements(gmsh: Any, dimension: int, entity: int) -> list[tuple[int, Any]]:
    """Return each type of element in an entity, with its rows of nodes."""
    types, tags, nodes = gmsh.model.mesh.getElements(dimension, entity)
    return [(int(t), n.reshape(len(e), -1)) for t, e, n in zip(types, tags, nodes, strict=True)]


def _mesh(gmsh: Any, path: str, cell_size: float, most_cells: int, order: int) -> dict[str, Any]:
    """Return the nodes, the straight elements in their groups, and the curved ones."""
    import numpy as np

    model, option = gmsh.model, gmsh.option
    # With eight sides to a circle at least, the quartic patches are right to five digits.
    option.setNumber("Mesh.MinimumCirclePoints", 8)
    _open(gmsh, path)
    if cell_size:
        _set_size(gmsh, cell_size, most_cells)
    for name, value in (("ElementOrder", 1), ("SecondOrderLinear", 0), ("HighOrderOptimize", 0)):
        option.setNumber(f"Mesh.{name}", value)
    option.setNumber("Mesh.SecondOrderIncomplete", 0)
    option.setNumber("General.NumThreads", 1)  # so that every rank gets the same mesh
    groups = model.getPhysicalGroups()
    top = model.getDimension()
    # A script may have meshed itself, and then refined or recombined.
    if cell_size or not len(model.mesh.getElementTypes(top)):
        model.mesh.clear()
        model.mesh.generate(max(top, 1))
    model.mesh.setOrder(order)

    arrays = {}
    blocks: list[Any] = []
    has_zones = any(dimension == top for dimension, _ in groups)
    for dimension, entity in model.getEntities():
        own = [abs(int(tag)) for tag in model.getPhysicalGroupsForEntity(dimension, entity)]
        if not groups and dimension >= top - 1:
            own = [entity]
        if dimension == top and has_zones and not own:
            continue
        for code, rows in _elements(gmsh, dimension, entity):
            name, _, _, _, reference, n_corners = model.mesh.getElementProperties(code)
            family = name.split()[0].replace("Quadrilateral", "Quadrangle")
            linear = model.mesh.getElementType(family, 1)
            arrays[f"rows{len(blocks)}"] = rows[:, :n_corners] if dimension == top else rows
            blocks.append((linear, n_corners, own, list(reference)))
    tags, points, _ = model.mesh.getNodes()
    names = [(*group, model.getPhysicalName(*group)) for group in groups]
    table = np.zeros((int(tags.max(initial=0)) + 1, 3))
    table[tags] = points.reshape(-1, 3)
    return {"points": table, "index": json.dumps([blocks, names]), **arrays}


def main(path: str, cell_size: str, most_cells: str, order: str, result: str) -> None:
    """Mesh, and save the arrays; or exit with Gmsh's own message."""
    import numpy as np

    try:
        import gmsh

        gmsh.initialize(readConfigFiles=False)
    except (ImportError, OSError, AttributeError) as error:
        print(error, file=sys.stderr)
        sys.exit(NO_GMSH)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("General.AbortOnError", 3)
    try:
        np.savez(result, **_mesh(gmsh, path, float(cell_size), int(most_cells), int(order)))
    except Exception as error:  # Gmsh raises nothing more specific.
        sys.exit(" ".join(str(error).split()))


if __name__ == "__main__":
    main(*sys.argv[1:])
