"""What every finite element model offers, and the quantities that one can ask of it.

A model is a frozen description of the physics. `rf.fem.problem` checks it against the meshes at
once, and asks it for a level's solver when that level is first used.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.errors import InputError
from reliability_fem.fem.simd.layout import LANES, to_lanes
from reliability_fem.options import Options, check_choice, check_float, suggest
from reliability_fem.result.records import Snapshot

if TYPE_CHECKING:
    from mpi4py import MPI

    from reliability_fem.fem.mesh import MeshHierarchy, MeshLevel

#: A number, or the name of one of the problem's scalar random inputs.
Scalar = float | str

#: One sample: the field's value in each cell, and the scalar inputs.
Sample = tuple[Floats, Floats]

AXES = ("x", "y", "z")
#: The values of `solver`, and whether each asks for batches. The last two are aliases.
IS_BATCHED = {"tuned": True, "plain": False, "batched": True, "per_sample": False}
SOLVERS = tuple(IS_BATCHED)
SYSTEMS = ("series", "parallel")


@dataclass(frozen=True)
class Quantity(Options):
    """One number taken from a solution, such as ``Quantity("pressure", point=(0.5, 0.2))``.

    Parameters
    ----------
    name
        One of the model's quantities.
    point, boundary, zone
        Where it is taken: coordinates, or the name of a boundary or of a zone of the mesh.
    component
        ``"x"``, ``"y"`` or ``"z"``, for one component of a vector.
    """

    name: str
    _: KW_ONLY
    point: tuple[float, ...] | None = None
    boundary: str | None = None
    zone: str | None = None
    component: str | None = None

    def __post_init__(self) -> None:
        for key in ("name", "boundary", "zone"):
            value = getattr(self, key)
            if not isinstance(value, str) and (value is not None or key == "name"):
                what = "quantity" if key == "name" else key
                raise InputError(f"{what} must be a name in quotes, not {value!r}.")
        if self.point is not None:
            object.__setattr__(self, "point", check_point("point", self.point))
        if self.component is not None:
            check_choice("component", self.component, AXES)
        places = [key for key in self.qualifiers if key != "component"]
        if len(places) > 1:
            raise InputError(f"Give {self.name!r} a `{places[0]}` or a `{places[1]}`, not both.")

    @property
    def qualifiers(self) -> tuple[str, ...]:
        """Which of `point`, `boundary`, `zone` and `component` are given."""
        return tuple(key for key in self.option_names()[1:] if getattr(self, key) is not None)

    def __str__(self) -> str:
        words = [self.name, self.component]
        if self.point is not None:
            words.append(f"at ({', '.join(f'{x:g}' for x in self.point)})")
        if self.boundary is not None:
            words.append(f"on {self.boundary}")
        if self.zone is not None:
            words.append(f"in {self.zone}")
        return " ".join(word for word in words if word)


@dataclass(frozen=True)
class Qualifiers:
    """Which qualifiers a model's quantity `needs`, and which others it `allows`."""

    needs: tuple[str, ...] = ()
    allows: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True, eq=False)
class LevelSpec:
    """What a level's solver is to do.

    Attributes
    ----------
    meshes, level
        The whole hierarchy, for multigrid, and the index from 0 of the level to solve on.
    quantities
        What to return, in this order.
    input_names
        The scalar random inputs, in the order in which a solver receives them.
    batched
        False asks for one DOLFINx solve a sample. True asks for batches, where the model allows.
    group
        An MPI communicator of several ranks that share each DOLFINx solve, or None.
    check_samples
        Gives a few ordinary samples on the level of a spec, for checks.
    """

    meshes: MeshHierarchy
    level: int
    quantities: tuple[Quantity, ...]
    input_names: tuple[str, ...] = ()
    batched: bool = True
    group: MPI.Intracomm | None = None
    check_samples: Callable[[LevelSpec], list[Sample]] = lambda spec: []

    @property
    def mesh(self) -> MeshLevel:
        """The level to solve on."""
        return self.meshes.levels[self.level]


class SolverKind(NamedTuple):
    """Whether a level is solved in batches, and for the result's notes, how or why not."""

    is_batched: bool
    detail: str = ""

    def __str__(self) -> str:
        """Name the solver by its value of the `solver` option."""
        return f"{SOLVERS[not self.is_batched]}, {self.detail}".removesuffix(", ")


class LevelSolver(Protocol):
    """A model on one mesh, built once."""

    @property
    def kind(self) -> SolverKind:
        """How the samples are solved."""

    def solve(self, coefficients: Floats, scalars: Floats, n_samples: int) -> Floats:
        """Return a lane array of the spec's quantities, with NaN for a failed solve.

        `coefficients` and `scalars` are lane arrays of the field on the cells and of the scalar
        inputs. Lanes past `n_samples` repeat the last sample, and their results are not read.
        """

    def snapshot(self, coefficient: Floats, scalars: Floats) -> Snapshot:
        """Solve one sample, given as two vectors; key its quantities by ``str(quantity)``."""


