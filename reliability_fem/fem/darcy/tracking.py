"""Particles carried by an RT0 velocity, followed exactly from cell to cell.

Let d_j be a particle's distance from side j in the reference cell, and F_j the outflow through
that side. In the pseudo-time s, with dt = porosity * stretch * ds,

    d d_j / ds = S_j d_j - F_j,

where S_j sums the outflows of all sides of a simplex, or of side j and the one opposite in a
quadrilateral or hexahedron. So the way through a cell has a closed form, and needs no geometry but
the `stretch`. For rectangles this is the method of Pollock (1988), Ground Water 26(6).
"""

from typing import NamedTuple

import numpy as np

from reliability_fem.arrays import Bools, Floats, Ints
from reliability_fem.fem.darcy.flow import Flow, read_outflows, small_kernel
from reliability_fem.fem.darcy.layout import OPEN, WALL
from reliability_fem.fem.lanes import LANES
from reliability_fem.fem.solvers.simd import kernel

# An outflow this small beside a cell's largest is solver noise. Taking it as zero keeps a particle
# on an edge that the flow runs along.
NOISE = 1e-10
# The cells around an edge can hand a particle round and round without moving it. After so many
# such steps it is set off the edge by this part of a cell, and then spirals along it.
_MAX_STALLS = 100
_NUDGE = 1e-3


class Grid(NamedTuple):
    """A mesh as a particle sees it.

    Attributes
    ----------
    neighbours
        ``(n_cells, n_sides)``: the cell across each side, or `OPEN` or `WALL`.
    away
        ``(n_sides, n_corners)``: whether a corner is off a side.
    stretch
        For a simplex, dimension times volume in one column; else the Jacobian at each corner.
    has_well, zones
        For each cell, whether a well is in it, and the row of its porosity.
    max_steps
        A particle that has not left after so many steps is circling.
    """

    points: Floats
    cells: Ints
    volumes: Floats
    neighbours: Ints
    away: Bools
    stretch: Floats
    has_well: Bools
    zones: Ints
    max_steps: int


class Start(NamedTuple):
    """A release point, the cells that touch it, and its distances from their sides."""

    point: Floats
    cells: Ints
    distances: Floats


@small_kernel
def _drop_noise(grid: Grid, cell: int, entry: int, outflows: Floats) -> float:
    """Zero the outflows that can only be noise, and return the largest flow through a side."""
    largest = 0.0
    for side in range(len(outflows)):
        largest = max(largest, abs(outflows[side]))
    for side in range(len(outflows)):
        turns_back = side == entry and outflows[side] > 0
        is_wall = grid.neighbours[cell, side] == WALL
        if turns_back or is_wall or abs(outflows[side]) <= NOISE * largest:
            outflows[side] = 0.0
    return largest


@kernel
def time_in_well(volume: float, outflows: Floats) -> float:
    """Return the mean stay in a well's cell at porosity 1, or -1 unless the well is pumping."""
    inflow = net = 0.0
    for outflow in outflows:
        inflow -= min(outflow, 0.0)
        net += outflow
    return volume / inflow if net < -100 * NOISE * inflow else -1.0


@small_kernel
def _first_exit(
    is_simplex: bool, outflows: Floats, distances: Floats, growth: Floats
) -> tuple[int, float]:
    """Fill `growth` with the S_j; return the side reached first (-1 for none) and when."""
    n_sides = len(outflows)
    net = 0.0
    for side in range(n_sides):
        net += outflows[side]
    first, soonest = -1, np.inf
    for side in range(n_sides):
        growth[side] = net if is_simplex else outflows[side] + outflows[n_sides - 1 - side]
        if outflows[side] > 0:
            span = distances[side] / outflows[side]
            z = -growth[side] * span
            if z > -1:
                span *= np.log1p(z) / z if abs(z) > 1e-8 else 1 - z / 2
                if span < soonest:
                    first, soonest = side, span
    return first, soonest


@small_kernel
def _advance(
    span: float, outflows: Floats, growth: Floats, distances: Floats, means: Floats
) -> None:
    """Move `distances` on by a pseudo-time, and fill `means` with their averages over it."""
    for side in range(len(distances)):
        z = min(growth[side] * span, 700.0)
        curve = (np.expm1(z) - z) / (z * z) if abs(z) > 1e-4 else 0.5 + z / 6 + z * z / 24
        drift = (growth[side] * distances[side] - outflows[side]) * span
        means[side] = distances[side] + drift * curve
        distances[side] = max(distances[side] + drift * (1 + z * curve), 0.0)


