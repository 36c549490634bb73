"""Meshes, a random field and a model, joined into a reliability problem."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.criterion import Criterion
from reliability_fem.errors import InputError
from reliability_fem.fem import interface
from reliability_fem.fem.coefficients.discrete import DiscreteField
from reliability_fem.fem.coefficients.field import Field
from reliability_fem.fem.interface import LevelSpec, Model, Quantity, Sample
from reliability_fem.fem.levels import LevelSolvers
from reliability_fem.fem.mesh import MeshHierarchy
from reliability_fem.fem.simd.layout import LANES, empty_lanes, from_lanes, to_lanes
from reliability_fem.inputs import CorrelationLike, Inputs
from reliability_fem.options import check_choice
from reliability_fem.problem import Problem
from reliability_fem.result.records import Snapshot

# A chunk's field fills at most half a megabyte, so that it is still in the cache when it is solved.
_CHUNK_CELLS = 8192


def problem(
    meshes: MeshHierarchy,
    field: Field | Sequence[Field],
    model: Model | Callable[..., Any],
    failure: Criterion | Sequence[Criterion],
    *,
    inputs: Mapping[str, Any] | None = None,
    correlation: CorrelationLike | None = None,
    system: str = "series",
    responses: Sequence[Quantity | str] = (),
    solver: str = "tuned",
    name: str = "",
) -> Problem:
    """Return the reliability problem of a finite element model, with one level for each mesh.

    Names and points are checked at once. A level is compiled and assembled when it is first used.
    The problem's inputs are the scalar `inputs`, then the field's terms ``kl_1, kl_2, ...``; with
    a field for each zone, ``clay_kl_1`` and so on.

    Parameters
    ----------
    meshes
        From `mesh_hierarchy`.
    field
        The model's random coefficient, or a list with one for each zone.
    model
        `Darcy`, `Diffusion`, `Elasticity`, or a function of your own; see `Forms`.
    failure
        A criterion, or several that share each solve. Its quantity is a name or a `Quantity`.
    inputs, correlation
        Name -> distribution or number of each scalar input, and their correlation, as in `Problem`.
    system
        With several criteria, ``"series"`` fails when any is met and ``"parallel"`` when all are.
        Each one's g is then divided by the size of its threshold, so that units do not matter.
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
    check_choice("solver", solver, interface.IS_BATCHED)
    check_choice("system", system, interface.SYSTEMS)
    criteria = _as_criteria(failure)
    recorded = [_as_quantity(response) for response in _as_list(responses)]
    quantities = (*(_as_quantity(criterion.quantity) for criterion in criteria), *recorded)
    scalars = _as_inputs(inputs)
    model = _as_model(model)
    spec = LevelSpec(
        meshes=meshes,
        level=0,
        quantities=quantities,
        input_names=tuple(scalars),
        batched=interface.IS_BATCHED[solver],
    )
    for level in range(meshes.n_levels):
        model.check(replace(spec, level=level))

    discrete = DiscreteField(field, meshes)
    terms = _terms(discrete)
    if not scalars and not terms:
        raise InputError("Nothing is random: give the field some spread, or add a scalar input.")
    joint = Inputs(scalars, correlation, terms=terms)
    spec = replace(spec, check_samples=partial(_check_samples, discrete, joint, len(scalars)))
    simulator = FiniteElementSimulator(LevelSolvers(model, spec), discrete, criteria)
    labelled = [replace(c, quantity=str(q)) for c, q in zip(criteria, quantities, strict=False)]
    is_system = len(criteria) > 1
    return Problem(
        [partial(simulator.outputs, level=level) for level in range(meshes.n_levels)],
        joint,
        costs=meshes.costs,
        dims=[len(scalars) + n_terms for n_terms in discrete.n_terms],
        system=system if is_system else None,
        components=list(map(str, labelled)) if is_system else (),
        n_responses=len(recorded),
        name=name,
        criterion=None if is_system else labelled[0],
        simulator=simulator,
    )