class Model(Protocol):
    """The physics, apart from any mesh."""

    def check(self, spec: LevelSpec) -> None:
        """Refuse, with no solve, a name, point or quantity that does not fit the spec's mesh."""

    def solver(self, spec: LevelSpec) -> LevelSolver:
        """Compile, assemble and return the solver of a spec that passed `check`."""


def one_by_one(
    solve: Callable[[Floats, Floats], Any], coefficients: Floats, scalars: Floats, n_samples: int
) -> Floats:
    """Meet `LevelSolver.solve` with a function from one sample's two vectors to its quantities."""
    places = (divmod(sample, LANES) for sample in range(n_samples))
    rows = [solve(coefficients[block, :, lane], scalars[block, :, lane]) for block, lane in places]
    return to_lanes(np.array(rows, dtype=float))


def solve_single(solver: LevelSolver, coefficient: Floats, scalars: Floats) -> Floats:
    """Return the quantities of one sample, which is given as two vectors."""
    return solver.solve(to_lanes(coefficient[None]), to_lanes(scalars[None]), 1)[0, :, 0]


def check_memory(spec: LevelSpec, bytes_per_cell: float) -> None:
    """Refuse, already on a coarse level, a batched solver that would not fit on the finest."""
    from reliability_fem.fem.mesh.memory import check_room

    n_cells = spec.meshes.levels[-1].n_cells
    check_room(
        bytes_per_cell * n_cells,
        f"Solving this model on {n_cells:,} cells",
        "Use fewer refinements or fewer ranks, or let ranks share each solve with `group_size`.",
    )


def check_point(name: str, value: Any) -> tuple[float, ...]:
    """Return one to three coordinates as a tuple; a bare number is a point on a line."""
    coordinates = list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
    if not 1 <= len(coordinates) <= 3:
        raise InputError(f"{name} must have 1, 2 or 3 coordinates, not {value!r}.")
    return tuple(check_float(f"Each coordinate of {name}", x) for x in coordinates)


def check_scalar(name: str, value: Any) -> Scalar:
    """Return a finite number, or a string that is to name a scalar input."""
    return value if isinstance(value, str) else check_float(name, value)


def check_table(name: str, table: Any, check: Callable[[str, Any], Any] = check_scalar) -> Any:
    """Return a copy of a table from boundary or zone names to values that pass `check`."""
    if not isinstance(table, Mapping) or not all(isinstance(key, str) for key in table):
        raise InputError(f"{name} must be a table from names to values, not {table!r}.")
    return {key: check(f"{name}.{key}", value) for key, value in table.items()}


def check_by_zone(name: str, value: Any, check: Callable[[str, Any], Any] = check_scalar) -> Any:
    """Return one value for the whole mesh, or a table of them by zone."""
    return check_table(name, value, check) if isinstance(value, Mapping) else check(name, value)


def check_inputs(values: Iterable[Scalar], input_names: Sequence[str]) -> None:
    """Refuse a string among a model's values that names no scalar input."""
    for value in values:
        if isinstance(value, str) and value not in input_names:
            hint = suggest(value, input_names) if input_names else "Add it to the inputs."
            raise InputError(f"The model uses {value!r}, but no input has that name. {hint}")


def check_quantities(spec: LevelSpec, offered: Mapping[str, Qualifiers]) -> None:
    """Refuse a quantity that a model does not offer, or that does not fit the mesh."""
    for quantity in spec.quantities:
        check_choice("quantity", quantity.name, offered)
        rule = offered[quantity.name]
        for key in rule.needs:
            if key not in quantity.qualifiers:
                raise InputError(f"The quantity {quantity.name!r} needs a `{key}`.")
        for key in quantity.qualifiers:
            if key not in rule.needs + rule.allows:
                raise InputError(f"The quantity {quantity.name!r} takes no `{key}`: remove it.")
        check_place(quantity, spec.mesh)


def check_place(quantity: Quantity, mesh: MeshLevel) -> None:
    """Refuse a quantity's point, boundary, zone or component if the mesh has none such."""
    if quantity.point is not None:
        mesh.locate(quantity.point, f"The point of {quantity.name!r}")
    if quantity.boundary is not None:
        mesh.boundary(quantity.boundary)
    if quantity.zone is not None:
        mesh.zone(quantity.zone)
    if quantity.component is not None:
        check_choice("component", quantity.component, AXES[: mesh.dimension])
