"""Time and memory of 150-term random fields, from 8 000 to 500 000 unstructured cells.

Each size runs in a new process, so that its peak memory is its own. Times are CPU times.
"""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

MESHES = Path(__file__).resolve().parents[1] / "meshes"
CASES = {
    "separable, structured": ("rectangle", "separable_exponential", [5]),
    "exponential, unstructured": (str(MESHES / "plate.msh"), "exponential", [2, 3, 4, 5]),
    "exponential, 3D": (str(MESHES / "plate_3d.msh"), "exponential", [3]),
}
N_TERMS, N_BLOCKS = 150, 2


def timed(function):
    start = time.process_time()
    value = function()
    return value, time.process_time() - start


def measure(source, covariance, refinements):
    from reliability_fem.fem.coefficients.discrete import DiscreteField
    from reliability_fem.fem.coefficients.field import Field
    from reliability_fem.fem.mesh import mesh_hierarchy
    from reliability_fem.fem.simd.layout import LANES

    meshes, mesh_time = timed(lambda: mesh_hierarchy(source, refinements=refinements))
    described = Field(log_mean=0, log_std=1, covariance=covariance, length=0.5, n_terms=N_TERMS)
    field, modes_time = timed(lambda: DiscreteField(described, meshes))
    u = np.random.default_rng(1).normal(size=(N_BLOCKS, N_TERMS, LANES))
    field.evaluate(u, 0)  # loads the compiled kernel
    _, table_time = timed(lambda: field.prepare(-1))
    out = field.evaluate(u, -1)
    sample_time = min(timed(lambda: field.evaluate(u, -1, out))[1] for _ in range(10))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    per_sample = 1e3 * sample_time / (N_BLOCKS * LANES)
    return meshes.levels[-1].n_cells, mesh_time, modes_time, table_time, per_sample, peak


def main():
    print(f"{'':26}{'cells':>9} meshes s  modes s  table s  table us/cell  sample ms  peak GB")
    for name, (source, covariance, counts) in CASES.items():
        for refinements in counts:
            command = [sys.executable, __file__, json.dumps([source, covariance, refinements])]
            done = subprocess.run(command, stdout=subprocess.PIPE, check=True)
            cells, meshes, modes, table, sample, peak = json.loads(done.stdout)
            print(
                f"{name:26}{cells:9,}{meshes:9.2f}{modes:9.2f}{table:9.2f}"
                f"{1e6 * table / cells:15.1f}{sample:11.3f}{peak:9.2f}",
                flush=True,
            )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        with threadpool_limits(1):
            print(json.dumps(measure(*json.loads(sys.argv[1]))))
    else:
        main()
