#!/bin/sh
# Run `reliability-fem ARGUMENTS` on RANKS ranks; by default, one for each core.
set -eu

# These ranks share one node, so MPI need not open a network device that it may not be allowed to.
export UCX_TLS="${UCX_TLS:-self,sm,tcp}"

# nproc would answer with OMP_NUM_THREADS. exec lets mpirun get SIGTERM, and stop the run cleanly.
exec mpirun -launcher fork -n "${RANKS:-$(env -u OMP_NUM_THREADS nproc)}" reliability-fem "$@"
