"""The true shape of a curved domain, as a map from the straight cells of the given mesh.

Each given cell beside a curve has a polynomial displacement d, which takes its straight sides onto
the true ones. A level is the image of the given mesh, refined straight, under x -> x + d(x). So
the given mesh fixes the limit, inner points move with the boundary, and every level is an equally
smooth image of a regular refinement: errors fall regularly, and can be extrapolated. The cells
that are solved on stay straight, which leaves an error of O(h^2) in the domain.
"""

from dataclasses import dataclass, replace

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.mesh.lattice import basis, corner_weights, element

# Newton's method starts inside a cell that is nearly affine, and doubles its digits at each step.
_NEWTON_STEPS = 6
# A point counts as on the true boundary within this part of a cell: typed digits, a fit's error.
_TOLERANCE = 2e-3
# Points are moved in blocks, since each gathers its cell's offsets: 3 kB for a hexahedron.
_BLOCK = 4096


@dataclass(frozen=True, eq=False)
class TrueShape:
    """The curved cells of a given mesh, and where one level's points and cells lie in them.

    Attributes
    ----------
    corners, offsets
        Of each curved cell: ``(n, n_corners, d)`` positions, and its displacement at its nodes.
    straight_points
        Where each of the level's points would be, had no cell been curved.
    roots
        The curved cell that each of the level's cells is a part of, or -1.
    folded_at
        Where the level stops well short of the true shape, since its cells would fold; or None.
    """

    cell_type: str
    corners: Floats
    offsets: Floats
    straight_points: Floats
    roots: Ints
    folded_at: Floats | None = None

    def renumbered(self, points: Ints, cells: Ints) -> "TrueShape":
        """Return this for the level that has these of its `points` and `cells`."""
        return replace(self, straight_points=self.straight_points[points], roots=self.roots[cells])

    def true_points(self, cells: Ints) -> Floats:
        """Return where the points of the level with these `cells` belong.

        A straight point x in a curved cell has reference coordinates xi there, and goes to ``x +
        d(xi)``. All other points stay.

        Returns
        -------
        Floats
            ``(n_points, d)``, in the order of `straight_points`.
        """
        points, roots = self.straight_points.copy(), np.full(len(self.straight_points), -1)
        roots[cells[self.roots >= 0]] = self.roots[self.roots >= 0, None]
        moving = np.flatnonzero(roots >= 0)
        for block in np.array_split(moving, len(moving) // _BLOCK + 1):
            reference = self._pull_back(self.corners[roots[block]], points[block], degree=1)
            weights = basis(self.cell_type, reference)[0]
            points[block] += np.einsum("pn,pnd->pd", weights, self.offsets[roots[block]])
        return points

    def holds(self, position: Floats) -> bool:
        """Return whether a curved cell holds `position`, or all but does."""
        lower, upper = self.corners.min(axis=1), self.corners.max(axis=1)
        margins = 2 * np.abs(self.offsets).max(axis=1) + _TOLERANCE * (upper - lower)
        near = ((lower - margins <= position) & (position <= upper + margins)).all(axis=1)
        if not near.any():
            return False
        nodes = corner_weights(self.cell_type) @ self.corners[near] + self.offsets[near]
        reference = self._pull_back(nodes, position, element(self.cell_type).degree)
        weights = np.maximum(basis(self.cell_type, reference, 1)[0], 0)
        reference = weights / weights.sum(axis=1)[:, None] @ element(self.cell_type, 1).points
        nearest = np.einsum("cn,cnd->cd", basis(self.cell_type, reference)[0], nodes)
        sizes = np.linalg.norm(upper - lower, axis=1)[near]
        return bool((np.linalg.norm(nearest - position, axis=1) <= _TOLERANCE * sizes).any())

    def _pull_back(self, nodes: Floats, positions: Floats, degree: int) -> Floats:
        """Return the reference coordinates of one position in each cell with these `nodes`."""
        positions, nodes = positions - nodes[:, 0], nodes - nodes[:, :1]
        reference = np.tile(element(self.cell_type, 1).points.mean(axis=0), (len(nodes), 1))
        is_affine = nodes.shape[1] == nodes.shape[2] + 1
        for _ in range(1 if is_affine else _NEWTON_STEPS):
            mapped = np.einsum("kcn,cnd->cdk", basis(self.cell_type, reference, degree, 1), nodes)
            misses = (positions - mapped[:, :, 0])[..., None]
            # A curved cell's Jacobian may be singular at a corner, or outside the cell.
            invert = np.linalg.inv if degree == 1 else np.linalg.pinv
            reference = np.clip(reference + (invert(mapped[:, :, 1:]) @ misses)[..., 0], -0.2, 1.2)
        return reference
