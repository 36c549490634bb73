"""Loading a function from the Python file that a study names."""

import hashlib
import os
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from reliability_fem.errors import InputError
from reliability_fem.options import suggest

_PREFIX = "_study_model_"
_searched: list[str] = []  # the folders that were added to sys.path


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
    name = _PREFIX + digest
    if name in sys.modules:
        return sys.modules[name]
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path.resolve())
    _import_from(path.resolve().parent)
    try:
        exec(compile(source, module.__file__, "exec"), vars(module))
    except (Exception, SystemExit) as error:  # as when it parses a command line of its own
        message = describe_failure(error) or f"{path}: {type(error).__name__}: {error}"
        del sys.modules[name]
        raise InputError(f"Cannot load {message}") from error
    return module


def _import_from(folder: Path) -> None:
    """Let a model import the modules beside it, and not an earlier study's of the same name."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
        _searched.append(str(folder))
    others = [other for other in _searched if other != str(folder) and other in sys.path]
    for other in others:
        sys.path.remove(other)
        sys.path.append(other)
    prefixes = tuple(os.path.join(other, "") for other in others)
    for name, module in list(sys.modules.items()):
        file = str(getattr(module, "__dict__", {}).get("__file__"))
        if file.startswith(prefixes):
            paths = (file.removeprefix(prefix) for prefix in prefixes if file.startswith(prefix))
            # Only what was imported from there: its name spells its path, unlike a library's.
            if any(p.startswith(name.partition(".")[0]) and (folder / p).is_file() for p in paths):
                del sys.modules[name]


def describe_failure(error: BaseException) -> str | None:
    """Return an exception with the user's file and line; None if no model file led to it.

    That is the last line of a model file, or of a module beside it, on the way to the exception.
    """
    files = {vars(m)["__file__"] for name, m in sys.modules.items() if name.startswith(_PREFIX)}
    places = [(f.filename, f.lineno) for f in traceback.extract_tb(error.__traceback__)]
    text = str(error)
    if isinstance(error, SyntaxError) and error.filename:
        places, text = [*places, (error.filename, error.lineno)], error.msg
    folders = {Path(file).parent for file, _ in places if file in files}
    own = [(file, line) for file, line in places if Path(file).parent in folders]
    if not own:
        return None
    return f"{own[-1][0]}, line {own[-1][1]}: {type(error).__name__}: {text}".removesuffix(": ")
