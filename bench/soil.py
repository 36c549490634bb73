"""The soil model's safety factor, tuned against plain (one sample at a time, with MUMPS).

    python bench/soil.py [PARTS ...]

The mesh is the shipped slope's 53 triangles, with each side cut into so many parts: 24 give 30 528
cells. Both paths share the arithmetic at the stress points, which costs one sample as much as
eight. So "to MUMPS" gives the ratio to the plain path's linear algebra alone.
"""

import cProfile
import pstats
import sys
import tempfile
import time
from pathlib import Path

import meshio
import numpy as np
from _timing import MESHES, QUICK
from threadpoolctl import threadpool_limits

from reliability_fem.study.study import read_study

BOUNDARIES = {"base": {"y": -4.0}, "left": {"x": -10.0}, "right": {"x": 27.0}}
SUPPORTS = {"base": [0.0, 0.0], "left": {"x": 0.0}, "right": {"x": 0.0}}


def write_mesh(path, parts):
    """Write the slope's mesh with each triangle cut into `parts` squared similar ones."""
    coarse = meshio.read(MESHES / "slope.msh", file_format="gmsh")
    pairs = [np.array([i, j]) for i in range(parts) for j in range(parts - i)]
    upright = [pair + np.array([[0, 0], [1, 0], [0, 1]]) for pair in pairs]
    inverted = [
        pair + np.array([[1, 1], [0, 1], [1, 0]]) for pair in pairs if sum(pair) < parts - 1
    ]
    steps = np.concatenate(upright + inverted)
    weights = np.column_stack([parts - steps.sum(axis=1), steps]) / parts
    corners = (weights @ coarse.points[coarse.cells_dict["triangle"]]).reshape(-1, 3)
    _, first, cells = np.unique(corners.round(7), axis=0, return_index=True, return_inverse=True)
    meshio.write_points_cells(path, corners[first], {"triangle": cells.reshape(-1, 3)})


def problems(parts, *solvers):
    """Return the shipped slope on such a mesh, for each of the solvers."""
    with tempfile.TemporaryDirectory() as folder:
        write_mesh(path := Path(folder, "slope.vtu"), parts)
        changes = {"mesh.file": str(path), "mesh.refinements": 0, "mesh.boundaries": BOUNDARIES}
        changes |= {"model.displacement": SUPPORTS, "failure.below": 0.0}
        return [read_study("slope", changes | {"model.solver": name}).problem() for name in solvers]


def timed(problem, u):
    """Return the values, the CPU time a sample, and the part of it in the linear solver."""
    problem.simulator.prepare(0)
    profile = cProfile.Profile(time.process_time)
    values = profile.runcall(problem.evaluate, u)
    stats = pstats.Stats(profile)
    linear = sum(row[3] for key, row in stats.stats.items() if key[0].endswith("stiffness.py"))
    return values, stats.total_tt / len(u), linear / len(u)


def main(sizes):
    for problem in problems(1, "plain", "tuned"):
        problem.evaluate(np.zeros((1, problem.dim)))  # Compiles.
    print(" cells  plain ms  batch ms  ratio  to MUMPS  difference")
    for parts in sizes:
        plain, tuned = problems(parts, "plain", "tuned")
        u = np.random.default_rng(1).standard_normal((8, tuned.dim))
        n_cells = tuned.simulator.n_cells
        exact, slow, linear = timed(plain, u[: 4 if n_cells < 1000 else 1])
        values, fast, _ = timed(tuned, u)
        error = np.abs(values[: len(exact)] / exact - 1).max()
        print(
            f"{n_cells:6} {slow * 1e3:9.1f} {fast * 1e3:9.1f} {slow / fast:6.1f} "
            f"{linear / fast:9.1f} {error:11.0e}",
            flush=True,
        )


if __name__ == "__main__":
    chosen = [int(word) for word in sys.argv[1:] if word != "--quick"]
    with threadpool_limits(1):
        main(chosen or ((1, 2) if QUICK else (2, 4, 8, 16, 24)))
