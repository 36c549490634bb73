"""From degrees of freedom to unknowns: fixed ones have none, and a tied group shares one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from reliability_fem.arrays import Ints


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
    return _consecutive(labels)


def _consecutive(labels: Ints) -> Ints:
    """Return the labels renumbered from 0 in their order; -1 stays."""
    return np.unique(np.append(labels, -1), return_inverse=True)[1][:-1] - 1


def expansion(unknowns: Ints) -> Any:
    """Return the sparse matrix that copies each unknown to its degrees of freedom."""
    free = np.flatnonzero(unknowns >= 0)
    shape = (len(unknowns), unknowns.max(initial=-1) + 1)
    return sparse.csr_array((np.ones(len(free)), (free, unknowns[free])), shape=shape)


def constrained(prolongations: Sequence[Any], unknowns: Ints) -> list[Any]:
    """Return maps between degrees of freedom as maps between unknowns.

    A coarse degree of freedom is fixed or tied with any fine one that it reaches.
    """
    maps = []
    for prolongation in prolongations:
        links, n_coarse = sparse.coo_array(prolongation), prolongation.shape[1]
        spread = expansion(unknowns)
        sizes = spread.sum(axis=0)
        reached = unknowns[links.row]
        is_tied = np.append(sizes, 0)[reached] > 1
        labels = np.full(n_coarse, -1)
        labels[links.col] = links.col
        labels[links.col[is_tied]] = n_coarse + reached[is_tied]
        labels[links.col[reached < 0]] = -1
        unknowns = _consecutive(labels)
        average = sparse.diags_array(1 / sizes) @ spread.T
        maps.append(sparse.csr_array(average @ prolongation @ expansion(unknowns)))
    return maps
