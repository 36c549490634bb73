"""Where compiled kernels are kept, in place of Numba's ``cache=True``.

Numba's own cache notices no change in a routine that a kernel calls from another file, so an update
could leave a stale kernel behind. It shares an index among processes that write without a lock. It
ignores what a read-only installation holds, and raises if no folder is writable. And it loads the
whole compiler before the first kernel, which takes half a second.

Here each kernel, signature and kind of processor has a file of its own, replaced atomically. That
rests on private parts of Numba. If they change, kernels are compiled in each process.
"""

import contextlib
import hashlib
import inspect
import os
import pickle
import sys
from numbers import Number
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching

from reliability_fem.atomic import write_atomically
from reliability_fem.fem.simd.layout import LANES

_BUILD = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, LANES)


class KernelCache(caching.NullCache):
    """The stored machine code of a function with these `options`; Numba calls the methods."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        self._function, self._options = function, options

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled function, or None if no file holds a fresh one."""
        with contextlib.suppress(Exception):
            for path in self._paths(signature, context):
                with contextlib.suppress(OSError):
                    stored = path.read_bytes()
                    seal, payload = stored[:64], stored[64:]
                    if seal == self._seal(payload):
                        rebuild = numba.core.compiler.CompileResult._rebuild
                        return rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store the compiled function in the first folder that takes it, if any does."""
        with contextlib.suppress(Exception):
            if compiled.library.has_dynamic_globals:  # It holds addresses of this process.
                return
            payload = numba.core.serialize.dumps(compiled._reduce())
            for path in self._paths(signature, compiled.target_context):
                with contextlib.suppress(OSError):
                    path.parent.mkdir(parents=True, exist_ok=True)
                    write_atomically(path, self._seal(payload) + payload)
                    return

    def _paths(self, signature: Any, context: Any) -> list[Path]:
        source = Path(inspect.getfile(self._function))
        fields = [getattr(argument, "fields", ()) for argument in signature]
        variant = _digest(signature, fields, context.codegen().magic_tuple(), _BUILD)
        name = f"{self._function.__module__}.{self._function.__name__}-{variant[:16]}.kernel"
        if numba.config.CACHE_DIR:
            return [Path(numba.config.CACHE_DIR, name)]
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        return [source.parent / "__pycache__" / name, Path(home, "reliability_fem", name)]

    def _seal(self, payload: bytes) -> bytes:
        """Return what changes with the sources, and also if a file is cut short."""
        sources = sorted(_sources(self._function))
        return _digest(sources, self._options, hashlib.sha256(payload).digest()).encode()


def _sources(kernel: Any) -> set[bytes]:
    """Return digests of the files that a kernel is compiled from, and the constants it names."""
    functions, found = [kernel], set[bytes]()
    for function in functions:
        for name in function.__code__.co_names:
            value = function.__globals__.get(name)
            if isinstance(value, Number | tuple):
                found.add(f"{name} = {value!r}".encode())
            elif (inner := getattr(value, "__wrapped__", function)) not in functions:
                functions.append(inner)
    files = {inspect.getfile(function) for function in functions}
    return found | {hashlib.sha256(Path(file).read_bytes()).digest() for file in files}


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()
