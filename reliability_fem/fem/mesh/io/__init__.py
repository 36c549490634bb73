"""Meshes from files and from DOLFINx.

`load` picks the reader: `gmsh`, `xdmf` or `from_dolfinx`. A reader only lists points, and elements
of any dimension with their groups. `elements.from_elements` does the rest for all formats: the
highest dimension gives the cells and zones, the next the boundaries, and the mesh is validated.

Gmsh files name their groups. A format that keeps them as arrays of numbers, one for each element,
hands those to `tag_arrays`, which chooses among them or refuses to guess. `text` decodes what
editors and Fortran programs write.
"""
