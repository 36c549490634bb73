"""The DOLFINx objects that hold one sample, and which formula fills each of them.

A form never sees a formula of fields or inputs. It sees a DG0 function or a constant, which NumPy
fills for each sample. So ``exp(a) * k^2`` is one coefficient, in which the matrix is linear, and
``p * cos(angle)`` one constant, in which the load is. Only what depends on the coordinates is
left to UFL, to be integrated at the quadrature points.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import scipy  # which loads its slow `spatial` only if that is used
from scipy import sparse

from reliability_fem.arrays import Bools, Floats, Ints
from reliability_fem.fem.backend import dolfinx, ufl
from reliability_fem.fem.forms.parameters.formulas import to_ufl
from reliability_fem.fem.interface import AXES, LevelSpec, Sample
from reliability_fem.fem.values import CellValues, PointValues, as_lanes
from reliability_fem.values import Formula

_MAX_FACETS_AT_A_NODE = 8
_IN_SPACE = Formula("coordinate", leaf="x")


def _unchanged(*arrays: Floats) -> Sequence[Floats]:
    return arrays


class _Group(NamedTuple):
    """DG0 `functions` that are `combine` of some `values`; those must be valid if `is_checked`.

    A `formula` says what `combine` does, in the inputs and the numbers of earlier functions.
    """

    values: Sequence[CellValues]
    combine: Callable[..., Sequence[Floats]]
    functions: list[Any]
    is_checked: bool
    formula: Formula | None = None

    def reads(self, name: str) -> bool:
        return any(name in formula.names for values in self.values for formula in values.formulas)


class NodalValues(NamedTuple):
    """A Dirichlet condition that varies along its boundary: its `values` go to `vector[dofs]`."""

    vector: Any
    dofs: Ints
    values: PointValues


class Batch(NamedTuple):
    """Lane arrays of some samples: as a solver gets them, and as the forms read them."""

    fields: Floats
    scalars: Floats
    coefficients: list[Floats]
    constants: Floats
    is_valid: Bools

    def stacked(self, indices: Iterable[int], blocks: slice = slice(None)) -> Floats:
        """Return some `coefficients` one after another, as the element matrices take them."""
        arrays = [self.coefficients[index][blocks] for index in indices]
        return np.hstack([self.scalars[blocks, :0], *arrays])


class Parameters:
    """What a sample decides in a model's forms: DG0 `functions`, `constants` and `nodal` values.

    The first constants are the inputs. A sample is valid only if it is so for all `limits`.
    """

    def __init__(self) -> None:
        self.groups: list[_Group] = []
        self.constants: list[Any] = []
        self.derived: list[PointValues] = []
        self.nodal: list[NodalValues] = []
        self.limits: list[Callable[[Floats, Floats], Bools]] = []

    @property
    def functions(self) -> list[Any]:
        """The cell-wise coefficients."""
        return [function for group in self.groups for function in group.functions]

    def clear_functions(self) -> None:
        """Set the functions to zero, until the next sample is set."""
        for function in self.functions:
            function.x.array[:] = 0.0

    def copy(self) -> "Parameters":
        """Return those that there are so far. A user's function may ask for more as it runs."""
        other = Parameters()
        vars(other).update({name: list(items) for name, items in vars(self).items()})
        return other

    def __call__(self, fields: Floats, scalars: Floats, *, finite: bool = False) -> Batch:
        """Return the values of the functions and the constants, on the whole mesh.

        `finite` is as for `CellValues.is_valid`.
        """
        return self._batch(fields, scalars, finite, lambda group, first: None)

    def at_time(self, batch: Batch, time: Any, name: str) -> Batch:
        """Return a batch with its last input, `name`, at a time, and check only what changes."""

        def kept(group: _Group, first: int) -> list[Floats] | None:
            last = first + len(group.functions)
            is_new = group.reads(name) or last > len(batch.coefficients)
            return None if is_new else batch.coefficients[first:last]

        scalars = batch.scalars.copy()
        scalars[:, -1] = time
        return self._batch(batch.fields, scalars, True, kept)

    def _batch(
        self,
        fields: Floats,
        scalars: Floats,
        finite: bool,
        kept: Callable[[_Group, int], list[Floats] | None],
    ) -> Batch:
        coefficients: list[Floats] = []
        is_valid = np.ones(scalars.shape[::2], dtype=bool)
        for group in self.groups:
            if (known := kept(group, len(coefficients))) is not None:
                coefficients += known
                continue
            arrays = [values(fields, scalars) for values in group.values]
            for values, array in zip(group.values, arrays, strict=True):
                if group.is_checked and values.is_random:
                    is_valid &= values.is_valid(array, finite=finite)
            with np.errstate(all="ignore"):
                coefficients += group.combine(*arrays)
        for limit in self.limits:
            is_valid &= limit(fields, scalars)
        constants = scalars
        if self.derived:
            constants = np.hstack([scalars, *(value(fields, scalars) for value in self.derived)])
        return Batch(fields, scalars, coefficients, constants, is_valid)

    def keeps_shape(self, index: int, field_names: Sequence[str]) -> bool:
        """Return whether one of the `functions` is the same in all samples, but for a factor."""
        values = self._group_of(index).values
        is_level = all(len(v.formulas) == 1 and not v.formulas[0].coordinates for v in values)
        is_level &= not any(f.names & {*field_names} for v in values for f in v.formulas)
        return is_level or not any(value.is_random for value in values)

    def _group_of(self, index: int) -> _Group:
        return [group for group in self.groups for _ in group.functions][index]

    def outline(self, index: int, name: str) -> Formula:
        """Return a formula that depends on the input `name` as one of the `functions` does.

        All else that varies in space is x. A dependence that is not known is taken as nonlinear.
        """
        group = self._group_of(index)
        if not group.reads(name):
            return _IN_SPACE
        if group.formula is not None:
            earlier: Any = (key for key in group.formula.names if isinstance(key, int))
            return group.formula.substitute({key: self.outline(key, name) for key in earlier})
        parts = (Formula("*", (_IN_SPACE, f)) for values in group.values for f in values.formulas)
        total = reduce(lambda a, b: Formula("+", (a, b)), parts)
        return total if group.combine is _unchanged else Formula("exp", (total,))

    def symbols(self, solution: Any) -> dict[Any, str]:
        """Return the symbols for `monomials`: k of a function, s of a constant, u the solution."""
        symbols = dict.fromkeys(self.functions, "k") | dict.fromkeys(self.constants, "s")
        return symbols | {solution: "u"}


