"""Files that survive a kill, a full disk and a second run: atomic writes, locks, versions."""

import errno
import json
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from reliability_fem.atomic import write_atomically
from reliability_fem.errors import InputError

FORMAT_VERSION = 1

_LOCK_TIMEOUT = 2.0  # the ranks of a job that was just killed take a moment to die


class NewerFormat(InputError):
    """A file was written by a later release, and must be left as it is."""


class FolderInUse(InputError):
    """Another run holds a folder's lock."""


def check_version(version: object, path: Path) -> None:
    """Refuse a file of a format that this release does not know."""
    if type(version) is not int or version < 1:
        raise InputError(f"{path} is damaged: its format version is {version!r}.")
    if version > FORMAT_VERSION:
        raise NewerFormat(
            f"{path} has format version {version}, and this release of reliability-fem reads up "
            f"to version {FORMAT_VERSION}. Upgrade reliability-fem."
        )


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Write strict JSON, with the format version."""
    text = json.dumps({**content, "format_version": FORMAT_VERSION}, indent=2, allow_nan=False)
    write_atomically(path, f"{text}\n".encode())


def read_json(path: Path) -> dict[str, Any]:
    """Read what `write_json` wrote, also after an editor has saved it in another encoding."""
    try:
        content = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {error}.") from None
    if not isinstance(content, dict) or "format_version" not in content:
        raise InputError(f"{path} was not written by reliability-fem.")
    check_version(content["format_version"], path)
    return content


def read_json_if_whole(path: Path) -> dict[str, Any]:
    """Return nothing for a missing or damaged file, which the caller is able to write again."""
    try:
        return read_json(path)
    except NewerFormat:
        raise
    except InputError:
        return {}


@contextmanager
def locked(folder: Path, *, patience: float = _LOCK_TIMEOUT) -> Iterator[None]:
    """Hold a folder's lock. The system drops it when the process dies, so it is never stale."""
    with (folder / ".lock").open("ab") as file:
        deadline = time.monotonic() + patience
        while not _try_lock(file):
            if time.monotonic() > deadline:
                raise FolderInUse(
                    f"{folder} is in use by another run. Wait for it, or choose another folder."
                )
            time.sleep(0.05)
        try:
            yield
        finally:
            _unlock(file)


def _try_lock(file: IO[bytes]) -> bool:
    """Return False if another holds the lock. Without locks, the journal notices a rival."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True


def _unlock(file: IO[bytes]) -> None:
    """Closing the file is not enough while a process that the model forked has it open."""
    if sys.platform != "win32":
        import fcntl

        with suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_UN)
