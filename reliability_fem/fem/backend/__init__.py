"""The one import of DOLFINx, with its version checked and its form compiler made safe.

Take ``dolfinx``, ``ufl``, ``basix``, ``PETSc`` and ``MPI`` from here. After this import every
form that the process compiles, a user's too, goes through `form_cache`.
"""

import contextlib
import gc
import signal
import sys

from reliability_fem.errors import InputError

__all__ = ["MPI", "MUMPS", "PETSc", "basix", "dolfinx", "ufl"]

#: PETSc's options for a direct solve.
MUMPS = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}

_SERIES = "0.11"
_REMEDY = (
    f"Finite element models need DOLFINx {_SERIES} with real PETSc. Get the official build with "
    f"`conda install -c conda-forge fenics-dolfinx={_SERIES} mpich`; `make setup` in a clone of "
    'this project builds such an environment. Or `pip install ".[fem]"` in the clone brings a '
    "third party's wheel, which needs Python 3.12 or later (this is "
    f"{sys.version_info.major}.{sys.version_info.minor}), x86-64 Linux and glibc 2.34. The "
    "estimators work without DOLFINx."
)


class BackendError(InputError, ImportError):
    """DOLFINx is missing, or is a build that we cannot use."""


_collects = gc.isenabled()
gc.disable()  # The libraries make no garbage as they load, but the search for it takes a tenth.
try:
    # First, because the DOLFINx wheel finds libmpi only once this has loaded it.
    from mpi4py import MPI

    import basix.ufl
    import dolfinx
    import dolfinx.fem.petsc
    import ffcx.codegeneration.jit
    import ufl
    from petsc4py import PETSc

    from reliability_fem.fem.backend import form_cache, one_point_rules
except (ImportError, RuntimeError) as error:  # mpi4py raises RuntimeError if it finds no libmpi
    raise BackendError(f"DOLFINx could not be imported ({error}). {_REMEDY}") from error
finally:
    if _collects:
        gc.enable()

if not dolfinx.__version__.startswith(f"{_SERIES}."):
    raise BackendError(f"The installed DOLFINx is version {dolfinx.__version__}. {_REMEDY}")
if PETSc.ScalarType.__name__ != "float64":
    raise BackendError(f"The installed PETSc computes in {PETSc.ScalarType.__name__}. {_REMEDY}")

# PETSc turns these into a crash report, which would defeat `nohup`, `| head` and a clean stop.
for _number in (signal.SIGHUP, signal.SIGPIPE, signal.SIGTERM):
    if (_handler := signal.getsignal(_number)) is not None:
        with contextlib.suppress(ValueError):  # only the main thread may
            signal.signal(_number, _handler)

# If the constructor of one of these raises, its __del__ prints a traceback for want of them.
for _problem in (dolfinx.fem.petsc.LinearProblem, dolfinx.fem.petsc.NonlinearProblem):
    for _name in ("_solver", "_snes", "_A", "_b", "_x", "_P_mat"):
        setattr(_problem, _name, None)

one_point_rules.keep_rules_apart()
_jit = ffcx.codegeneration.jit
_jit.compile_forms = form_cache.guarded(_jit.compile_forms)
_jit.compile_expressions = form_cache.guarded(_jit.compile_expressions)
