"""Curves drawn on a flat face in 3D, such as the outline of a round footing on level ground.

No angle between facets shows them, only a change of name. Each is a curve in its own plane, and is
found and fitted there as in 2D.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from reliability_fem.arrays import Bools, Floats, Ints
from reliability_fem.fem.mesh.curved.fit import fit_surface
from reliability_fem.fem.mesh.curved.projection import project
from reliability_fem.fem.mesh.curved.surface import FLAT, Surface
from reliability_fem.fem.mesh.lattice import Patches, element


class Outline(NamedTuple):
    """Edges as a 2D `curve`, their corners and two facets in 3D, and the axes of their plane."""

    curve: Surface
    corners: Ints
    facets: Ints
    axes: Floats

    def patches(self, declared: Bools) -> Patches:
        """Return the `declared` edges that prove to be curved."""
        straight = np.zeros((len(declared), len(element("interval").points), 2))
        fit = fit_surface(self.curve, declared)
        if fit is None:
            return Patches("interval", self.corners[:0], straight[:0] @ self.axes)
        offsets = project(self.curve, "interval", fit, straight).offsets
        return Patches("interval", self.corners[fit.of_corners[:, 0] >= 0], offsets @ self.axes)


def is_outline(surface: Surface, labels: Ints) -> Bools:
    """Return whether each joint is flat, and parts facets with different `labels`."""
    return (surface.angles < FLAT) & (labels[surface.pairs[:, 0]] != labels[surface.pairs[:, 1]])


def outlines(surface: Surface, labels: Ints) -> Iterator[Outline]:
    """Yield the edges, face by face, at which `labels` change."""
    joints = np.flatnonzero(is_outline(surface, labels) & (surface.dimension == 3))
    faces = surface.faces[surface.pairs[joints, 0]]
    for face in np.flatnonzero(np.bincount(faces) > 1):
        own = joints[faces == face]
        corners, facets = surface.ridges[own], surface.pairs[own]
        axes = np.linalg.svd(surface.normals[facets[0, :1]])[2][1:]
        used, edges = np.unique(corners, return_inverse=True)
        points = (surface.points[used] - surface.points[used[0]]) @ axes.T
        curve = Surface(points, edges.reshape(-1, 2), np.zeros(len(own), dtype=bool))
        yield Outline(curve, corners, facets, axes)
