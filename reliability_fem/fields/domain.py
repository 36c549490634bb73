"""The region that a field lives on, and quadrature rules of any fineness over it."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from reliability_fem.arrays import Floats, Ints

# Each point of a rule is the centre of mass of several pieces, so that the weights come out even.
_PIECES_PER_POINT = 4
_MAX_BISECTIONS = 60


@dataclass(frozen=True, eq=False)
class Quadrature:
    """``(n, dimension)`` points, and the volume that each stands for."""

    points: Floats
    weights: Floats

    def merged(self, n_points: int, lengths: tuple[float, ...]) -> "Quadrature":
        """Return about `n_points` centres of mass, evenly spread in units of `lengths`.

        The points in each box of a grid become one, which has their whole weight. So the rule still
        integrates linear functions as it did. A rule with few enough points is returned as it is.
        """
        if len(self.points) <= n_points:
            return self
        origin = self.points.min(axis=0)
        scaled = (self.points - origin) / lengths
        boxes = _grid_boxes(scaled, n_points)
        weights = np.bincount(boxes, self.weights)
        moments = [np.bincount(boxes, self.weights * axis) for axis in scaled.T]
        return Quadrature(origin + np.stack(moments, axis=1) / weights[:, None] * lengths, weights)

    def spacing(self, lengths: tuple[float, ...]) -> float:
        """Return the usual distance from a point to its nearest, in units of `lengths`."""
        from scipy.spatial import KDTree

        scaled = (self.points - self.points[0]) / lengths
        return float(np.median(KDTree(scaled).query(scaled, k=2)[0][:, 1]))


@dataclass(frozen=True, eq=False)
class Domain:
    """A union of simplices: their ``(n, dimension + 1, dimension)`` corners, and their volumes."""

    corners: Floats
    volumes: Floats

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The lowest and the highest corner of the bounding box."""
        return self.corners.min(axis=(0, 1)), self.corners.max(axis=(0, 1))

    @property
    def is_box(self) -> bool:
        """Whether it fills its bounding box."""
        lower, upper = self.bounds
        return math.isclose(self.volumes.sum(), np.prod(upper - lower), rel_tol=1e-8)

    @property
    def is_lattice(self) -> bool:
        """Whether its corners share their coordinates, as those of a structured mesh do."""
        lower, upper = self.bounds
        shares = ((self.corners - lower) / (upper - lower)).round(8).reshape(-1, len(lower))
        return math.prod(len(np.unique(x)) for x in shares.T) <= len(shares)

    def quadrature(self, n_points: int, lengths: tuple[float, ...]) -> Quadrature:
        """Return a second-order rule of about `n_points`, however coarse or graded the mesh.

        Large simplices are bisected until all are small, and their centroids are then `merged`. The
        weights sum to the volume. `lengths` are the correlation lengths: the points lie closer
        along an axis on which the field varies faster.
        """
        corners, volumes = self.corners, self.volumes
        largest = volumes.sum() / (_PIECES_PER_POINT * n_points)
        points, weights = [], []
        while len(volumes):  # each round halves the volumes that are left
            small = volumes <= 1.5 * largest
            points.append(corners[small].mean(axis=1))
            weights.append(volumes[small])
            corners, volumes = _bisect(corners[~small], lengths), np.tile(volumes[~small] / 2, 2)
        return Quadrature(np.concatenate(points), np.concatenate(weights)).merged(n_points, lengths)


def _bisect(corners: Floats, lengths: tuple[float, ...]) -> Floats:
    """Cut each simplex across its longest edge."""
    ends = np.array(list(combinations(range(corners.shape[1]), 2)))
    edges = (corners[:, ends[:, 0]] - corners[:, ends[:, 1]]) / lengths
    first, second = ends[(edges**2).sum(axis=2).argmax(axis=1)].T
    each = np.arange(len(corners))
    halves = np.stack([corners, corners])
    middles = (corners[each, first] + corners[each, second]) / 2
    halves[0, each, first] = halves[1, each, second] = middles
    return halves.reshape(-1, *corners.shape[1:])


def _grid_boxes(points: Floats, n_boxes: int) -> Ints:
    """Return each point's box in a grid of which they fill nearly `n_boxes`, and no more."""
    extent = np.maximum(points.max(axis=0), 1e-300)
    fine, coarse = extent.max() / 2**20, extent.max()
    best = np.zeros(len(points), dtype=np.int64)
    # A search, since a thin or winding domain fills boxes as if it had fewer dimensions.
    for _ in range(_MAX_BISECTIONS):
        width = math.sqrt(fine * coarse)
        counts = np.ceil(extent / width).astype(np.int64)
        positions = np.minimum((points / extent * counts).astype(np.int64), counts - 1)
        keys = np.ravel_multi_index(tuple(positions.T), tuple(counts))
        n_filled = 1 + np.count_nonzero(np.diff(np.sort(keys)))
        if n_filled > n_boxes:
            fine = width
        else:
            coarse, best = width, keys
        if coarse < 1.01 * fine:
            break
    return np.unique(best, return_inverse=True)[1]
