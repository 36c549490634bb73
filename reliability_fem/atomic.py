"""Writing a file so that a kill or a full disk leaves the old one whole.

The data go to a hidden file in the same folder, are flushed to the disk, and are then renamed over
the old file. POSIX makes that rename atomic, so a reader never finds a part of either.
"""

import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

_MAX_STEM_LETTERS = 50  # of 4 bytes at most, which keeps a partial file's name under 255


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Yield a file that takes the place of `path` once it is whole and on the disk.

    A link is followed, and the old file's permissions are kept. An OSError names `path`.
    """
    target = Path(os.path.realpath(path))
    name = f".{target.name[:_MAX_STEM_LETTERS]}.{secrets.token_hex(4)}.partial"
    partial = target.with_name(name)
    try:
        if target.exists() and not target.is_file():  # a device or a pipe must stay what it is
            with target.open("wb") as file:
                yield file
            return
        with partial.open("wb") as file:
            yield file
            _sync(file)
        with suppress(OSError):
            shutil.copymode(target, partial)
        partial.replace(target)
    except OSError as error:
        if error.filename in (None, str(partial), str(target)):  # else it is another file's
            error.filename = str(path)
        raise
    finally:
        with suppress(OSError):
            partial.unlink()


def _sync(file: IO[bytes]) -> None:
    file.flush()
    if os.path.isfile(file.name):
        os.fsync(file.fileno())


def write_atomically(path: Path, data: bytes) -> None:
    """Write `data` so that a reader finds all of it, or what the file held before."""
    with replacing(path) as file:
        file.write(data)


def write_together(files: Mapping[Path, bytes]) -> None:
    """Write files that belong together: none takes its place until all are on the disk."""
    with ExitStack() as stack:
        for path, data in files.items():
            file = stack.enter_context(replacing(path))
            file.write(data)
            _sync(file)


def remove_partial_files(folder: Path) -> None:
    """Delete what a killed `replacing` left. Only for the holder of the folder's lock."""
    for path in folder.glob(".*.????????.partial"):
        path.unlink(missing_ok=True)
