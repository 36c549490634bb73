"""Quantities that are linear in the solution, read for a batch by sparse maps; see `affine`."""

from typing import Any, Protocol

import numpy as np
from scipy import sparse

from reliability_fem.arrays import Floats, Ints
from reliability_fem.fem.backend import dolfinx, ufl
from reliability_fem.fem.forms.parameters.affine import AffineInConstants, TwoWayMap, sparse_matrix
from reliability_fem.fem.forms.parameters.linearity import monomials
from reliability_fem.fem.forms.parameters.sample import Batch, Parameters, functions_in
from reliability_fem.fem.forms.parameters.seeds import Seeds
from reliability_fem.fem.forms.quantities.functionals import Integral, Pointwise
from reliability_fem.fem.simd.layout import LANES
from reliability_fem.fem.solvers import LaneMap
from reliability_fem.fem.solvers.elements import cell_dofs


class BatchFunctional(Protocol):
    """A quantity of a lane array of solutions and their samples."""

    def __call__(self, solutions: Floats, batch: Batch) -> Floats:
        """Return its ``(n_blocks, LANES)`` values."""

    def pull_back(self, solutions: Floats, batch: Batch, seeds: Seeds) -> tuple[Floats, Floats]:
        """Return those and its derivative by the solutions; add that by the parameters."""


def in_batches(
    parameters: Parameters, example: Batch, functional: Any, solution: Any
) -> BatchFunctional | None:
    """Return the batch form of `functional`, if it reads ``(A + sum k_j B_j) u + c(constants)``.

    An integral may also have terms in the functions k_j alone, as a flux has with a field's load.
    """
    if type(functional) not in (Integral, Pointwise):
        return None
    definition = functional.form if isinstance(functional, Integral) else functional.expression
    found = monomials(definition, parameters.symbols(solution))
    allowed = {"", "s", "u", "ku"} | ({"k"} if isinstance(functional, Integral) else set())
    if not found <= allowed or not found & {"u", "ku"}:
        return None
    solution.x.array[:] = 0
    parameters.clear_functions()
    if isinstance(functional, Integral):
        return _BatchIntegral(parameters, example, functional, solution, found)
    return _BatchPointwise(parameters, example, functional, solution, "u" in found)


class _BatchIntegral:
    def __init__(
        self,
        parameters: Parameters,
        example: Batch,
        functional: Integral,
        solution: Any,
        terms: set[str],
    ) -> None:
        self._offset = AffineInConstants(parameters, example, functional)
        space = solution.function_space
        self._alone, self._by_cell, self._row = None, [], np.zeros(len(solution.x.array))
        if "u" in terms:
            slope = ufl.derivative(functional.form, solution, ufl.TestFunction(space))
            row = dolfinx.fem.assemble_vector(dolfinx.fem.form(slope)).array
            self._alone = LaneMap(sparse.csr_matrix(row))
            self._row = row.copy()
        self._weights: list[tuple[int, Floats]] = []
        for index, function in functions_in(functional.form, parameters).items():
            by_cell = ufl.TestFunction(function.function_space)
            by_function = ufl.derivative(functional.form, function, by_cell)
            if "k" in terms:  # the solution is zero
                weights = dolfinx.fem.assemble_vector(dolfinx.fem.form(by_function)).array
                self._weights.append((index, weights[:, None].copy()))
            slope = ufl.derivative(by_function, solution, ufl.TrialFunction(space))
            if (slope := ufl.algorithms.expand_derivatives(slope)).empty():
                continue
            matrix = sparse_matrix(slope)
            cells = np.flatnonzero(np.diff(matrix.indptr))
            self._by_cell.append((index, cells, TwoWayMap(matrix[cells])))

    def __call__(self, solutions: Floats, batch: Batch) -> Floats:
        total = np.zeros((len(solutions), LANES)) + self._offset.lanes(batch)[:, 0]
        if self._alone is not None:
            total += self._alone(solutions)[:, 0]
        for index, cells, lane_map in self._by_cell:
            total += (lane_map(solutions) * batch.coefficients[index][:, cells]).sum(axis=1)
        for index, weights in self._weights:
            total += (weights * batch.coefficients[index]).sum(axis=1)
        return total

    def pull_back(self, solutions: Floats, batch: Batch, seeds: Seeds) -> tuple[Floats, Floats]:
        self._offset.pull_back(np.ones((len(solutions), 1, LANES)), seeds)
        by_solutions = np.empty(solutions.shape)
        by_solutions[:] = self._row[:, None]
        for index, cells, lane_map in self._by_cell:
            by_cells = np.zeros(batch.coefficients[index].shape)
            by_cells[:, cells] = lane_map(solutions)
            seeds.add(index, by_cells)
            by_solutions += lane_map.transposed(batch.coefficients[index][:, cells])
        for index, weights in self._weights:
            seeds.add(index, weights + np.zeros(batch.coefficients[index].shape))
        return self(solutions, batch), by_solutions


