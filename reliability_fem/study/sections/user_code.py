"""Loading a function from the Python file that a study names."""

import hashlib
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from reliability_fem.errors import InputError
from reliability_fem.options import suggest


def load_function(folder: Path, file: Any, function: Any) -> Callable[..., Any]:
    """Return the `function` of `file`, a path relative to `folder`."""
    if not isinstance(file, str) or not isinstance(function, str):
        raise InputError('Name the model as text: file = "model.py" and function = "g".')
    module = _load_module(folder / file)
    found = getattr(module, function, None)
    if not callable(found):
        own = [
            k for k, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__
        ]
        raise InputError(f"{file} has no function {function!r}. {suggest(function, own)}")
    return found


def _load_module(path: Path) -> ModuleType:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"Cannot read the model file {path}: {error.strerror}. Paths in a study are relative "
            "to the study file."
        ) from None
    # Named by content and compiled from source, so an edit is never hidden by a cached copy.
    digest = hashlib.sha256(bytes(path.resolve()) + source).hexdigest()[:16]
    name = f"_study_model_{digest}"
    if name in sys.modules:
        return sys.modules[name]
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path.resolve())
    beside = str(path.resolve().parent)
    if beside not in sys.path:
        sys.path.append(beside)  # for the modules that it imports in turn
    try:
        exec(compile(source, module.__file__, "exec"), vars(module))
    except Exception as error:
        del sys.modules[name]
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == module.__file__]
        where = f", line {lines[-1]}" if lines else ""
        raise InputError(f"Cannot load {path}{where}: {type(error).__name__}: {error}") from error
    return module
