"""The points of a quantity's place, and the one number that comes of the values there."""

from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.backend import basix
from reliability_fem.fem.interface import OWN_VALUE, LevelSpec, Quantity, formula_of
from reliability_fem.fem.mesh import MeshLevel
from reliability_fem.fem.readout.balls import ball_averages
from reliability_fem.fem.readout.centres import ball_centres
from reliability_fem.fem.simd.layout import LANES, reduced
from reliability_fem.fem.simd.sparse_map import LaneMap
from reliability_fem.fem.slopes import Slopes
from reliability_fem.fem.values import PointValues


class Size(Protocol):
    """One number for the components at a point, other than their length."""

    def __call__(self, values: Floats) -> Floats:
        """Return it from ``(n_blocks, n_components, n_points, n_lanes)`` values."""

    def slopes(self, values: Floats) -> Floats:
        """Return its derivatives by ``(..., n_components)`` values."""


class Readout:
    """A quantity at a point, or its largest over a boundary, a zone or the mesh.

    A point on the border of several cells takes the mean of their values. A largest value is that
    of any cell at any of its nodes. With a radius, both are of averages instead; a vector or tensor
    is averaged by its components, and over a zone only that zone's cells count.

    Parameters
    ----------
    degree
        Of the polynomials that hold the quantity in each cell.
    links
        The sparse adjacency of the cells, if barriers part some neighbours. An average does not
        reach across those, nor across a crack in the mesh.

    Attributes
    ----------
    cells, nodes
        Values are needed at these points of the reference cell, in each of these cells in turn.
    weights
        The sparse map from those values to the ones at the place's points; None if they are alike.
    """

    def __init__(self, spec: LevelSpec, quantity: Quantity, degree: int, links: Any = None) -> None:
        self._mesh = mesh = spec.mesh
        self.cells: Ints = np.arange(mesh.n_cells)
        if quantity.zone is not None:
            self.cells = mesh.zone(quantity.zone)
        self.weights: Any = None
        element = _lagrange(mesh, degree)
        self.nodes, points = element.points, None
        if quantity.radius is not None:
            points = self._average(spec, quantity, quantity.radius, degree, links)
        elif quantity.point is not None:
            points = np.array([quantity.point])
            self.cells, self.weights = _at_point(mesh, element, points)
        elif quantity.boundary is not None:
            self.cells, self.weights = _on_boundary(mesh, element, quantity.boundary)
        self._formula, self._takes_least = None, getattr(quantity, "takes_least", False)
        if (formula := formula_of(quantity)) is not None:
            self._formula = PointValues(spec, str(quantity), formula, *self._places(points))

    @property
    def is_extreme(self) -> bool:
        """Whether it is just the largest or least of the nodes' values, so repeats do not count."""
        return self.weights is None and self._formula is None

    @property
    def is_largest(self) -> bool:
        """Whether it is just the largest of the nodes' values."""
        return self.is_extreme and not self._takes_least

    @property
    def node_positions(self) -> Floats:
        """The ``(n_cells, n_nodes, dimension)`` coordinates of the nodes."""
        basis = _lagrange(self._mesh, 1).tabulate(0, self.nodes)[0, :, :, 0]
        return basis @ self._mesh.points[self._mesh.cells[self.cells]]

    def __call__(
        self, values: Floats, fields: Floats, scalars: Floats, signed: bool | Size = False
    ) -> Floats:
        """Return the quantity, ``(n_blocks, LANES)``, from lane arrays.

        `values` is ``(n_blocks, n_components, n_cells * n_nodes, LANES)``. If it is `signed`, its
        one component counts as it is; otherwise the length does, or the given `Size`.
        """
        return self.reduce(self._at_points(values), fields, scalars, signed)

    def pull_back(
        self, values: Floats, into: Slopes, signed: bool | Size = False
    ) -> tuple[Floats, Floats]:
        """Return the quantity and its derivative by `values`; add what its formula reads `into`.

        The largest value has the derivative of the point where it lies; of the first, in a tie.
        There may be any number of lanes.
        """
        at_points = self._at_points(values)
        judged = sizes = _sizes(at_points, signed)
        if self._formula is not None:
            judged = self._formula(into.fields, into.scalars, **{OWN_VALUE: sizes})
        if self._single_row is not None and signed is True and self._formula is None:
            return sizes[:, 0], np.broadcast_to(self._single_row, values.shape)
        points = judged.argmin(axis=1) if self._takes_least else judged.argmax(axis=1)
        blocks, lanes = np.indices(points.shape)
        at, rates = (blocks, points, lanes), np.ones(points.shape)
        if self._formula is not None:
            seed = np.zeros(sizes.shape)
            seed[at] = 1.0
            rates = self._formula.pull_back(seed, into, **{OWN_VALUE: sizes})[OWN_VALUE][at]
        slopes = rates[..., None]
        if callable(signed):
            slopes = slopes * signed.slopes(at_points[blocks, :, points, lanes])
        elif not signed:
            lengths = np.where(sizes[at] > 0, sizes[at], np.inf)[..., None]
            slopes = slopes * at_points[blocks, :, points, lanes] / lengths
        by_values = np.zeros(values.shape)
        if self.weights is None:
            by_values[blocks, :, points, lanes] = slopes
            return judged[at], by_values
        starts, columns, weights = self._rows.indptr, self._rows.indices, self._rows.data
        for (block, lane), point in np.ndenumerate(points):
            row = slice(starts[point], starts[point + 1])
            by_values[block, :, columns[row], lane] = weights[row, None] * slopes[block, lane]
        return judged[at], by_values

    def reduce(
        self, values: Floats, fields: Floats, scalars: Floats, signed: bool | Size
    ) -> Floats:
        """Do the same once `weights` has been applied, for any number of lanes."""
        if not signed and self._formula is None and not self._takes_least:
            return np.sqrt(reduced(np.maximum, _squares(values)))
        sizes = _sizes(values, signed)
        if self._formula is not None:
            sizes = self._formula(fields, scalars, **{OWN_VALUE: sizes})
        return reduced(np.minimum if self._takes_least else np.maximum, sizes)

    def _at_points(self, values: Floats) -> Floats:
        if self.weights is None:
            return values
        rows = values.reshape(-1, *values.shape[2:])
        is_batch = values.shape[3] == LANES
        at_points = self._lane_map(rows) if is_batch else np.stack([self._rows @ x for x in rows])
        return at_points.reshape(*values.shape[:2], *at_points.shape[1:])

    @cached_property
    def _single_row(self) -> Floats | None:
        """The weights as a column, if there is just one point."""
        is_single = self.weights is not None and self.weights.shape[0] == 1
        return self._rows.toarray().T if is_single else None

    @cached_property
    def _rows(self) -> Any:
        rows = sparse.csr_array(self.weights, copy=True)
        rows.sum_duplicates()
        return rows

    @cached_property
    def _lane_map(self) -> LaneMap:
        return LaneMap(self.weights)

    def _average(
        self, spec: LevelSpec, quantity: Quantity, radius: float, degree: int, links: Any
    ) -> Floats:
        mesh, homes = spec.mesh, None
        # A larger ball holds no more, and its powers could overflow.
        radius = min(radius, 2 * float(np.linalg.norm(np.ptp(mesh.points, axis=0))))
        if quantity.point is None:
            centres = ball_centres(spec, quantity, radius)
        else:
            centres = np.array([mesh.within(quantity.point)])
        if quantity.boundary is not None:
            homes = mesh.facet_cells[mesh.boundary(quantity.boundary)]
        links = _links_if_cracked(mesh) if links is None else links
        self.nodes, self.cells, self.weights, centres = ball_averages(
            mesh, self.cells, centres, radius, degree, links, homes
        )
        return centres

    def _places(self, points: Floats | None) -> tuple[Floats, Any]:
        """Return the points and the cells in which they read a field, for `PointValues`."""
        positions = self.node_positions.reshape(-1, self._mesh.dimension)
        cells = self.cells.repeat(len(self.nodes))
        if self.weights is None:
            return positions, cells
        in_cells = sparse.identity(self._mesh.n_cells, format="csr")[cells]
        return self.weights @ positions if points is None else points, self.weights @ in_cells


