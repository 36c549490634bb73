"""Meshes from files, built-in shapes or DOLFINx, and their hierarchies from coarse to fine.

A multilevel estimator does most of its solves on coarse meshes, and corrects them with a few on
fine ones (Giles 2015, "Multilevel Monte Carlo methods"). `mesh_hierarchy` makes those levels:

1. `io` or `shapes` gives `arrays.MeshArrays`: points, cells and named groups in plain NumPy.
   Whatever the user gives passes through `validation`.
2. `level.MeshLevel` builds the DOLFINx mesh, and keeps arrays in the same numbering.
3. `regions` adds the boundaries and zones that are named by position.
4. `curved` works out the true shape of curved boundaries, as a `true_shape.TrueShape`.
5. `refinement` halves every edge for each further level, once `memory` has found that it fits.
6. `coarsening` makes cheap levels below the given mesh, by removing most of its vertices.

A weak form needs only `tagged.TaggedMesh`, with its measures ``dx`` and ``ds`` by name. Batched
solvers and particle tracking use a level's arrays, and the geometry of `cells`. `partition` splits
a level over ranks that share each solve.
"""

from reliability_fem.fem.mesh.hierarchy import MeshHierarchy, mesh_hierarchy
from reliability_fem.fem.mesh.level import MeshLevel

__all__ = ["MeshHierarchy", "MeshLevel", "mesh_hierarchy"]
