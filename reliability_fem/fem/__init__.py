"""Finite element models on mesh hierarchies. The only importer of DOLFINx and PETSc."""