class FiniteElementSimulator:
    """From rows of inputs to limit states: the field on a level's cells, a solve, the criteria.

    Attributes
    ----------
    is_cut
        Whether the finest level leaves out a part of the field's variance.
    erratic
        The criteria whose mesh error may change sign from level to level: travel times, and values
        at a point that takes another place in its cell on each mesh.
    """

    def __init__(
        self, solvers: LevelSolvers, field: DiscreteField, criteria: Sequence[Criterion]
    ) -> None:
        self._solvers, self._field, self._criteria = solvers, field, criteria
        self._spec = spec = solvers.spec
        # In its own units, a stress would never be the least of a series with a displacement.
        sizes = (abs(criterion.to_g(0.0)) if len(criteria) > 1 else 1.0 for criterion in criteria)
        self._units = [size or 1.0 for size in sizes]
        self._n_scalars = len(spec.input_names)
        self._chunks: dict[int, Floats] = {}
        self._uncut: dict[tuple[int, int], UncutLevel] = {}
        self.is_cut = field.is_cut
        self.erratic = tuple(
            column
            for column, quantity in enumerate(spec.quantities[: len(criteria)])
            if _is_erratic(quantity, spec)
        )

    def prepare(self, level: int, group: Any = None) -> None:
        """Build a level's solver, unless it is built; collective on `group`, if there is one."""
        self._field.prepare(self._index(level))
        self._solvers.prepare(self._index(level), group)

    def release(self) -> None:
        """Free the solvers that a group shares. Collective on that group."""
        self._solvers.release()

    def block_size(self, level: int) -> int:
        """Return how many samples a level solves at the price of one."""
        return LANES if self._solvers[self._index(level)].kind.is_batched else 1

    def outputs(self, x: Floats, level: int) -> Floats:
        """Return each criterion's g, then the responses, at rows `x` in physical units."""
        level = self._index(level)
        solver = self._solvers[level]
        lanes = to_lanes(x)
        scalars = np.ascontiguousarray(lanes[:, : self._n_scalars])
        terms = np.ascontiguousarray(lanes[:, self._n_scalars :])
        values = np.empty((len(lanes), len(self._spec.quantities), LANES))
        if (
            level not in self._chunks
        ):  # kept, since mapping fresh memory costs as much as filling it
            n_cells = self._solvers.meshes(level).levels[level].n_cells
            self._chunks[level] = empty_lanes(max(1, _CHUNK_CELLS // n_cells), n_cells)
        n_blocks = len(self._chunks[level])
        for start in range(0, len(lanes), n_blocks):
            chunk = slice(start, start + n_blocks)
            n_samples = min(n_blocks * LANES, len(x) - start * LANES)
            coefficients = self._chunks[level][: len(terms[chunk])]
            self._field.evaluate(terms[chunk], level, out=coefficients)
            values[chunk] = solver.solve(coefficients, scalars[chunk], n_samples)
        for column, criterion in enumerate(self._criteria):
            values[:, column] = criterion.to_g(values[:, column]) / self._units[column]
        return from_lanes(values, len(x))

    def snapshot(self, x: Floats, level: int) -> Snapshot:
        """Solve one sample, given in physical units, and return its field and solution."""
        level = self._index(level)
        coefficient = self._field.rows(x[None, self._n_scalars :], level)[0]
        return self._solvers[level].snapshot(coefficient, x[: self._n_scalars])

    def uncut(self, mesh: int, n_doublings: int) -> "UncutLevel":
        """Return a given or a finer mesh with the uncut field, whose terms may be doubled."""
        if (mesh, n_doublings) not in self._uncut:
            meshes = self._solvers.meshes(mesh)
            field = self._field.uncut(meshes, n_doublings)
            self._uncut[mesh, n_doublings] = UncutLevel(
                FiniteElementSimulator(self._solvers, field, self._criteria),
                mesh,
                dim=self._n_scalars + field.n_terms[mesh],
                cost=meshes.costs[mesh] / self._spec.meshes.costs[-1],
            )
        return self._uncut[mesh, n_doublings]

    def cell_size(self, mesh: int) -> float:
        """Return the side of a cube with the mean volume of a mesh's cells."""
        level = self._solvers.meshes(mesh).levels[mesh]
        return float(level.volumes.mean() ** (1 / level.dimension))

    def obstacle(self, mesh: int) -> str:
        """Return why refining beyond `mesh` cannot find the limit, and what to do; or nothing."""
        return self._spec.meshes.boundary_doubt

    def notes(self) -> tuple[str, ...]:
        """Return the variance kept, and how the levels used are solved."""
        return (*self._field.notes(), *self._solvers.notes())

    def warnings(self) -> tuple[str, ...]:
        """Return warnings about the meshes and the field."""
        return (*self._spec.meshes.warnings, *self._field.warnings)

    def _index(self, level: int) -> int:
        return level + self._spec.meshes.n_levels if level < 0 else level


class UncutLevel:
    """One `mesh` of a simulator whose field is uncut, as the only level, 0, of a problem.

    Attributes
    ----------
    dim, cost
        The number of its inputs, and the cost of a solve in those of the user's finest level.
    """

    def __init__(self, simulator: FiniteElementSimulator, mesh: int, dim: int, cost: float) -> None:
        self._simulator, self._mesh = simulator, mesh
        self.dim, self.cost = dim, cost

    def prepare(self, level: int, group: Any = None) -> None:
        """Build the solver, unless it is built; collective on `group`, if there is one."""
        self._simulator.prepare(self._mesh, group)

    def release(self) -> None:
        """Free the solvers that a group shares. Collective on that group."""
        self._simulator.release()

    def block_size(self, level: int) -> int:
        """Return how many samples are solved at the price of one."""
        return self._simulator.block_size(self._mesh)

    def outputs(self, x: Floats, level: int) -> Floats:
        """Return each criterion's g, then the responses, at rows `x` in physical units."""
        return self._simulator.outputs(x, self._mesh)


def _is_erratic(quantity: Quantity, spec: LevelSpec) -> bool:
    if quantity.point is None:
        return quantity.name == "travel_time"
    # Given meshes need not be nested, so each must have the vertex.
    given = (level for level in spec.meshes.levels if level.parent_cells is None)
    return any(
        np.linalg.norm(level.points - quantity.point, axis=1).min() > level.tolerance
        for level in given
    )


def _check_samples(
    field: DiscreteField, inputs: Inputs, n_scalars: int, spec: LevelSpec
) -> list[Sample]:
    x = inputs.to_physical(np.random.default_rng(0).uniform(-1, 1, (LANES, inputs.dim)))
    # A discrete input may have one value near its median, but a check needs two.
    for u in (2.0, -2.0, 5.0, -5.0):
        x[1] = np.where(x[1] == x[0], inputs.to_physical(np.full((1, inputs.dim), u))[0], x[1])
    given = min(spec.level, len(field.n_terms) - 1)
    rows = field.rows(x[:, n_scalars:], given)
    for finer in spec.meshes.levels[given + 1 : spec.level + 1]:
        rows = rows[:, finer.parent_cells]
    return list(zip(rows, x[:, :n_scalars], strict=True))


def _terms(field: DiscreteField) -> dict[str, str]:
    """Return the name and the source of each of the field's terms, in the order of the inputs."""
    terms: dict[int, tuple[str, str]] = {}
    for zone, columns in zip(field.zones, field.columns, strict=True):
        label = "+".join(zone.field.zones) if len(field.zones) > 1 and zone.field.zones else ""
        prefix, source = (f"{label}_", f"the field in {label}") if label else ("", "the field")
        terms |= {c: (f"{prefix}kl_{n}", source) for n, c in enumerate(columns.tolist(), 1)}
    return dict(terms[column] for column in sorted(terms))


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


def _as_quantity(quantity: Any) -> Quantity:
    return quantity if isinstance(quantity, Quantity) else Quantity(quantity)


def _as_inputs(inputs: Any) -> dict[str, Any]:
    if inputs is not None and not isinstance(inputs, Mapping):
        raise InputError(
            f'inputs must map names to distributions, such as {{"load": norm(1, 0.1)}}, since the '
            f"model refers to them by name; got {inputs!r}."
        )
    return dict(inputs or {})


def _as_model(model: Any) -> Model:
    is_built_in = hasattr(model, "solver") and not callable(model)
    if isinstance(model, type) or not (is_built_in or callable(model)):
        raise InputError(
            "model must be rf.fem.Darcy(...), rf.fem.Diffusion(...), rf.fem.Elasticity(...) or a "
            f"function of a mesh and a field, not {model!r}."
        )
    if is_built_in:
        return model
    from reliability_fem.fem.forms.user_model import UserModel

    return UserModel(model)
