"""Importing DOLFINx, and compiling forms on cold caches, under mpirun and after a kill."""

import os
import runpy
import signal
import subprocess
import sys
import time

import pytest

from reliability_fem.errors import InputError
from reliability_fem.fem import backend
from tests.support import environment, run_python

COMPILE = """
from reliability_fem.fem.backend import MPI, dolfinx, ufl

mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 2)
# With one second of patience, FFCx's own lock would fail every rank but the one that compiles.
form = dolfinx.fem.form(7 * ufl.dx(mesh), jit_options={"timeout": 1})
print(f"value={dolfinx.fem.assemble_scalar(form):g}", flush=True)
"""
# What a file system without locks answers.
NO_FLOCK = """
import errno, fcntl
def refuse(*arguments):
    raise OSError(errno.ENOSYS, "Function not implemented")
fcntl.flock = refuse
"""


@pytest.fixture
def cold(tmp_path):
    """An empty cache, default options, and a compiler that logs calls and waits $DELAY seconds."""
    compiler = tmp_path / "cc"
    compiler.write_text(
        f'#!/bin/sh\ncase " $* " in *" -c "*) echo >> {tmp_path}/calls; sleep $DELAY;; esac\n'
        'exec cc "$@"\n'
    )
    compiler.chmod(0o755)
    folders = {"XDG_CACHE_HOME": str(tmp_path / "cache"), "XDG_CONFIG_HOME": str(tmp_path)}
    return folders | {"CC": str(compiler), "DELAY": "0"}


def n_compiles(tmp_path):
    return len((tmp_path / "calls").read_text())


@pytest.mark.verify
def test_eight_ranks_on_an_empty_cache_compile_once(tmp_path, cold):
    done = run_python("-c", COMPILE, ranks=8, env={**cold, "DELAY": "1.5"})
    assert done.stdout.count("value=7") == 8
    assert n_compiles(tmp_path) == 1


@pytest.mark.verify
def test_ranks_on_a_file_system_without_locks_all_finish(tmp_path, cold):
    done = run_python("-c", NO_FLOCK + COMPILE, ranks=2, env={**cold, "DELAY": "1.5"})
    assert done.stdout.count("value=7") == 2
    assert len(list(tmp_path.glob("cache/**/*.so"))) == 1


def test_a_run_killed_while_compiling_does_not_block_the_next(tmp_path, cold):
    slow = environment(**{**cold, "DELAY": "600"})
    first = subprocess.Popen([sys.executable, "-c", COMPILE], env=slow, start_new_session=True)
    try:
        deadline = time.monotonic() + 200
        while not (tmp_path / "calls").exists():
            assert first.poll() is None and time.monotonic() < deadline
            time.sleep(0.05)
        first.kill()  # its compiler lives on, and must not hold the lock
        first.wait()
        assert "value=7" in run_python("-c", COMPILE, env=cold, timeout=100).stdout
    finally:
        os.killpg(first.pid, signal.SIGKILL)
    assert n_compiles(tmp_path) == 2


def test_the_cache_outlives_a_missing_compiler_and_a_purge(tmp_path, cold):
    script = f"""
import os, pathlib
compiler, os.environ["CC"] = os.environ["CC"], "no-such-cc"
try:
    exec({COMPILE!r})
except ValueError as error:
    print(error)
os.environ["CC"] = compiler
exec({2 * COMPILE!r})
next(pathlib.Path(os.environ["XDG_CACHE_HOME"]).glob("**/*.so")).unlink()
exec({2 * COMPILE!r})
"""
    printed = run_python("-c", script, env=cold).stdout
    assert "the C compiler 'no-such-cc' was not found. Install" in printed
    assert printed.count("value=7") == 4
    assert n_compiles(tmp_path) == 2


def test_a_missing_dolfinx_says_how_to_get_it():
    script = "import sys; sys.modules['mpi4py'] = sys.modules['dolfinx'] = None\n"
    script += "import reliability_fem as rf; rf.fem.mesh_hierarchy('interval')"
    message = run_python("-c", script, status=1).stderr.splitlines()[-1]
    for words in ("fenics-dolfinx=0.11", "make setup", '".[fem]"', "Python 3.12", "glibc 2.34"):
        assert words in message
    assert "reliability-fem[fem]" not in message  # the project is not on PyPI


def test_petsc_does_not_take_over_the_programs_signals():
    script = """
from signal import *
signal(SIGHUP, SIG_IGN)  # as nohup does
signal(SIGTERM, lambda *_: print("asked to stop"))
import reliability_fem.fem.backend
for number in (SIGHUP, SIGPIPE, SIGTERM):
    raise_signal(number)
"""
    assert run_python("-c", script).stdout == "asked to stop\n"


def test_another_version_of_dolfinx_is_refused(monkeypatch):
    monkeypatch.setattr(backend.dolfinx, "__version__", "0.9.0")
    with pytest.raises(InputError, match=r"version 0\.9\.0.*need DOLFINx 0\.11"):
        runpy.run_path(backend.__file__)
