"""Finding a study's file and reading its text."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from reliability_fem.errors import InputError
from reliability_fem.options import suggest

_MAX_BYTES = 10_000_000


def data_folder(name: str) -> Path:
    """Return ``studies`` or ``meshes``: inside an installed package, or beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "_data" / name
    return installed if installed.is_dir() else package.parent / name


def built_in_studies() -> dict[str, Path]:
    """Return name -> file of the studies that the package carries."""
    return {path.stem: path for path in sorted(data_folder("studies").glob("*.toml"))}


def find_study(study: str | Path) -> Path:
    """Return the file that `study` means: a path, with or without .toml, or a built-in name."""
    path = Path(study)
    for candidate in (path, Path(f"{path}.toml"), path / f"{path.name}.toml"):
        if candidate.is_file():
            return candidate
    built_in = built_in_studies()
    if str(study) in built_in:
        return built_in[str(study)]
    raise InputError(
        f"There is no study file {str(study)!r}, and no built-in study of that name. "
        f"{suggest(path.stem, built_in)}"
    )


def read_tables(path: Path) -> dict[str, Any]:
    """Parse a TOML file as editors save it: UTF-8, or UTF-16 with a byte-order mark."""
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise InputError(f"{path} is over {_MAX_BYTES // 10**6} MB, so it is no study file.")
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = re.sub(r"\r\n?", "\n", raw.decode("utf-16" if wide else "utf-8-sig"))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}, is not UTF-8 text. Save it as UTF-8.") from None
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_advice(text, error)}") from None


def _advice(text: str, error: Exception) -> str:
    found = re.search(r"at line (\d+)", str(error))
    if not found:
        return ""
    line = text.split("\n")[int(found[1]) - 1].strip()[:200]
    return (
        f" The line reads: {line!r}. Text goes in straight quotes, a path takes forward slashes, "
        "and a number is written like 0.5."
    )
