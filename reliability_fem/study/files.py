"""Finding a study's file, reading its text, and the paths that it holds."""

import codecs
import os
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from reliability_fem.errors import InputError
from reliability_fem.options import suggest

_MAX_BYTES = 10_000_000
_PATH_KEYS = ("file", "facet_tags", "cell_tags", "data", "measurements")
_ESCAPES = str.maketrans({"\b": r"\b", "\t": r"\t", "\n": r"\n", "\f": r"\f", "\r": r"\r"})
_BACKSLASHES = (
    "In double quotes a backslash starts an escape, as in \\n for a new line. Write a path with "
    "forward slashes."
)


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


def read_toml(path: Path) -> dict[str, Any]:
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
    whole = text.split("\n")[int(found[1]) - 1]
    line = whole.strip()[:200]
    if "\\" in line and re.search("escape|hex", str(error), re.IGNORECASE):
        return f" The line reads: {line}. {_BACKSLASHES}"
    if line.startswith("```"):
        return " Remove the lines of backticks, which came with the text when it was copied."
    for letter in re.findall(r"[\u00a0\u2000-\u200f\u2018-\u201e\u202f\u2212\u3000\ufeff]", whole):
        name = unicodedata.name(letter).lower()
        return f" The line reads: {whole[:200]!r}. Type it again without the {name}."
    return (
        f" The line reads: {line!r}. Text goes in straight quotes, a path takes forward slashes, "
        "and a number is written like 0.5."
    )


def with_portable_paths(value: Any, folder: Path, keys: tuple[str, ...] = ()) -> Any:
    """Return a study's tables with forward slashes in the paths that were written for Windows.

    A path in which TOML has taken a backslash for an escape is refused. `keys` lead to `value`.
    """
    if isinstance(value, dict):
        return {
            key: with_portable_paths(item, folder, (*keys, *str(key).split(".")))
            for key, item in value.items()
        }
    if isinstance(value, list):
        return [with_portable_paths(item, folder, keys) for item in value]
    if not isinstance(value, str | os.PathLike):
        return value
    text = os.fspath(value)
    is_path = keys[-1] in _PATH_KEYS and "parameters" not in keys
    typed = text.translate(_ESCAPES)
    # Under any other key, such as a parameter of the user's model, the extension shows a path.
    if typed != text and (is_path or (len(keys) > 1 and re.search(r"\w\.[a-zA-Z]\w{0,4}$", typed))):
        meant = typed.replace("\\", "/")
        raise InputError(f'{".".join(keys)} = "{typed}": {_BACKSLASHES[:-1]}: "{meant}".')
    return text.replace("\\", "/") if is_path and not os.path.exists(folder / text) else text
