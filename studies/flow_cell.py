"""The flow cell from Python: mpirun -n 2 python studies/flow_cell.py [N_LEVELS]

Water crosses a square aquifer whose permeability is a log-normal random field. The aquifer fails
if a particle released in the middle of the inlet gets out within 0.03. On the six levels that are
the default, the probability is about 4.8e-7.
"""

import sys

from mpi4py import MPI

import reliability_fem as rf

n_levels = int(sys.argv[1]) if len(sys.argv) > 1 else 6
result = rf.estimate(rf.benchmarks.flow_cell(n_levels), rf.AdaptiveIS(target_cov=0.05), seed=1)
if MPI.COMM_WORLD.rank == 0:  # Every rank has the result.
    print(result)
