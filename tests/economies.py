"""What spares `make test` from doing the same work many times. None of it changes a result."""

import copy
import functools
import hashlib
import importlib.metadata
import json
import os
import pickle
import shlex
import subprocess
import sysconfig


def compile_forms_quickly(folder):
    """Have DOLFINx, here and in all child processes, compile forms in under half the time.

    The suite compiles some 300 forms and assembles them on tiny meshes, so optimising does not pay.
    Most of the rest goes into reading Python.h, which GCC can do once for all. If it cannot use
    what it precompiled, it reads the header itself.
    """
    flags, header = ["-O0", "-g0"], folder / "python.h"
    header.write_text("#include <Python.h>\n")
    compiler = shlex.split(" ".join(sysconfig.get_config_vars("CC", "CFLAGS", "CCSHARED")))
    if "gcc" in compiler[0] and "CC" not in os.environ:
        include = f"-I{sysconfig.get_path('include')}"
        subprocess.run([*compiler, include, "-std=c17", *flags, header], check=True)
        flags += ["-include", str(header)]
    (folder / "dolfinx").mkdir(exist_ok=True)
    options = json.dumps({"cffi_extra_compile_args": flags})
    (folder / "dolfinx" / "dolfinx_jit_options.json").write_text(options)
    os.environ["XDG_CONFIG_HOME"] = str(folder)


def list_entry_points_once():
    """For each form, setuptools would read every installed package's metadata several times."""
    importlib.metadata.entry_points = functools.cache(importlib.metadata.entry_points)


@functools.cache
def remembering(expansion):
    """Return a maker of Karhunen-Loeve expansions that solves each distinct eigenproblem once."""
    known = {}

    def make(*arguments):
        key = hashlib.sha256(pickle.dumps(arguments)).digest()
        if key not in known:
            known[key] = expansion(*arguments)
        return copy.copy(known[key])

    return make
