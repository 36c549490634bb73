"""Sparse Cholesky factorisation A = L L^T of a batch of matrices with one pattern.

`symbolic` orders the unknowns by nested dissection and finds the supernodes of L, once. `cholesky`
fills in the numbers for each block of samples. It is the quicker solver on small meshes and on
stretched cells, and it solves multigrid's coarsest grid.

Reference: Davis (2006), Direct Methods for Sparse Linear Systems.
"""