class _BatchPointwise:
    def __init__(
        self,
        parameters: Parameters,
        example: Batch,
        functional: Pointwise,
        solution: Any,
        has_plain_term: bool,
    ) -> None:
        self._readout, self._signed = functional.readout, functional.signed
        nodes, cells = self._readout.nodes, self._readout.cells.astype(np.int32)
        self._cells = cells.repeat(len(nodes))
        self._offset = AffineInConstants(parameters, example, lambda: functional.at_nodes().T)
        space = solution.function_space
        slope = ufl.derivative(functional.expression, solution, ufl.TrialFunction(space))
        compiled = dolfinx.fem.Expression(slope, nodes, comm=space.mesh.comm)

        dofs = cell_dofs(space.dofmap.list[cells], space.dofmap.bs)

        def matrix() -> Any:
            local = compiled.eval(space.mesh, cells).reshape(len(cells), len(nodes), -1)
            return _evaluation_matrix(local, dofs, len(solution.x.array))

        alone = matrix()
        self._maps: list[tuple[int | None, TwoWayMap]] = []
        if has_plain_term:
            self._maps.append((None, TwoWayMap(alone)))
        self._distinct: tuple[LaneMap, int] | None = None
        for index, function in functions_in(functional.expression, parameters).items():
            size = float(np.nanmax(np.abs(example.coefficients[index]))) or 1.0
            function.x.array[:] = size
            self._maps.append((index, TwoWayMap((matrix() - alone) / size)))
            function.x.array[:] = 0.0
        if (
            has_plain_term
            and len(self._maps) == 1
            and self._offset.is_zero
            and self._readout.is_extreme
        ):
            self._distinct = _distinct_nodes(alone, len(self._cells))

    def __call__(self, solutions: Floats, batch: Batch) -> Floats:
        (index, own_map), is_length = self._maps[0], not self._signed and self._readout.is_largest
        if is_length and index is not None and len(self._maps) == 1 and self._offset.is_zero:
            return own_map.largest_length(solutions, batch.coefficients[index], self._cells)
        if self._distinct is None:
            values = self._at_nodes(solutions, batch)
        else:
            lane_map, n_nodes = self._distinct
            values = lane_map(solutions).reshape(len(solutions), -1, n_nodes, LANES)
        return self._readout(values, batch.fields, batch.scalars, self._signed)

    def pull_back(self, solutions: Floats, batch: Batch, seeds: Seeds) -> tuple[Floats, Floats]:
        values = self._at_nodes(solutions, batch)
        found, seed = self._readout.pull_back(values, seeds.into, self._signed)
        self._offset.pull_back(seed.reshape(len(seed), -1, LANES), seeds)
        # Few nodes have a say, so only their rows of the maps are read.
        entries = np.flatnonzero(seed != 0)
        blocks, rows, lanes = np.unravel_index(entries, (len(seed), seed[0].size // LANES, LANES))
        cells, weights = self._cells[rows % len(self._cells)], seed.ravel()[entries]
        by_solutions = np.zeros(solutions.shape)
        for index, lane_map in self._maps:
            owners, dofs, factors = lane_map.entries_of(rows)
            at, terms = (blocks[owners], dofs, lanes[owners]), weights[owners] * factors
            if index is not None:
                in_cells = at[0], cells[owners], at[2]
                by_cells = np.zeros(batch.coefficients[index].shape)
                np.add.at(by_cells, in_cells, terms * solutions[at])
                seeds.add(index, by_cells)
                terms *= batch.coefficients[index][in_cells]
            np.add.at(by_solutions, at, terms)
        return found, by_solutions

    def _at_nodes(self, solutions: Floats, batch: Batch) -> Floats:
        shape = (len(solutions), -1, len(self._cells), LANES)  # by component, then by node
        values: Any = None
        for index, lane_map in self._maps:
            part = lane_map(solutions).reshape(shape)
            if index is not None:
                part *= batch.coefficients[index].take(self._cells, axis=1)[:, None]
            values = part if values is None else values + part
        if not self._offset.is_zero:
            values.reshape(len(solutions), -1, LANES)[:] += self._offset.lanes(batch)
        return values


def _distinct_nodes(matrix: Any, n_nodes: int) -> tuple[LaneMap, int] | None:
    """Return the map to the solution's own nodal values, once for all the cells that share each."""
    # Rounding aside, such a node reads one degree of freedom for each component.
    large = sparse.csr_array(abs(matrix) > 1e-13)
    is_nodal = (np.diff(large.indptr) == 1).all() and np.allclose(
        matrix.sum(axis=1), 1, rtol=1e-13, atol=0
    )
    if not is_nodal:
        return None
    dofs = large.indices.reshape(-1, n_nodes)
    _, nodes, repeats = np.unique(dofs[0], return_index=True, return_inverse=True)
    if (dofs[:, nodes[repeats]] != dofs).any():
        return None
    rows = (n_nodes * np.arange(len(dofs))[:, None] + nodes).ravel()
    return LaneMap(matrix[rows]), len(nodes)


def _evaluation_matrix(local: Floats, dofs: Ints, n_dofs: int) -> Any:
    """Return the map from the solution to the nodes' values, from each cell's basis functions."""
    n_cells, n_nodes = local.shape[:2]
    by_component = np.moveaxis(local.reshape(n_cells, n_nodes, -1, dofs.shape[1]), 2, 0)
    columns = np.broadcast_to(dofs[:, None], by_component.shape).ravel()
    starts = np.arange(0, by_component.size + 1, dofs.shape[1])
    matrix = sparse.csr_matrix(
        (by_component.flatten(), columns.copy(), starts), (len(starts) - 1, n_dofs)
    )
    matrix.eliminate_zeros()
    return matrix
