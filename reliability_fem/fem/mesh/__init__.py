"""Meshes from files, built-in shapes or DOLFINx, and their hierarchies from coarse to fine."""

from reliability_fem.fem.mesh.hierarchy import MeshHierarchy, mesh_hierarchy
from reliability_fem.fem.mesh.level import MeshLevel

__all__ = ["MeshHierarchy", "MeshLevel", "mesh_hierarchy"]
