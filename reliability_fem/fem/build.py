"""Meshes, random fields, a model and its criteria, checked and joined into a problem."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from reliability_fem.criterion import Criterion
from reliability_fem.errors import InputError
from reliability_fem.fem.coarsened import unfilled_cells, with_coarsened
from reliability_fem.fem.coefficients.discrete import DiscreteField
from reliability_fem.fem.coefficients.field import Field
from reliability_fem.fem.criteria import Outputs, about
from reliability_fem.fem.interface import (
    IS_BATCHED,
    MAIN_FIELD,
    SYSTEMS,
    LevelSpec,
    Model,
    Quantity,
)
from reliability_fem.fem.levels import LevelSolvers
from reliability_fem.fem.mesh import MeshHierarchy
from reliability_fem.fem.samples import Samples
from reliability_fem.inputs import CorrelationLike
from reliability_fem.options import check_choice
from reliability_fem.problem import Problem


def problem(
    meshes: MeshHierarchy,
    field: Field | Sequence[Field] | None,
    model: Model | Callable[..., Any],
    failure: Criterion | Sequence[Criterion],
    *,
    inputs: Mapping[str, Any] | None = None,
    correlation: CorrelationLike | None = None,
    system: str = "series",
    quantities: Mapping[str, Quantity | str] | None = None,
    responses: Sequence[Quantity | str] = (),
    solver: str = "tuned",
    name: str = "",
) -> Problem:
    """Return the reliability problem of a finite element model, with one level for each mesh.

    Names and points are checked at once. A level is compiled and assembled when it is first used.
    The problem's inputs are the scalar `inputs`, then the field's terms ``kl_1, kl_2, ...``; with
    several fields, ``clay_kl_1`` and so on. With no input at all, it serves only `solve`.

    Parameters
    ----------
    meshes
        From `mesh_hierarchy`.
    field
        A `Field`, a list of them, or None. One with no name is the model's main coefficient; the
        model and the criteria refer to the others by name.
    model
        `Darcy`, `Diffusion`, `Elasticity`, or a function of your own; see `Forms`.
    failure
        A criterion, or several that share each solve. Its quantity is a name, a formula or a
        `Quantity`, and its threshold a number, an input, a named field or a formula.
    inputs, correlation
        Name -> distribution or number of each scalar input, and their correlation, as in `Problem`.
        Pairs such as ``{"k": {"n": 0.6}}`` may also name fields.
    system
        With several criteria, ``"series"`` fails when any is met and ``"parallel"`` when all are.
        Each one's g is then divided by the size of its threshold, so that units do not matter.
    quantities
        Name -> a quantity, for formulas such as ``"abs(left - right)"`` in criteria and responses.
    responses
        Further quantities to record at each solve, to be compared with measurements.
    solver
        ``"tuned"`` (or ``"batched"``) solves batches where the model allows; ``"plain"`` (or
        ``"per_sample"``) makes one DOLFINx solve for each sample.
    name
        A title for summaries and reports.

    Returns
    -------
    Problem
        For `rf.estimate`, and for `solve` to look at one sample.
    """
    if not isinstance(meshes, MeshHierarchy):
        raise InputError(f"meshes must come from rf.fem.mesh_hierarchy(...), not be {meshes!r}.")
    check_choice("solver", solver, IS_BATCHED)
    check_choice("system", system, SYSTEMS)
    criteria, recorded, scalars = _as_criteria(failure), _as_list(responses), _as_inputs(inputs)
    every, meshes = meshes, meshes.without_coarsened()
    with about("model"):
        model = _as_model(model).located(meshes.levels[0])
    with about("field"):
        discrete = DiscreteField(field, meshes, scalars, correlation, model.MAIN)
        samples = Samples(discrete, meshes, discrete.inputs(), len(scalars))
    spec = LevelSpec(
        meshes=meshes,
        level=0,
        quantities=(),
        input_names=samples.input_names,
        field_names=samples.field_names,
        unfilled=unfilled_cells(samples),
        batched=IS_BATCHED[solver],
        check_samples=samples.ordinary,
    )
    with about("model"):
        _check_model(model, spec)
    median = partial(samples.on_level, np.zeros((1, samples.inputs.dim)), spec)
    outputs = Outputs(model, spec, criteria, recorded, _as_named(quantities), lambda: median()[0])
    recorded_only = (q for i, q in enumerate(outputs.quantities) if i not in outputs.deciding)
    spec = replace(spec, quantities=outputs.quantities, recorded=tuple(recorded_only))
    solvers = LevelSolvers(model, spec)
    simulator = with_coarsened(every, solvers, samples, outputs)
    costs = [solvers.cost(level) for level in range(meshes.n_levels)]
    below = [costs[0] * cost / meshes.costs[0] for cost in every.costs[: every.n_coarsened]]
    is_system = len(criteria) > 1
    return Problem(
        [partial(simulator.outputs, level=level) for level in range(every.n_levels)],
        samples.inputs,
        costs=[*below, *costs],
        dims=[
            len(scalars) + n_terms
            for n_terms in discrete.n_terms[:1] * len(below) + discrete.n_terms
        ],
        system=system if is_system else None,
        components=list(map(str, outputs.criteria)) if is_system else (),
        n_responses=len(recorded),
        name=name,
        criterion=None if is_system else outputs.criteria[0],
        simulator=simulator,
    )


def _check_model(model: Model, spec: LevelSpec) -> None:
    for level in range(spec.meshes.n_levels):
        model.check(replace(spec, level=level))
    coefficients = model.coefficients(spec)
    if coefficients and MAIN_FIELD in spec.field_names and not any(c.is_main for c in coefficients):
        raise InputError(
            f"A field with no name is the {model.MAIN}, but the model gives that too. Give the "
            "field a `name` and use it in the model, or remove one of the two."
        )


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _as_criteria(failure: Any) -> list[Criterion]:
    criteria = _as_list(failure)
    if not criteria or not all(isinstance(criterion, Criterion) for criterion in criteria):
        raise InputError(
            'failure must be a criterion, such as rf.Criterion("travel_time", below=0.03), or a '
            f"list of them, not {failure!r}."
        )
    return criteria


def _as_named(quantities: Any) -> Mapping[str, Any]:
    if quantities is not None and not isinstance(quantities, Mapping):
        raise InputError(
            'quantities must map names to quantities, such as {"left": rf.fem.Quantity("value", '
            f"point=0.2)}}, not be {quantities!r}."
        )
    return quantities or {}


def _as_inputs(inputs: Any) -> dict[str, Any]:
    if inputs is not None and not isinstance(inputs, Mapping):
        raise InputError(
            f'inputs must map names to distributions, such as {{"load": norm(1, 0.1)}}, since the '
            f"model refers to them by name; got {inputs!r}."
        )
    return dict(inputs or {})


def _as_model(model: Any) -> Model:
    if isinstance(model, Model):
        return model
    if isinstance(model, type) or not callable(model):
        raise InputError(
            "model must be rf.fem.Darcy(...), rf.fem.Diffusion(...), rf.fem.Elasticity(...) or a "
            f"function of a mesh and a field, not {model!r}."
        )
    from reliability_fem.fem.forms.user.model import UserModel

    return UserModel(model)
