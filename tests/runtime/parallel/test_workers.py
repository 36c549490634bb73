"""Finite element problems under mpirun: cold caches, and groups of ranks."""

import json
import os

import numpy as np
import pytest

import reliability_fem as rf
from tests.runtime import fem_run
from tests.runtime.jobs import started, wait_until
from tests.support import ROOT, run_cli, run_python

JOB = ("-m", "tests.runtime.fem_run")


@pytest.mark.verify
def test_four_ranks_in_two_groups_give_the_serial_estimate():
    serial = fem_run.run()
    assert 0 < serial[0] < 1
    in_groups = json.loads(run_python(*JOB, 2, ranks=4, cwd=ROOT, timeout=900).stdout)
    assert in_groups == pytest.approx(serial, rel=1e-9)


@pytest.mark.verify  # tests/fem/backend/test_backend.py has the quick version, with one form
def test_eight_ranks_compile_where_a_killed_run_was_compiling(tmp_path):
    cold = {"XDG_CACHE_HOME": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path / "numba")}
    with started(*JOB, 1, "diffusion", ranks=2, env=cold) as process:
        wait_until(lambda: compiling(tmp_path), process)
    done = run_python(*JOB, 1, "diffusion", ranks=8, cwd=ROOT, env=cold, timeout=1800)
    assert json.loads(done.stdout) == pytest.approx(fem_run.run(kind="diffusion"), rel=1e-9)


def compiling(cache):
    return any(name.endswith(".c") for _, _, names in os.walk(cache) for name in names)


@pytest.mark.verify
def test_the_flow_cell_is_the_same_on_one_two_and_three_ranks():
    def result(ranks):
        keys = ("method.name=mlsis", "method.n_samples=201")
        done = run_cli("run", "flow_cell", "--seed", 1, "--json", "--set", *keys, ranks=ranks)
        found = json.loads(done.stdout)
        return [found["probability"], *found["n_evaluations"]]

    serial = result(1)
    assert result(2) == pytest.approx(serial, rel=1e-9)
    assert result(3) == pytest.approx(serial, rel=1e-9)


WORLD = """
import time
from mpi4py import MPI
import dolfinx.fem.petsc, ufl
import reliability_fem as rf
from reliability_fem.runtime.parallel import workers

workers._HEAD_START = 0.3
world = MPI.COMM_WORLD

def meshes_on(comm):
    def g(x):
        mesh = dolfinx.mesh.create_unit_interval(comm, 8)
        return mesh.comm.allreduce(mesh.topology.index_map(1).size_local) / 8 - x[0]
    return g

def slow_on(*ranks):
    return lambda x: time.sleep(0.5 * (world.rank in ranks)) or 1 - x[0]

for g in meshes_on(world), meshes_on(MPI.COMM_SELF), slow_on(0, 1), slow_on(0):
    try:
        said = rf.estimate(rf.Problem(g, 1, vectorized=False), rf.MonteCarlo(2), seed=1).cost
    except rf.InputError as error:
        said = error
    if world.rank == 0:
        print(said, flush=True)
"""


@pytest.mark.verify
def test_a_mesh_on_the_world_is_refused_and_a_slow_model_is_not():
    on_world, *others = run_python("-c", WORLD, ranks=2).stdout.splitlines()
    assert "wait for each other" in on_world and "MPI.COMM_SELF" in on_world
    assert others == ["2.0"] * 3


GROUP = """
import reliability_fem as rf
from reliability_fem.runtime.parallel import workers

class Shared:
    moment_scores = term_mixings = field_names = ()
    def prepare(self, level, group):
        self.group = group
    def block_size(self, level):
        return 1
    def notes(self):
        return ()
    warnings = release = notes
    def g(self, x):
        self.group.Barrier()
        if self.group.rank == 1 and (x[:, 0] > 1).any():
            raise ArithmeticError("on one rank")
        if self.hangs:
            self.group.Barrier()
        return 2 - x[:, 0]

workers._GROUP_TIMEOUT = 1.0
model = Shared()
problem = rf.Problem(model.g, 1, simulator=model)
method, keywords = rf.MonteCarlo(n_samples=30), {"on_error": "failure", "report": False}
for model.hangs in (False, True):
    result = rf.estimate(problem, method, seed=1, group_size=2, **keywords)
    print(result.n_failed_solves, flush=True)
"""


def test_a_solve_fails_for_its_whole_group_or_else_ends_the_job():
    done = run_python("-c", GROUP, ranks=2, status=None)
    alone = rf.Problem(lambda x: np.where(x[:, 0] > 1, np.nan, 2 - x[:, 0]), 1)
    serial = rf.estimate(alone, rf.MonteCarlo(n_samples=30), seed=1, on_error="failure")
    assert "".join(done.stdout.split()).startswith(str(serial.n_failed_solves) * 2)
    assert done.returncode != 0 and done.stderr.count("left the others waiting") == 1
