"""Finite element models on mesh hierarchies. The only importer of DOLFINx and PETSc.

>>> meshes = rf.fem.mesh_hierarchy("rectangle", divisions=4, refinements=3)
>>> field = rf.fem.Field(log_mean=0, log_std=1, covariance="matern", length=0.5, n_terms=50)
>>> model = rf.fem.Darcy(pressure={"left": 1, "right": 0}, release=(0, 0.5))
>>> problem = rf.fem.problem(meshes, field, model, rf.Criterion("travel_time", below=0.03))

`build` joins the four parts into a `Problem` with one level for each mesh, which `simulator` runs:

1. `mesh` holds the hierarchy, and `coefficients` gives the fields in each cell (`samples`).
2. A model (`interface`) turns those and the inputs into its `values`, and solves. Take one of the
   built-in `models`, or write a weak form or any solve (`forms`). Each of the `levels` is solved in
   batches where its matrix is positive definite and linear in cell-wise coefficients (`solvers`, on
   `simd`), and otherwise by DOLFINx, sample by sample.
3. `readout` takes each quantity at its place, and `criteria` makes limit states of them.

`singularities` finds the places where a quantity has no limit on finer meshes.

Names load on first use. Without DOLFINx, those that need it raise an error that says how to get it.
"""

import lazy_loader

# The names are those of __init__.pyi, where editors and type checkers see them too.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
