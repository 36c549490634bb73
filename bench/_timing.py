"""What the benchmarks share: one BLAS thread, a stopwatch, and the baseline solve."""

import json
import os
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

QUICK = "--quick" in sys.argv  # Small meshes: a check that the scripts run, not a measurement.
FINEST = 4 if QUICK else 6  # The flow cell's number of levels.
MESHES = Path(__file__).resolve().parents[1] / "meshes"
MUMPS = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


def best_times(*jobs, rounds=5):
    """Return each job's least CPU time. The jobs take turns, so a slow spell hits them alike."""
    times = np.empty((2 if QUICK else rounds + 1, len(jobs)))
    with threadpool_limits(1):
        for row, column in np.ndindex(times.shape):
            start = time.process_time()
            jobs[column]()
            times[row, column] = time.process_time() - start
    return times[1:].min(axis=0)  # The first round compiles and builds.


def peak_megabytes():
    """Return this process's peak memory. `getrusage` would start from its parent's."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1024


def launch(*arguments, ranks=None):
    """Run Python in a new process or under mpirun; return the JSON it prints, and its wall time."""
    mpirun = ["mpirun", "-n", str(ranks)] if ranks else []
    command = [*mpirun, sys.executable, *map(str, arguments)]
    start = time.perf_counter()
    # os.environ lacks what MPI's start-up has added, which would confuse a second mpirun.
    printed = subprocess.check_output(command, env=os.environ, stdin=subprocess.DEVNULL)
    return json.loads(printed), time.perf_counter() - start


def plain_flow_solve(level):
    """Return `solve` of the flow cell's mixed LinearProblem on a mesh of the unit square.

    This is the baseline: built once, MUMPS LU, and with neither the field nor the tracking.
    """
    from reliability_fem.fem.backend import basix, dolfinx, ufl

    fem, mesh = dolfinx.fem, level.mesh
    pair = [basix.ufl.element("RT", "triangle", 1), basix.ufl.element("DG", "triangle", 0)]
    space = fem.functionspace(mesh, basix.ufl.mixed_element(pair))
    permeability = fem.Function(fem.functionspace(mesh, ("DG", 0)))
    x, y = level.centroids.T
    permeability.x.array[:] = np.exp(np.sin(5 * x) + np.cos(7 * y))
    (q, p), (v, w) = ufl.TrialFunctions(space), ufl.TestFunctions(space)
    walls = np.union1d(level.boundary("bottom"), level.boundary("top"))
    no_flow = fem.dirichletbc(
        fem.Function(space), fem.locate_dofs_topological(space.sub(0), 1, walls)
    )
    return fem.petsc.LinearProblem(
        (ufl.dot(q, v) / permeability - p * ufl.div(v) - ufl.div(q) * w) * ufl.dx,
        -ufl.dot(v, ufl.FacetNormal(mesh)) * level.ds("left"),
        bcs=[no_flow],
        petsc_options=MUMPS | {"ksp_error_if_not_converged": True},
        petsc_options_prefix="baseline_",
    ).solve


@cache
def plain_flow_seconds():
    """Return the time of the baseline solve at h = 1/128."""
    from reliability_fem.fem import mesh_hierarchy

    finest = mesh_hierarchy("rectangle", divisions=4, refinements=FINEST - 1).levels[-1]
    return best_times(plain_flow_solve(finest))[0]