class SampleCoefficients:
    """The DOLFINx objects that hold one sample on one level, and this rank's part of that mesh.

    Attributes
    ----------
    current
        The sample that was set last.
    """

    def __init__(self, spec: LevelSpec) -> None:
        self.spec = spec
        part: Any = spec.mesh if spec.group is None else spec.mesh.distribute(spec.group)
        self.part = part
        self.mesh = self.part.mesh
        self.n_owned = self.mesh.topology.index_map(self.mesh.topology.dim).size_local
        self.serial_cells: Ints = (
            np.arange(self.n_owned) if spec.group is None else part.serial_cells
        )
        self._cell_space = dolfinx.fem.functionspace(self.mesh, ("DG", 0))
        self.parameters = Parameters()
        self.parameters.constants += [self.number(0.0) for _ in spec.input_names]
        # Each formula has one object, since a script asks for it again at every sample.
        inputs = (Formula("name", leaf=name) for name in spec.input_names)
        self._constants = dict(zip(inputs, self.parameters.constants, strict=True))
        self._functions: dict[Formula, Any] = {}
        self._vectors: dict[Any, Any] = {}
        self._rate: Any = None
        self.current: Sample | None = None

    def set(self, fields: Floats, scalars: Floats) -> bool:
        """Take a sample, and return whether its coefficients are within their bounds."""
        return self._hold(self.parameters(*as_lanes((fields, scalars)), finite=True), ())

    def set_time(self, time: float) -> bool:
        """Move the sample of a ``timed`` spec to a time, and return as `set` does."""
        batch = self.parameters.at_time(self._batch, time, self.time_name)
        return self._hold(batch, self._batch.coefficients)

    @property
    def time_name(self) -> str:
        """The name of the time among the inputs of a ``timed`` spec."""
        return self.spec.input_names[-1]

    def reads_time(self, expression: Any) -> bool:
        """Return whether some UFL changes with the time of a ``timed`` spec."""
        parameters, name, n_inputs = self.parameters, self.time_name, len(self.spec.input_names)
        derived = zip(parameters.constants[n_inputs:], parameters.derived, strict=True)
        timed = {constant for constant, value in derived if name in value.formula.names}
        timed |= {f for group in parameters.groups if group.reads(name) for f in group.functions}
        return not terminals_of(expression).isdisjoint({*timed, parameters.constants[n_inputs - 1]})

    def rate(self, space: Any) -> Any:
        """Return what stands for du/dt in the integrals among a built-in model's quantities."""
        if self._rate is None:
            self._rate = dolfinx.fem.Function(space)
        return self._rate

    def _hold(self, batch: Batch, held: Sequence[Floats]) -> bool:
        """Write a batch of one sample to DOLFINx, but for the arrays that are `held` already."""
        self._batch, self.current = batch, (batch.fields[0, :, 0], batch.scalars[0, :, 0])
        for function, values in zip(self.parameters.functions, batch.coefficients, strict=True):
            if not any(values is array for array in held):
                function.x.array[:] = values[0, self.serial_cells, 0]
        for constant, value in zip(self.parameters.constants, batch.constants.flat, strict=True):
            constant.value = value
        for vector, dofs, nodal in self.parameters.nodal:
            vector.array[dofs] = nodal(batch.fields, batch.scalars)[0, :, 0]
        return bool(batch.is_valid.all())

    def is_unchanged(self) -> bool:
        """Return whether the functions and constants hold the `current` sample; reset them."""

        def held() -> Floats:
            arrays = [function.x.array for function in self.parameters.functions]
            return np.concatenate([*arrays, [c.value for c in self.parameters.constants]])

        before = held()
        assert self.current is not None
        self.set(*self.current)
        return np.array_equal(before, held(), equal_nan=True)

    def number(self, value: float) -> Any:
        """Return a constant, which unlike a Python number is no part of what is compiled."""
        return dolfinx.fem.Constant(self.mesh, float(value))

    def coefficients(
        self,
        values: Sequence[CellValues],
        combine: Callable[..., Sequence[Floats]] = _unchanged,
        *,
        is_checked: bool = True,
        formula: Formula | None = None,
    ) -> list[Any]:
        """Return a DG0 function for each of the arrays that `combine` makes of some values."""
        count = len(combine(*np.full(len(values), 0.25)))
        functions = [dolfinx.fem.Function(self._cell_space) for _ in range(count)]
        self.parameters.groups.append(_Group(values, combine, functions, is_checked, formula))
        self._fill(self.parameters.groups[-1])
        return functions

    def on_cells(self, key: str, formula: Formula) -> Any:
        """Return the DG0 function of a formula at the centroids; NaN where a field has no value."""
        if formula not in self._functions:
            values = CellValues(replace(self.spec, unfilled={}), key, formula)
            self._functions[formula] = self.coefficients([values], is_checked=False)[0]
        return self._functions[formula]

    def expression(self, key: str, formula: Formula, further: Mapping[str, Any] = {}) -> Any:
        """Return the UFL of a formula; `further` has that of any names that the spec lacks."""

        def terminal(part: Formula) -> Any:
            if part.operation == "coordinate":
                return ufl.SpatialCoordinate(self.mesh)[AXES.index(part.leaf)]
            if part.coordinates or not part.names.isdisjoint(further):
                return None if part.operands else further[part.leaf]
            if not part.names:
                return self.number(float(part({})))
            if not part.names.isdisjoint(self.spec.field_names):
                return self.on_cells(key, part)
            if part not in self._constants:
                self._constants[part] = self.number(0.0)
                self.parameters.constants.append(self._constants[part])
                self.parameters.derived.append(value := PointValues(self.spec, key, part))
                if self.current is not None:
                    self._constants[part].value = value(*as_lanes(self.current)).item()
            return self._constants[part]

        return to_ufl(formula, terminal)

    def at_nodes(self, key: str, formula: Formula, space: Any, boundary: str, dofs: Ints) -> Any:
        """Return a function of a scalar space that holds a formula at some dofs of a boundary."""
        points = space.tabulate_dof_coordinates()[dofs, : self.spec.mesh.dimension]
        dof_map = space.dofmap.index_map
        identity = formula, dof_map.size_local + dof_map.num_ghosts, dofs.tobytes(), boundary
        if identity not in self._vectors:
            values = PointValues(self.spec, key, formula, points, self._beside(points, boundary))
            self._vectors[identity] = dolfinx.fem.Function(space).x
            self.parameters.nodal.append(NodalValues(self._vectors[identity], dofs, values))
            if self.current is not None:
                self._vectors[identity].array[dofs] = values(*as_lanes(self.current))[0, :, 0]
        return dolfinx.fem.Function(space, self._vectors[identity])

    def _beside(self, points: Floats, boundary: str) -> Any:
        """Return the weights that read a field at points, in the nearest facets' cells."""
        level = self.spec.mesh
        facets = level.boundary(boundary)
        tree = scipy.spatial.KDTree(level.points[level.facets[facets]].mean(axis=1))
        gaps, nearest = tree.query(points, k=_MAX_FACETS_AT_A_NODE)
        rows, ties = np.nonzero(gaps <= gaps[:, :1] + level.tolerance)
        cells = level.facet_cells[facets[nearest[rows, ties]], 0]
        shape = (len(points), level.n_cells)
        return sparse.csr_array((1 / np.bincount(rows)[rows], (rows, cells)), shape=shape)

    def _fill(self, group: _Group) -> None:
        """Give new functions the current sample, and leave the others as they are."""
        if self.current is not None:
            arrays = group.combine(*(values(*as_lanes(self.current)) for values in group.values))
            for function, array in zip(group.functions, arrays, strict=True):
                function.x.array[:] = array[0, self.serial_cells, 0]


def functions_in(expression: Any, parameters: Parameters) -> dict[int, Any]:
    """Return, by their numbers, the cell-wise coefficients that an expression or form reads."""
    used = set(ufl.algorithms.extract_coefficients(expression))
    return {index: f for index, f in enumerate(parameters.functions) if f in used}


def terminals_of(expression: Any) -> set[Any]:
    """Return the functions and constants that some UFL reads."""
    functions = ufl.algorithms.extract_coefficients(expression)
    return {*functions, *ufl.algorithms.analysis.extract_constants(expression)}
