"""Sequential Gaussian simulation: each point is drawn given a few of those before it.

    Z_i = sum over j of w_ij Z_n(i, j) + d_i eta_i,

with independent standard normal eta_i, the simple kriging weights w of the neighbours n, and the
kriging deviation d. That is Z = L eta with a sparse inverse of L, so time and memory are linear in
the points (Vecchia 1988). The approximation is closest if the points go from coarse to fine
(Guinness 2018; Schaefer, Katzfuss and Owhadi 2021). For a product of exponentials on a lattice it
is exact, since each factor is a Markov process.

Points are in units of the correlation lengths.
"""

import math
from typing import NamedTuple

import numpy as np

from reliability_fem.arrays import Floats, Ints

#: Points that are closer than this share of the domain's size are one point.
RESOLUTION = 1e-9


class Recursion(NamedTuple):
    """The recursion for the points from `start` on, with one row for each.

    Attributes
    ----------
    neighbours, weights
        ``(n, k)``: the earlier points that each is drawn from, and their kriging weights.
    deviations
        ``(n,)``: the standard deviation that is left, given those.
    """

    start: int
    neighbours: Ints
    weights: Floats
    deviations: Floats

    @property
    def stop(self) -> int:
        """How many points are drawn by the end of this stage."""
        return self.start + len(self.deviations)


def coarse_to_fine(points: Floats, earlier: Floats, size: float) -> Ints:
    """Return an order in which each of `points` lies far from those before it, and from `earlier`.

    A lattice is halved again and again, from the domain's `size`. Each node that has no point near
    it yet takes its nearest, the centres of the last lattice's boxes before their sides. Otherwise
    their order is shuffled: along a row, the recursion of a very smooth field can be unstable.

    Returns
    -------
    Ints
        A permutation of the rows of the ``(n, dimension)`` `points`.
    """
    left, order = np.arange(len(points)), []
    for halvings in range(math.ceil(-math.log2(RESOLUTION))):
        if len(left) == 0:
            break
        # The odd factor keeps a structured mesh's points from lying midway between two nodes.
        scale = 2**halvings / size * (1 + 1e-7 * math.pi)
        strides = (2 ** (halvings + 2) + 1) ** np.arange(points.shape[1])  # may wrap, harmlessly
        positions = points[left] * scale
        nodes = np.rint(positions).astype(np.int64)
        keys, taken = nodes @ strides, np.rint(earlier * scale).astype(np.int64) @ strides
        free = np.flatnonzero(~np.isin(keys, taken))
        gaps = ((positions[free] - nodes[free]) ** 2).sum(axis=1).round(9)
        free = free[np.lexsort([gaps, keys[free]])]
        chosen = free[np.unique(keys[free], return_index=True)[1]]
        shuffle = np.random.default_rng(halvings).random(len(chosen))
        chosen = chosen[np.argsort(shuffle - (nodes[chosen] % 2).sum(axis=1))]
        order.append(left[chosen])
        earlier, left = np.concatenate([earlier, points[left[chosen]]]), np.delete(left, chosen)
    return np.concatenate([*order, left])


class _Axis(NamedTuple):
    """A Markov process at `x`, in the order of drawing.

    Row i of `neighbours` holds i and its two neighbours, and that of `factors` 1 and minus their
    weights.
    """

    x: Floats
    neighbours: Ints
    factors: Floats
    deviations: Floats

    def extended(self, x: Floats, tolerance: float) -> tuple["_Axis", Ints]:
        """Return the process with any new ones of the coordinates `x`, and the place of each."""
        known = len(self.x)
        values, inverse = np.unique(np.concatenate([self.x, x]), return_inverse=True)
        is_first = np.diff(values, prepend=-np.inf) > tolerance
        ranks, values = (np.cumsum(is_first) - 1)[inverse], values[is_first]
        places = np.full(len(values), -1)
        places[ranks[:known]] = np.arange(known)
        old, new = np.flatnonzero(places >= 0), np.flatnonzero(places < 0)
        places[new] = known + np.arange(len(new))

        # From left to right, so the left neighbour may be new, while the right one is old.
        sides = np.stack([new - 1, np.append(old, -1)[np.searchsorted(old, new)]], axis=1)
        gaps = np.where(sides < 0, np.inf, np.abs(values[sides] - values[new, None]))
        free, both = -np.expm1(-2 * gaps), -np.expm1(-2 * gaps.sum(axis=1))
        weights = np.exp(-np.minimum(gaps, 100.0)) * (sides >= 0) * free[:, ::-1] / both[:, None]
        added = (
            values[new],
            np.column_stack([places[new], np.where(sides < 0, places[new, None], places[sides])]),
            np.column_stack([np.ones(len(new)), -weights]),
            np.sqrt(free.prod(axis=1) / both),
        )
        return _Axis(*map(np.concatenate, zip(self, added, strict=True))), places[ranks[known:]]


class Lattice:
    """The field exp(-|dx| - |dy| - ...) on every combination of its points' coordinates.

    Its L is the Kronecker product of each axis's, in which a point has two neighbours.
    """

    def __init__(self, dimension: int, size: float) -> None:
        empty = _Axis(np.empty(0), np.empty((0, 3), np.int64), np.empty((0, 3)), np.empty(0))
        self._axes, self._tolerance = [empty] * dimension, RESOLUTION * size
        self._numbers = np.empty((0,) * dimension, dtype=np.int32)

    def add(self, points: Floats, max_nodes: int) -> tuple[Recursion, Floats, Ints] | None:
        """Return the next stage, its nodes, and each point's node; None if it needs too many.

        Returns
        -------
        stage
            The recursion for the nodes that are new.
        nodes
            Their ``(n_new, dimension)`` coordinates.
        numbers
            ``(n,)``: the node at each of the `points`, counted through all stages.
        """
        pairs = zip(self._axes, points.T, strict=True)
        axes, places = zip(*(axis.extended(x, self._tolerance) for axis, x in pairs), strict=True)
        shape = tuple(len(axis.x) for axis in axes)
        if math.prod(shape) > max_nodes:
            return None
        start = self._numbers.size
        numbers = np.full(shape, -1, dtype=np.int32)
        numbers[tuple(map(slice, self._numbers.shape))] = self._numbers
        new = np.nonzero(numbers < 0)
        count = len(new[0])
        numbers[new] = start + np.arange(count)

        flat, factors = np.zeros((count, 1), dtype=np.int64), -np.ones((count, 1))
        for axis, rows in zip(axes, new, strict=True):
            wide = (count, 3 * flat.shape[1])
            flat = (flat[:, None] * len(axis.x) + axis.neighbours[rows, :, None]).reshape(wide)
            factors = (factors[:, None] * axis.factors[rows, :, None]).reshape(wide)
        parts = [(a.x[rows], a.deviations[rows]) for a, rows in zip(axes, new, strict=True)]
        coordinates, deviations = zip(*parts, strict=True)
        self._axes, self._numbers = list(axes), numbers
        weights = np.ascontiguousarray(factors[:, 1:])
        stage = Recursion(start, numbers.take(flat[:, 1:]), weights, np.prod(deviations, axis=0))
        return stage, np.column_stack(coordinates), numbers[places]
