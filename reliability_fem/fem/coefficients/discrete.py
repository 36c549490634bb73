"""Random fields on a mesh hierarchy: from standard normals to a value for each cell."""

import copy
import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from reliability_fem.arrays import Floats, Ints
from reliability_fem.errors import InputError
from reliability_fem.fem.coefficients.field import Field
from reliability_fem.fem.coefficients.mode_table import TermTable, table_bytes, tabulate
from reliability_fem.fem.coefficients.zone import ZoneField
from reliability_fem.fem.mesh import MeshHierarchy, MeshLevel
from reliability_fem.fem.mesh.arrays import format_point
from reliability_fem.fem.mesh.memory import BYTES_PER_CELL, check_room, refusing_memory_error
from reliability_fem.fem.simd.layout import LANES, empty_lanes, from_lanes, to_lanes

_USE_LESS = "Use fewer terms, fewer refinements or fewer ranks a machine."
_MAX_DOUBLED_TERMS = 1900  # of all fields; the estimators take 2000 inputs


class DiscreteField:
    """One field, or an independent one for each zone, taken at the centroids of the cells.

    The standard normals are ordered by the level that first needs them, then by zone, so that a
    coarse level reads a prefix of them.

    Attributes
    ----------
    n_terms
        How many standard normals each level reads.
    zones, columns
        Each field with its expansion, and which of the standard normals weigh its terms.
    warnings
        On fields that do not fit their measurements.
    """

    def __init__(self, fields: Field | Sequence[Field], meshes: MeshHierarchy) -> None:
        listed: list[Any] = list(fields) if isinstance(fields, list | tuple) else [fields]
        if not listed or not all(isinstance(field, Field) for field in listed):
            raise InputError(f"field must be an rf.fem.Field or a list of them, not {fields!r}.")
        self._meshes = meshes
        cells = [_assign_cells(listed, mesh) for mesh in meshes.levels]
        with refusing_memory_error("Finding the field's modes", _USE_LESS):
            self.zones = [
                ZoneField(field, meshes, [of_level[index] for of_level in cells])
                for index, field in enumerate(listed)
            ]
        counts = np.array([zone.n_terms for zone in self.zones]).T
        self.n_terms = tuple(counts.sum(axis=1).tolist())
        added = np.diff(counts, axis=0, prepend=0).ravel()
        owners = np.repeat(np.tile(np.arange(len(listed)), meshes.n_levels), added)
        self.columns = [np.flatnonzero(owners == index) for index in range(len(listed))]
        self.warnings = tuple(warning for zone in self.zones for warning in zone.warnings())
        self._tables: dict[int, list[tuple[Ints, Floats, Any]]] = {}
        self._remainders: dict[int, Any] | None = None
        self._doubled: dict[int, tuple[list[ZoneField], dict[int, Any]]] = {}
        self._check_memory()

    @property
    def is_cut(self) -> bool:
        """Whether the finest level leaves out a part of some field's variance."""
        return self._remainders is None and any(zone.is_cut for zone in self.zones)

    def uncut(self, meshes: MeshHierarchy, n_doublings: int = 0) -> "DiscreteField":
        """Return the whole field on `meshes`, which are this one's or those refined further.

        Every level reads all the finest level's terms, and adds a draw of what they leave out,
        seeded by their weights. So a point gives the same realisation on every level.

        With `n_doublings`, each field that is cut has ``2**n_doublings`` times the terms, as far
        as the limits allow. The further standard normals follow the present ones.
        """
        fields = [zone.field for zone in self.zones]
        cells = list(zip(*(_assign_cells(fields, mesh) for mesh in meshes.levels), strict=True))
        zones, remainders = self._doubled.get(n_doublings, (self.zones, {}))
        present = np.array([zone.n_terms[-1] for zone in self.zones])
        added = np.zeros_like(present)
        if n_doublings:
            wanted = present * 2 ** min(n_doublings, 14)
            added = np.minimum(wanted, [zone.max_terms for zone in self.zones]) - present
            room = max(_MAX_DOUBLED_TERMS - present.sum(), 0)
            added = added * room // added.sum() if added.sum() > room else added
        other = copy.copy(self)
        with refusing_memory_error("Finding the field's modes", _USE_LESS):
            other.zones = [
                zone.with_terms(int(count), list(own))
                for zone, count, own in zip(zones, present + added, cells, strict=True)
            ]
        self._doubled[n_doublings] = other.zones, remainders
        ends = present.sum() + np.cumsum(added)
        other.columns = [
            np.append(columns, np.arange(end - count, end))
            for columns, end, count in zip(self.columns, ends, added, strict=True)
        ]
        other.n_terms = (int(ends[-1]),) * meshes.n_levels
        other._meshes, other._remainders, other._tables = meshes, remainders, {}
        other._check_memory()
        return other

    def prepare(self, level: int) -> None:
        """Tabulate the terms on a level, unless that is done."""
        level = range(self._meshes.n_levels)[level]
        if level in self._tables:
            return
        tables = []
        with threadpool_limits(1), refusing_memory_error("Tabulating the field", _USE_LESS):
            for index, zone in enumerate(self.zones):
                cells = zone.cells[level]
                points = self._meshes.levels[level].centroids[cells]
                if self._remainders is not None and zone.is_cut:
                    from reliability_fem.fem.coefficients.uncut import UncutField

                    assert zone.expansion is not None
                    if index not in self._remainders:
                        self._remainders[index] = UncutField(
                            zone.kernel, zone.domain(), zone.expansion, zone.n_terms[level]
                        )
                    whole = self._remainders[index]
                    for k in range(whole.n_levels, level + 1):
                        whole.add_level(self._meshes.levels[k].centroids[zone.cells[k]])
                    tables.append((cells, zone.mean(points), whole))
                    continue
                table = tabulate(zone.expansion, points, zone.n_terms[level])
                tables.append((cells[table.order], zone.mean(points)[table.order], table))
        self._tables[level] = tables

    def evaluate(self, u: Floats, level: int, out: Floats | None = None) -> Floats:
        """Return a lane array of the field on the cells, from a lane array of standard normals.

        `u` is ``(n_blocks, n_terms, LANES)``, and the result ``(n_blocks, n_cells, LANES)``. It is
        written into `out`, if that is given.
        """
        from reliability_fem.fem.coefficients.kernels import fill, scatter

        level = range(self._meshes.n_levels)[level]
        self.prepare(level)
        shape = (len(u), self._meshes.levels[level].n_cells, LANES)
        out = empty_lanes(*shape[:2]) if out is None else out
        if out.shape != shape or u.shape[2] != LANES:  # the kernel checks no index
            raise ValueError(f"Lane arrays {u.shape} and {out.shape} do not fit a field {shape}.")
        for index, (cells, means, table) in enumerate(self._tables[level]):
            zone = self.zones[index]
            weights = u.take(self.columns[index][: zone.n_terms[level]], axis=1)
            if isinstance(table, TermTable):
                fill(out, cells, means, table, zone.std * weights, zone.field.is_lognormal)
                continue
            for block, own in zip(out, weights, strict=True):
                normals = _seeded_normals(own, index, table.n_normals(level))
                values, rows = table.correlate(normals, own, level)
                scatter(block, cells, means, zone.std, values, rows, zone.field.is_lognormal)
        return out

    def rows(self, u: Floats, level: int) -> Floats:
        """Return the ``(n, n_cells)`` field for ``(n, n_terms)`` standard normals."""
        return from_lanes(self.evaluate(to_lanes(np.asarray(u, dtype=float)), level), len(u))

    def notes(self) -> tuple[str, ...]:
        """Return a sentence for each field on the share of its variance that is kept."""
        return tuple(note for zone in self.zones if (note := zone.note()))

    def _n_bytes(self, zone: ZoneField, points: Floats) -> int:
        if self._remainders is None or not zone.is_cut:
            return table_bytes(zone.expansion, points, zone.n_terms[-1])
        from reliability_fem.fem.coefficients.uncut import UncutField

        n_columns = zone.n_terms[-1] + len(zone.field.measurements)
        return UncutField.n_bytes(points.shape[1], len(points), n_columns)

    def _check_memory(self) -> None:
        finest = self._meshes.levels[-1]
        n_bytes = sum(self._n_bytes(zone, finest.centroids[zone.cells[-1]]) for zone in self.zones)
        on_all_levels = n_bytes * sum(m.n_cells for m in self._meshes.levels) / finest.n_cells
        check_room(
            on_all_levels + BYTES_PER_CELL * finest.n_cells,
            f"A run with {self.n_terms[-1]} terms on {finest.n_cells:,} cells",
            _USE_LESS,
        )


