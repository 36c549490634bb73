"""One job for all that runs under mpirun, since starting the ranks costs more than the checks."""

import json

from tests.support import ROOT, run_python

SCRIPT = """
import sys
from mpi4py import MPI
from scipy import stats
import reliability_fem as rf
from reliability_fem import cli

calls = []
def target(x):
    calls.append(len(x))
    return -0.5 * (x[:, 0] - 1) ** 2
shared = rf.smc(target, stats.norm(), n_samples=101, n_iterations=8, seed=3)
total = MPI.COMM_WORLD.allreduce(sum(calls))
alone = rf.smc(target, stats.norm(), n_samples=101, n_iterations=8, seed=3, comm=MPI.COMM_SELF)
assert total == 808 and (shared.samples == alone.samples).all() and shared.mean == alone.mean

problem = rf.Problem(lambda x: 2 - x[:, 0], 2)
old = rf.estimate(problem, rf.MonteCarlo(1001), seed=1, out="first", report=False)
new = problem.with_inputs([stats.norm(1), stats.norm()])
shared = rf.update("first", new, seed=1, out="second", report=False)
alone = rf.update(old, new, seed=1, comm=MPI.COMM_SELF)
assert (shared.interval, shared.cost) == (alone.interval, alone.cost)

assert cli.main(["fit", sys.argv[1], "--family", "normal", "--json"]) == 0
"""


def test_two_ranks_give_the_serial_sample_and_update_and_print_one_fit(tmp_path):
    data = ROOT / "studies" / "plate_yield_stress.csv"
    assert json.loads(run_python("-c", SCRIPT, data, ranks=2, cwd=tmp_path).stdout)["n"] == 79
