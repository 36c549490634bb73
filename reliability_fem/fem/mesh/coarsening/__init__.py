"""Coarser meshes made from a given one, as cheap levels for sampling.

Each keeps an independent set of the last one's vertices, so its edges are about twice as long. All
other vertices are merged into a neighbour, which is a *half-edge collapse* (Ollivier-Gooch 2003,
"Coarsening unstructured meshes by edge contraction"). No vertex moves, and none is made.

* `strata` finds what must keep its place: boundaries, interfaces, their edges and corners.
* `collapse` judges the ways to remove a vertex: by shapes, by the outline, and by topology.
* `sequence` chooses the vertices, and removes them in rounds of collapses that share no cell.

These meshes are not nested, and their curved boundaries are rougher. A multilevel estimator is
unbiased for the finest level all the same; but their steps say nothing of the mesh error.
"""
