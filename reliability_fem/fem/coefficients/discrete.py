"""Random fields on a mesh hierarchy: from the inputs to a value for each cell."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from reliability_fem.arrays import Bools, Floats, Ints
from reliability_fem.errors import InputError
from reliability_fem.fem.coefficients.field import Field
from reliability_fem.fem.coefficients.geometry import assign_cells
from reliability_fem.fem.coefficients.grouping import Grouping
from reliability_fem.fem.coefficients.mode_table import table_bytes
from reliability_fem.fem.coefficients.naming import Column, joint_inputs, number_of, source_of
from reliability_fem.fem.coefficients.sampler import ZoneSampler
from reliability_fem.fem.coefficients.scope import Scope
from reliability_fem.fem.coefficients.scores import MomentScores
from reliability_fem.fem.coefficients.threads import one_thread
from reliability_fem.fem.coefficients.uncut import UncutField
from reliability_fem.fem.coefficients.zone import ZoneField
from reliability_fem.fem.mesh import MeshHierarchy
from reliability_fem.fem.mesh.memory import BYTES_PER_CELL, check_room, refusing_memory_error
from reliability_fem.fem.simd.layout import LANES, empty_lanes, from_lanes, to_lanes
from reliability_fem.inputs import Inputs

_USE_LESS = "Use fewer terms, fewer refinements or fewer ranks a machine."
_MAX_DOUBLED_TERMS = 1900  # of all fields; the estimators take 2000 inputs


class DiscreteField:
    """A problem's fields, taken at the centroids of the cells.

    Their inputs are called *terms* here. Each is the standard normal weight of a Karhunen-Loeve
    term, or the value of a field that is one number. They are ordered by the level that first needs
    them, then by zone, so that a coarse level reads a prefix of them.

    Parameters
    ----------
    fields, meshes
        None, one `Field` or a list; and the hierarchy.
    scalars, correlation
        The scalar inputs by name, and the correlation of those and the named fields.
    main_name
        What the input of a main field that is one number is called, such as ``"modulus"``.
        Without it, that input is a standard normal term.

    Attributes
    ----------
    names
        Those of the fields; the main one's is empty.
    n_terms
        How many terms each level reads.
    zones, columns
        Each field, or set of correlated fields, with its expansion; and which terms are its own.
    warnings
        On fields that do not fit their measurements.
    """

    def __init__(
        self,
        fields: Field | Sequence[Field] | None,
        meshes: MeshHierarchy,
        scalars: Mapping[str, Any] | None = None,
        correlation: Any = None,
        main_name: str = "",
    ) -> None:
        given: Any = fields if isinstance(fields, list | tuple | None) else [fields]
        if not all(isinstance(field, Field) for field in given or ()):
            raise InputError(f"field must be an rf.fem.Field or a list of them, not {fields!r}.")
        self._meshes, finest = meshes, meshes.levels[-1]
        self._scope = scope = Scope(scalars or {}, meshes.levels[0])
        self._fields = listed = list(scope.resolved(given or ()))
        self.names = tuple(dict.fromkeys(field.name for field in listed))
        cells = [assign_cells(listed, mesh) for mesh in meshes.levels]
        scope.check_values(listed, finest, cells[-1])
        self._grouping = Grouping(listed, correlation, scope, finest, cells[-1])
        with refusing_memory_error("Finding the field's modes", _USE_LESS):
            self.zones = [
                ZoneField(
                    [listed[n] for n in numbers], rho, scope, meshes, [c[numbers[0]] for c in cells]
                )
                for numbers, rho in self._grouping.groups
            ]
        counts = np.array([zone.n_normals for zone in self.zones], dtype=int)
        counts = counts.reshape(-1, meshes.n_levels).T
        self.n_terms = tuple(counts.sum(axis=1).tolist())
        added = np.diff(counts, axis=0, prepend=0).ravel()
        owners = np.repeat(np.tile(np.arange(len(self.zones)), meshes.n_levels), added)
        self.columns = [np.flatnonzero(owners == index) for index in range(len(self.zones))]
        self.warnings = tuple(warning for zone in self.zones for warning in zone.warnings)
        self._numbers = self._as_numbers(main_name)
        self._samplers: dict[int, list[Any]] = {}
        # Zone -> its `UncutField`, once it is built; None while this is the cut field.
        self._wholes: dict[int, Any] | None = None
        self._doubled: dict[int, tuple[list[ZoneField], dict[int, Any]]] = {}
        self._check_memory()

    @property
    def is_cut(self) -> bool:
        """Whether the finest level leaves out a part of some field's variance."""
        return self._wholes is None and any(zone.is_cut for zone in self.zones)

    def uncut(self, meshes: MeshHierarchy, n_doublings: int = 0) -> "DiscreteField":
        """Return the whole field on `meshes`, which are this one's or those refined further.

        Every level reads all the finest level's terms, and adds a draw of what they leave out,
        seeded by their weights. So a point gives the same realisation on every level.

        With `n_doublings`, each field that is cut has ``2**n_doublings`` times the terms, as far
        as the limits allow. The further terms follow the present ones.

        Returns
        -------
        DiscreteField
            A copy, which is evaluated as this one is. The difference between the two at one point
            shows what the truncation does to the model.
        """
        cells = [assign_cells(self._fields, mesh) for mesh in meshes.levels]
        zones, wholes = self._doubled.get(n_doublings, (self.zones, {}))
        present = np.array([zone.n_terms[-1] for zone in self.zones], dtype=int)
        sizes = np.array([len(zone.fields) for zone in self.zones], dtype=int)
        added = np.zeros_like(present)
        if n_doublings and self.zones:
            limits = [zone.max_terms for zone in self.zones]
            added = np.minimum(present * 2 ** min(n_doublings, 14), limits) - present
            room = max(_MAX_DOUBLED_TERMS - self.n_terms[-1], 0)
            added = added * room // (added @ sizes) if added @ sizes > room else added
        other = copy.copy(self)
        with refusing_memory_error("Finding the field's modes", _USE_LESS):
            other.zones = [
                zone.with_terms(int(count), [of_level[numbers[0]] for of_level in cells])
                for zone, count, (numbers, _) in zip(
                    zones, present + added, self._grouping.groups, strict=True
                )
            ]
        self._doubled[n_doublings] = other.zones, wholes
        ends = self.n_terms[-1] + np.cumsum(added * sizes)
        other.columns = [
            np.append(columns, np.arange(end - count, end))
            for columns, end, count in zip(self.columns, ends, added * sizes, strict=True)
        ]
        other.n_terms = (self.n_terms[-1] + int(added @ sizes),) * meshes.n_levels
        other._meshes, other._wholes, other._samplers = meshes, wholes, {}
        other._check_memory()
        return other

    def on(self, meshes: MeshHierarchy) -> "DiscreteField":
        """Return this field on other meshes of its domain, with the terms of its coarsest level."""
        cells = [assign_cells(self._fields, mesh) for mesh in meshes.levels]
        other = copy.copy(self)
        other.zones = [
            zone.with_terms(zone.n_terms[0], [of_level[numbers[0]] for of_level in cells])
            for zone, (numbers, _) in zip(self.zones, self._grouping.groups, strict=True)
        ]
        other.n_terms = self.n_terms[:1] * meshes.n_levels
        other._meshes, other._samplers, other._doubled = meshes, {}, {}
        return other

    def inputs(self) -> Inputs:
        """Return the joint distribution of the scalar inputs, and then the terms.

        A field that is one number stands among them in its own units, so that it can be correlated
        and updated like any input. All other terms are independent standard normals.
        """
        return joint_inputs(
            self._scope.inputs, self._grouping, self.zones, self.columns, self._numbers
        )

    @cached_property
    def moment_scores(self) -> tuple[MomentScores, ...]:
        """What gives the sensitivities to the fields' means and deviations."""
        finest, found = self._meshes.levels[-1], []
        for index, (zone, columns) in enumerate(zip(self.zones, self.columns, strict=True)):
            if index not in self._numbers:
                labels = [source_of(field, self._fields) for field in zone.fields]
                places = len(self._scope.inputs) + columns
                found += MomentScores.of(zone, labels, places, self._scope, finest)
        return tuple(found)

    @property
    def term_mixings(self) -> tuple[tuple[Ints, Floats], ...]:
        """For each set of correlated fields, its terms' places among all inputs, and its matrix."""
        return tuple(
            (len(self._scope.inputs) + columns[zone.n_open :], zone.mixing)
            for zone, columns in zip(self.zones, self.columns, strict=True)
            if len(zone.fields) > 1
        )

    def filled(self, name: str, level: int) -> Bools:
        """Return whether the field `name` has a value on each cell of a level."""
        has_value = np.zeros(self._meshes.levels[level].n_cells, dtype=bool)
        for zone in self.zones:
            has_value[zone.cells[level]] |= any(field.name == name for field in zone.fields)
        return has_value

    def prepare(self, level: int) -> None:
        """Tabulate the terms on a level, unless that is done.

        `evaluate_all` does this when it first needs to. It takes the time and the memory of the
        table, so a rank that never solves a level never pays for it.
        """
        level = range(self._meshes.n_levels)[level]
        if level not in self._samplers:
            with one_thread(), refusing_memory_error("Tabulating the field", _USE_LESS):
                self._samplers[level] = [self._sampler(i, level) for i in range(len(self.zones))]

    def evaluate_all(
        self,
        terms: Floats,
        scalars: Floats | None,
        level: int,
        out: Mapping[str, Floats] | None = None,
    ) -> dict[str, Floats]:
        """Return each field on the cells, by name; NaN on those that it does not fill.

        `terms` is ``(n_blocks, n_terms, LANES)``, `scalars` the like array of the scalar inputs, or
        None for their medians, and each result ``(n_blocks, n_cells, LANES)``. It is written into
        the array that `out` has for it, if any.
        """
        level = range(self._meshes.n_levels)[level]
        self.prepare(level)
        shape = (len(terms), self._meshes.levels[level].n_cells, LANES)
        out = out or {}
        values = {
            name: out[name] if name in out else empty_lanes(*shape[:2]) for name in self.names
        }
        for name, array in values.items():
            if array.shape != shape or terms.shape[2] != LANES:  # the kernels check no index
                raise ValueError(f"Lane arrays {terms.shape} and {array.shape} do not fit {shape}.")
            if name in self._partial:
                array[:] = np.nan
        inputs = self._scope.sampled(scalars) if self._reads_inputs else {}
        for field, (index, member) in zip(self._fields, self._places, strict=True):
            zone, array = self.zones[index], values[field.name]
            u = terms.take(self.columns[index][: zone.n_normals[level]], axis=1)
            if index in self._numbers:
                array[:, zone.cells[level]] = u
            else:
                self._samplers[level][index].fill(array, member, u, inputs, values)
        return values

    def pull_back(
        self,
        x: Floats,
        level: int,
        values: dict[str, Floats],
        seeds: Mapping[str, Floats],
        n_quantities: int,
    ) -> Floats:
        """Return some quantities' derivatives by the scalar inputs and the terms.

        `x` is the lane array of those, and `values` what `evaluate_all` gave for it. `seeds` are
        the derivatives by some of the fields. They and the result are ``(n_blocks, q, n, LANES)``.
        """
        names, seeds = list(self._scope.inputs), dict(seeds)
        by_x = np.zeros((len(x), n_quantities, *x.shape[1:]))
        inputs = self._scope.sampled(x) if self._reads_inputs else {}
        # Backwards, since a field may read those before it.
        for field, (index, member) in zip(self._fields[::-1], self._places[::-1], strict=True):
            if field.name not in seeds:
                continue
            zone, seed = self.zones[index], seeds[field.name]
            columns = len(names) + self.columns[index][: zone.n_normals[level]]
            if index in self._numbers:
                by_x[:, :, columns] += seed[:, :, zone.cells[level]].sum(axis=2, keepdims=True)
                continue
            sampler, u = self._samplers[level][index], x.take(columns, axis=1)
            by_u, by_names = sampler.pull_back(seed, member, u, inputs, values)
            by_x[:, :, columns] += by_u
            for name, slopes in by_names.items():
                if name in names:
                    by_x[:, :, names.index(name)] += slopes[:, :, 0]
                else:
                    seeds[name] = seeds.get(name, 0.0) + slopes
        return by_x

    def evaluate(
        self, u: Floats, level: int, out: Floats | None = None, scalars: Floats | None = None
    ) -> Floats:
        """Return the main field's lane array; see `evaluate_all`."""
        return self.evaluate_all(u, scalars, level, None if out is None else {"": out})[""]

    def rows(self, u: Floats, level: int, scalars: Floats | None = None, name: str = "") -> Floats:
        """Return a field, ``(n, n_cells)``, for rows of terms and of scalar inputs.

        This is `evaluate_all` with one sample in each row, for code that is not batched. `u` is
        ``(n, n_terms)``, and `scalars` is ``(n, n_scalars)``, or None for their medians.
        """
        lanes = None if scalars is None else to_lanes(np.asarray(scalars, dtype=float))
        values = self.evaluate_all(to_lanes(np.asarray(u, dtype=float)), lanes, level)
        return from_lanes(values[name], len(u))

    def notes(self) -> tuple[str, ...]:
        """Return the share of each field's variance that is kept, and how its data were read."""
        of_zones = (note for zone in self.zones for note in zone.notes())
        return (*of_zones, *self._scope.notes, *self._grouping.notes)

    @cached_property
    def _places(self) -> list[tuple[int, int]]:
        """Each field's zone, and its place among that zone's fields."""
        groups = enumerate(self._grouping.groups)
        places = {n: (i, member) for i, (numbers, _) in groups for member, n in enumerate(numbers)}
        return [places[number] for number in range(len(places))]

    @cached_property
    def _partial(self) -> set[str]:
        return {name for name in self.names if not self.filled(name, -1).all()}

    @cached_property
    def _reads_inputs(self) -> bool:
        return bool(self._scope.fixed) or any(map(self._scope.reads, self._fields))

    def _as_numbers(self, main_name: str) -> dict[int, Column]:
        """Return the input of each zone that is one number; an input may have the main's name."""
        found = (number_of(zone, self._fields, main_name) for zone in self.zones)
        taken = {*self._scope.inputs, *self.names}
        return {
            index: column
            for index, column in enumerate(found)
            if column and (self.zones[index].field.name or column.name not in taken)
        }

    def _sampler(self, index: int, level: int) -> Any:
        zone, wholes = self.zones[index], self._wholes
        if index in self._numbers:
            return None
        if wholes is None:
            return ZoneSampler(zone, self._scope, self._meshes, level)
        if zone.expansion is not None and zone.lacks_terms:
            if index not in wholes:
                count = zone.n_terms[-1]
                wholes[index] = UncutField(zone.kernel, zone.domain(), zone.expansion, count)
            for k in range(wholes[index].n_levels, level + 1):
                centroids = self._meshes.levels[k].centroids[zone.cells[k]]
                wholes[index].add_level(zone.turned(centroids))
        return ZoneSampler(zone, self._scope, self._meshes, level, index, wholes.get(index))

    def _check_memory(self) -> None:
        finest, n_bytes = self._meshes.levels[-1], 0
        for zone in self.zones:
            points, count = zone.turned(finest.centroids[zone.cells[-1]]), zone.n_terms[-1]
            n_bytes += 8 * len(points) * zone.n_measured * zone.is_kriged_anew
            if self._wholes is None or not zone.lacks_terms:
                n_bytes += table_bytes(zone.expansion, points, count)
            else:
                n_columns = count + zone.n_measured
                n_bytes += UncutField.n_bytes(len(points), finest.dimension, n_columns)
        on_all_levels = n_bytes * sum(m.n_cells for m in self._meshes.levels) / finest.n_cells
        check_room(
            on_all_levels + BYTES_PER_CELL * finest.n_cells,
            f"A run with {self.n_terms[-1]} terms on {finest.n_cells:,} cells",
            _USE_LESS,
        )
