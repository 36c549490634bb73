"""The flow cell on each level: a whole evaluation against the plain mixed solve alone."""

from functools import partial

import numpy as np
from _timing import FINEST, MESHES, best_times, plain_flow_solve

import reliability_fem as rf


def report(label, problem, meshes, level):
    mesh = meshes.levels[level]
    u = np.random.default_rng(1).normal(size=(max(64, 2**18 // mesh.n_cells), problem.dim))
    batch, block = (partial(problem.evaluate, rows, level) for rows in (u, u[:8]))
    plain, tuned, call = best_times(plain_flow_solve(mesh), batch, block, rounds=5)
    tuned /= len(u)
    print(
        f"{label:14} {mesh.n_cells:6} {plain * 1e3:9.2f} {tuned * 1e3:9.4f} {plain / tuned:6.0f} "
        f"{call * 1e3:12.2f}"
    )


def main():
    print("mesh            cells  plain ms  batch ms  ratio  call of 8 ms")
    problem = rf.benchmarks.flow_cell(FINEST)
    meshes = rf.fem.mesh_hierarchy("rectangle", divisions=4, refinements=FINEST - 1)
    for level in range(meshes.n_levels):
        report(f"h = 1/{4 * 2**level}", problem, meshes, level)

    meshes = rf.fem.mesh_hierarchy(MESHES / "square.msh", refinements=FINEST - 2)
    problem = rf.fem.problem(
        meshes,
        rf.fem.Field(
            log_mean=0, log_std=1, covariance="separable_exponential", length=0.5, n_terms=150
        ),
        rf.fem.Darcy(pressure={"left": 1.0, "right": 0.0}, release=(0.0, 0.5)),
        rf.Criterion("travel_time", below=0.03),
    )
    report("unstructured", problem, meshes, -1)


if __name__ == "__main__":
    main()
