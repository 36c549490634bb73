"""Conjugate gradients on a batch, preconditioned by geometric multigrid."""
