"""The nearest of the points that come before each point, from a k-d tree.

SciPy's tree cannot be told to pass over later points. Here each box knows its earliest point.
"""

import math

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.simd.intrinsics import inlined, kernel

_LEAF_SIZE = 16


class EarlierNeighbours:
    """A search among ``(n, dimension)`` `points`, in a complete binary tree of boxes."""

    def __init__(self, points: Floats) -> None:
        depth = max(math.ceil(math.log2(len(points) / _LEAF_SIZE)), 0)
        size = -(-len(points) // 2**depth) * 2**depth
        numbers: Ints = np.arange(size)  # those past the end repeat a point, and are never earlier
        x = np.ascontiguousarray(points[numbers % len(points)].T)
        boxes = []
        for level in range(depth + 1):
            x, numbers = x.reshape(len(x), 2**level, -1), numbers.reshape(2**level, -1)
            lower, upper = x.min(axis=2).T, x.max(axis=2).T
            boxes.append((lower, upper, numbers.min(axis=1)))
            if level < depth:
                each = np.arange(2**level)
                along = x[(upper - lower).argmax(axis=1), each]
                order = along.argpartition(along.shape[1] // 2, axis=1)
                order = (order + along.shape[1] * each[:, None]).ravel()
                x, numbers = x.reshape(len(x), -1).take(order, axis=1), numbers.take(order)
        self._tree = (
            *(np.ascontiguousarray(np.concatenate(part)) for part in zip(*boxes, strict=True)),
            numbers,
            np.ascontiguousarray(x.transpose(1, 2, 0)),
        )

    def nearest(self, targets: Floats, before: Ints, count: int) -> tuple[Ints, Floats]:
        """Return each target's `count` nearest points with a number below its entry of `before`.

        Returns
        -------
        numbers, squared_distances
            ``(n_targets, count)``, nearest first; -1 and infinity where there are too few.
        """
        numbers = np.full((len(targets), count), -1, dtype=np.int32)
        squares = np.full((len(targets), count), np.inf)
        stack = np.empty(64, dtype=np.int64), np.empty(64)
        _search(*self._tree, np.ascontiguousarray(targets), before, numbers, squares, *stack)
        return numbers, squares


@kernel
def _search(
    lower: Floats,
    upper: Floats,
    earliest: Ints,
    members: Ints,
    points: Floats,
    targets: Floats,
    before: Ints,
    found: Ints,
    squares: Floats,
    boxes: Ints,
    gaps: Floats,
) -> None:
    first_leaf, last = len(members) - 1, found.shape[1] - 1
    for i in range(len(targets)):
        boxes[0], gaps[0], n_waiting = 0, 0.0, 1
        while n_waiting:
            n_waiting -= 1
            box = boxes[n_waiting]
            if gaps[n_waiting] >= squares[i, last] or earliest[box] >= before[i]:
                continue
            if box < first_leaf:
                left = _squared_gap(lower, upper, 2 * box + 1, targets, i)
                right = _squared_gap(lower, upper, 2 * box + 2, targets, i)
                near, far = n_waiting + (left < right), n_waiting + (left >= right)
                boxes[near], gaps[near] = 2 * box + 1, left  # the nearer one ends on top
                boxes[far], gaps[far] = 2 * box + 2, right
                n_waiting += 2
                continue
            leaf = box - first_leaf
            for k in range(members.shape[1]):
                square = 0.0
                for axis in range(targets.shape[1]):
                    difference = points[leaf, k, axis] - targets[i, axis]
                    square += difference * difference
                if square < squares[i, last] and members[leaf, k] < before[i]:
                    slot = last
                    while slot > 0 and squares[i, slot - 1] > square:
                        squares[i, slot], found[i, slot] = squares[i, slot - 1], found[i, slot - 1]
                        slot -= 1
                    squares[i, slot], found[i, slot] = square, members[leaf, k]


@inlined
def _squared_gap(lower: Floats, upper: Floats, box: int, targets: Floats, i: int) -> float:
    total = 0.0
    for axis in range(targets.shape[1]):
        gap = max(lower[box, axis] - targets[i, axis], targets[i, axis] - upper[box, axis], 0.0)
        total += gap * gap
    return total
