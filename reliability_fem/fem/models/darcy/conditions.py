"""A Darcy model's boundary conditions and sources, on the sides and cells of one mesh.

The flow is linear in the *loading*, the vector of its load parameters: the pressures, the inflows,
the recharges and the pumping rates, in that order. Sparse matrices take that to values on sides and
cells.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from reliability_fem.arrays import Bools, Floats, Ints
from reliability_fem.errors import InputError
from reliability_fem.fem.interface import Quantity, Scalar
from reliability_fem.fem.mesh import MeshLevel
from reliability_fem.fem.mesh.arrays import format_point
from reliability_fem.fem.models.darcy.facets import CellFacets
from reliability_fem.fem.models.darcy.parameters import DarcyParameters

#: What is across a side that has no neighbouring cell.
OPEN, WALL = -1, -2


class Conditions:
    """A model's conditions on one mesh.

    Attributes
    ----------
    loading, porosities
        The load parameters, as numbers or names of inputs, and the porosity of each zone.
    pressure_sides
        The sides of each pressure boundary.
    has_pressure
        Whether each side is among them.
    neighbours
        ``(n_cells, n_sides)``: the cell across each side, or `OPEN` or `WALL`.
    pressures, outflows, sources
        From the loading to the known pressure on each side, the known outflow through each side,
        and the water added to each cell. Pressures are measured from the first boundary's, so that
        heads of 100 m and 100.1 m lose no digits.
    wells
        For each well, its place in the loading, and the cells that it draws from.
    zones
        For each cell, which of `porosities` it has.
    """

    def __init__(self, model: DarcyParameters, level: MeshLevel) -> None:
        self.model, self.level = model, level
        self.sides = CellFacets(level)
        self.loading: list[Scalar] = []
        self.pressure_sides = [self.boundary_sides(name) for name in model.pressure]
        inflows = {name: value for name, value in model.flux.items() if value != 0}
        flux_sides = [self.boundary_sides(name) for name in inflows]
        self.has_pressure = np.zeros(self.sides.facets.size, dtype=bool)
        self.has_pressure[np.concatenate(self.pressure_sides)] = True
        self.neighbours = self._find_neighbours(np.concatenate(self.pressure_sides + flux_sides))

        pressures = [
            self._add_parameter(value, sides, np.ones(len(sides)))
            for value, sides in zip(model.pressure.values(), self.pressure_sides, strict=True)
        ]
        datum = [(sides, np.zeros_like(columns), -ones) for sides, columns, ones in pressures]
        outflows = [
            self._add_parameter(value, sides, -np.linalg.norm(self.sides.normals(sides), axis=1))
            for value, sides in zip(inflows.values(), flux_sides, strict=True)
        ]
        sources = [
            self._add_parameter(value, cells, level.volumes[cells])
            for value, cells in self._by_zone(model.recharge)
            if value != 0
        ]
        self.wells: list[tuple[int, Ints]] = []
        for well in model.wells:
            cells, shares = self._well_cells(well["at"], well["to"])
            self.wells.append((len(self.loading), cells))
            sources.append(self._add_parameter(well["pumping"], cells, -shares / shares.sum()))
        self.pressures = self._from_loading(pressures + datum, self.sides.facets.size)
        self.outflows = self._from_loading(outflows, self.sides.facets.size)
        self.sources = self._from_loading(sources, len(level.cells))

        self.porosities: list[Scalar] = []
        self.zones = np.full(len(level.cells), -1, dtype=np.int32)
        for value, cells in self._by_zone(model.porosity):
            self.zones[cells] = len(self.porosities)
            self.porosities.append(value)

    @property
    def has_known_outflow(self) -> Bools:
        """Whether each side's outflow is given: on a wall, a barrier or a flux boundary."""
        return (self.neighbours.ravel() < 0) & ~self.has_pressure

    def boundary_sides(self, name: str) -> Ints:
        """Return the sides of a named part of the outer boundary."""
        first, second = self.sides.of_facets[self.level.boundaries[name]].T
        if (first != second).any():
            raise InputError(
                f"{name!r} runs through the inside of the mesh, where a pressure or a flux has no "
                "side to belong to. List it under `barriers` if no water crosses it; for a drain, "
                "cut a hole in the mesh or use a well."
            )
        return first

    def cell_graph(self) -> sparse.csr_array:
        """Return which cells exchange water, as an adjacency matrix."""
        cells, sides = np.nonzero(self.neighbours >= 0)
        links = (cells, self.neighbours[cells, sides])
        return sparse.csr_array((np.ones(len(cells)), links), shape=(len(self.neighbours),) * 2)

    def check(self, quantities: Iterable[Quantity]) -> None:
        """Refuse conditions that contradict each other, or that leave the answer open."""
        self._check_overlaps()
        self._check_parts()
        if (self.zones < 0).any():
            raise InputError(
                f"The porosity table leaves out the cells near {self._place(self.zones.argmin())}. "
                f"Give a value for each of the zones {', '.join(self.level.zones)}, or one number "
                "for the whole mesh."
            )
        points = [*self.model.release, *(w["at"] for w in self.model.wells if w["at"] == w["to"])]
        for quantity in quantities:
            if quantity.boundary is not None:
                self.boundary_sides(quantity.boundary)
            if quantity.point is not None:
                points.append(quantity.point)
        if self.model.barriers:
            for point in points:
                self._check_off_barriers(point)

    def _find_neighbours(self, open_sides: Ints) -> Ints:
        first, second = self.sides.of_facets.T
        passable = first != second
        for name in self.model.barriers:
            passable[self.level.boundaries[name]] = False
        neighbours = np.full(self.sides.facets.size, WALL, dtype=np.int32)
        neighbours[first[passable]] = second[passable] // self.sides.n_sides
        neighbours[second[passable]] = first[passable] // self.sides.n_sides
        neighbours[open_sides] = OPEN
        return neighbours.reshape(self.sides.facets.shape)

    def _add_parameter(
        self, value: Scalar, rows: Ints, weights: Floats
    ) -> tuple[Ints, Ints, Floats]:
        self.loading.append(value)
        return rows, np.full(len(rows), len(self.loading) - 1), weights

    def _from_loading(
        self, terms: list[tuple[Ints, Ints, Floats]], n_rows: int
    ) -> sparse.csc_array:
        shape = (n_rows, len(self.loading))
        if not terms:
            return sparse.csc_array(shape)
        rows, columns, weights = map(np.concatenate, zip(*terms, strict=True))
        return sparse.csc_array((weights, (rows, columns)), shape=shape)

    def _by_zone(self, values: Scalar | Mapping[str, Scalar]) -> list[tuple[Scalar, Ints]]:
        if isinstance(values, Mapping):
            return [(value, self.level.zones[name]) for name, value in values.items()]
        return [(values, np.arange(len(self.level.cells)))]

    def _well_cells(self, at: Sequence[float], to: Sequence[float]) -> tuple[Ints, Floats]:
        """Return a well's cells and numbers in proportion to their shares of its rate."""
        if at == to:
            cells = self.sides.cells_at(at)
            return cells, self.level.volumes[cells]
        cells, lengths = self.sides.cells_along(at, to)
        if not len(cells):
            raise InputError(
                f"The well from {format_point(np.array(at))} to {format_point(np.array(to))} runs "
                "through no cell. Move its screen into the mesh."
            )
        return cells, lengths

    def _place(self, cell: int | np.integer) -> str:
        return format_point(self.level.centroids[cell])

    def _check_overlaps(self) -> None:
        model, owners = self.model, np.full(len(self.sides.of_facets), -1)
        uses = [(key, name) for key in ("pressure", "flux") for name in getattr(model, key)]
        n_open = len(uses)
        uses += [("barriers", name) for name in model.barriers]
        for index, (key, name) in enumerate(uses):
            facets = self.level.boundaries[name]
            if (owner := owners[facets].max(initial=-1)) >= 0:
                raise InputError(
                    f"{uses[owner][1]!r} in `{uses[owner][0]}` and {name!r} in `{key}` cover the "
                    "same part of the boundary. Give each part one condition."
                )
            if index < n_open:
                owners[facets] = index

    def _check_parts(self) -> None:
        _, parts = connected_components(self.cell_graph(), directed=False)
        anchored = np.isin(parts, parts[np.flatnonzero(self.has_pressure) // self.sides.n_sides])
        if not anchored.all():
            raise InputError(
                f"The part of the mesh around {self._place(anchored.argmin())} is cut off from "
                "every pressure boundary, so its flow has no unique solution. Give it a pressure "
                "boundary or open a barrier; if the mesh's parts should be joined, make them share "
                "their nodes (Coherence or BooleanFragments in Gmsh)."
            )

    def _check_off_barriers(self, point: Sequence[float]) -> None:
        cells = self.sides.cells_at(point)
        if connected_components(self.cell_graph()[cells][:, cells], directed=False)[0] > 1:
            raise InputError(
                f"The point {format_point(np.array(point))} lies on a barrier, whose two "
                "sides differ. Move it a little towards the side that you mean."
            )
