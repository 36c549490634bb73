"""Finding the places where a criterion's quantity is infinite, so that no mesh can settle it.

Near a corner the solution behaves like r^lambda, and its gradient like r^(lambda - 1) (Williams
1952; Grisvard 1985). With lambda < 1, the largest stress grows by the factor 2^(1 - lambda) on each
finer mesh. The steps of the quantity itself show that late, if the corner does not yet hold the
largest value. So the mesh's shape gives the `candidates`, and the `growth` of the solution beside
each, on three meshes, decides. `search` does both, and words the answer.
"""

from reliability_fem.fem.singularities.search import SingularitySearch

__all__ = ["SingularitySearch"]
