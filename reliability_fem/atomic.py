"""Writing a file so that a kill or a full disk leaves the old one whole."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Yield a file that takes the place of `path` once it is whole and on the disk."""
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        error.filename = str(path)  # the partial file's name means nothing to the user
        raise
    finally:
        with suppress(OSError):
            partial.unlink()


def write_atomically(path: Path, data: bytes) -> None:
    """Write `data` so that a reader finds all of it, or what the file held before."""
    with replacing(path) as file:
        file.write(data)


def remove_partial_files(folder: Path) -> None:
    """Delete what a killed `replacing` left. Only for the holder of the folder's lock."""
    for path in folder.glob(".*.????????.partial"):
        path.unlink(missing_ok=True)
