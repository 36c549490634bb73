#!/bin/sh
# Run `reliability-fem ARGUMENTS` on RANKS ranks; by default, one for each core.
set -eu

# A read-only image, as Apptainer's are, lends its compiled kernels to a folder that can take more.
cache=/opt/cache
if ! touch "$cache/.writable" 2>/dev/null; then
    cache=$(mktemp -d)
    cp -R /opt/cache/. "$cache"
fi
export XDG_CACHE_HOME="$cache" NUMBA_CACHE_DIR="$cache/numba" MPLCONFIGDIR="$cache/matplotlib"

# These ranks share one node, so MPI need not open a network device that it may not be allowed to.
export UCX_TLS="${UCX_TLS:-self,sm,tcp}"

# nproc would answer with OMP_NUM_THREADS. exec lets mpirun get SIGTERM, and stop the run cleanly.
exec mpirun -launcher fork -n "${RANKS:-$(env -u OMP_NUM_THREADS nproc)}" reliability-fem "$@"
