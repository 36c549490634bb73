"""Exact integrals of polynomials over the part of a simplex that lies in the unit ball.

The plane of an m-dimensional face cuts the ball in a smaller one, of radius rho, around the foot of
the perpendicular from the centre. Let y be the position from that foot, and psi = rho^2 - |y|^2,
which vanishes on the sphere. So the divergence theorem leaves only the face's own facets, which
have outward normals n_i and lie at signed distances d_i from the foot:

    I_k = integral of psi^k = (sum_i d_i I_k(i) + 2 k rho^2 I_(k-1)) / (m + 2 k),
    integral of y psi^k = -sum_i n_i I_(k+1)(i) / (2 k + 2).

That recursion ends at points. Only the volume I_0 has a part from the sphere, which is an angle.
Vectors are given by their products with the gradients of the barycentric coordinates.
"""

from functools import cached_property
from itertools import combinations

import numpy as np

from reliability_fem.arrays import Floats


def lagrange_integrals(centre: Floats, gram: Floats, degree: int) -> Floats:
    """Return the integrals of the Lagrange basis of degree 0, 1 or 2 over n simplices in the ball.

    Parameters
    ----------
    centre
        ``(d + 1, n)``: the barycentric coordinates of the ball's centre.
    gram
        ``(d + 1, d + 1, n)``: the products of their gradients, with the radius as unit of length.

    Returns
    -------
    Floats
        ``(n_nodes, n)``: the corners, then for degree 2 the midpoints of their pairs in order.
    """
    cell = _Face(centre, gram, np.ones(centre.shape[1]), tuple(range(len(centre))))
    volume = cell.integral(0)
    if degree == 0:
        return volume[None]
    first = cell.first_moment(0)
    linear = centre * volume + first
    if degree == 1:
        return linear
    quadratic = centre[:, None] * linear + first[:, None] * centre + cell.second_moment()
    corners = range(len(centre))
    return np.array(
        [2 * quadratic[i, i] - linear[i] for i in corners]
        + [4 * quadratic[i, j] for i, j in combinations(corners, 2)]
    )


class _Face:
    """A face with these `corners`; `foot` and `gram` are as for a cell, but within its plane."""

    def __init__(
        self, foot: Floats, gram: Floats, squared_radius: Floats, corners: tuple[int, ...]
    ) -> None:
        self._foot, self._gram, self._corners = foot, gram, corners
        self._squared_radius, self._dimension = squared_radius, len(corners) - 1
        sides = corners if self._dimension else ()
        self._slopes = [np.sqrt(gram[i, i]) for i in sides]
        self._distances = [foot[i] / slope for i, slope in zip(sides, self._slopes, strict=True)]
        self._integrals: dict[int, Floats] = {}

    def integral(self, k: int) -> Floats:
        """Return I_k."""
        if self._dimension == 0:
            return self._squared_radius**k
        if k not in self._integrals:
            self._integrals[k] = self._volume() if k == 0 else self._by_recursion(k)
        return self._integrals[k]

    def first_moment(self, k: int) -> Floats:
        """Return the integral of y psi^k."""
        pairs = zip(self._normals, self._facets, strict=True)
        total = sum((n * facet.integral(k + 1) for n, facet in pairs), np.zeros_like(self._foot))
        return total / (-2 * k - 2)

    def second_moment(self) -> Floats:
        """Return the integral of y y', from grad(y psi) = psi I - 2 y y'."""
        total = self._gram * self.integral(1)
        for normal, d, facet in zip(self._normals, self._distances, self._facets, strict=True):
            total -= normal[:, None] * (normal * d * facet.integral(1) + facet.first_moment(1))
        return total / 2

    @cached_property
    def _normals(self) -> list[Floats]:
        return [-self._gram[i] / x for i, x in zip(self._corners, self._slopes, strict=False)]

    @cached_property
    def _facets(self) -> list["_Face"]:
        facets = []
        for i, normal, d in zip(self._corners, self._normals, self._distances, strict=False):
            foot, gram = self._foot, self._gram  # a point needs neither
            if self._dimension > 1:
                foot, gram = foot + d * normal, gram - normal[:, None] * normal
            corners = tuple(corner for corner in self._corners if corner != i)
            facets.append(_Face(foot, gram, np.maximum(self._squared_radius - d**2, 0), corners))
        return facets

    @cached_property
    def _clipped(self) -> list[Floats]:
        """An edge's `_distances`, cut off at the sphere."""
        radius = np.sqrt(self._squared_radius)
        return [np.minimum(np.maximum(d, -radius), radius) for d in self._distances]

    def _flux(self, k: int) -> Floats:
        pairs = zip(self._distances, self._facets, strict=True)
        return np.sum([d * facet.integral(k) for d, facet in pairs], axis=0)

    def _by_recursion(self, k: int) -> Floats:
        inner = 2 * k * self._squared_radius * self.integral(k - 1)
        return (self._flux(k) + inner) / (self._dimension + 2 * k)

    def _volume(self) -> Floats:
        if self._dimension == 1:
            return self._clipped[0] + self._clipped[1]
        if self._dimension == 2:
            return (self._flux(0) + self._squared_radius * self._angle) / 2
        pairs = zip(self._distances, self._facets, strict=True)
        return (self._flux(0) + sum(facet._solid_angle(d) for d, facet in pairs)) / 3

    @cached_property
    def _angle(self) -> Floats:
        """The angle that a triangle's edges take up outside its circle, seen from the foot."""
        total = np.zeros_like(self._squared_radius)
        for e, edge in zip(self._distances, self._facets, strict=True):
            size = np.abs(e)
            for end, clipped in zip(edge._distances, edge._clipped, strict=True):
                total += np.sign(e) * (np.arctan2(end, size) - np.arctan2(clipped, size))
        return total

    def _solid_angle(self, height: Floats) -> Floats:
        """Return that of a triangle's part outside the ball, seen from `height` above the foot.

        A right triangle with legs e, from the foot, and t takes up
        atan(t / e) - atan(height t / (e sqrt(height^2 + e^2 + t^2))).
        """
        h = np.abs(height)
        total = np.minimum(h, 1) * self._angle
        for e, edge in zip(self._distances, self._facets, strict=True):
            size, squares = np.abs(e), h**2 + e**2
            for ends in zip(edge._distances, edge._clipped, strict=True):
                outer, inner = (np.arctan2(h * t, size * np.sqrt(squares + t**2)) for t in ends)
                total -= np.sign(e) * (outer - inner)
        return np.sign(height) * total
