"""A multigrid step at h = 1/128 against this core's measured memory and arithmetic limits.

The system is the flow cell's stream function, and the step one of the inner iteration, in single
precision. Its bytes and operations are counted from the solver's arrays, as if the neighbours of a
row were always in the nearest cache.
"""

from functools import partial

import numpy as np
from _timing import best_times
from numba import njit

import reliability_fem as rf
from reliability_fem.fem.coefficients.discrete import DiscreteField
from reliability_fem.fem.models.darcy.laplace import laplace_matrices
from reliability_fem.fem.simd.intrinsics import load, store
from reliability_fem.fem.simd.layout import LANES, empty_lanes, to_lanes
from reliability_fem.fem.solvers import BatchSolver, prolongations

SINGLE, DOUBLE, INDEX = 4 * LANES, 8 * LANES, 4


def finest_system():
    """Return the iterative solver, and the arguments for one block of samples."""
    meshes = rf.fem.mesh_hierarchy("rectangle", divisions=4, refinements=5)
    space, matrices = laplace_matrices(meshes.levels[-1], "Lagrange")
    y = space.tabulate_dof_coordinates()[:, 1]
    bottom, top = np.flatnonzero(y < 1e-9), np.flatnonzero(y > 1 - 1e-9)
    coarser = prolongations(space, meshes.levels)
    solver = BatchSolver(matrices, fixed=bottom, tied=[top], prolongations=coarser)
    field = rf.fem.Field(
        log_mean=0, log_std=1, covariance="separable_exponential", length=0.5, n_terms=150
    )
    u = np.random.default_rng(1).normal(size=(LANES, 150))
    resistance = to_lanes(1 / DiscreteField(field, meshes).rows(u, -1))
    loads = to_lanes(1.0 * (np.arange(len(y)) == top[0])[None])
    return solver.method.multigrid, (resistance, loads, np.full((1, LANES), 3e-8))


def count_step(grids):
    """Return the bytes that a step touches and moves, and its operations."""
    fine, smoothed, entries = int(grids.bounds[1]), int(grids.bounds[-2]), len(grids.columns)
    weights = len(grids.prolongation.weights) + len(grids.restriction.weights)
    triangles = entries * (SINGLE + INDEX) + smoothed * INDEX
    transfers = weights * (4 + INDEX) + 2 * smoothed * INDEX
    touched = triangles + transfers + (3 * smoothed + 2 * fine) * SINGLE
    # Vectors are read or written 12 times on a coarse grid, and 16 times on the finest.
    moved = 2 * triangles + transfers + (12 * smoothed + 4 * fine) * SINGLE
    operations = 8 * (entries - smoothed) + 2 * weights + 5 * smoothed + 19 * fine
    return touched, moved, operations * LANES


@njit
def add_to(a, b, n_times):
    for _ in range(n_times):
        for i in range(len(a)):
            store(a, i, load(a, i) + load(b, i))


@njit
def multiply_add(x, n_times):
    """Keep ten independent multiply-adds in flight, all in registers."""
    y, a, b, c, d, e = load(x, 0), load(x, 1), load(x, 2), load(x, 3), load(x, 4), load(x, 5)
    f, g, h, i, j = load(x, 6), load(x, 7), load(x, 8), load(x, 9), load(x, 10)
    for _ in range(n_times):
        a, b, c, d, e = a * y + y, b * y + y, c * y + y, d * y + y, e * y + y
        f, g, h, i, j = f * y + y, g * y + y, h * y + y, i * y + y, j * y + y
    store(x, 1, a + b + c + d + e + f + g + h + i + j)


def bandwidth(n_bytes):
    """Return the bytes a second that ``a += b`` reads and writes, on arrays of this total size."""
    a, b = both = empty_lanes(2, n_bytes // (2 * DOUBLE))
    both[:] = 0
    n_times = max(1, 2**26 // n_bytes)
    return 3 * a.nbytes * n_times / best_times(lambda: add_to(a, b, n_times), rounds=10)[0]


def arithmetic():
    """Return the most operations a second in double precision; single precision has twice that."""
    x, n_times = np.full((11, LANES), 0.5), 10**6
    return 20 * LANES * n_times / best_times(lambda: multiply_add(x, n_times), rounds=20)[0]


def main():
    multigrid, block = finest_system()
    jobs = [partial(multigrid.solve, *block, n_steps) for n_steps in (0, 1, 4)]
    set_up, one, four = best_times(*jobs, rounds=40)
    step = (four - one) / 3
    touched, moved, operations = count_step(multigrid.grids)
    print(
        f"{LANES} samples: {set_up * 1e3:.2f} ms to assemble and start, and {step * 1e3:.3f} ms a "
        f"step.\nA step touches {touched / 1e6:.1f} MB, moves {moved / 1e6:.1f} MB "
        f"({moved / step / 1e9:.0f} GB/s) and makes {operations / 1e6:.1f} million "
        f"operations ({operations / step / 1e9:.0f} GFLOP/s)."
    )
    print("limit                               measured  share reached")
    for name, size in (("memory, at the step's size", touched), ("main memory, 512 MB", 2**29)):
        rate = bandwidth(size)
        print(f"{name:28} {rate / 1e9:10.0f} GB/s {moved / rate / step:14.0%}")
    rate = arithmetic()
    share = operations / 2 / rate / step
    print(f"{'arithmetic, double precision':28} {rate / 1e9:7.0f} GFLOP/s {share:14.0%}")


if __name__ == "__main__":
    main()
