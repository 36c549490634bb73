"""Conjugate gradients on a batch, preconditioned by multigrid.

Gauss-Seidel removes the rough part of an error, and the coarser meshes the smooth part, so the work
grows only as the number of unknowns. `transfer` interpolates between the meshes, `algebraic` makes
coarser spaces where there are no coarser meshes, and `galerkin` forms the coarse matrices P^T A P
as a fixed map of the coefficient, which `assembly` applies. `pcg` runs the iteration from the guess
of `lifting`. Its directions come from the `inner` one, with a `v_cycle` a step, and `progress`
tells both when to stop.

Reference: Trottenberg, Oosterlee and Schueller (2001), Multigrid.
"""
