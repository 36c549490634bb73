"""Meshes of one domain from coarse to fine, and the one function that makes them."""

from dataclasses import dataclass
from typing import Any

from reliability_fem.fem.mesh.level import MeshLevel
from reliability_fem.fem.mesh.memory import check_fits
from reliability_fem.fem.mesh.refinement import refine
from reliability_fem.fem.mesh.regions import with_regions, with_sides
from reliability_fem.fem.mesh.shapes import built_in


@dataclass(frozen=True, eq=False)
class MeshHierarchy:
    """Meshes of one domain, coarse to fine, and each one's cost of a solve."""

    levels: tuple[MeshLevel, ...]
    costs: tuple[float, ...]

    @property
    def n_levels(self) -> int:
        """The number of meshes."""
        return len(self.levels)

    @property
    def dimension(self) -> int:
        """1, 2 or 3."""
        return self.levels[0].dimension

    @property
    def nested(self) -> bool:
        """Whether each mesh is the refinement of the one before."""
        return all(level.parent_cells is not None for level in self.levels[1:])


def mesh_hierarchy(
    source: Any, *, refinements: int = 0, boundaries: Any = None, zones: Any = None, **shape: Any
) -> MeshHierarchy:
    """Return meshes from coarse to fine."""
    level = MeshLevel(with_sides(MeshLevel(built_in(source, **shape))))
    if boundaries or zones:
        level = MeshLevel(with_regions(level, boundaries, zones))
    check_fits(level.n_cells, level.dimension, refinements)
    levels = [level]
    for _ in range(refinements):
        levels.append(MeshLevel(*refine(levels[-1].as_arrays())))
    return MeshHierarchy(tuple(levels), tuple(m.n_cells / levels[-1].n_cells for m in levels))
