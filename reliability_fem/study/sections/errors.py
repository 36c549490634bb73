"""Errors that say which table of a study they come from."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from reliability_fem.errors import InputError


@contextmanager
def in_table(title: str) -> Iterator[None]:
    """Put ``[title]`` before the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"[{title}] {error}") from error


def as_table(value: Any, example: str) -> dict[str, Any]:
    """Return a copy of `value`, if it is a table."""
    if not isinstance(value, dict):
        raise InputError(f"Expected a table such as {{ {example} }}, not {value!r}.")
    return dict(value)
