"""Orderings of sparse graphs."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from reliability_fem.arrays import Ints
from reliability_fem.fem.backend import MPI, PETSc


def nested_dissection(graph: Any) -> Ints:
    """Return the rows of a symmetric sparse matrix in an order that keeps its factor sparse."""
    csr = sparse.csr_array(graph)
    csr.sort_indices()
    n = csr.shape[0]
    if csr.nnz <= n:
        return np.arange(n)
    arrays = (csr.indptr.astype(PETSc.IntType), csr.indices.astype(PETSc.IntType), np.ones(csr.nnz))
    matrix = PETSc.Mat().createAIJ((n, n), csr=arrays, comm=MPI.COMM_SELF)
    rows, columns = matrix.getOrdering("metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd")
    order = np.array(rows.getIndices(), dtype=int)
    for petsc_object in (rows, columns, matrix):
        petsc_object.destroy()
    return order


def ranks(order: Ints) -> Ints:
    """Return the inverse of a permutation: the place of each item in `order`."""
    places = np.empty(len(order), dtype=int)
    places[order] = np.arange(len(order))
    return places


def sweep_order(graph: Any) -> Ints:
    """Return the order in which Gauss-Seidel visits the rows of a symmetric sparse matrix.

    A wavefront (Cuthill-McKee) keeps neighbours close in memory and rows equally long, and needs
    fewer cycles than a colouring. Tied unknowns would bend the front, so they go last.
    """
    degrees = np.diff(graph.indptr)
    is_hub = degrees > 4 * np.median(degrees)
    others = np.flatnonzero(~is_hub)
    front = reverse_cuthill_mckee(graph[others][:, others], symmetric_mode=True)[::-1]
    return np.concatenate([others[front], np.flatnonzero(is_hub)])
