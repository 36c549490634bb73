"""A study's ``[mesh]`` table."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from reliability_fem import fem
from reliability_fem.errors import InputError
from reliability_fem.options import check_choice, check_keys
from reliability_fem.study.sections.constants import with_fixed_values

if TYPE_CHECKING:
    from reliability_fem.fem.mesh import MeshHierarchy

_SHAPES = ("interval", "rectangle", "box")
_FILE_KEYS = ("file", "facet_tags", "cell_tags")
_NUMBER_KEYS = ("refinements", "coarsenings", "cell_size", "divisions", "size", "origin")
_REGION_KEYS = ("boundaries", "zones")
MESH_KEYS = (
    *(*_FILE_KEYS, "shape", *_NUMBER_KEYS, *_REGION_KEYS),
    *("curved", "costs", "tag_arrays", "cell_type"),
)


def read_meshes(table: dict[str, Any], folder: Path, inputs: Mapping[str, Any]) -> MeshHierarchy:
    """Return the meshes. Paths start from `folder`, and formulas read the constant `inputs`."""
    check_keys(table, MESH_KEYS, "key")
    if ("file" in table) == ("shape" in table):
        raise InputError(f"Give either a `file` or a `shape`, one of: {', '.join(_SHAPES)}.")
    if "shape" in table:
        check_choice("shape", table["shape"], _SHAPES)
    table = with_fixed_values(table, _NUMBER_KEYS, inputs)
    table |= {key: _paths(key, table[key], folder) for key in _FILE_KEYS if key in table}
    for key in (key for key in _REGION_KEYS if isinstance(table.get(key), dict)):
        table[key] = {name: _region(region, inputs) for name, region in table[key].items()}
    return fem.mesh_hierarchy(table.pop("shape" if "shape" in table else "file"), **table)


def _region(region: Any, inputs: Mapping[str, Any]) -> Any:
    if isinstance(region, list):
        return [_region(part, inputs) for part in region]
    return with_fixed_values(region, "xyz", inputs) if isinstance(region, dict) else region


def _paths(key: str, given: Any, folder: Path) -> list[Path]:
    files = given if isinstance(given, list) else [given]
    if not files or not all(isinstance(file, str) for file in files):
        raise InputError(f"{key} must be a path in quotes, or a list of them, not {given!r}.")
    return [folder / file for file in files]
