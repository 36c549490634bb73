"""From degrees of freedom to unknowns: fixed ones have none, and a tied group shares one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.simd.intrinsics import item, load, routine, store
from reliability_fem.fem.simd.sparse_map import as_indices
from reliability_fem.fem.solvers.graph import ranks


def number_unknowns(n_dofs: int, fixed: Ints, tied: Sequence[ArrayLike]) -> Ints:
    """Return the unknown of each degree of freedom, or -1 if it is fixed."""
    labels = np.arange(n_dofs)
    labels[fixed] = -1
    taken = labels < 0
    for number, members in enumerate(tied):
        group = np.asarray(members, dtype=int)
        if taken[group].any():
            raise ValueError("A tied degree of freedom is also fixed, or in another tied group.")
        labels[group], taken[group] = n_dofs + number, True
    return renumbered(labels)


def renumbered(labels: Ints) -> Ints:
    """Return the labels renumbered from 0 in their order; -1 stays."""
    is_used = np.bincount(labels + 1, minlength=1) > 0
    is_used[0] = True
    return (np.cumsum(is_used) - 2)[labels + 1]


def expansion(unknowns: Ints, n_unknowns: int = 0) -> Any:
    """Return the sparse matrix that copies each unknown to its degrees of freedom."""
    free = np.flatnonzero(unknowns >= 0)
    shape = (len(unknowns), n_unknowns or unknowns.max(initial=-1) + 1)
    return sparse.csr_array((np.ones(len(free)), (free, unknowns[free])), shape=shape)


def constrained(prolongations: Sequence[Any], unknowns: Ints) -> tuple[list[Any], Ints]:
    """Return maps between degrees of freedom as maps between unknowns, and the last unknowns.

    A coarse degree of freedom is fixed or tied with any fine one that it reaches.
    """
    maps = []
    for prolongation in prolongations:
        links, n_coarse = sparse.coo_array(prolongation), prolongation.shape[1]
        sizes = np.bincount(unknowns + 1)[1:]
        reached = unknowns[links.row]
        is_tied = np.append(sizes, 0)[reached] > 1
        labels = np.full(n_coarse, -1)
        labels[links.col] = links.col
        labels[links.col[is_tied]] = n_coarse + reached[is_tied]
        labels[links.col[reached < 0]] = -1
        unknowns = renumbered(labels)
        kept = np.flatnonzero((reached >= 0) & (unknowns[links.col] >= 0))
        rows, columns = reached[kept], unknowns[links.col[kept]]
        shape = len(sizes), unknowns.max(initial=-1) + 1
        maps.append(sparse.csr_array((links.data[kept] / sizes[rows], (rows, columns)), shape))
    return maps, unknowns


def places_in(order: Ints, unknowns: Ints) -> Ints:
    """Return where a solver that sorts its unknowns by `order` keeps each degree of freedom.

    All fixed ones go to a spare place behind the last unknown.
    """
    return as_indices(np.append(ranks(order), len(order))[unknowns])


@routine
def gather(places: Ints, loads: Floats, x: Floats) -> None:
    """Sum the loads of the degrees of freedom into their places in x."""
    for i in range(len(x)):
        store(x, i, 0.0)
    for dof in range(len(places)):
        store(x, item(places, dof), load(x, item(places, dof)) + load(loads, dof))
    store(x, len(x) - 1, 0.0)


@routine
def scatter(places: Ints, x: Floats, factor: Any, out: Floats) -> None:
    """Copy `factor` times the unknowns to their degrees of freedom."""
    for dof in range(len(places)):
        store(out, dof, factor * load(x, item(places, dof)))
