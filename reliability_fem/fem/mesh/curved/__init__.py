"""The true shape of a mesh whose boundaries or interfaces are curved.

A polygon that is refined stays a polygon, so no comparison of levels sees its error. The true shape
comes from the file where it has one (second-order cells, or a geometry), and otherwise from a fit
through the nodes of the boundaries that the user declares as `curved`.

1. `surface` joins the facets of boundaries and interfaces, and measures the angles between them.
2. `fit` finds a plane, a quadric or a smooth surface for each facet, from `implicit`'s local fits.
3. `detection` finds what looks like a sampled curve, and `messages` warns if it is undeclared.
   `outlines` brings the curves that are drawn on flat faces in 3D to the same two steps.
4. `projection` moves the facets' nodes onto those, and `interior` bends the cells behind them.

`declaration.with_true_shape` runs these steps. The result is a `true_shape.TrueShape`, which
refinement follows.
"""
