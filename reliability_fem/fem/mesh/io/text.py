"""The text of a mesh file, as editors, Windows and Fortran programs write it."""

import re
import warnings
from pathlib import Path

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.errors import InputError

_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_FORTRAN_EXPONENTS = bytes.maketrans(b"dD", b"ee")
_NUMBER = re.compile(rb"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|nan|inf)", re.IGNORECASE)


def narrowed(data: bytes) -> bytes:
    """Return UTF-16 or UTF-32 text, with or without a byte order mark, in UTF-8; else `data`."""
    for encoding in _WIDE_ENCODINGS:
        if data[:16].decode(encoding, errors="replace").lstrip("\ufeff").isascii():
            return data.decode(encoding, errors="replace").lstrip("\ufeff").encode()
    return data


def decoded(data: bytes) -> str:
    """Return text that is in UTF-8, or failing that, in the Western code page of Windows."""
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def parse_number(word: str) -> float:
    """Return one number, which may have Fortran's exponent; raise `ValueError` on another word."""
    if not _NUMBER.fullmatch(word.encode()):
        raise ValueError(f"{word[:40]!r} is not a number")
    return float(word.encode().translate(_FORTRAN_EXPONENTS))


def parse_numbers(text: bytes) -> Floats:
    """Return the numbers between the blanks of `text`; raise `ValueError` on any other word."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # older NumPy only warns of a stray word
            return np.fromstring(text.translate(_FORTRAN_EXPONENTS).strip(), sep=" ")
    except (ValueError, DeprecationWarning):
        word = next((word for word in text.split() if not _NUMBER.fullmatch(word)), text)
        hint = "; numbers need a decimal point, and blanks between them" if b"," in word else ""
        raise ValueError(f"{decoded(word)[:40]!r} is not a number{hint}") from None


def fixed_names(data: bytes, length: int | None = None) -> list[str]:
    """Return the names in fields of one `length`, each padded with blanks or ended by a zero."""
    length = length or len(data) or 1
    fields = (data[start : start + length] for start in range(0, len(data) or 1, length))
    return [decoded(field.partition(b"\0")[0]).strip() for field in fields]


def read_lines(path: Path) -> list[str]:
    """Return a text file's lines, whatever its encoding and its line ends."""
    return re.split(r"\r*\n|\r", decoded(narrowed(path.read_bytes())).rstrip("\x1a\0"))


def included(name: str, chain: tuple[Path, ...]) -> Path:
    """Return the file that the last of a `chain` of files includes as `name`."""
    name = name.strip().strip("'\"").replace("\\", "/")
    # A deck that was moved keeps the full path that it had on another machine.
    places = [chain[0].parent / name, chain[-1].parent / name, chain[-1].parent / Path(name).name]
    path = next((place for place in places if place.is_file()), None)
    if path is None:
        raise InputError(f"It includes {places[0]}, which is missing. Copy that too.")
    if any(path.samefile(earlier) for earlier in chain):
        raise InputError(f"{path.name} includes itself. Remove that line.")
    return path
