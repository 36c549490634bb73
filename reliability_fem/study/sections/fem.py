"""A finite element problem, from a study's [mesh], [field], [model] and [failure] tables."""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from reliability_fem import fem
from reliability_fem.criterion import Criterion
from reliability_fem.errors import InputError
from reliability_fem.fem.interface import SOLVERS, SYSTEMS, Model, Quantity
from reliability_fem.options import check_choice, check_keys
from reliability_fem.problem import Problem
from reliability_fem.study.sections.errors import as_table, in_table
from reliability_fem.study.sections.inputs import read_correlation
from reliability_fem.study.sections.user_code import load_function

if TYPE_CHECKING:
    from reliability_fem.fem.mesh import MeshHierarchy

_BUILT_IN = {"darcy": "Darcy", "diffusion": "Diffusion", "elasticity": "Elasticity"}
KINDS = (*_BUILT_IN, "dolfinx")

_SHAPES = ("interval", "rectangle", "box")
_MESH_KEYS = (
    *("file", "shape", "refinements", "costs", "boundaries", "zones"),
    *("facet_tags", "cell_tags", "tag_arrays", "divisions", "size", "origin", "cell_type"),
)
_SHARED_MODEL_KEYS = ("kind", "solver", "system", "responses")
_USER_MODEL_KEYS = ("file", "function", "parameters")
_QUANTITY_KEYS = ("quantity", *Quantity.option_names()[1:])
_FAILURE_KEYS = (*_QUANTITY_KEYS, *Criterion.option_names()[1:])
_EXAMPLES = {
    "mesh": 'file = "dam.msh"',
    "field": "log_mean = 0.0, log_std = 1.0, length = 0.5",
    "failure": 'quantity = "travel_time", below = 0.03',
}


def study_keys() -> dict[str, tuple[str, ...]]:
    """Return the keys that each table of a finite element study takes."""
    model_keys = (key for kind in KINDS for key in _model_keys(kind))
    return {
        "mesh": _MESH_KEYS,
        "field": fem.Field.option_names(),
        "model": tuple(dict.fromkeys(model_keys)),
        "failure": _FAILURE_KEYS,
    }


def fem_problem(
    tables: Mapping[str, Any],
    folder: Path,
    inputs: dict[str, Any],
    measured: Sequence[Quantity],
) -> Problem:
    """Check the tables and return their problem; nothing is solved.

    Paths start from `folder`. `inputs` are the scalar ones, and `measured` the method's responses.
    """
    for title, example in _EXAMPLES.items():
        if title not in tables:
            raise InputError(f"[{title}] is missing. It holds keys such as {example}.")
    fields = [_field(title, table, folder) for title, table in _each(tables, "field")]
    criteria = {title: _criterion(title, table) for title, table in _each(tables, "failure")}
    with in_table("model"):
        model, options = _model(tables["model"], folder)
        if measured and options["responses"]:
            raise InputError("Remove `responses`: the `quantity` in [method] gives them already.")
        options["responses"] += measured
    with in_table("mesh"):
        meshes = _meshes(as_table(tables["mesh"], _EXAMPLES["mesh"]), folder)

    correlation = read_correlation(tables.get("correlation", {}), list(inputs))
    options |= {"inputs": inputs, "correlation": correlation}
    try:
        return fem.problem(meshes, fields, model, list(criteria.values()), **options)
    except InputError as error:
        with in_table(getattr(error, "part", "field").replace("responses", "model")):
            raise


def _each(tables: Mapping[str, Any], title: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield ``[title]``, or each ``[[title]]``, with the name that messages give it."""
    given = tables[title]
    listed = given if isinstance(given, list) and given else [given]
    for number, table in enumerate(listed, start=1):
        label = title if len(listed) == 1 else f"{title} {number}"
        with in_table(label):
            checked = as_table(table, _EXAMPLES[title])
        yield label, checked


def _field(title: str, table: dict[str, Any], folder: Path) -> fem.Field:
    with in_table(title):
        check_keys(table, fem.Field.option_names(), "key")
        if isinstance(table.get("measurements"), str):
            table["measurements"] = folder / table["measurements"]
        return fem.Field(**table)


def _criterion(title: str, table: dict[str, Any]) -> Criterion:
    with in_table(title):
        check_keys(table, _FAILURE_KEYS, "key")
        quantity: Any = _quantity({key: table.pop(key) for key in _QUANTITY_KEYS if key in table})
        return Criterion(quantity, **table)


def _quantity(table: dict[str, Any]) -> Quantity:
    check_keys(table, _QUANTITY_KEYS, "key of a quantity")
    if "quantity" not in table:
        raise InputError('Name the `quantity`, such as quantity = "travel_time".')
    return Quantity(table.pop("quantity"), **table)


def _model_keys(kind: str) -> tuple[str, ...]:
    own = getattr(fem, _BUILT_IN[kind]).option_names() if kind in _BUILT_IN else _USER_MODEL_KEYS
    return (*_SHARED_MODEL_KEYS, *own)


def _model(table: Mapping[str, Any], folder: Path) -> tuple[Model, dict[str, Any]]:
    """Return the model, and the keywords that the table holds for `fem.problem`."""
    kind = table["kind"]
    check_keys(table, _model_keys(kind), f"key of a {kind} model")
    responses = table.get("responses", [])
    options = {
        "solver": table.get("solver", SOLVERS[0]),
        "system": table.get("system", SYSTEMS[0]),
        "responses": [
            _quantity(as_table(response, 'quantity = "pressure", point = [0.5, 0.5]'))
            for response in (responses if isinstance(responses, list) else [responses])
        ],
    }
    check_choice("solver", options["solver"], SOLVERS)
    check_choice("system", options["system"], SYSTEMS)
    own = {key: value for key, value in table.items() if key not in _SHARED_MODEL_KEYS}
    model = getattr(fem, _BUILT_IN[kind])(**own) if kind in _BUILT_IN else _user_model(own, folder)
    return model, options


def _user_model(table: Mapping[str, Any], folder: Path) -> Model:
    # First, so that DOLFINx is loaded, or found missing, before the user's file imports it.
    from reliability_fem.fem.forms.user_model import UserModel

    function = load_function(folder, table.get("file"), table.get("function", "model"))
    parameters = as_table(table.get("parameters", {}), "poisson_ratio = 0.3")
    accepted = inspect.signature(function).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in accepted.values()):
        check_keys(parameters, list(accepted)[2:], "entry of `parameters`")
    return UserModel(partial(function, **parameters))


def _meshes(table: dict[str, Any], folder: Path) -> MeshHierarchy:
    check_keys(table, _MESH_KEYS, "key")
    if ("file" in table) == ("shape" in table):
        raise InputError(f"Give either a `file` or a `shape`, one of: {', '.join(_SHAPES)}.")
    for key in ("file", "facet_tags", "cell_tags"):
        if key in table:
            table[key] = _paths(key, table[key], folder)
    if "shape" in table:
        check_choice("shape", table["shape"], _SHAPES)
    return fem.mesh_hierarchy(table.pop("shape" if "shape" in table else "file"), **table)


def _paths(key: str, given: Any, folder: Path) -> list[Path]:
    files = given if isinstance(given, list) else [given]
    if not files or not all(isinstance(file, str) for file in files):
        raise InputError(f"{key} must be a path in quotes, or a list of them, not {given!r}.")
    return [folder / file for file in files]