@small_kernel
def _corner_weights(away: Bools, distances: Floats, weights: Floats) -> None:
    """Fill `weights` with the values of the corners' shape functions."""
    total = 0.0
    for corner in range(len(weights)):
        weight = 1.0
        for side in range(len(distances)):
            if away[side, corner]:
                weight *= distances[side]
        weights[corner] = weight
        total += weight
    for corner in range(len(weights)):
        weights[corner] /= total


@small_kernel
def _enter(grid: Grid, old: int, new: int, weights: Floats, distances: Floats) -> int:
    """Turn corner weights in one cell into distances in its neighbour; return the entry side."""
    entry = -1
    for side in range(len(distances)):
        distances[side] = 0.0
        if grid.neighbours[new, side] == old:
            entry = side
    for corner in range(len(weights)):
        for old_corner in range(len(weights)):
            if grid.cells[new, corner] == grid.cells[old, old_corner]:
                for side in range(len(distances)):
                    if grid.away[side, corner]:
                        distances[side] += weights[old_corner]
    return entry


@kernel
def _follow(
    grid: Grid, flow: Flow, block: int, lane: int, porosity: Floats, start: Start, path: Floats
) -> float:
    """Return the time until a particle leaves or is pumped out; infinity if it never is.

    The points where it changes cell go into `path`, as far as that has room.
    """
    n_sides, n_corners = grid.away.shape
    is_simplex = grid.stretch.shape[1] == 1
    outflows, growth, means = np.empty(n_sides), np.empty(n_sides), np.empty(n_sides)
    weights = np.empty(n_corners)
    cell, distances = start.cells[0], start.distances[0].copy()
    # From a vertex or an edge, set out in a cell that the flow really leads into, if there is one.
    for i in range(len(start.cells)):
        read_outflows(flow, block, lane, start.cells[i], outflows)
        _drop_noise(grid, start.cells[i], -1, outflows)
        if 0 < _first_exit(is_simplex, outflows, start.distances[i], growth)[1] < np.inf:
            cell, distances = start.cells[i], start.distances[i].copy()
            break
    time, entry, n_stalls = 0.0, -1, 0
    for step in range(grid.max_steps):
        read_outflows(flow, block, lane, cell, outflows)
        largest = _drop_noise(grid, cell, entry, outflows)
        pores = porosity[block, grid.zones[cell], lane]
        stay = time_in_well(grid.volumes[cell], outflows) if grid.has_well[cell] else -1.0
        if stay >= 0:
            return time + pores * stay
        if n_stalls > _MAX_STALLS:
            n_stalls = 0
            for side in range(n_sides):
                distances[side] += _NUDGE * ((1 / n_sides if is_simplex else 0.5) - distances[side])
        exit_side, span = _first_exit(is_simplex, outflows, distances, growth)
        if exit_side < 0:
            break
        n_stalls = n_stalls + 1 if span * largest < 1e-9 else 0
        _advance(span, outflows, growth, distances, means)
        distances[exit_side] = 0.0
        stretch = grid.stretch[cell, 0]
        if not is_simplex:
            _corner_weights(grid.away, means, weights)
            stretch = 0.0
            for corner in range(n_corners):
                stretch += weights[corner] * grid.stretch[cell, corner]
        time += pores * stretch * span
        _corner_weights(grid.away, distances, weights)
        if step < len(path):
            for axis in range(path.shape[1]):
                path[step, axis] = 0.0
                for corner in range(n_corners):
                    path[step, axis] += (
                        weights[corner] * grid.points[grid.cells[cell, corner], axis]
                    )
        neighbour = grid.neighbours[cell, exit_side]
        if neighbour == OPEN:
            return time
        entry = _enter(grid, cell, neighbour, weights, distances)
        cell = neighbour
    return np.inf


@kernel
def track_exactly(
    grid: Grid, flow: Flow, porosity: Floats, start: Start, n_samples: int, path: Floats
) -> Floats:
    """Return ``(n_blocks, LANES)`` travel times, from cell to cell."""
    times = np.zeros((len(porosity), LANES))
    for sample in range(n_samples):
        block, lane = divmod(sample, LANES)
        times[block, lane] = _follow(grid, flow, block, lane, porosity, start, path)
    return times
