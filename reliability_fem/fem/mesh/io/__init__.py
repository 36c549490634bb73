"""Meshes from files and from DOLFINx.

`load` picks the reader. A reader lists points, and elements of any dimension with their groups:

- `gmsh` and `from_dolfinx` know each element's groups.
- `xdmf` and `vtk` have arrays of numbers, one for each element. `tag_arrays` chooses among them, or
  refuses to guess.
- `abaqus`, `exodus`, `med` and `nastran` have sets of elements, sides and nodes, which `sets` turns
  into groups.

The rest is the same for all formats. `assemble` has mixed cells `split` into simplices, and keeps
named points and edges. In `elements.from_elements` the highest dimension gives the cells and zones,
the next the boundaries, and the mesh is validated. `text` decodes what editors and Fortran programs
write, and `hdf5` reads arrays beside PETSc's own HDF5.
"""
