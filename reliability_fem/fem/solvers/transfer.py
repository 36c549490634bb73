"""Interpolation between the spaces of a nested mesh hierarchy."""

from collections.abc import Sequence
from typing import Any


def prolongations(space: Any, levels: Sequence[Any]) -> list[Any]:
    """Return the maps from ever coarser spaces into `space`, which lives on ``levels[-1]``."""
    return []
