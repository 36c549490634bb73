"""Run under mpirun: each rank compares solves that all ranks share with those it makes alone."""

import json

from mpi4py import MPI

import numpy as np

import reliability_fem as rf
from tests.fem.models import ROUGH, path_of, recording
from tests.fem.test_diffusion import HEATED, INPUTS, ZONES, every_quantity

meshes = rf.fem.mesh_hierarchy("rectangle", divisions=6, zones=ZONES)
alone, shared = (
    recording(meshes, ROUGH, HEATED, every_quantity(2), inputs=INPUTS, solver="plain")
    for _ in range(2)
)
shared.simulator.prepare(0, MPI.COMM_WORLD)
u = np.random.default_rng(0).standard_normal((3, alone.dim))
whole, joined = rf.fem.solve(alone, seed=1), rf.fem.solve(shared, seed=1)
pairs = [
    (alone.outputs(u), shared.outputs(u)),
    (whole.point_data["value"], joined.point_data["value"]),
    (whole.cell_data["flux"], joined.cell_data["flux"]),
]
gaps = MPI.COMM_WORLD.gather([np.abs(a - b).max() for a, b in pairs])
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps({"gaps": gaps, "path": path_of(shared)}))
