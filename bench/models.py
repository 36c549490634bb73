"""Each model's whole evaluation, tuned against plain (LinearProblem with MUMPS, built once).

The meshes are the unstructured plate with a hole, in 2D and 3D. "alone" is the finest mesh with no
hierarchy under it, which leaves the direct solver.
"""

from functools import partial

import numpy as np
from _timing import MESHES, QUICK, best_times

import reliability_fem as rf
from reliability_fem.fem import Darcy, Diffusion, Elasticity, Field, mesh_hierarchy
from reliability_fem.fem.mesh import MeshHierarchy, MeshLevel

FIELD = Field(log_mean=0, log_std=1, covariance="exponential", length=0.5, n_terms=150)


def models(dimension):
    def point(x, y):
        return (x, y, 0.1)[:dimension]

    flow = {"pressure": {"left": 1.0, "right": 0.0}, "release": point(0.0, 0.8)}
    solid = {"plane": "stress"} if dimension == 2 else {}
    held, pulled = (0.0,) * dimension, (1.0, 0.0, 0.0)[:dimension]
    return {
        "Darcy": (Darcy(**flow), "travel_time"),
        "Darcy, well": (
            Darcy(**flow, wells=[{"at": point(1.61, 0.33), "pumping": 0.02}]),
            "travel_time",
        ),
        "diffusion": (Diffusion(value={"left": 0.0}, source=1.0), "maximum"),
        "elasticity": (
            Elasticity(
                displacement={"left": held}, traction={"right": pulled}, poisson_ratio=0.3, **solid
            ),
            "von_mises",
        ),
    }


def evaluate(problem, u, level, found):
    found.append(problem.evaluate(u, level)[0])


def report(label, build, levels):
    plain, tuned = build(solver="plain"), build(solver="tuned")
    for level, n_cells in levels:
        u = np.random.default_rng(1).normal(size=(max(8, 2**16 // n_cells // 8 * 8), tuned.dim))
        found = []
        one, batch = (partial(evaluate, *job, level, found) for job in ((plain, u[:1]), (tuned, u)))
        slow, fast = best_times(one, batch, rounds=3 if n_cells < 33_000 else 1) / [1, len(u)]
        error = abs(found[1] / found[0] - 1)
        print(
            f"{label:24} {n_cells:6} {slow * 1e3:9.2f} {fast * 1e3:9.4f} {slow / fast:6.1f} "
            f"{error:10.0e}",
            flush=True,
        )


def cases():
    yield "1D diffusion", rf.benchmarks.diffusion_1d, [(level, 4 << level) for level in range(8)]
    sources = [(2, "plate.msh", 0)] if QUICK else [(2, "plate.msh", 3), (3, "plate_3d.msh", 2)]
    for dimension, file, refinements in sources:
        nested = mesh_hierarchy(MESHES / file, refinements=refinements)
        alone = MeshHierarchy((MeshLevel(nested.levels[-1].as_arrays()),), (1.0,))
        for suffix, meshes in [("", nested)] if QUICK else [("", nested), (", alone", alone)]:
            levels = [(level, mesh.n_cells) for level, mesh in enumerate(meshes.levels)]
            for name, (model, quantity) in models(dimension).items():
                failure = rf.Criterion(quantity, below=0.0)  # So g is the quantity itself.
                build = partial(rf.fem.problem, meshes, FIELD, model, failure)
                yield f"{dimension}D {name}{suffix}", build, levels


def main():
    print("model                     cells  plain ms  batch ms  ratio  difference")
    for case in cases():
        report(*case)


if __name__ == "__main__":
    main()
