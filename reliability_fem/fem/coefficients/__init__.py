"""Random fields as the coefficients of a model on a mesh hierarchy.

A model takes one coefficient for each cell: the field at its centroid (the midpoint method of Der
Kiureghian and Ke 1988). All levels share one Karhunen-Loeve expansion, so the same standard normals
give nearly the same field on each, which is what makes a coarse solve predict a fine one.

- `field.Field` is the user's description, apart from any mesh.
- `zone.ZoneField` conditions and expands it on its zone, with `reliability_fem.fields`.
- `discrete.DiscreteField` joins the zones and maps standard normals to cells. Solvers use this one.
- `mode_table` and `kernels` store and sum the terms, for a block of samples at a time.
"""
