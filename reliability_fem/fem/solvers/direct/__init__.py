"""Sparse Cholesky factorisation of a batch."""