def _seeded_normals(weights: Floats, stream: int, count: int) -> Floats:
    """Return `count` standard normals for each lane, which depend on its `weights` alone."""
    # In single precision, since the last bits of a point can depend on the processor.
    keys = np.ascontiguousarray(weights.T, dtype=np.float32) + np.float32(0.0)  # and -0 is 0
    rows, normals = np.empty((LANES, count), dtype=np.float32), empty_lanes(count)
    for key, row in zip(keys, rows, strict=True):
        seed = int.from_bytes(hashlib.blake2b(key.tobytes(), digest_size=16).digest(), "little")
        np.random.Generator(np.random.SFC64([stream, seed])).standard_normal(out=row, dtype="f4")
    normals[:] = rows.T
    return normals


def _assign_cells(fields: list[Field], mesh: MeshLevel) -> list[Ints]:
    """Return each field's cells, having checked that every cell has exactly one field."""
    owners = np.full(mesh.n_cells, -1)
    for index, field in enumerate(fields):
        for name in field.zones:
            cells = mesh.zone(name)
            others = set(owners[cells].tolist()) - {-1, index}
            if others:
                raise InputError(
                    f"Fields {min(others) + 1} and {index + 1} both fill cells of the zone "
                    f"{name!r}. Leave out one field's `zone` to give it only the cells left over."
                )
            owners[cells] = index
    defaults = [index for index, field in enumerate(fields) if not field.zones]
    left = np.flatnonzero(owners < 0)
    if len(defaults) > 1:
        zones = ", ".join(mesh.zones) or "none"
        raise InputError(f"Of several fields, all but one need a `zone`. The mesh has: {zones}.")
    if defaults and len(left) == 0:
        raise InputError(f"Field {defaults[0] + 1} has no `zone`, and no cell is left: remove it.")
    if len(left) and not defaults:
        names = [repr(name) for name, cells in mesh.zones.items() if (owners[cells] < 0).all()]
        where = ", ".join(names) or f"the cell at {format_point(mesh.centroids[left[0]])}"
        raise InputError(
            f"No field fills {where}. Add one for each zone, or one with no `zone` for the rest."
        )
    owners[left] = defaults[0] if defaults else -1
    return [np.flatnonzero(owners == index) for index in range(len(fields))]
