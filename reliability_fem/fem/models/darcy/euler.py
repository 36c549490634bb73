"""The particle tracking of Wagner et al. (2020), section 5.2: forward Euler steps on triangles.

A step has the length h / 2, where h^2 / 2 is the area of the cell that it starts in. The last is
cut where it meets the boundary, which as in the paper may be any part of it, a wall too.

On a tape, a step's share is the part of it that is done, and its state is x, y and the side at
which it is cut, or -1.
"""

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.fem.models.darcy.flow import Flow, read_outflows
from reliability_fem.fem.models.darcy.tracking import (
    NOISE,
    SHARE,
    STATE,
    STAY,
    Grid,
    Particle,
    Start,
    write_step,
)
from reliability_fem.fem.models.darcy.wells import PASSES, Wells, time_to_capture
from reliability_fem.fem.simd.intrinsics import inlined, item, kernel, routine
from reliability_fem.fem.simd.layout import LANES


@inlined
def _arm(grid: Grid, cell: int, corner: int, x: float, y: float) -> tuple[float, float]:
    """Return the vector from a point to a corner of a cell."""
    vertex = item(grid.cells, (cell, corner))
    return item(grid.points, (vertex, 0)) - x, item(grid.points, (vertex, 1)) - y


@inlined
def _crossing(grid: Grid, cell: int, x: float, y: float, dx: float, dy: float) -> tuple[int, float]:
    """Return the side by which a step leaves a triangle (-1 for none), and the part done."""
    ax, ay = _arm(grid, cell, 0, x, y)
    bx, by = _arm(grid, cell, 1, x, y)
    cx, cy = _arm(grid, cell, 2, x, y)
    # The barycentric coordinates, and their changes along the step, times twice the signed area.
    areas = (bx * cy - by * cx, cx * ay - cy * ax, ax * by - ay * bx)
    changes = (
        dx * (by - cy) - dy * (bx - cx),
        dx * (cy - ay) - dy * (cx - ax),
        dx * (ay - by) - dy * (ax - bx),
    )
    turn = 1.0 if areas[0] + areas[1] + areas[2] > 0 else -1.0
    first, soonest, slack = -1, 1.0, 20 * NOISE * item(grid.volumes, cell)
    for side in range(3):
        before, after = max(turn * areas[side], 0.0), turn * (areas[side] + changes[side])
        if after < -slack and before < soonest * (before - after):
            first, soonest = side, before / (before - after)
    return first, soonest


@routine
def _step(
    grid: Grid,
    wells: Wells,
    flow: Flow,
    loads: Floats,
    block: int,
    lane: int,
    porosity: Floats,
    start: Start,
    particle: Particle,
    path: Floats,
) -> float:
    """Return the time until a particle meets the boundary or is pumped out."""
    cell, x, y = start.cells[0], start.point[0], start.point[1]
    time, outflows, sample = 0.0, particle.outflows, block * LANES + lane
    if len(outflows) != 3:  # Never, but it lets the compiler lay out the loops over the sides.
        return np.nan
    for step in range(grid.max_steps):
        read_outflows(flow, block, lane, cell, outflows)
        particle.distances[0], particle.distances[1], particle.distances[2] = x, y, -1.0
        row = write_step(particle, sample, step, cell, 1.0)
        area = item(grid.volumes, cell)
        pores = item(porosity, (block, item(grid.porosity_entries, cell), lane))
        dx = dy = 0.0  # The Darcy velocity times twice the area.
        for side in range(3):
            arm_x, arm_y = _arm(grid, cell, side, x, y)
            dx, dy = dx - outflows[side] * arm_x, dy - outflows[side] * arm_y
        span = np.sqrt(area / 2 / (dx * dx + dy * dy))
        dx, dy, part = dx * span, dy * span, 1.0
        if item(wells.starts, cell) < item(wells.starts, cell + 1):
            here, there, duration = (x, y, 0.0), (x + dx, y + dy, 0.0), span * 2 * area
            stay = time_to_capture(wells, flow, loads, block, lane, cell, here, there, duration)
            if row >= 0:
                particle.tape[sample, row, STAY] = stay
            if stay != PASSES:
                return time + pores * stay
        if not span < np.inf:
            break
        for _ in range(grid.max_steps):
            side, part = _crossing(grid, cell, x, y, dx, dy)
            if side < 0:
                break
            cut, cell = 3 * cell + side, item(grid.neighbours, (cell, side))
            if cell < 0:
                if row >= 0:
                    particle.tape[sample, row, SHARE] = part
                    particle.tape[sample, row, STATE + 2] = cut
                break
        x, y, time = x + part * dx, y + part * dy, time + part * span * 2 * area * pores
        if step < len(path):
            path[step, 0], path[step, 1] = x, y
        if cell < 0:
            return time
    return np.inf


@kernel
def track_by_euler(
    grid: Grid,
    wells: Wells,
    flow: Flow,
    loads: Floats,
    porosity: Floats,
    start: Start,
    particle: Particle,
    times: Floats,
    path: Floats,
) -> None:
    """Stand in for `tracking.track_exactly`."""
    for sample in range(len(times)):
        block, lane = divmod(sample, LANES)
        times[sample] = _step(
            grid, wells, flow, loads, block, lane, porosity, start, particle, path
        )
