"""The text of a mesh file, as editors, Windows and Fortran programs write it."""

import re
import warnings

import numpy as np

from reliability_fem.arrays import Floats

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
