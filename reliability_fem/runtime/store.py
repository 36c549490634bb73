"""A finished run in its folder: result.json to read, and samples.npz, which holds everything."""

import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from reliability_fem.errors import InputError
from reliability_fem.result import Result
from reliability_fem.runtime.files import (
    FORMAT_VERSION,
    check_version,
    read_json,
    replacing,
    write_json,
)
from reliability_fem.runtime.records import decode, encode, fields_of, plain

RUN, JOURNAL, RESULT, SAMPLES, REPORT = (
    "run.json",
    "journal.bin",
    "result.json",
    "samples.npz",
    "report.html",
)

_PYTHON_ONLY = ("failure_samples", "draws", "snapshots")


def load(out: str | os.PathLike[str]) -> Result:
    """Return the `Result` that `estimate` stored in the folder `out`.

    It needs neither the model nor DOLFINx, and runs no code from the folder.
    """
    folder = _run_folder(out)
    if not (folder / RESULT).exists():
        raise InputError(
            f"The run in {folder} has not finished. Start it again with the same command, and it "
            "goes on from its stored solves."
        )
    read_json(folder / RESULT)
    path = folder / SAMPLES
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            check_version(arrays["format_version"].item(), path)
            return decode(json.loads(arrays["result"].tobytes()), arrays)
    except InputError:
        raise
    except (
        OSError,
        EOFError,
        ValueError,
        KeyError,
        TypeError,
        zipfile.BadZipFile,
        zlib.error,
    ) as e:
        raise InputError(
            f"{path} is missing or damaged ({e}). The run's command writes it again."
        ) from None


def read_run(out: str | os.PathLike[str]) -> dict[str, Any]:
    """Return what repeats a folder's run: its ``study`` (or None), ``seed``, ``versions``, ..."""
    return read_json(_run_folder(out) / RUN)


def summary(result: Result) -> dict[str, Any]:
    """Return the content of result.json: the result's fields, without its samples."""
    fields = {k: v for k, v in fields_of(result).items() if k not in _PYTHON_ONLY}
    first = {"probability": result.probability, "reliability_index": result.reliability_index}
    return plain({**first, **fields, "format_version": FORMAT_VERSION})


def save(result: Result, folder: Path) -> None:
    """Store `result`. result.json comes last, and so marks a finished run."""
    arrays: dict[str, Any] = {"format_version": FORMAT_VERSION}
    text = json.dumps(encode(result, "", arrays), allow_nan=False)
    arrays["result"] = np.frombuffer(text.encode(), dtype=np.uint8)
    with replacing(folder / SAMPLES) as file:
        np.savez(file, **arrays)
    write_json(folder / RESULT, summary(result))


def _run_folder(out: str | os.PathLike[str]) -> Path:
    path = Path(out).expanduser()
    folder = path.parent if path.name in (RUN, RESULT, SAMPLES) and path.is_file() else path
    if not (folder / RUN).exists() and not (folder / RESULT).exists():
        what = f"it has no {RUN}" if folder.is_dir() else "there is no such folder"
        raise InputError(f"{folder} is not a run folder: {what}. Give the `out` of a run.")
    return folder
