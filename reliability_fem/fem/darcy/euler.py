"""The particle tracking of Wagner et al. (2020), section 5.2: forward Euler steps on triangles.

A step has the length h / 2, where h^2 / 2 is the area of the cell that it starts in. The last is
cut where it meets the boundary, which as in the paper may be any part of it, a wall too.
"""

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.fem.darcy.flow import Flow, read_outflows
from reliability_fem.fem.darcy.tracking import NOISE, Grid, Start, time_in_well
from reliability_fem.fem.lanes import LANES
from reliability_fem.fem.solvers.simd import inlined, kernel, routine


@inlined
def _crossing(grid: Grid, cell: int, x: float, y: float, dx: float, dy: float) -> tuple[int, float]:
    """Return the side by which a step leaves a triangle (-1 for none), and the part done."""
    first, soonest = -1, 1.0
    for side in range(3):
        a, b = grid.cells[cell, (side + 1) % 3], grid.cells[cell, (side + 2) % 3]
        ax, ay, apex = grid.points[a, 0], grid.points[a, 1], grid.cells[cell, side]
        nx, ny = ay - grid.points[b, 1], grid.points[b, 0] - ax
        scale = 1 / (nx * (grid.points[apex, 0] - ax) + ny * (grid.points[apex, 1] - ay))
        before = (nx * (x - ax) + ny * (y - ay)) * scale
        after = before + (nx * dx + ny * dy) * scale
        if after < -10 * NOISE:
            part = max(before, 0.0) / (max(before, 0.0) - after)
            if part < soonest:
                first, soonest = side, part
    return first, soonest


@routine
def _step(
    grid: Grid,
    flow: Flow,
    block: int,
    lane: int,
    porosity: Floats,
    start: Start,
    outflows: Floats,
    path: Floats,
) -> float:
    """Return the time until a particle meets the boundary or is pumped out."""
    cell, x, y = start.cells[0], start.point[0], start.point[1]
    time = 0.0
    for step in range(grid.max_steps):
        read_outflows(flow, block, lane, cell, outflows)
        area, pores = grid.volumes[cell], porosity[block, grid.zones[cell], lane]
        stay = time_in_well(grid, cell, outflows)
        if stay >= 0:
            return time + pores * stay
        dx = dy = 0.0  # The Darcy velocity times twice the area.
        for side in range(3):
            dx += outflows[side] * (x - grid.points[grid.cells[cell, side], 0])
            dy += outflows[side] * (y - grid.points[grid.cells[cell, side], 1])
        span = np.sqrt(area / 2 / (dx * dx + dy * dy))
        if not span < np.inf:
            break
        dx, dy, part = dx * span, dy * span, 1.0
        for _ in range(grid.max_steps):
            side, part = _crossing(grid, cell, x, y, dx, dy)
            if side < 0:
                break
            cell = grid.neighbours[cell, side]
            if cell < 0:
                break
        x, y, time = x + part * dx, y + part * dy, time + part * span * 2 * area * pores
        if step < len(path):
            path[step, 0], path[step, 1] = x, y
        if cell < 0:
            return time
    return np.inf


@kernel
def track_by_euler(
    grid: Grid, flow: Flow, porosity: Floats, start: Start, n_samples: int, path: Floats
) -> Floats:
    """Stand in for `tracking.track_exactly`."""
    times, outflows = np.zeros((len(porosity), LANES)), np.empty(3)
    for sample in range(n_samples):
        block, lane = divmod(sample, LANES)
        times[block, lane] = _step(grid, flow, block, lane, porosity, start, outflows, path)
    return times
