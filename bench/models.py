"""Each model's whole evaluation at about 30,000 cells, tuned against plain.

python bench/models.py [WORD ...] runs only the cases whose names hold one of the words.

The plain path is a LinearProblem with MUMPS, built once; over time steps it keeps its factors. The
simplices are the unstructured plate with a hole, refined. "Far" samples are far from failing, so
multigrid stops early; "near" ones lie within 1 % of the limit, and give the difference from plain.
"Alone" is the finest mesh with no hierarchy under it.
"""

import sys
from dataclasses import replace
from functools import cache, partial

import numpy as np
from _timing import MESHES, QUICK, best_times

import reliability_fem as rf
from reliability_fem.fem import Darcy, Diffusion, Elasticity, Field, mesh_hierarchy
from reliability_fem.fem.mesh import MeshHierarchy, MeshLevel

FIELD = Field(log_mean=0, log_std=1, covariance="exponential", length=0.5, n_terms=150)
SHAPES = {
    "triangles": (MESHES / "plate.msh", 3, {}),
    "tetrahedra": (MESHES / "plate_3d.msh", 2, {}),
    "quadrilaterals": ("rectangle", 4, {"size": (2, 1), "divisions": (16, 8)}),
    "hexahedra": ("box", 2, {"size": (2, 1, 1), "divisions": (12, 6, 6)}),
}


def models(dimension):
    def point(x, y):
        return (x, y, 0.1)[:dimension]

    flow = {"pressure": {"left": 1.0, "right": 0.0}, "release": point(0.0, 0.8)}
    axes = [*["k"] * (dimension - 1), "k / 10"]
    wells = [{"at": point(1.61, 0.33), "pumping": 0.02}]
    heat, steps = {"value": {"left": 0.0}, "source": 1.0}, {"storage": 1.0, "time": 1.0, "steps": 4}
    solid = {"plane": "stress"} if dimension == 2 else {}
    held, pulled = (0.0,) * dimension, (1.0, 0.0, 0.0)[:dimension]
    solid |= {"displacement": {"left": held}, "traction": {"right": pulled}}
    return {
        "Darcy": (Darcy(**flow), "travel_time"),
        "Darcy, well": (Darcy(**flow, wells=wells), "travel_time"),
        "Darcy, anisotropic": (Darcy(**flow, conductivity=axes), "travel_time"),
        "diffusion": (Diffusion(**heat), "maximum"),
        "elasticity": (Elasticity(**solid), "von_mises"),
        "transient diffusion": (Diffusion(**heat, **steps, initial=0.0), "maximum"),
        "transient Darcy": (
            Darcy(pressure=flow["pressure"], wells=wells, **steps, initial=0.0),
            rf.fem.Quantity("head", point=point(1.5, 0.3)),
        ),
    }


@cache
def hierarchies(cells):
    source, refinements, shape = SHAPES[cells]
    shape = shape and shape | {"cell_type": cells.replace("hedra", "hedron").rstrip("s")}
    nested = mesh_hierarchy(source, refinements=0 if QUICK else refinements, **shape)
    return nested, MeshHierarchy((MeshLevel(nested.levels[-1].as_arrays()),), (1.0,))


def report(label, cells, model, quantity):
    def build(meshes, solver="tuned", model=model):
        failure = rf.Criterion(quantity, below="limit")
        inputs = {"limit": rf.distribution("normal", mean=0, std=1)}
        field = replace(FIELD, name="k") if getattr(model, "conductivity", None) else FIELD
        return rf.fem.problem(meshes, field, model, failure, inputs=inputs, solver=solver)

    nested, alone = hierarchies(cells)
    plain, tuned = build(nested, "plain"), build(nested)
    steps = getattr(model, "steps", None)  # They double with each level.
    single = build(
        alone, model=replace(model, steps=steps * 2 ** (nested.n_levels - 1)) if steps else model
    )
    far = np.random.default_rng(1).normal(size=(8, tuned.dim))
    far[:, 0] = 0.0  # so g is the quantity itself
    near = far.copy()
    near[:, 0] = 0.99 * tuned.evaluate(far)
    jobs = [partial(p.evaluate, u) for p in (tuned, single) for u in (far, near)]
    slow, *fast = best_times(partial(plain.evaluate, near[:1]), *jobs, rounds=2)
    gap = abs(tuned.evaluate(near[:1]) - plain.evaluate(near[:1]))[0] / abs(near[0, 0])
    ratios = "".join(f"{8 * slow / time:7.1f}" for time in fast)
    print(
        f"{label:36}{nested.levels[-1].n_cells:6}{slow * 1e3:10.0f}{ratios}{gap:12.0e}", flush=True
    )


def main():
    words = [word for word in sys.argv[1:] if word != "--quick"]
    print(f"{'':36} cells  plain ms    far   near  alone: far, near  difference")
    for cells in ["triangles"] if QUICK else SHAPES:
        for name, (model, quantity) in models(3 if cells.endswith("hedra") else 2).items():
            label = f"{cells}: {name}"
            if not words or any(word in label for word in words):
                report(label, cells, model, quantity)


if __name__ == "__main__":
    main()
