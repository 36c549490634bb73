#!/bin/sh
# Create .venv and install the package into it, on a DOLFINx that is already there if there is one.
set -eu
cd "$(dirname "$0")/.."

candidates() {
    if [ -n "${PYTHON:-}" ]; then
        echo "$PYTHON"
        return
    fi
    printf '%s\n' python3 python python3.12 python3.13 python3.14 \
        "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.1[2-9]*/bin/python
}

# Print the first candidate that runs the given code without an error.
first_python() {
    candidates | while IFS= read -r python; do
        if "$python" -c "$1" </dev/null >/dev/null 2>&1; then
            echo "$python"
            break
        fi
    done
}

HAS_DOLFINX='
import sys
from mpi4py import MPI
import dolfinx, petsc4py
assert sys.version_info >= (3, 11) and dolfinx.__version__.startswith("0.11")'

FITS_WHEEL='
import ensurepip, platform, sys
assert sys.version_info >= (3, 12) and (sys.platform, platform.machine()) == ("linux", "x86_64")'

if ! .venv/bin/python -m pip --version >/dev/null 2>&1; then
    # A virtual environment cannot lend its packages to another, so its DOLFINx does not count.
    python=$(first_python "$HAS_DOLFINX and sys.prefix == sys.base_prefix")
    if [ -n "$python" ]; then
        echo "Using the DOLFINx of $python"
        "$python" -m venv --system-site-packages .venv
    else
        python=$(first_python "$FITS_WHEEL")
        if [ -z "$python" ]; then
            cat >&2 <<'MESSAGE'
No suitable Python was found. Either
  - install Python 3.12 or newer with its venv module (x86-64 Linux), and pip will bring DOLFINx; or
  - activate an environment that has DOLFINx 0.11, on any system:
        conda install -c conda-forge fenics-dolfinx=0.11 mpich
Then run make again, with PYTHON=/path/to/python if it is not on the PATH.
MESSAGE
            exit 1
        fi
        echo "Installing DOLFINx, PETSc and MPI from wheels, for $python"
        "$python" -m venv .venv
    fi
fi

if grep -q 'include-system-site-packages = true' .venv/pyvenv.cfg; then
    # No pins: that DOLFINx was built against its own NumPy.
    .venv/bin/python -m pip install -q -e '.[dev]'
else
    .venv/bin/python -m pip install -q -c constraints.txt -e '.[fem,dev]'
fi
# As pip does for a wheel. Where Python may not write bytecode, each start would compile it again.
.venv/bin/python -m compileall -q reliability_fem