def _sizes(values: Floats, signed: bool | Size) -> Floats:
    if callable(signed):
        return signed(values)
    return values[:, 0] if signed else np.sqrt(_squares(values))


def _squares(values: Floats) -> Floats:
    total = np.square(values[:, 0])
    for component in range(1, values.shape[1]):
        total += np.square(values[:, component])
    return total


def _lagrange(mesh: MeshLevel, degree: int) -> Any:
    return basix.create_element(
        basix.ElementFamily.P,
        basix.CellType[mesh.cell_type],
        degree,
        basix.LagrangeVariant.equispaced,
        discontinuous=degree == 0,
    )


def _at_point(mesh: MeshLevel, element: Any, point: Floats) -> tuple[Ints, Any]:
    cells, geometry = mesh.cells_at(point[0]), mesh.mesh.geometry
    corners = geometry.x[geometry.dofmaps[0][cells], : mesh.dimension]
    inside = np.vstack(
        [geometry.cmaps[0].pull_back(point - own[0], own - own[0]) for own in corners]
    )
    weights = element.tabulate(0, inside)[0, :, :, 0] / len(cells)
    return cells, sparse.csr_array(weights.reshape(1, -1))


def _on_boundary(mesh: MeshLevel, element: Any, boundary: str) -> tuple[Ints, Any]:
    cells, sides = np.nonzero(np.isin(mesh.cell_facets, mesh.boundary(boundary)))
    nodes_of_side = element.entity_closure_dofs[mesh.dimension - 1]
    on_side = np.zeros((len(nodes_of_side), element.dim), dtype=bool)
    for side, nodes in enumerate(nodes_of_side):
        on_side[side, nodes or [0]] = True  # a constant has its one node inside the cell
    chosen = on_side[sides]
    return cells, sparse.identity(chosen.size, format="csr")[np.flatnonzero(chosen)]


def _links_if_cracked(mesh: MeshLevel) -> Any:
    """Return the adjacency of the cells if two vertices of the surface are in one place."""
    points = mesh.points[np.unique(mesh.facets[mesh.exterior_facets])]
    if len(np.unique(np.rint((points - points[0]) / mesh.tolerance), axis=0)) == len(points):
        return None
    pairs = mesh.facet_cells[mesh.facet_cells[:, 1] >= 0]
    return sparse.csr_array((np.ones(len(pairs)), pairs.T), shape=(mesh.n_cells,) * 2)
