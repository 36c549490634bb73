"""Meshes from files and from DOLFINx."""
